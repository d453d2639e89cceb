// Selection by sampling: a sample brackets the wanted rank, one pass keeps what lies between.
#include "kernels/rows/quantile.hpp"

#include <cmath>
#include <limits>
#include <vector>

#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr size_t kSmall = 600;  // values; so few are selected from directly
// The bracket's half-width in SDs of a sample's median. It misses 3 times in 1,000, at the cost of
// one more pass.
constexpr double kMarginInDeviations = 3;
constexpr size_t kGoldenHash = 2654435761u;

struct Bracket {
  double low = -kInfinity;
  double high = kInfinity;
};

Bracket guess_bracket(Row x, size_t rank, bool of_magnitudes) {
  const size_t n_samples = size_t(std::pow(double(x.length), 2.0 / 3) / 2);
  std::vector<double> sample(n_samples);
  const size_t spacing = x.length / n_samples;
  for (size_t i = 0; i < n_samples; ++i) {
    const size_t jitter = (i * kGoldenHash >> 8) % spacing;  // no resonance with a rhythm
    const double value = x.at(i * x.length / n_samples + jitter);
    sample[i] = of_magnitudes ? std::abs(value) : value;
  }
  const double centre = double(rank) / x.length;
  const double margin = kMarginInDeviations / 2 / std::sqrt(double(n_samples));
  const Row view{sample.data(), n_samples, false};
  return {centre > margin ? quantile(view, centre - margin, false) : -kInfinity,
          centre + margin < 1 ? quantile(view, centre + margin, false) : kInfinity};
}

// Collects the values inside the bracket and returns how many lie below it.
size_t collect(Row x, Bracket bracket, bool of_magnitudes, std::vector<double>& inside) {
  constexpr size_t kWord = 64;
  const Vec low = splat(bracket.low);
  const Vec high = splat(bracket.high);
  size_t n_below = 0;
  double tile[kTile];
  inside.clear();
  for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
    x.read(begin, count, tile);
    std::fill(tile + count, tile + round_up(count, kWord), 0.0);
    if (of_magnitudes)
      for (size_t i = 0; i < count; ++i) tile[i] = std::abs(tile[i]);
    size_t kept = 0;
    for_tiles(count, kWord, [&](size_t first, size_t n_values) {
      uint64_t below = 0;
      uint64_t above = 0;
      for (size_t i = 0; i < kWord; i += kLanes) {
        below |= lanes_greater(low, load(tile + first + i)) << i;
        above |= lanes_greater(load(tile + first + i), high) << i;
      }
      const uint64_t present = ~uint64_t(0) >> (kWord - n_values);
      n_below += count_bits(below & present);
      for (uint64_t left = present & ~(below | above); left; left &= left - 1)
        tile[kept++] = tile[first + lowest_bit(left)];
    });
    inside.insert(inside.end(), tile, tile + kept);
  });
  return n_below;
}

// The value at `rank`, moved by `weight` toward the next one.
double select(Row x, size_t rank, double weight, bool of_magnitudes) {
  std::vector<double> inside;
  const Bracket guess = x.length > kSmall ? guess_bracket(x, rank, of_magnitudes) : Bracket{};
  size_t below = collect(x, guess, of_magnitudes, inside);
  if (rank < below || rank + (weight > 0) >= below + inside.size())
    below = collect(x, Bracket{}, of_magnitudes, inside);
  rank -= below;
  if (inside.size() > kSmall && inside.size() < x.length / 2)
    return select({inside.data(), inside.size(), false}, rank, weight, false);
  const auto place = inside.begin() + rank;
  std::nth_element(inside.begin(), place, inside.end());
  if (weight == 0) return *place;
  return *place + weight * (*std::min_element(place + 1, inside.end()) - *place);
}

// The places of the greatest magnitude up to `level`, and of the least from it on.
void find_neighbours(Row x, double level, int64_t* places) {
  double below = -kInfinity;
  double above = kInfinity;
  const Buffer tile(kTile);
  const auto consider = [&](double magnitude, size_t place) {
    if (magnitude <= level && magnitude > below) {
      below = magnitude;
      places[0] = place;
    }
    if (magnitude >= level && magnitude < above) {
      above = magnitude;
      places[1] = place;
    }
  };
  for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
    x.read(begin, count, tile);
    for_tiles(count, kLanes, [&](size_t first, size_t n_values) {
      const Vec sizes = vabs(load(tile + first));
      if (!(lanes_greater(sizes, splat(below)) & lanes_greater(splat(above), sizes))) return;
      for (size_t i = first; i < first + n_values; ++i) consider(std::abs(tile[i]), begin + i);
    });
  });
}

}  // namespace

double quantile(Row x, double fraction, bool of_magnitudes) {
  const double position = fraction * (x.length - 1);
  const size_t rank = size_t(position);
  return select(x, rank, position - rank, of_magnitudes);
}

void quantiles(Rows x, double fraction, bool of_magnitudes, double* out, int n_threads) {
  parallel(x.count, n_threads, 4.0 * x.size(), [&](Tasks& tasks) {
    for (size_t row : tasks) out[row] = quantile(x[row], fraction, of_magnitudes);
  });
}

void middle_places(Rows x, int64_t* out, int n_threads) {
  parallel(x.count, n_threads, 6.0 * x.size(), [&](Tasks& tasks) {
    for (size_t row : tasks) find_neighbours(x[row], quantile(x[row], 0.5, true), out + 2 * row);
  });
}

}  // namespace eegsieve
