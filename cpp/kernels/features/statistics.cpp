#include <cfloat>
#include <cmath>
#include <numeric>

#include "kernels/features/features.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// Reads a row less its mean, which it returns. A flat row becomes exactly zero.
double read_centred(Row x, double* values) {
  x.read(0, x.length, values);
  const double first = values[0];
  store(values + x.length, splat(first));
  Vec sum{};
  for (size_t t = 0; t < x.length; t += kLanes) sum += load(values + t) - first;
  const double shift = lane_sum(sum) / x.length;
  for (size_t t = 0; t < x.length; ++t) values[t] = values[t] - first - shift;
  store(values + x.length, Vec{});
  return first + shift;
}

// The squared length of what is left of `window` once the basis is projected out of it.
double residual_energy(double* window, const double* basis, size_t n_terms, size_t pitch) {
  for (const double* term = basis; term < basis + n_terms * pitch; term += pitch) {
    Vec product{};
    for (size_t t = 0; t < pitch; t += kLanes) product += load(window + t) * load(term + t);
    const double weight = lane_sum(product);
    for (size_t t = 0; t < pitch; t += kLanes)
      store(window + t, load(window + t) - weight * load(term + t));
  }
  Vec energy{};
  for (size_t t = 0; t < pitch; t += kLanes) energy += load(window + t) * load(window + t);
  return lane_sum(energy);
}

double entropy_bits(double* values, size_t count, bool is_power) {
  store(values + count, Vec{});
  Vec sum{};
  Vec weighted_logs{};
  for (size_t t = 0; t < count; t += kLanes) {
    const Vec value = load(values + t);
    const Vec power = vmax(is_power ? value : value * value, Vec{});
    sum += power;
    weighted_logs += power * vlog2(vmax(power, splat(DBL_MIN)));
  }
  const double total = lane_sum(sum);
  return total > 0 ? std::log2(total) - lane_sum(weighted_logs) / total : 0;
}

}  // namespace

void fluctuations(Rows x, const std::vector<Rows>& bases, double* out, int n_threads) {
  std::vector<Buffer> padded;
  for (const Rows& basis : bases) {
    const size_t pitch = round_up(basis.length, kLanes);
    padded.emplace_back(basis.count * pitch);
    for (size_t term = 0; term < basis.count; ++term)
      basis[term].read(0, basis.length, padded.back() + term * pitch);
  }
  parallel(x.count, n_threads, 4.0 * x.size() * bases.size(), [&](Tasks& tasks) {
    Buffer walk(x.length);
    Buffer window(x.length);
    for (size_t row : tasks) {
      read_centred(x[row], walk);
      std::partial_sum(&walk[0], walk + x.length, &walk[0]);
      for (size_t b = 0; b < bases.size(); ++b) {
        const size_t size = bases[b].length;
        double energy = 0;
        double n_windows = 0;
        for (size_t begin = 0; begin + size < x.length; begin += size / 2, ++n_windows) {
          std::copy_n(walk + begin, size, &window[0]);
          store(window + size, Vec{});
          energy += residual_energy(window, padded[b], bases[b].count, round_up(size, kLanes));
        }
        out[row * bases.size() + b] = energy / (n_windows * size);
      }
    }
  });
}

void describe(Rows x, bool is_power, double* out, int n_threads) {
  parallel(x.count, n_threads, 20.0 * x.size(), [&](Tasks& tasks) {
    Buffer values(x.length);
    for (size_t row : tasks) {
      double* const result = out + row * kStatistics;
      result[0] = read_centred(x[row], values);
      Vec second{};
      Vec third{};
      Vec fourth{};
      for (size_t t = 0; t < x.length; t += kLanes) {
        const Vec value = load(values + t);
        const Vec square = value * value;
        second += square;
        third += square * value;
        fourth += square * square;
      }
      const double variance = lane_sum(second) / x.length;
      const double sd = result[1] = std::sqrt(variance);
      const bool varies = variance * variance > 0;
      result[2] = varies ? lane_sum(third) / x.length / (variance * sd) : 0;
      result[3] = varies ? lane_sum(fourth) / x.length / (variance * variance) : 0;
      x[row].read(0, x.length, values);
      result[4] = entropy_bits(values, x.length, is_power);
    }
  });
}

}  // namespace eegsieve
