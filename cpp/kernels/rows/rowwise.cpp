#include "kernels/rows/rowwise.hpp"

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
  const double first = x.at(0);
  const double n = x.length;
  Vec sum{};
  Vec moment{};
  Vec low = splat(first);
  Vec high = low;
  for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
    read_filled(x, begin, count, tile, first);
    Vec time = lane_numbers() + (begin - (n - 1) / 2);
    for (size_t t = 0; t < count; t += kLanes, time += double(kLanes)) {
      const Vec value = load(tile + t);
      sum += value - first;
      moment += (value - first) * time;
      low = vmin(low, value);
      high = vmax(high, value);
    }
  });
  out[0] = first + lane_sum(sum) / n;
  out[1] = n > 1 ? lane_sum(moment) / (n * (n * n - 1) / 12) : 0;
  out[2] = lane_min(low);
  out[3] = lane_max(high);
}

// Sums about the first sample lose at most a factor n of precision, and need no second pass.
void pair_row(Row a, Row b, double* tile_a, double* tile_b, double* out) {
  const double a0 = a.at(0);
  const double b0 = b.at(0);
  const double n = a.length;
  Vec energy{};
  Vec squared{};
  Vec absolute{};
  Vec sa{};
  Vec sb{};
  Vec saa{};
  Vec sbb{};
  Vec sab{};
  for_tiles(a.length, kTile, [&](size_t begin, size_t count) {
    read_filled(a, begin, count, tile_a, 0);
    read_filled(b, begin, count, tile_b, 0);
    for (size_t t = 0; t < count; t += kLanes) {
      const Vec p = load(tile_a + t);
      const Vec error = p - load(tile_b + t);
      energy += p * p;
      squared += error * error;
      absolute += vabs(error);
    }
    store(tile_a + count, splat(a0));
    store(tile_b + count, splat(b0));
    for (size_t t = 0; t < count; t += kLanes) {
      const Vec p = load(tile_a + t) - a0;
      const Vec q = load(tile_b + t) - b0;
      sa += p;
      sb += q;
      saa += p * p;
      sbb += q * q;
      sab += p * q;
    }
  });
  const double sum_a = lane_sum(sa);
  const double sum_b = lane_sum(sb);
  out[0] = lane_sum(energy);
  out[1] = lane_sum(squared);
  out[2] = lane_sum(absolute);
  out[3] = lane_sum(saa) - sum_a * sum_a / n;
  out[4] = lane_sum(sbb) - sum_b * sum_b / n;
  out[5] = lane_sum(sab) - sum_a * sum_b / n;
}

// The tile where it lies if it is of whole vectors, or else a copy that `filler` completes.
const double* whole_vectors(Row x, size_t begin, size_t count, double* tile, double filler) {
  if (count % kLanes == 0 && !x.single) return static_cast<const double*>(x.data) + begin;
  read_filled(x, begin, count, tile, filler);
  return tile;
}

// One pass: a tile is counted only if it reaches the extremes so far, while it is in the cache.
void survey_row(Row x, double* tile, double* out) {
  const double first = x.at(0);
  const double n = x.length;
  double low = first;
  double high = first;
  double n_low = 0;
  double n_high = 0;
  Vec spoilt{};
  Vec sum{};
  Vec squares{};
  for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
    const double* const values = whole_vectors(x, begin, count, tile, first);
    Vec lows = splat(values[0]);
    Vec highs = lows;
    Vec spoilt_here{};
    Vec sum_here{};
    Vec squares_here{};
    for (size_t t = 0; t < count; t += kLanes) {
      const Vec value = load(values + t);
      const Vec deviation = value - first;
      lows = vmin(lows, value);
      highs = vmax(highs, value);
      spoilt_here += value - value;  // NaN for any value that is not finite
      sum_here += deviation;
      squares_here += deviation * deviation;
    }
    spoilt += spoilt_here;
    sum += sum_here;
    squares += squares_here;
    if (lane_min(lows) <= low) {
      n_low = lane_min(lows) < low ? 0 : n_low;
      low = lane_min(lows);
      n_low += std::count(values, values + count, low);
    }
    if (lane_max(highs) >= high) {
      n_high = lane_max(highs) > high ? 0 : n_high;
      high = lane_max(highs);
      n_high += std::count(values, values + count, high);
    }
  });
  out[0] = low + lane_sum(spoilt);
  out[1] = high;
  out[2] = low == high ? n_low : n_low + n_high;
  out[3] = std::sqrt(std::max(lane_sum(squares) / n - std::pow(lane_sum(sum) / n, 2), 0.0));
}

const double* in_doubles(Row x, size_t begin, size_t count, double* tile) {
  if (!x.single) return static_cast<const double*>(x.data) + begin;
  x.read(begin, count, tile);
  return tile;
}

void error_window(Row a, Row b, size_t start, size_t end, double* tile_a, double* tile_b,
                  double* out) {
  const double level = b.at(start);
  Vec energy{};
  Vec squared{};
  Vec absolute{};
  Vec plain{};
  Vec low = splat(level);
  Vec high = low;
  for_tiles(end - start, kTile, [&](size_t begin, size_t count) {
    const double* const first = in_doubles(a, start + begin, count, tile_a);
    const double* const second = in_doubles(b, start + begin, count, tile_b);
    const auto add = [&](Vec value, Vec error, Vec result) {
      energy += value * value;
      squared += error * error;
      absolute += vabs(error);
      plain += error;
      low = vmin(low, result);
      high = vmax(high, result);
    };
    size_t t = 0;
    for (; t + kLanes <= count; t += kLanes)
      add(load(first + t), load(first + t) - load(second + t), load(second + t));
    const Vec first_lane = vmax(1.0 - lane_numbers(), Vec{});
    for (; t < count; ++t)
      add(first_lane * first[t], first_lane * (first[t] - second[t]), splat(second[t]));
  });
  out[0] = lane_sum(energy);
  out[1] = lane_sum(squared);
  out[2] = lane_sum(absolute);
  out[3] = lane_sum(plain);
  out[4] = lane_min(low);
  out[5] = lane_max(high);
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
      const size_t begin = task * kStretch;
      const size_t count = std::min(kStretch, x.size() - begin);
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
    Buffer tile_a(kTile);
    Buffer tile_b(kTile);
    for (size_t row : tasks)
      pair_row(a[row / (b.count / a.count)], b[row], tile_a, tile_b, out + row * kPairColumns);
  });
}

void survey(Rows x, double* out, int n_threads) {
  parallel(x.count, n_threads, x.size(), [&](Tasks& tasks) {
    Buffer tile(kTile);
    for (size_t row : tasks) survey_row(x[row], tile, out + row * kSurveyColumns);
  });
}

void error_sums(Rows a, Rows b, size_t window, size_t phase, double* out, int n_threads) {
  const size_t n_windows = ceil_div(phase + a.length, window);
  parallel(a.count, n_threads, a.size(), [&](Tasks& tasks) {
    Buffer tile_a(kTile);
    Buffer tile_b(kTile);
    for (size_t row : tasks)
      for (size_t index = 0; index < n_windows; ++index) {
        const size_t start = std::max(index * window, phase) - phase;
        const size_t end = std::min((index + 1) * window - phase, a.length);
        error_window(a[row], b[row], start, end, tile_a, tile_b,
                     out + (row * n_windows + index) * kErrorColumns);
      }
  });
}

void adjust(Rows x, const double* parameters, Rows out, int n_threads) {
  parallel(x.count, n_threads, x.size(), [&](Tasks& tasks) {
    Buffer tile(kTile);
    for (size_t row : tasks) {
      const double* const p = parameters + row * kAdjustColumns;
      const double level = p[0];
      const double slope = p[1];
      const double gain = p[2];
      const double shift = p[3];
      const Vec low = splat(p[4]);
      const Vec high = splat(p[5]);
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
