// FIR filtering: direct for few taps, overlap-save with one pair of blocks in each lane for many.
#include <cmath>

#include "kernels/correlate.hpp"
#include "kernels/filters.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kMostDirectTaps = 80;

struct Complex {
  Vec re, im;
  Complex operator+(Complex o) const { return {re + o.re, im + o.im}; }
  Complex operator-(Complex o) const { return {re - o.re, im - o.im}; }
  Complex times(double c, double s) const { return {re * c - im * s, re * s + im * c}; }
  Complex times_i() const { return {-im, re}; }
};

constexpr size_t kPoint = 2 * kLanes;  // doubles in one Complex
Complex get(const double* z, size_t i) {
  return {load(z + i * kPoint), load(z + i * kPoint + kLanes)};
}
void put(double* z, size_t i, Complex v) {
  store(z + i * kPoint, v.re), store(z + i * kPoint + kLanes, v.im);
}

// Circular convolution of a power-of-two size. The spectrum stays in digit-reversed order, and
// the recursion multiplies and inverts each part while it is still in the cache.
class CircularFilter {
 public:
  CircularFilter(const std::vector<double>& taps, size_t size)
      : size_(size), twiddles_(2 * size), response_(2 * size) {
    const double turn = -2 * std::acos(-1.0) / size;
    for (size_t i = 0; i < size; ++i)
      twiddles_[2 * i] = std::cos(turn * i), twiddles_[2 * i + 1] = std::sin(turn * i);
    Buffer z(size * kPoint);
    for (size_t i = 0; i < taps.size(); ++i) z[i * kPoint] = taps[i] / size;
    descend<false>(z, size, nullptr);
    for (size_t i = 0; i < 2 * size; ++i) response_[i] = z[i * kLanes];
  }

  void apply(double* z) const { descend<true>(z, size_, response_.data()); }

 private:
  template <bool Filter>
  void descend(double* z, size_t n, const double* response) const {
    if (n == 2) {
      Complex a = get(z, 0) + get(z, 1), b = get(z, 0) - get(z, 1);
      if constexpr (Filter) {
        const Complex p = a.times(response[0], response[1]), q = b.times(response[2], response[3]);
        a = p + q, b = p - q;
      }
      return put(z, 0, a), put(z, 1, b);
    }
    const size_t quarter = n / 4;
    split(z, quarter);
    for (size_t part = 0; part < 4; ++part) {
      const double* const gains = Filter ? response + 2 * part * quarter : nullptr;
      if (quarter > 1)
        descend<Filter>(z + part * quarter * kPoint, quarter, gains);
      else if constexpr (Filter)
        put(z, part, get(z, part).times(gains[0], gains[1]));
    }
    if constexpr (Filter) merge(z, quarter);
  }

  void split(double* z, size_t q) const {
    const double* const w = twiddles_.data();
    for (size_t j = 0, k = 0, step = size_ / (2 * q); j < q; ++j, k += step) {
      const Complex a = get(z, j), b = get(z, j + q), c = get(z, j + 2 * q), d = get(z, j + 3 * q);
      const Complex sum = a + c, difference = a - c, odd = b + d, turned = (b - d).times_i();
      put(z, j, sum + odd);
      put(z, j + q, (difference - turned).times(w[k], w[k + 1]));
      put(z, j + 2 * q, (sum - odd).times(w[2 * k], w[2 * k + 1]));
      put(z, j + 3 * q, (difference + turned).times(w[3 * k], w[3 * k + 1]));
    }
  }

  void merge(double* z, size_t q) const {
    const double* const w = twiddles_.data();
    for (size_t j = 0, k = 0, step = size_ / (2 * q); j < q; ++j, k += step) {
      const Complex a = get(z, j), b = get(z, j + q).times(w[k], -w[k + 1]),
                    c = get(z, j + 2 * q).times(w[2 * k], -w[2 * k + 1]),
                    d = get(z, j + 3 * q).times(w[3 * k], -w[3 * k + 1]);
      const Complex sum = a + c, difference = a - c, odd = b + d, turned = (b - d).times_i();
      put(z, j, sum + odd), put(z, j + q, difference + turned);
      put(z, j + 2 * q, sum - odd), put(z, j + 3 * q, difference - turned);
    }
  }

  size_t size_;
  std::vector<double> twiddles_, response_;
};

void convolve_by_fft(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads) {
  constexpr size_t kChunk = 128, kPitch = kChunk + 8;
  const size_t overlap = taps.size() - 1;
  size_t size = kChunk;
  while (size < overlap + std::min(3 * overlap / 2, ceil_div(x.length, 2))) size *= 2;
  const CircularFilter filter(taps, size);
  // The real and imaginary block come from one row, so no rounding crosses between channels.
  const size_t hop = size - overlap, pairs_per_row = ceil_div(x.length, 2 * hop);
  const size_t n_pairs = x.count * pairs_per_row;

  parallel(ceil_div(n_pairs, kLanes), n_threads, 8.0 * x.size(), [&](Tasks& tasks) {
    Buffer z((size + kLanes) * kPoint), chunk(kPitch * kLanes);
    for (size_t task : tasks) {
      const size_t n_lanes = std::min(kLanes, n_pairs - task * kLanes);
      size_t rows[kLanes], starts[kLanes];
      for (size_t lane = 0; lane < n_lanes; ++lane) {
        rows[lane] = (task * kLanes + lane) / pairs_per_row;
        starts[lane] = (task * kLanes + lane) % pairs_per_row * 2 * hop;
      }
      for (size_t part = 0; part < 2; ++part)
        for_tiles(size, kChunk, [&](size_t begin, size_t count) {
          for (size_t lane = 0; lane < n_lanes; ++lane)
            x[rows[lane]].read(Index(starts[lane] + part * hop + begin) - Index(overlap / 2), count,
                               chunk + lane * kPitch, edge);
          for (size_t t = 0; t < count; t += kLanes)
            transpose(chunk + t, kPitch, z + (begin + t) * kPoint + part * kLanes, kPoint);
        });
      filter.apply(z);
      for (size_t part = 0; part < 2; ++part)
        for_tiles(hop, kChunk, [&](size_t begin, size_t count) {
          for (size_t t = 0; t < count; t += kLanes)
            transpose(z + (overlap + begin + t) * kPoint + part * kLanes, kPoint, chunk + t,
                      kPitch);
          for (size_t lane = 0; lane < n_lanes; ++lane)
            if (const size_t at = starts[lane] + part * hop + begin; at < x.length)
              out[rows[lane]].write(at, std::min(count, x.length - at), chunk + lane * kPitch);
        });
    }
  });
}

void convolve_directly(Rows x, const std::vector<double>& taps, Edge edge, Rows out,
                       int n_threads) {
  const std::vector<double> reversed(taps.rbegin(), taps.rend());
  const size_t overlap = taps.size() - 1;
  parallel(x.count, n_threads, x.size() * (1 + overlap / 8.0), [&](Tasks& tasks) {
    Buffer in(kTile + overlap), result(kTile);
    for (size_t row : tasks)
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        const Index start = Index(begin) - Index(overlap / 2);
        correlate<1, 1>({x[row].peek(start, count + overlap, in, edge)}, reversed.data(),
                        taps.size(), 1, {out[row].place(begin, count, result)}, count);
        out[row].commit(begin, count, result);
      });
  });
}

}  // namespace

void convolve(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads) {
  (taps.size() > kMostDirectTaps ? convolve_by_fft : convolve_directly)(x, taps, edge, out,
                                                                        n_threads);
}

}  // namespace eegsieve
