#include "kernels/rowwise.hpp"

#include <cmath>
#include <vector>

#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// Reads a tile and fills up its last vector with a value that leaves the sums alone.
void read_filled(Row x, size_t begin, size_t count, double* tile, double filler) {
  x.read(begin, count, tile);
  store(tile + count, splat(filler));
}

void summarise_row(Row x, double* tile, double* out) {
  const double first = x.at(0), n = x.length;
  Vec sum{}, moment{}, low = splat(first), high = low;
  for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
    read_filled(x, begin, count, tile, first);
    Vec time = lane_numbers() + (begin - (n - 1) / 2);
    for (size_t t = 0; t < count; t += kLanes, time += double(kLanes)) {
      const Vec value = load(tile + t);
      sum += value - first, moment += (value - first) * time;
      low = vmin(low, value), high = vmax(high, value);
    }
  });
  out[0] = first + lane_sum(sum) / n;
  out[1] = n > 1 ? lane_sum(moment) / (n * (n * n - 1) / 12) : 0;
  out[2] = lane_min(low), out[3] = lane_max(high);
}

// Sums about the first sample lose at most a factor n of precision, and need no second pass.
void pair_row(Row a, Row b, double* tile_a, double* tile_b, double* out) {
  const double a0 = a.at(0), b0 = b.at(0), n = a.length;
  Vec energy{}, squared{}, absolute{}, sa{}, sb{}, saa{}, sbb{}, sab{};
  for_tiles(a.length, kTile, [&](size_t begin, size_t count) {
    read_filled(a, begin, count, tile_a, 0), read_filled(b, begin, count, tile_b, 0);
    for (size_t t = 0; t < count; t += kLanes) {
      const Vec p = load(tile_a + t), error = p - load(tile_b + t);
      energy += p * p, squared += error * error, absolute += vabs(error);
    }
    store(tile_a + count, splat(a0)), store(tile_b + count, splat(b0));
    for (size_t t = 0; t < count; t += kLanes) {
      const Vec p = load(tile_a + t) - a0, q = load(tile_b + t) - b0;
      sa += p, sb += q, saa += p * p, sbb += q * q, sab += p * q;
    }
  });
  const double sum_a = lane_sum(sa), sum_b = lane_sum(sb);
  out[0] = lane_sum(energy), out[1] = lane_sum(squared), out[2] = lane_sum(absolute);
  out[3] = lane_sum(saa) - sum_a * sum_a / n;
  out[4] = lane_sum(sbb) - sum_b * sum_b / n;
  out[5] = lane_sum(sab) - sum_a * sum_b / n;
}

template <class Real>
size_t count_finite_prefix(const Real* values, size_t count) {
  int any = 0;
  for (size_t i = 0; i < count; ++i) any |= values[i] - values[i] != 0;
  if (!any) return count;
  return std::find_if(values, values + count, [](Real v) { return !std::isfinite(v); }) - values;
}

}  // namespace

Index first_nonfinite(Rows x, int n_threads) {
  constexpr size_t kStretch = 1 << 16;
  std::vector<Index> found(ceil_div(x.size(), kStretch), -1);
  parallel(found.size(), n_threads, x.size() / 2.0, [&](Tasks& tasks) {
    for (size_t task : tasks) {
      const size_t begin = task * kStretch, count = std::min(kStretch, x.size() - begin);
      const size_t good = x.single
                              ? count_finite_prefix(static_cast<float*>(x.data) + begin, count)
                              : count_finite_prefix(static_cast<double*>(x.data) + begin, count);
      if (good < count) found[task] = begin + good;
    }
  });
  for (Index place : found)
    if (place >= 0) return place;
  return -1;
}

void summarise(Rows x, double* out, int n_threads) {
  parallel(x.count, n_threads, x.size(), [&](Tasks& tasks) {
    Buffer tile(kTile);
    for (size_t row : tasks) summarise_row(x[row], tile, out + row * kSummaryColumns);
  });
}

void pair_sums(Rows a, Rows b, double* out, int n_threads) {
  parallel(b.count, n_threads, 2.0 * b.size(), [&](Tasks& tasks) {
    Buffer tile_a(kTile), tile_b(kTile);
    for (size_t row : tasks)
      pair_row(a[row / (b.count / a.count)], b[row], tile_a, tile_b, out + row * kPairColumns);
  });
}

void adjust(Rows x, const double* parameters, Rows out, int n_threads) {
  parallel(x.count, n_threads, x.size(), [&](Tasks& tasks) {
    Buffer tile(kTile);
    for (size_t row : tasks) {
      const double* const p = parameters + row * kAdjustColumns;
      const double level = p[0], slope = p[1], gain = p[2], shift = p[3];
      const Vec low = splat(p[4]), high = splat(p[5]);
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        x[row].read(begin, count, tile);
        Vec time = lane_numbers() + (begin - (x.length - 1) / 2.0);
        for (size_t t = 0; t < count; t += kLanes, time += double(kLanes)) {
          const Vec value = (load(tile + t) - level - slope * time) * gain + shift;
          store(tile + t, vmin(vmax(value, low), high));
        }
        out[row].write(begin, count, tile);
      });
    }
  });
}

}  // namespace eegsieve
