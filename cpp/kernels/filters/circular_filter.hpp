// Circular convolution of a power-of-two size, with one complex signal in each lane. It needs no
// slack.
#pragma once

#include <cmath>
#include <complex>
#include <vector>

#include "support/complex_lanes.hpp"
#include "support/rows.hpp"

namespace eegsieve {

// The spectrum stays in digit-reversed order, and the recursion multiplies and inverts each part
// while it is still in the cache.
template <class Real>
class CircularFilter {
  using Point = Complex<Real>;
  using Butterfly = FourPoints<Real>;

 public:
  // `size` is at least 4, and no less than the number of taps.
  template <class Tap>
  CircularFilter(const std::vector<Tap>& taps, size_t size)
      : size_(size), twiddles_(2 * size), response_(2 * size) {
    const double turn = -2 * std::acos(-1.0) / size;
    for (size_t i = 0; i < size; ++i) {
      twiddles_[2 * i] = std::cos(turn * i);
      twiddles_[2 * i + 1] = std::sin(turn * i);
    }
    const BufferOf<Real> z(size * Point::kSize);
    for (size_t i = 0; i < taps.size(); ++i) {
      z[i * Point::kSize] = std::real(taps[i]) / size;
      z[i * Point::kSize + kLanesOf<Real>] = std::imag(taps[i]) / size;
    }
    descend<false>(z, size, nullptr);
    for (size_t i = 0; i < 2 * size; ++i) response_[i] = z[i * kLanesOf<Real>];
  }

  // The same filter in a lower precision, rounded once.
  template <class Other>
  explicit CircularFilter(const CircularFilter<Other>& exact)
      : size_(exact.size_),
        twiddles_(exact.twiddles_.begin(), exact.twiddles_.end()),
        response_(exact.response_.begin(), exact.response_.end()) {}

  size_t size() const { return size_; }

  // Filters `size` points in place, and touches no more.
  void apply(Real* z) const { descend<true>(z, size_, response_.data()); }

  // The two halves of that without the filter. Together they multiply by `size`.
  void transform(Real* z) const { descend<false>(z, size_, nullptr); }
  void invert(Real* z) const { ascend(z, size_); }

 private:
  template <class>
  friend class CircularFilter;

  template <bool Filter>
  void descend(Real* z, size_t n, const Real* response) const {
    if (n == 2) return pair<Filter>(z, response);
    const size_t quarter = n / 4;
    split(z, quarter);
    for (size_t part = 0; part < 4; ++part) {
      const Real* const gains = Filter ? response + 2 * part * quarter : nullptr;
      if (quarter > 2)
        descend<Filter>(z + part * quarter * Point::kSize, quarter, gains);
      else if (quarter == 2)
        pair<Filter>(z + part * quarter * Point::kSize, gains);
      else if constexpr (Filter)
        Point::get(z, part).times(gains[0], gains[1]).put(z, part);
    }
    if constexpr (Filter) merge(z, quarter);
  }

  void ascend(Real* z, size_t n) const {
    if (n == 2) return pair<false>(z, nullptr);
    const size_t quarter = n / 4;
    for (size_t part = 0; quarter > 1 && part < 4; ++part)
      ascend(z + part * quarter * Point::kSize, quarter);
    merge(z, quarter);
  }

  template <bool Filter>
  static void pair(Real* z, [[maybe_unused]] const Real* response) {
    const Point sum = Point::get(z, 0) + Point::get(z, 1);
    const Point difference = Point::get(z, 0) - Point::get(z, 1);
    if constexpr (Filter) {
      const Point low = sum.times(response[0], response[1]);
      const Point high = difference.times(response[2], response[3]);
      (low + high).put(z, 0);
      (low - high).put(z, 1);
    } else {
      sum.put(z, 0);
      difference.put(z, 1);
    }
  }

  void split(Real* z, size_t q) const {
    const Real* const w = twiddles_.data();
    for (size_t j = 0, k = 0, step = size_ / (2 * q); j < q; ++j, k += step) {
      const Butterfly b(Point::get(z, j), Point::get(z, j + q), Point::get(z, j + 2 * q),
                        Point::get(z, j + 3 * q));
      (b.sum + b.odd).put(z, j);
      (b.difference - b.turned).times(w[k], w[k + 1]).put(z, j + q);
      (b.sum - b.odd).times(w[2 * k], w[2 * k + 1]).put(z, j + 2 * q);
      (b.difference + b.turned).times(w[3 * k], w[3 * k + 1]).put(z, j + 3 * q);
    }
  }

  void merge(Real* z, size_t q) const {
    const Real* const w = twiddles_.data();
    for (size_t j = 0, k = 0, step = size_ / (2 * q); j < q; ++j, k += step) {
      const Butterfly b(Point::get(z, j), Point::get(z, j + q).times(w[k], -w[k + 1]),
                        Point::get(z, j + 2 * q).times(w[2 * k], -w[2 * k + 1]),
                        Point::get(z, j + 3 * q).times(w[3 * k], -w[3 * k + 1]));
      (b.sum + b.odd).put(z, j);
      (b.difference + b.turned).put(z, j + q);
      (b.sum - b.odd).put(z, j + 2 * q);
      (b.difference - b.turned).put(z, j + 3 * q);
    }
  }

  size_t size_;
  std::vector<Real> twiddles_;
  std::vector<Real> response_;
};

}  // namespace eegsieve
