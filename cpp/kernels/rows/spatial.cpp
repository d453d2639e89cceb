#include "kernels/rows/spatial.hpp"

#include <vector>

#include "kernels/filters/correlate.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kSteps = 256;
constexpr size_t kPitch = kSteps + 8;
constexpr size_t kBlock = 4;  // rows handled together, so that each load feeds several products

// Adds the products of rows i.. and j.. of the tile to `sums`, whose rows are `pitch` apart.
void add_products(const double* tile, size_t i, size_t j, size_t count, double* sums,
                  size_t pitch) {
  Vec block[kBlock][kBlock];
  for (auto& row : block)
    for (Vec& sum : row) sum = Vec{};
  for (size_t t = 0; t < count; t += kLanes)
    for (size_t a = 0; a < kBlock; ++a)
      for (size_t b = 0; b < kBlock; ++b)
        block[a][b] += load(tile + (i + a) * kPitch + t) * load(tile + (j + b) * kPitch + t);
  for (size_t a = 0; a < kBlock; ++a)
    for (size_t b = 0; b < kBlock; ++b) sums[(i + a) * pitch + j + b] += lane_sum(block[a][b]);
}

}  // namespace

void mix(Rows x, size_t width, const double* matrices, size_t height, Rows out, int n_threads) {
  constexpr size_t kStretch = 64 * kSteps;
  const size_t stretches = ceil_div(x.length, kStretch);
  parallel(
      x.count / width * stretches, n_threads, x.size() * (1 + height / 8.0), [&](Tasks& tasks) {
        Buffer tile(width * kPitch);
        Buffer mixed(kBlock * kPitch);
        Buffer weights(round_up(height, kBlock) * width);
        for (size_t task : tasks) {
          const size_t group = task / stretches;
          const size_t start = task % stretches * kStretch;
          for (size_t o = 0; o < height; ++o)
            for (size_t i = 0; i < width; ++i)
              weights[(o / kBlock * width + i) * kBlock + o % kBlock] =
                  matrices[(group * height + o) * width + i];
          for_tiles(std::min(kStretch, x.length - start), kSteps, [&](size_t begin, size_t count) {
            for (size_t i = 0; i < width; ++i)
              x[group * width + i].read(start + begin, count, tile + i * kPitch);
            for_tiles(height, kBlock, [&](size_t first, size_t n_rows) {
              correlate<1, kBlock>({tile}, weights + first * width, width, kPitch,
                                   {mixed, mixed + kPitch, mixed + 2 * kPitch, mixed + 3 * kPitch},
                                   count);
              for (size_t o = 0; o < n_rows; ++o)
                out[group * height + first + o].write(start + begin, count, mixed + o * kPitch);
            });
          });
        }
      });
}

void scatter(Rows x, size_t width, const double* levels, double* out, int n_threads) {
  // The cut into stretches depends on the length alone, so the thread count changes no digit.
  const size_t stretch = round_up(std::max<size_t>(ceil_div(x.length, 16), 16384), kSteps);
  const size_t stretches = ceil_div(x.length, stretch);
  const size_t n_tasks = x.count / width * stretches;
  const size_t pitch = round_up(width, kBlock);
  std::vector<double> partial(n_tasks * pitch * pitch);
  parallel(n_tasks, n_threads, x.size() * (1 + width / 16.0), [&](Tasks& tasks) {
    Buffer tile(pitch * kPitch);
    for (size_t task : tasks) {
      const size_t first = task / stretches * width;
      const size_t start = task % stretches * stretch;
      for_tiles(std::min(stretch, x.length - start), kSteps, [&](size_t begin, size_t count) {
        for (size_t i = 0; i < width; ++i) {
          double* const row = tile + i * kPitch;
          const double level = levels[first + i];
          x[first + i].read(start + begin, count, row);
          for (size_t t = 0; t < count; t += kLanes) store(row + t, load(row + t) - level);
          store(row + count, Vec{});
        }
        for (size_t i = 0; i < width; i += kBlock)
          for (size_t j = 0; j <= i; j += kBlock)
            add_products(tile, i, j, count, &partial[task * pitch * pitch], pitch);
      });
    }
  });
  std::fill_n(out, x.count * width, 0.0);
  for (size_t task = 0; task < n_tasks; ++task)
    for (size_t i = 0; i < width; ++i)
      for (size_t j = 0; j < width; ++j)
        out[(task / stretches * width + i) * width + j] +=
            partial[(task * pitch + std::max(i, j)) * pitch + std::min(i, j)];
}

}  // namespace eegsieve
