#include "kernels/wavelets/meyer_bank.hpp"

#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

const double kPi = std::acos(-1.0);

// By its series, for angles up to a quarter turn.
Vec sine(Vec angle) {
  Vec sum = splat(1);
  for (int power = 21; power > 1; power -= 2)
    sum = 1 - sum * (angle * angle * (1.0 / (power * (power - 1))));
  return angle * sum;
}

// The gain of the upper band, so far along a transition.
Vec rising_gain(Vec x) {
  const Vec beta = x * x * x * x * (35 + x * (-84 + x * (70 - 20 * x)));
  return 0.5 + 0.5 * sine(kPi * (beta - 0.5));
}

// Each band takes from `rest` all that lies below its transition, and its share within.
void split(double* rest, size_t n_bins, const double* edges, Rows bands, double* band) {
  const auto first_bin_from = [&](double frequency) {
    return std::min(size_t(std::ceil(frequency * 2 * n_bins)), n_bins);
  };
  for (size_t k = 0; k + 1 < bands.count; ++k, edges += 2) {
    const size_t begin = first_bin_from(edges[0]);
    const size_t end = first_bin_from(edges[1]);
    std::copy_n(rest, begin, band);
    for (size_t j = begin; j < end; j += kLanes) {
      const Vec frequency = (lane_numbers() + double(j)) * (0.5 / n_bins);
      const Vec along = vmin((frequency - edges[0]) * (1 / (edges[1] - edges[0])), splat(1));
      store(band + j, load(rest + j) * (1 - rising_gain(along)));
    }
    std::fill(band + end, band + n_bins, 0.0);
    for (size_t j = 0; j < end; ++j) rest[j] -= band[j];
    bands[k].write(0, n_bins, band);
  }
  bands[bands.count - 1].write(0, n_bins, rest);
}

}  // namespace

void split_by_meyer_bank(Rows spectra, const double* edges, Rows out, int n_threads) {
  parallel(spectra.count, n_threads, 4.0 * out.size(), [&](Tasks& tasks) {
    const size_t n_bins = spectra.length;
    const size_t n_bands = out.count / spectra.count;
    const Buffer rest(n_bins);
    const Buffer band(n_bins);
    for (size_t row : tasks) {
      spectra[row].read(0, n_bins, rest);
      split(rest, n_bins, edges + 2 * row * (n_bands - 1), out.some(row * n_bands, n_bands), band);
    }
  });
}

}  // namespace eegsieve
