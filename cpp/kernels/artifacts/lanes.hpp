// Products of small matrices in float32. Only kernels include this file.
#pragma once

#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {

constexpr size_t kFloats = kLanesOf<float>;
constexpr size_t kMomentsAtOnce = 60;  // their products stay in the first-level cache

// Left uninitialised, since a long one would cost as much to clear as to fill.
class Scratch {
 public:
  explicit Scratch(size_t size) : room_(new float[size + kCacheLine]) {}
  float* data() const {
    const auto place = reinterpret_cast<uintptr_t>(room_.get());
    return room_.get() + (round_up(place, kCacheLine) - place) / sizeof(float);
  }

 private:
  std::unique_ptr<float[]> room_;
};

inline float sum_of(Floats v) {
  float lanes[kFloats];
  store(lanes, v);
  for (size_t half = kFloats / 2; half > 0; half /= 2)
    for (size_t i = 0; i < half; ++i) lanes[i] += lanes[i + half];
  return lanes[0];
}

// The left factor of a product, in any layout.
struct Factor {
  const float* data;
  size_t row_pitch, term_pitch;

  Factor from_row(size_t row) const { return {data + row * row_pitch, row_pitch, term_pitch}; }
};

// Height rows of Vectors vectors each stay in registers. They get the sum over `count` terms of
// left[row, term] * right[term * right_pitch + column].
template <size_t Height, size_t Vectors, bool Adds>
void multiply(Factor left, const float* right, size_t right_pitch, size_t count, float* sums,
              size_t pitch) {
  Floats block[Height][Vectors];
  for (auto& row : block)
    for (Floats& sum : row) sum = Floats{};
  for (size_t term = 0; term < count; ++term)
    for (size_t i = 0; i < Height; ++i)
      for (size_t j = 0; j < Vectors; ++j)
        block[i][j] += left.data[i * left.row_pitch + term * left.term_pitch] *
                       load(right + term * right_pitch + j * kFloats);
  for (size_t i = 0; i < Height; ++i)
    for (size_t j = 0; j < Vectors; ++j) {
      float* const place = sums + i * pitch + j * kFloats;
      store(place, Adds ? load(place) + block[i][j] : block[i][j]);
    }
}

// The right factor of a product, with its rows padded to whole vectors by zeros.
class Padded {
 public:
  template <class Real>
  Padded(const Real* from, size_t height, size_t length, size_t row_pitch, size_t column_pitch)
      : pitch(round_up(length, kFloats)), height_(height), values_(height * pitch) {
    for (size_t i = 0; i < height; ++i)
      for (size_t j = 0; j < length; ++j)
        values_[i * pitch + j] = float(from[i * row_pitch + j * column_pitch]);
  }

  // Writes `pitch` values for each of the left factor's `count` rows.
  void times(Factor left, size_t count, float* out, size_t out_pitch) const {
    constexpr size_t kHeight = 6;
    size_t row = 0;
    for (; row + kHeight <= count; row += kHeight)
      rows<kHeight>(left.from_row(row), out + row * out_pitch, out_pitch);
    for (; row < count; ++row) rows<1>(left.from_row(row), out + row * out_pitch, out_pitch);
  }

  const size_t pitch;

 private:
  template <size_t Height>
  void rows(Factor left, float* out, size_t out_pitch) const {
    size_t j = 0;
    for (; j + 2 * kFloats <= pitch; j += 2 * kFloats)
      multiply<Height, 2, false>(left, values_ + j, pitch, height_, out + j, out_pitch);
    if (j < pitch)
      multiply<Height, 1, false>(left, values_ + j, pitch, height_, out + j, out_pitch);
  }

  size_t height_;
  BufferOf<float> values_;
};

// Whether any of the rows, which are `length` long, has a value but 0 in that stretch.
inline bool is_open(const float* gates, size_t n_gates, size_t length, size_t begin, size_t count) {
  int is_any = 0;
  for (size_t row = 0; row < n_gates && !is_any; ++row)
    for (size_t t = begin; t < begin + count; ++t) is_any |= gates[row * length + t] != 0;
  return is_any;
}

// Takes `courses @ patterns` off `x`, but for the stretches in which all `gates` are 0.
inline void subtract_where_open(Moments x, Factor courses, const Padded& patterns,
                                const float* gates, size_t n_gates) {
  const BufferOf<float> change(kMomentsAtOnce * patterns.pitch);
  for_tiles(x.count, kMomentsAtOnce, [&](size_t begin, size_t count) {
    if (!is_open(gates, n_gates, x.count, begin, count)) return;
    patterns.times(courses.from_row(begin), count, change, patterns.pitch);
    for (size_t t = 0; t < count; ++t) {
      float* __restrict const moment = x[begin + t];
      const float* __restrict const own = change + t * patterns.pitch;
      for (size_t c = 0; c < x.width; ++c) moment[c] -= own[c];
    }
  });
}

}  // namespace eegsieve
