#include "kernels/vmd/sketch.hpp"

#include <numeric>

#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kMostCells = 2048;
constexpr size_t kLinesPerBand = 2;
// Some bands are spread evenly. The others follow the fourth root of the power, since a band's
// error grows with the fourth power of its width, and modes crowd where the power is.
constexpr double kBandsPerHalfWidth = 1.5;
constexpr double kBandsPerMode = 8;
constexpr Index kFewestLinesBetween = 4;
constexpr double kLeastVariance = 1e-9;  // of the squared mean distance; less is rounding

}  // namespace

void Sketch::Moments::add(const Moments& later) {
  const double* const m = later.sums;
  const double d = double(later.begin - begin);
  sums[0] += m[0];
  sums[1] += m[1] + d * m[0];
  sums[2] += m[2] + d * (2 * m[1] + d * m[0]);
  sums[3] += m[3] + d * (3 * m[2] + d * (3 * m[1] + d * m[0]));
}

void Sketch::draw(Rows spectra, double gain, double alpha, size_t n_modes) {
  sum_cells(spectra, gain);
  std::vector<double> heights(cells_.size());
  for (size_t i = 1; i < cells_.size(); ++i) heights[i] = std::sqrt(std::sqrt(cells_[i].sums[0]));
  const double total = std::accumulate(heights.begin(), heights.end(), DBL_MIN);
  const double even_share = kBandsPerHalfWidth * 0.5 * std::sqrt(alpha) / cells_.size();
  const double bin_width = 0.5 / spectra.length;

  frequencies_.clear();
  weights_.clear();
  Moments band = cells_[0];
  double filled = 1;  // the offset can dwarf all the rest, so nothing joins it
  for (size_t i = 1; i < cells_.size(); ++i) {
    const double share = even_share + kBandsPerMode * n_modes * (heights[i] / total);
    if (filled + share / 2 < 1) {
      band.add(cells_[i]);
      filled += share;
      continue;
    }
    add_lines(band, bin_width);
    band = cells_[i];
    filled = share;
  }
  add_lines(band, bin_width);

  n_lines_ = weights_.size();
  nodes_.count = round_up(n_lines_, kNodeMultiple);
  nodes_.energy = std::accumulate(weights_.begin(), weights_.end(), 0.0);
  frequencies_.resize(nodes_.count + kSlack);
  weights_.resize(nodes_.count + kSlack);
  nodes_.frequencies = frequencies_.data();
  nodes_.weights = weights_.data();
}

bool Sketch::parts(std::vector<double> centres) const {
  const auto n_lines_below = [&](double frequency) {
    const double* const lines = frequencies_.data();
    return std::lower_bound(lines, lines + n_lines_, frequency) - lines;
  };
  std::sort(centres.begin(), centres.end());
  for (size_t k = 1; k < centres.size(); ++k)
    if (n_lines_below(centres[k]) - n_lines_below(centres[k - 1]) < kFewestLinesBetween)
      return false;
  return true;
}

void Sketch::sum_cells(Rows spectra, double gain) {
  const size_t n_bins = spectra.length;
  const size_t width = std::max(ceil_div(n_bins, kMostCells), kLinesPerBand);
  cells_.assign(1 + ceil_div(n_bins - 1, width), Moments{});
  const size_t cells_at_once = std::max<size_t>(kTile / width, 1);
  std::vector<double> scratch(cells_at_once * width);
  for (size_t row = 0; row < spectra.count; ++row) {
    cells_[0].sums[0] += std::pow(gain * spectra[row].at(0), 2);
    for_tiles(cells_.size() - 1, cells_at_once, [&](size_t first, size_t count) {
      spectra[row].read(1 + first * width, count * width, scratch.data(), Edge::zeros);
      for (size_t i = 0; i < count; ++i) {
        Moments cell = cells_[1 + first + i];
        cell.begin = 1 + (first + i) * width;
        for (size_t j = 0; j < width; ++j) {
          const double value = gain * scratch[i * width + j];
          double term = value * value;
          for (double& sum : cell.sums) sum += std::exchange(term, term * Index(j));
        }
        cells_[1 + first + i] = cell;
      }
    });
  }
}

void Sketch::add_lines(const Moments& band, double bin_width) {
  const double energy = band.sums[0];
  if (energy == 0) return;
  const double mean = band.sums[1] / energy;
  const double variance = band.sums[2] / energy - mean * mean;
  const auto add_line = [&](double from_mean, double share) {
    frequencies_.push_back((band.begin + mean + from_mean) * bin_width);
    weights_.push_back(share * energy);
  };
  if (variance <= kLeastVariance * mean * mean) return add_line(0, 1);

  const double third_moment = band.sums[3] / energy - mean * (3 * variance + mean * mean);
  const double middle = third_moment / (2 * variance);
  const double reach = std::sqrt(middle * middle + variance);
  add_line(middle - reach, 0.5 * (1 + middle / reach));
  add_line(middle + reach, 0.5 * (1 - middle / reach));
}

}  // namespace eegsieve
