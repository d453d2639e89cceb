// Empirical mode decomposition with natural cubic spline envelopes.
#include "kernels/emd.hpp"

#include <cmath>
#include <vector>

#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr double kRoundingLevel = 1e-11;  // of the peak: a remainder this flat holds no mode

class Envelope {
 public:
  // Passes through the extrema. Two are mirrored about each end, and the end sample joins them if
  // it lies outside. `sign` is 1 for the upper envelope and -1 for the lower.
  void place_knots(const double* h, Index n, const Index* extrema, size_t count, double sign) {
    time_.resize(count + 6), value_.resize(count + 6);
    size_ = 0;
    const auto add = [&](Index t, Index from) { time_[size_] = t, value_[size_++] = h[from]; };
    const size_t mirrored = std::min<size_t>(2, count);
    for (size_t i = mirrored; i-- > 0;) add(-extrema[i], extrema[i]);
    if (sign * h[0] > sign * h[extrema[0]]) add(0, 0);
    for (size_t i = 0; i < count; ++i) add(extrema[i], extrema[i]);
    if (sign * h[n - 1] > sign * h[extrema[count - 1]]) add(n - 1, n - 1);
    for (size_t i = count; i-- > count - mirrored;) add(2 * (n - 1) - extrema[i], extrema[i]);
  }

  // The tridiagonal systems for half the second derivatives. Each step waits for a division, so
  // two envelopes take no longer than one.
  static void solve(Envelope& a, Envelope& b) {
    a.prepare(), b.prepare();
    const size_t size = std::max(a.size_, b.size_);
    Elimination last_a, last_b;
    for (size_t i = 1; i < size; ++i) a.eliminate(i, last_a), b.eliminate(i, last_b);
    double next_a = 0, next_b = 0;
    for (size_t i = size - 1; i > 0; --i) a.substitute(i, next_a), b.substitute(i, next_b);
  }

  // Each piece writes whole vectors, and the next piece overwrites what runs over.
  void evaluate(double* out, Index n) {
    for (size_t i = 0; i + 1 < size_; ++i) {
      const Index begin = std::max<Index>(time_[i], 0), end = std::min<Index>(time_[i + 1], n);
      const double a = value_[i], c = curve_[i];
      const double b = slope_[i] - (time_[i + 1] - time_[i]) * (2 * c + curve_[i + 1]) * (1.0 / 3);
      const double d = (curve_[i + 1] - c) * per_width_[i] * (1.0 / 3);
      Vec s = lane_numbers() + (begin - time_[i]);
      for (Index t = begin; t < end; t += kLanes, s += double(kLanes))
        store(out + t, a + s * (b + s * (c + s * d)));
    }
  }

 private:
  struct Elimination {
    double factor = 0, curve = 0;
  };

  void prepare() {
    for (auto* column : {&per_width_, &slope_, &curve_, &factor_}) column->resize(size_);
    for (size_t i = 0; i + 1 < size_; ++i) {
      per_width_[i] = 1 / (time_[i + 1] - time_[i]);
      slope_[i] = (value_[i + 1] - value_[i]) * per_width_[i];
    }
    curve_[0] = curve_[size_ - 1] = 0;
  }

  void eliminate(size_t i, Elimination& last) {
    if (i + 1 >= size_) return;
    const double left = time_[i] - time_[i - 1], right = time_[i + 1] - time_[i];
    const double pivot = 1 / (2 * (left + right) - left * last.factor);
    factor_[i] = last.factor = right * pivot;
    curve_[i] = last.curve = (3 * (slope_[i] - slope_[i - 1]) - left * last.curve) * pivot;
  }

  void substitute(size_t i, double& next) {
    if (i + 1 < size_) curve_[i] = next = curve_[i] - factor_[i] * next;
  }

  size_t size_ = 0;
  std::vector<double> time_, value_, per_width_, slope_, curve_, factor_;
};

class Sifter {
 public:
  Sifter(size_t n, EmdOptions options) : n_(n), options_(options) {}

  void decompose(Row x, Rows imfs, size_t first, Row residual, int64_t* n_sifts, bool* converged) {
    x.read(0, n_, rest_);
    const auto [low, high] = range(rest_);
    // A power of two scales exactly, and keeps the energies from overflowing.
    const double peak = std::max(-low, high), unit = peak > 0 ? std::exp2(std::logb(peak)) : 1;
    scale(rest_, 1 / unit);
    for (size_t k = 0; k < options_.max_imfs; ++k) {
      const auto [bottom, top] = range(rest_);
      std::copy_n(&rest_[0], n_, &mode_[0]);
      if (top - bottom <= kRoundingLevel || !find_extrema()) break;
      converged[k] = sift(n_sifts[k]);
      for (size_t t = 0; t < n_; ++t) rest_[t] -= mode_[t];
      scale(mode_, unit);
      imfs[first + k].write(0, n_, mode_);
    }
    scale(rest_, unit);
    residual.write(0, n_, rest_);
  }

 private:
  // `n_sifts` counts the pairs of envelopes that were built.
  bool sift(int64_t& n_sifts) {
    while (size_t(n_sifts) < options_.max_sifts) {
      ++n_sifts;
      above_.place_knots(mode_, n_, maxima_.data(), n_maxima_, 1);
      below_.place_knots(mode_, n_, minima_.data(), n_minima_, -1);
      Envelope::solve(above_, below_);
      above_.evaluate(upper_, n_), below_.evaluate(lower_, n_);
      if (options_.tol > 0 && crosses_between_extrema() && mean_is_small()) return true;
      for (size_t t = 0; t < n_; t += kLanes)
        store(mode_ + t, load(mode_ + t) - 0.5 * (load(upper_ + t) + load(lower_ + t)));
      if (!find_extrema()) return crosses_between_extrema();
      if (n_sifts % 16 == 0) checkpoint();
    }
    return false;
  }

  // False if there are too few to sift. A plateau counts once, at its middle.
  bool find_extrema() {
    const double* const h = mode_;
    // The samples that may begin an extremum, found a vector at a time.
    double* const turns = upper_;
    size_t n_turns = 0, n_maxima = 0, n_minima = 0;
    for (size_t t = 1; t + 1 < n_; t += kLanes) {
      const Vec here = load(h + t), rise = here - load(h + t - 1), next = load(h + t + 1) - here;
      const Vec onward = rise > 0 ? next : rise < 0 ? -next : splat(1);
      const Vec time = onward > 0 ? splat(n_) : lane_numbers() + double(t);
      n_turns += store_at_most(turns + n_turns, time, n_ - 2.0);
    }
    for (size_t i = 0; i < n_turns; ++i) {
      const size_t start = Index(turns[i]);
      const double before = h[start - 1], here = h[start];
      size_t t = start;
      while (h[t + 1] == here && t + 2 < n_) ++t;
      maxima_[n_maxima] = minima_[n_minima] = (start + t) / 2;
      n_maxima += (here > before) & (here > h[t + 1]);
      n_minima += (here < before) & (here < h[t + 1]);
    }
    n_maxima_ = n_maxima, n_minima_ = n_minima;
    return n_maxima > 0 && n_minima > 0 && n_maxima + n_minima > 2;
  }

  bool crosses_between_extrema() const {
    const double* const h = mode_;
    Index crossings = 0;
    for (size_t t = 1; t < n_; ++t) crossings += (h[t - 1] < 0) != (h[t] < 0);
    return std::abs(crossings - Index(n_maxima_ + n_minima_)) <= 1;
  }

  bool mean_is_small() {
    for (double* values : {&mode_[0], &upper_[0], &lower_[0]}) store(values + n_, Vec{});
    Vec mean_energy{}, energy{};
    for (size_t t = 0; t < n_; t += kLanes) {
      const Vec mean = 0.5 * (load(upper_ + t) + load(lower_ + t)), h = load(mode_ + t);
      mean_energy += mean * mean, energy += h * h;
    }
    return lane_sum(mean_energy) <= options_.tol * lane_sum(energy);
  }

  std::pair<double, double> range(double* values) const {
    Vec low = splat(values[0]), high = low;
    store(values + n_, low);
    for (size_t t = 0; t < n_; t += kLanes)
      low = vmin(low, load(values + t)), high = vmax(high, load(values + t));
    return {lane_min(low), lane_max(high)};
  }

  void scale(double* values, double by) const {
    for (size_t t = 0; t < n_; ++t) values[t] *= by;
  }

  size_t n_;
  EmdOptions options_;
  Buffer rest_{n_}, mode_{n_}, upper_{n_}, lower_{n_};
  std::vector<Index> maxima_ = std::vector<Index>(n_ / 2 + 2), minima_ = maxima_;
  size_t n_maxima_ = 0, n_minima_ = 0;
  Envelope above_, below_;
};

}  // namespace

void emd(Rows x, EmdOptions options, Rows imfs, Rows residual, int64_t* n_sifts, bool* converged,
         int n_threads) {
  parallel(x.count, n_threads, 300.0 * x.size(), [&](Tasks& tasks) {
    Sifter sifter(x.length, options);
    for (size_t row : tasks) {
      const size_t first = row * options.max_imfs;
      sifter.decompose(x[row], imfs, first, residual[row], n_sifts + first, converged + first);
    }
  });
}

}  // namespace eegsieve
