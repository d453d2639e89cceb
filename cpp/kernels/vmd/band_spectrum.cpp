#include "kernels/vmd/band_spectrum.hpp"

#include <numeric>

#include "kernels/filters/correlate.hpp"

namespace eegsieve {
namespace {

// So many blocks leave some free of signal, yet each is wide enough to have a steady level.
constexpr size_t kNoiseBlocks = 16;
constexpr double kNoiseDeviations = 2;  // a block this far above the level holds more than noise
constexpr int kNoiseRounds = 3;

// Of a peak over the noise. Smoothed noise has 15 degrees of freedom or more, and then reaches this
// with a probability of 1e-8; the skirts of a strong line use up most of that margin.
constexpr double kLeastHeight = 4.5;
// Of a peak over the valleys beside it. More would join rhythms whose sidebands meet, and less
// would part a rhythm from its own.
constexpr double kProminence = 2;
constexpr double kKernelReach = 6;  // in half-widths; the kernel is below 1e-3 there

double sum(const double* values, size_t count) {
  return std::accumulate(values, values + count, 0.0);
}

}  // namespace

BandSpectrum::BandSpectrum(BandRows bands, size_t signal)
    : n_bands_(bands.n_bands),
      band_width_(bands.width),
      energies_(round_up(bands.n_bands, kNodeMultiple)),
      centroids_(round_up(bands.n_bands, kNodeMultiple)),
      sizes_(round_up(bands.n_bands, kNodeMultiple)) {
  std::copy_n(bands.energies + signal * n_bands_, n_bands_, &energies_[0]);
  std::copy_n(bands.centroids + signal * n_bands_, n_bands_, &centroids_[0]);
  std::copy_n(bands.sizes, n_bands_, &sizes_[0]);
  nodes_.frequencies = centroids_;
  nodes_.weights = energies_;
  nodes_.count = round_up(n_bands_, kNodeMultiple);
  nodes_.energy = sum(energies_, n_bands_);
}

double BandSpectrum::noise_level() const {
  struct Block {
    double energy;
    double size;
  };
  const size_t n_blocks = std::min(kNoiseBlocks, n_bands_);
  std::vector<Block> blocks;
  double level = DBL_MAX;
  for (size_t b = 0; b < n_blocks; ++b) {
    const size_t begin = b * n_bands_ / n_blocks;
    const size_t count = (b + 1) * n_bands_ / n_blocks - begin;
    blocks.push_back({sum(energies_ + begin, count), sum(sizes_ + begin, count)});
    level = std::min(level, blocks.back().energy / blocks.back().size);
  }
  // The lowest block lies below the true level, so those that are close to it join in.
  for (int round = 0; round < kNoiseRounds; ++round) {
    Block quiet{0, 0};
    for (const Block& block : blocks) {
      const double deviation = std::sqrt(2 / block.size);
      if (block.energy / block.size > level * (1 + kNoiseDeviations * deviation)) continue;
      quiet.energy += block.energy;
      quiet.size += block.size;
    }
    level = quiet.energy / quiet.size;
  }
  return level;
}

double BandSpectrum::mean_level() const {
  return sum(energies_ + 1, n_bands_ - 1) / std::max(sum(sizes_ + 1, n_bands_ - 1), 1.0);
}

std::vector<double> BandSpectrum::smoothed(const double* values, double half_width) const {
  const Index reach = Index(std::min<double>(kKernelReach * half_width / band_width_, n_bands_));
  std::vector<double> kernel;
  for (Index offset = -reach; offset <= reach; ++offset)
    kernel.push_back(std::pow(1 + std::pow(offset * band_width_ / half_width, 2), -2));
  const Buffer padded(n_bands_ + kernel.size());
  const Buffer result(n_bands_);
  std::copy_n(values, n_bands_, padded + kernel.size() / 2);
  correlate<1, 1>({padded}, kernel.data(), kernel.size(), 1, {result}, n_bands_);
  return {&result[0], result + n_bands_};
}

std::vector<double> BandSpectrum::peaks(double half_width, double floor) const {
  const std::vector<double> energy = smoothed(energies_, half_width);
  const std::vector<double> size = smoothed(sizes_, half_width);

  std::vector<std::pair<double, double>> found;  // height and frequency
  bool is_on_peak = false;
  double valley = floor;
  for (size_t band = 0; band < n_bands_; ++band) {
    const double level = std::max(energy[band] / size[band], floor);
    if (!is_on_peak) {
      valley = std::min(valley, level);
      is_on_peak = level > kProminence * valley && level > kLeastHeight * floor;
      if (is_on_peak) found.emplace_back(level, centroids_[band]);
    } else if (level > found.back().first) {
      found.back() = {level, centroids_[band]};
    } else if (kProminence * level < found.back().first) {
      is_on_peak = false;
      valley = level;
    }
  }
  std::sort(found.rbegin(), found.rend());
  std::vector<double> frequencies;
  for (const auto& peak : found) frequencies.push_back(peak.second);
  return frequencies;
}

}  // namespace eegsieve
