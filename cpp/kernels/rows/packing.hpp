// Between samples as files pack them and rows of doubles. No array needs slack.
#pragma once

#include <cstdint>
#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

enum class SampleType { int16, uint16, int24, int32, float32, float64 };

constexpr size_t size_of(SampleType type) {
  constexpr size_t kSizes[] = {2, 2, 3, 4, 4, 8};
  return kSizes[size_t(type)];
}

// Sample t of row r lies at byte offsets[r] + t / per_record * record_bytes + t % per_record *
// step.
struct Packing {
  SampleType type = SampleType::int16;
  bool big_endian = false;
  std::vector<size_t> offsets;
  size_t step = 0;
  size_t per_record = 1;
  size_t record_bytes = 0;
};

// Rows that need not follow each other in memory.
template <class Real>
struct MatrixOf {
  Real* data = nullptr;
  size_t count = 0;
  size_t length = 0;
  Index pitch = 0;

  Real* operator[](size_t row) const { return data + Index(row) * pitch; }
};

using Matrix = MatrixOf<double>;

// Whether samples [first, first + count) of every row lie within `n_bytes`. Safe for any values.
bool fits(const Packing& packing, size_t first, size_t count, size_t n_bytes);

// out[r][t] = sample(r, first + t) * gains[r] + shifts[r]. The caller has asked fits().
// `bytes` may have any alignment, and nothing is read or written beyond the samples.
// It is computed in double, also for float.
template <class Real>
void decode(const uint8_t* bytes, const Packing& packing, size_t first, const double* gains,
            const double* shifts, MatrixOf<Real> out);

// Stores x[r][t] * gains[r] as big-endian float32 in column columns[r] of frame t. `frames` holds
// x.length frames of `width` values; the other columns keep what they had.
void interleave(Matrix x, const double* gains, const std::vector<size_t>& columns, uint8_t* frames,
                size_t width);

}  // namespace eegsieve
