// Least squares for a sum of Gaussians within bounds, by Levenberg and Marquardt's method.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "kernels/spectra/spectra.hpp"
#include "support/cholesky.hpp"
#include "support/simd.hpp"

namespace eegsieve {

using Peak = std::array<double, kPeakValues>;
enum PeakValue { kCentre, kHeight, kWidth };
using Peaks = std::vector<Peak>;

struct Grid {
  double first;
  double step;
  size_t count;

  double operator[](size_t bin) const { return first + step * bin; }
  double last() const { return (*this)[count - 1]; }
};

// With a height of 1. Along an even grid, each value is the last one times a ratio that shrinks
// evenly, so no bin needs an exponential.
inline void draw_bell(const Peak& peak, Grid grid, double* bell) {
  constexpr double kNegligible = 1e-9;
  const double place = (peak[kCentre] - grid.first) / grid.step;
  const Index top = std::clamp<Index>(std::lround(place), 0, grid.count - 1);
  const double curvature = grid.step * grid.step / (2 * peak[kWidth] * peak[kWidth]);
  const double offset = top - place;
  const double shrinking = std::exp(-2 * curvature);
  std::fill_n(bell, grid.count, 0.0);
  bell[top] = std::exp(-curvature * offset * offset);
  for (Index way : {-1, 1}) {
    double ratio = std::exp(-curvature * (2 * way * offset + 1));
    double value = bell[top] * ratio;
    for (Index bin = top + way; bin >= 0 && bin < Index(grid.count) && value > kNegligible;
         bin += way) {
      bell[bin] = value;
      ratio *= shrinking;
      value *= ratio;
    }
  }
}

class PeakFit {
 public:
  PeakFit(Grid grid, size_t most_peaks)
      : grid_(grid),
        pitch_(round_up(grid.count, kLanes)),
        bells_(most_peaks * pitch_),
        slopes_(kPeakValues * most_peaks * pitch_),
        residual_(pitch_) {}

  // Moves `peaks` from their first guesses to where they best explain `target`.
  void refine(const double* target, Peaks& peaks, const Peaks& lowest, const Peaks& highest) {
    const size_t n = kPeakValues * peaks.size();
    Cholesky cholesky(n);
    Peaks moved = peaks;
    double damping = kFirstDamping;
    double cost = evaluate(target, peaks);
    for (size_t round = 0; round < kMostRounds; ++round) {
      linearise(peaks, lowest, highest);
      double new_cost = cost;
      for (; !(new_cost < cost); damping *= kStiffening) {
        if (damping > kMostDamping) return;
        if (!cholesky.factorise(curvature_, damping)) continue;
        step_ = descent_;
        cholesky.solve(step_);
        for (size_t i = 0; i < n; ++i)
          at(moved, i) =
              std::clamp(at(peaks, i) + step_[i] * scales_[i], at(lowest, i), at(highest, i));
        new_cost = evaluate(target, moved);
      }
      damping /= kStiffening * kEasing;
      peaks = moved;
      if (cost - new_cost < kTolerance * cost) return;
      cost = new_cost;
    }
  }

  // Returns the sum of the squares of residual(), which is `target` less the peaks.
  double evaluate(const double* target, const Peaks& peaks) {
    std::copy_n(target, grid_.count, residual_.data());
    for (size_t p = 0; p < peaks.size(); ++p) {
      double* const bell = bells_ + p * pitch_;
      draw_bell(peaks[p], grid_, bell);
      for (size_t bin = 0; bin < pitch_; bin += kLanes)
        store(residual_ + bin, load(residual_ + bin) - peaks[p][kHeight] * load(bell + bin));
    }
    return dot(residual_, residual_);
  }

  const double* residual() const { return residual_; }

 private:
  static constexpr size_t kMostRounds = 200;
  static constexpr double kTolerance = 1e-5;  // of the cost, that a round must gain
  static constexpr double kFirstDamping = 0.1;
  static constexpr double kMostDamping = 1e8;
  static constexpr double kStiffening = 4;  // of the damping, after a step that fails
  static constexpr double kEasing = 3;      // after one that succeeds
  static constexpr double kLeastSquare = 1e-20;

  template <class Some>
  static auto at(Some& peaks, size_t i) -> decltype(peaks[0][0]) {
    return peaks[i / kPeakValues][i % kPeakValues];
  }

  double dot(const double* a, const double* b) const {
    Vec sum{};
    for (size_t bin = 0; bin < pitch_; bin += kLanes) sum += load(a + bin) * load(b + bin);
    return lane_sum(sum);
  }

  double* slope(size_t i) const { return slopes_ + i * pitch_; }

  void differentiate(const Peaks& peaks) {
    for (size_t p = 0; p < peaks.size(); ++p) {
      const double sharpness = 1 / peaks[p][kWidth];
      for (size_t bin = 0; bin < pitch_; bin += kLanes) {
        const Vec hertz = grid_.first + grid_.step * (lane_numbers() + double(bin));
        const Vec distance = (hertz - peaks[p][kCentre]) * sharpness;
        const Vec bell = load(bells_ + p * pitch_ + bin);
        const Vec by_centre = bell * distance * (peaks[p][kHeight] * sharpness);
        store(slope(kPeakValues * p + kCentre) + bin, by_centre);
        store(slope(kPeakValues * p + kHeight) + bin, bell);
        store(slope(kPeakValues * p + kWidth) + bin, by_centre * distance);
      }
    }
  }

  // The normal equations at the peaks last evaluated, scaled to a diagonal of ones. A value that
  // presses against its bound gets the scale 0, and so stays.
  void linearise(const Peaks& peaks, const Peaks& lowest, const Peaks& highest) {
    const size_t n = kPeakValues * peaks.size();
    differentiate(peaks);
    curvature_.assign(n * n, 0);
    descent_.resize(n);
    scales_.resize(n);
    for (size_t i = 0; i < n; ++i) {
      const double pull = dot(slope(i), residual_);
      const double square = dot(slope(i), slope(i));
      const bool is_held = at(peaks, i) == (pull < 0 ? at(lowest, i) : at(highest, i));
      scales_[i] = is_held || square < kLeastSquare ? 0 : 1 / std::sqrt(square);
      descent_[i] = pull * scales_[i];
      curvature_[i * n + i] = 1;
      for (size_t j = 0; j < i; ++j)
        if (const double scale = scales_[i] * scales_[j]; scale != 0)
          curvature_[i * n + j] = scale * dot(slope(i), slope(j));
    }
  }

  Grid grid_;
  size_t pitch_;
  Buffer bells_;
  Buffer slopes_;  // of the model, by each value of each peak
  Buffer residual_;
  std::vector<double> curvature_;
  std::vector<double> descent_;
  std::vector<double> scales_;
  std::vector<double> step_;
};

}  // namespace eegsieve
