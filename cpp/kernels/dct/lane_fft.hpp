// The Fourier transform of any length, with one complex signal in each lane. It needs no slack.
#pragma once

#include <optional>

#include "kernels/filters/circular_filter.hpp"

namespace eegsieve {

// Stockham's passes where all prime factors are small, and Bluestein's convolution otherwise.
template <class Real>
class LaneFft {
  using Point = Complex<Real>;
  using Root = std::complex<Real>;

 public:
  explicit LaneFft(size_t n) : n_(n) {
    if (!find_radices()) {
      plan_convolution();
      return;
    }
    for (size_t j = 0; j < n; ++j)
      turns_.push_back(2 * j <= n ? Root(root_of_unity(j, n)) : std::conj(turns_[n - j]));
  }

  // The values that transform() works in.
  size_t buffer_size() const { return (filter_ ? filter_->size() : 2 * n_) * Point::kSize; }

  // Transforms the n points at the start of `buffer`, and returns where in it the result lies.
  const Real* transform(Real* buffer) const {
    if (filter_) return convolve(buffer);
    Real* from = buffer;
    Real* to = buffer + n_ * Point::kSize;
    size_t stride = 1;
    for (size_t radix : radices_) {
      if (radix == 4)
        pass<4>(radix, stride, from, to);
      else if (radix == 2)
        pass<2>(radix, stride, from, to);
      else if (radix == 3)
        pass<3>(radix, stride, from, to);
      else if (radix == 5)
        pass<5>(radix, stride, from, to);
      else
        pass<kAnyRadix>(radix, stride, from, to);
      stride *= radix;
      std::swap(from, to);
    }
    return from;
  }

 private:
  // A pass costs about its radix in multiply-adds per point, and the convolution some 200.
  static constexpr size_t kLargestRadix = 127;
  static constexpr size_t kAnyRadix = 0;

  bool find_radices() {
    size_t rest = n_;
    for (; rest % 4 == 0; rest /= 4) radices_.push_back(4);
    for (size_t radix = 2; radix <= kLargestRadix; ++radix)
      for (; rest % radix == 0; rest /= radix) radices_.push_back(radix);
    return rest == 1;
  }

  void plan_convolution() {
    size_t size = 4;
    while (size < 2 * n_ - 1) size *= 2;
    std::vector<Root> taps(size);
    for (uint64_t j = 0; j < n_; ++j) {
      turns_.emplace_back(root_of_unity(j * j, 2 * n_));
      taps[j] = std::conj(turns_[j]);
      taps[(size - j) % size] = taps[j];
    }
    filter_.emplace(taps, size);
  }

  const Real* convolve(Real* z) const {
    for (size_t j = 0; j < n_; ++j) turned(Point::get(z, j), turns_[j]).put(z, j);
    std::fill(z + n_ * Point::kSize, z + buffer_size(), Real(0));
    filter_->apply(z);
    for (size_t k = 0; k < n_; ++k) turned(Point::get(z, k), turns_[k]).put(z, k);
    return z;
  }

  // Splits `stride` interleaved transforms into `radix` times as many shorter ones.
  template <size_t Radix>
  void pass(size_t any_radix, size_t stride, const Real* from, Real* to) const {
    constexpr size_t kRoom = Radix == kAnyRadix ? kLargestRadix : Radix;
    const size_t radix = Radix == kAnyRadix ? any_radix : Radix;
    const size_t apart = n_ / radix;
    Root roots[kRoom];
    for (size_t t = 0; t < radix; ++t) roots[t] = turns_[t * apart];

    for (size_t first = 0; first < apart; first += stride) {
      for (size_t i = 0; i < stride; ++i) {
        const auto input = [&](size_t t) { return Point::get(from, first + i + t * apart); };
        const auto output = [&](size_t u, Point bin) {
          const Point shifted = u == 0 ? bin : turned(bin, turns_[u * first]);
          shifted.put(to, radix * first + i + u * stride);
        };
        if constexpr (Radix == 4)
          butterfly_of_four(input, output);
        else if constexpr (Radix == 2)
          butterfly_of_two(input, output);
        else
          odd_butterfly<kRoom>(radix, roots, input, output);
      }
    }
  }

  template <class Input, class Output>
  static void butterfly_of_two(Input input, Output output) {
    const Point a = input(0);
    const Point b = input(1);
    output(0, a + b);
    output(1, a - b);
  }

  template <class Input, class Output>
  static void butterfly_of_four(Input input, Output output) {
    const FourPoints<Real> b(input(0), input(1), input(2), input(3));
    output(0, b.sum + b.odd);
    output(1, b.difference - b.turned);
    output(2, b.sum - b.odd);
    output(3, b.difference + b.turned);
  }

  // Points t and radix - t share a cosine, and so do bins u and radix - u.
  template <size_t Room, class Input, class Output>
  static void odd_butterfly(size_t radix, const Root* roots, Input input, Output output) {
    Point sums[Room / 2 + 1];
    Point differences[Room / 2 + 1];
    const Point start = input(0);
    Point total = start;
    for (size_t t = 1; t <= radix / 2; ++t) {
      sums[t] = input(t) + input(radix - t);
      differences[t] = input(t) - input(radix - t);
      total = total + sums[t];
    }
    output(0, total);

    for (size_t u = 1; u <= radix / 2; ++u) {
      Point even = start + sums[1].scaled(roots[u].real());
      Point odd = differences[1].scaled(roots[u].imag());
      size_t angle = u;
      for (size_t t = 2; t <= radix / 2; ++t) {
        angle += u;
        if (angle >= radix) angle -= radix;
        even = even + sums[t].scaled(roots[angle].real());
        odd = odd + differences[t].scaled(roots[angle].imag());
      }
      output(u, even + odd.times_i());
      output(radix - u, even - odd.times_i());
    }
  }

  size_t n_;
  std::vector<size_t> radices_;
  std::vector<Root> turns_;  // the roots of unity, or with a filter the chirp
  std::optional<CircularFilter<Real>> filter_;
};

}  // namespace eegsieve
