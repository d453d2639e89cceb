// How the kernels that work by FFT cut rows into blocks, and put those into lanes.
#pragma once

#include <vector>

#include "support/complex_lanes.hpp"
#include "support/rows.hpp"

namespace eegsieve {

constexpr size_t kChunk = 128;  // samples that are transposed at a time

// Two consecutive blocks of one row are the real and imaginary part of a lane, so no rounding
// crosses between channels.
struct Pair {
  size_t row;
  size_t start;
  bool is_accurate = true;
};

// A power of two. Each block shares `overlap` samples with the next.
inline size_t block_size(size_t n_times, size_t overlap) {
  size_t size = kChunk;
  while (size < overlap + std::min(3 * overlap / 2, ceil_div(n_times, 2))) size *= 2;
  return size;
}

inline std::vector<Pair> pairs_of(Rows x, size_t hop) {
  std::vector<Pair> pairs;
  for (size_t row = 0; row < x.count; ++row)
    for (size_t start = 0; start < x.length; start += 2 * hop) pairs.push_back({row, start});
  return pairs;
}

// A chunk of samples for each lane, on its way to or from complex points.
template <class Real>
class LaneChunks {
 public:
  static constexpr size_t kCount = kLanesOf<Real>;

  Real* operator[](size_t lane) const { return samples_ + lane * kPitch; }

  // `part` is 0 for the real parts and 1 for the imaginary ones. Both round `count` up to kCount.
  void put(Real* points, size_t part, size_t count) const {
    for (size_t t = 0; t < count; t += kCount)
      transpose(samples_ + t, kPitch, points + t * kPoint + part * kCount, kPoint);
  }
  void get(const Real* points, size_t part, size_t count) const {
    for (size_t t = 0; t < count; t += kCount)
      transpose(points + t * kPoint + part * kCount, kPoint, samples_ + t, kPitch);
  }

 private:
  static constexpr size_t kPoint = Complex<Real>::kSize;
  static constexpr size_t kPitch = kChunk + 2 * kCount;  // keeps the lanes in different cache sets
  BufferOf<Real> samples_{kPitch * kCount};
};

}  // namespace eegsieve
