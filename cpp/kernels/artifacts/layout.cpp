// Between rows of samples and moments, a tile at a time.
#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kSteps = 256;
constexpr size_t kPitch = kSteps + 16;
constexpr size_t kSquare = kLanesOf<float>;

// `from` has `height` rows of `length`, and `to` gets `length` rows.
void transpose_any(const float* from, size_t from_pitch, size_t height, size_t length, float* to,
                   size_t to_pitch) {
  for_tiles(height, kSquare, [&](size_t row, size_t n_rows) {
    for_tiles(length, kSquare, [&](size_t column, size_t n_columns) {
      const float* const source = from + row * from_pitch + column;
      float* const target = to + column * to_pitch + row;
      if (n_rows == kSquare && n_columns == kSquare)
        return transpose(source, from_pitch, target, to_pitch);
      for (size_t i = 0; i < n_rows; ++i)
        for (size_t j = 0; j < n_columns; ++j)
          target[j * to_pitch + i] = source[i * from_pitch + j];
    });
  });
}

template <class Visit>
void with_samples(Row row, size_t begin, Visit visit) {
  if (row.single)
    visit(static_cast<float*>(row.data) + begin);
  else
    visit(static_cast<double*>(row.data) + begin);
}

}  // namespace

void to_moments(const Row* rows, const double* levels, double unit, Moments out) {
  const BufferOf<float> tile(out.width * kPitch);
  const double gain = 1 / unit;
  for_tiles(out.count, kSteps, [&](size_t begin, size_t count) {
    for (size_t c = 0; c < out.width; ++c) {
      float* const scaled = tile + c * kPitch;
      const double level = levels[c];
      rows[c].prefetch(begin + kSteps, kSteps);
      with_samples(rows[c], begin, [&](const auto* samples) {
        for (size_t t = 0; t < count; ++t) scaled[t] = float((samples[t] - level) * gain);
      });
    }
    transpose_any(tile, kPitch, out.width, count, out[begin], out.width);
  });
}

void add_change(const Row* rows, const double* levels, double unit, Moments x) {
  const BufferOf<float> tile(x.width * kPitch);
  const double gain = 1 / unit;
  for_tiles(x.count, kSteps, [&](size_t begin, size_t count) {
    transpose_any(x[begin], x.width, count, x.width, tile, kPitch);
    for (size_t c = 0; c < x.width; ++c) {
      const float* const scaled = tile + c * kPitch;
      const double level = levels[c];
      rows[c].prefetch(begin + kSteps, kSteps);
      with_samples(rows[c], begin, [&](auto* samples) {
        for (size_t t = 0; t < count; ++t)
          samples[t] += (scaled[t] - float((samples[t] - level) * gain)) * unit;
      });
    }
  });
}

}  // namespace eegsieve
