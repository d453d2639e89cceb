#include "kernels/filters/filters.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// The mean and variance in a sliding window, zeros beyond the ends.
struct LocalMoments {
  size_t window;
  Buffer in{kTile + window};
  Buffer mean{kTile};
  Buffer variance{kTile};

  void compute(Row x, size_t begin, size_t count) {
    constexpr size_t kWidth = 4;
    x.read(Index(begin) - Index(window / 2), count + window - 1, in, Edge::zeros);
    const double share = 1.0 / window;
    const double* const samples = in;
    for (size_t t = 0; t < count; t += kWidth * kLanes) {
      // Sums about the central sample, so that an offset cancels exactly.
      Vec centre[kWidth], sum[kWidth], squares[kWidth];
      for (size_t w = 0; w < kWidth; ++w) {
        centre[w] = load(samples + t + window / 2 + w * kLanes);
        sum[w] = squares[w] = Vec{};
      }
      for (size_t k = 0; k < window; ++k)
        for (size_t w = 0; w < kWidth; ++w) {
          const Vec deviation = load(samples + t + k + w * kLanes) - centre[w];
          sum[w] += deviation;
          squares[w] += deviation * deviation;
        }
      for (size_t w = 0; w < kWidth; ++w) {
        const Vec shift = sum[w] * share;
        store(mean + t + w * kLanes, centre[w] + shift);
        store(variance + t + w * kLanes, squares[w] * share - shift * shift);
      }
    }
  }

  double mean_variance(Row x) {
    Vec total{};
    for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
      compute(x, begin, count);
      store(variance + count, Vec{});
      for (size_t t = 0; t < count; t += kLanes) total += load(variance + t);
    });
    return lane_sum(total) / x.length;
  }
};

}  // namespace

void wiener(Rows x, size_t window, double noise, Rows out, int n_threads) {
  parallel(x.count, n_threads, double(x.size()) * window, [&](Tasks& tasks) {
    LocalMoments local{window};
    for (size_t row : tasks) {
      const Vec floor = splat(noise < 0 ? local.mean_variance(x[row]) : noise);
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        local.compute(x[row], begin, count);
        for (size_t t = 0; t < count; t += kLanes) {
          const Vec mean = load(local.mean + t);
          const Vec variance = load(local.variance + t);
          const Vec gain = variance > floor ? 1.0 - floor / variance : Vec{};
          store(local.mean + t, mean + gain * (load(local.in + t + window / 2) - mean));
        }
        out[row].write(begin, count, local.mean);
      });
    }
  });
}

}  // namespace eegsieve
