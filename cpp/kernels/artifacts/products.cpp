// Covariances, their roots, and the subtraction of sources.
#include <cmath>

#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kFloats = kLanesOf<float>;

// Adds to Height rows of Vectors vectors each, which stay in registers, the sum over `count` terms
// of left[term * left_pitch + row] * right[term * right_pitch + column].
template <size_t Height, size_t Vectors>
void add_block(const float* left, size_t left_pitch, const float* right, size_t right_pitch,
               size_t count, float* sums, size_t pitch) {
  Floats block[Height][Vectors];
  for (auto& row : block)
    for (Floats& sum : row) sum = Floats{};
  for (size_t term = 0; term < count; ++term)
    for (size_t i = 0; i < Height; ++i)
      for (size_t j = 0; j < Vectors; ++j)
        block[i][j] += left[term * left_pitch + i] * load(right + term * right_pitch + j * kFloats);
  for (size_t i = 0; i < Height; ++i)
    for (size_t j = 0; j < Vectors; ++j) {
      float* const place = sums + i * pitch + j * kFloats;
      store(place, load(place) + block[i][j]);
    }
}

}  // namespace

void add_outer_products(const float* vectors, size_t count, size_t pitch, float* sums) {
  constexpr size_t kVectors = std::min<size_t>(kProductPitch / kFloats, 2);
  constexpr size_t kColumns = kVectors * kFloats;
  constexpr size_t kHeight = 8 / kVectors;
  for (size_t row = 0; row < pitch; row += kHeight)
    for (size_t column = row / kColumns * kColumns; column < pitch; column += kColumns)
      add_block<kHeight, kVectors>(vectors + row, pitch, vectors + column, pitch, count,
                                   sums + row * pitch + column, pitch);
}

void weighted_products(Moments x, const float* weights, double* out) {
  constexpr size_t kTerms = 96;  // so many fit the cache, and are summed precisely in float32
  const size_t n = x.width;
  const size_t pitch = round_up(n, kProductPitch);
  const BufferOf<float> tile(kTerms * pitch);
  const BufferOf<float> sums(pitch * pitch);
  std::fill_n(out, n * n, 0.0);
  for (size_t t = 0; t < x.count;) {
    size_t count = 0;
    for (; t < x.count && count < kTerms; ++t) {
      const float weight = weights[t];
      if (weight == 0) continue;
      float* const vector = tile + count++ * pitch;
      for (size_t c = 0; c < n; ++c) vector[c] = weight * x[t][c];
    }
    std::fill_n(sums.data(), pitch * pitch, 0.0f);
    add_outer_products(tile, count, pitch, sums);
    for (size_t i = 0; i < n; ++i)
      for (size_t j = i; j < n; ++j) out[i * n + j] += sums[i * pitch + j];
  }
  for (size_t i = 0; i < n; ++i)
    for (size_t j = 0; j < i; ++j) out[i * n + j] = out[j * n + i];
}

void subtract_sources(Moments x, const float* courses, const float* patterns, size_t n_sources) {
  constexpr size_t kHeight = 4;
  constexpr size_t kColumns = 2 * kFloats;
  constexpr size_t kSteps = 64;
  const size_t pitch = round_up(x.width, kColumns);
  const BufferOf<float> padded(n_sources * pitch);
  const BufferOf<float> tile(n_sources * kSteps);
  const BufferOf<float> change(kSteps * pitch);
  for (size_t s = 0; s < n_sources; ++s)
    std::copy_n(patterns + s * x.width, x.width, padded + s * pitch);
  for_tiles(x.count, kSteps, [&](size_t begin, size_t count) {
    int is_open = 0;
    for (size_t s = 0; s < n_sources; ++s) {
      const float* const course = courses + s * x.count + begin;
      std::copy_n(course, count, tile + s * kSteps);
      for (size_t t = 0; t < count; ++t) is_open |= course[t] != 0;
    }
    if (!is_open) return;
    std::fill_n(change.data(), kSteps * pitch, 0.0f);
    for (size_t t = 0; t < count; t += kHeight)
      for (size_t c = 0; c < pitch; c += kColumns)
        add_block<kHeight, 2>(tile + t, kSteps, padded + c, pitch, n_sources,
                              change + t * pitch + c, pitch);
    for (size_t t = 0; t < count; ++t)
      for (size_t c = 0; c < x.width; ++c) x[begin + t][c] -= change[t * pitch + c];
  });
}

bool cholesky_and_inverse(const double* matrix, size_t n, double* lower, double* inverse) {
  // Both are built a row at a time from multiples of earlier rows, which vectorises.
  std::vector<double> upper(matrix, matrix + n * n);
  std::fill_n(lower, n * n, 0.0);
  std::fill_n(inverse, n * n, 0.0);
  for (size_t i = 0; i < n; ++i) {
    double* const factor_row = &upper[i * n];
    double* const inverse_row = inverse + i * n;
    inverse_row[i] = 1;
    for (size_t k = 0; k < i; ++k) {
      const double weight = lower[i * n + k];
      for (size_t j = i; j < n; ++j) factor_row[j] -= weight * upper[k * n + j];
      for (size_t j = 0; j <= k; ++j) inverse_row[j] -= weight * inverse[k * n + j];
    }
    if (!(factor_row[i] > 0)) return false;
    const double gain = 1 / std::sqrt(factor_row[i]);
    for (size_t j = i; j < n; ++j) lower[j * n + i] = factor_row[j] *= gain;
    for (size_t j = 0; j <= i; ++j) inverse_row[j] *= gain;
  }
  return true;
}

}  // namespace eegsieve
