// What the sifting of one channel and that of many have in common. Arrays need their slack.
#pragma once

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

constexpr double kRoundingLevel = 1e-11;  // of the peak: a remainder this flat holds no mode

struct Sifting {
  size_t n_sifts = 0;  // the pairs of envelopes that were built
  bool converged = false;
};

// Divides the values by a power of two near their peak, and returns it. That is exact, and keeps
// the energies from overflowing.
inline double normalise(double* values, size_t count) {
  store(values + count, Vec{});
  const double peak = largest_magnitude(values, count);
  const double unit = peak > 0 ? std::exp2(std::logb(peak)) : 1;
  const double gain = 1 / unit;
  for (size_t i = 0; i < count; ++i) values[i] = values[i] * gain + 0.0;  // which turns -0 into 0
  return unit;
}

// Of normalised values, `stride` apart. Nearly always the first two tell.
inline bool is_flat(const double* values, size_t count, size_t stride = 1) {
  double low = values[0];
  double high = low;
  for (size_t i = 1; i < count && high - low <= kRoundingLevel; ++i) {
    low = std::min(low, values[i * stride]);
    high = std::max(high, values[i * stride]);
  }
  return high - low <= kRoundingLevel;
}

// Takes `mode` off `rest`, which it may be, and writes it to `imf` in the signal's unit.
inline void peel_off(const double* mode, double unit, size_t count, double* rest, double* imf) {
  for (size_t i = 0; i < count; i += kLanes) {
    const Vec value = load(mode + i);
    store(rest + i, load(rest + i) - value);
    store(imf + i, value * unit);
  }
}

// Of a mode, and of the mean envelope by which a sift changes it.
class Energies {
 public:
  void add(const double* mode, const double* sifted, size_t count) {
    const auto add_vector = [&](size_t t, Vec weight) {
      const Vec value = weight > 0 ? load(mode + t) : Vec{};
      const Vec mean = weight > 0 ? value - load(sifted + t) : Vec{};
      of_mode_ += value * value;
      of_mean_ += mean * mean;
    };
    size_t t = 0;
    for (; t + kLanes <= count; t += kLanes) add_vector(t, splat(1));
    add_vector(t, double(count - t) - lane_numbers());
  }

  bool are_within(double tol) const { return lane_sum(of_mean_) <= tol * lane_sum(of_mode_); }

 private:
  Vec of_mode_{};
  Vec of_mean_{};
};

}  // namespace eegsieve
