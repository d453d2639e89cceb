// Covariances, their roots, and the subtraction of sources.
#include <cmath>

#include "kernels/artifacts/lanes.hpp"

namespace eegsieve {

void add_outer_products(const float* vectors, size_t count, size_t pitch, float* sums) {
  constexpr size_t kVectors = std::min<size_t>(kProductPitch / kFloats, 2);
  constexpr size_t kColumns = kVectors * kFloats;
  constexpr size_t kHeight = 8 / kVectors;
  for (size_t row = 0; row < pitch; row += kHeight)
    for (size_t column = row / kColumns * kColumns; column < pitch; column += kColumns)
      multiply<kHeight, kVectors, true>({vectors + row, 1, pitch}, vectors + column, pitch, count,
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

void project(Moments x, const float* weights, Moments out) {
  constexpr size_t kMostByDots = 3;  // with fewer sources, most lanes would be idle
  const size_t whole = x.width / kFloats * kFloats;
  if (out.width <= kMostByDots && whole > 0) {
    for (size_t t = 0; t < x.count; ++t)
      for (size_t s = 0; s < out.width; ++s) {
        const float *const row = weights + s * x.width, *const moment = x[t];
        Floats sums{};
        for (size_t c = 0; c < whole; c += kFloats) sums += load(row + c) * load(moment + c);
        float sum = sum_of(sums);
        for (size_t c = whole; c < x.width; ++c) sum += row[c] * moment[c];
        out[t][s] = sum;
      }
    return;
  }
  const Padded columns(weights, x.width, out.width, 1, x.width);
  const BufferOf<float> tile(kMomentsAtOnce * columns.pitch);
  for_tiles(x.count, kMomentsAtOnce, [&](size_t begin, size_t count) {
    columns.times({x[begin], x.width, 1}, count, tile, columns.pitch);
    for (size_t t = 0; t < count; ++t)
      std::copy_n(tile + t * columns.pitch, out.width, out[begin + t]);
  });
}

void subtract_sources(Moments x, const float* courses, const float* patterns, size_t n_sources) {
  subtract_where_open(x, {courses, 1, x.count}, Padded(patterns, n_sources, x.width, x.width, 1),
                      courses, n_sources);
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
