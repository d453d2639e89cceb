// A histogram bounds the risk within each bin, so that only the few promising bins are sorted.
#include "kernels/wavelets/sure.hpp"

#include <cmath>
#include <cstdint>
#include <vector>

#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kValuesPerBin = 8;  // on average; more bins cost more than they save
constexpr size_t kMostBins = 2048;   // they stay in the first-level cache

struct Bin {
  double count = 0;
  double energy = 0;
};

// Magnitudes are in units of sigma here.
class Search {
 public:
  explicit Search(size_t length)
      : length_(length),
        n_bins_(std::min(ceil_div(length, kValuesPerBin), kMostBins)),
        width_(std::sqrt(2 * std::log(double(length))) / n_bins_),
        places_(length) {}

  double run(Row x, double sigma) {
    if (sigma == 0 || width_ == 0) return 0;
    count(x, sigma);
    mark_promising_bins();
    candidates_.clear();
    for (size_t i = 0; i < length_; ++i)
      if (is_promising_[places_[i]]) candidates_.push_back({std::abs(x.at(i)), places_[i]});
    std::sort(candidates_.begin(), candidates_.end());
    return best_candidate(sigma);
  }

 private:
  double risk(Bin below, double threshold) const {
    return below.energy + (length_ - below.count) * threshold * threshold - 2 * below.count;
  }

  // Leaves in `below_[k]` the sums over all bins before k. What is too large goes to a last bin.
  void count(Row x, double sigma) {
    below_.assign(n_bins_ + 2, Bin{});
    const double per_width = 1 / width_;
    const double beyond = n_bins_;
    for_tiles(length_, kTile, [&](size_t begin, size_t n_values) {
      double* const sizes = tile_;
      uint16_t* const places = places_.data() + begin;
      x.read(begin, n_values, sizes);
      for (size_t i = 0; i < n_values; ++i) {
        sizes[i] = std::abs(sizes[i]) / sigma;
        const double place = sizes[i] * per_width;
        places[i] = uint16_t(int(place < beyond ? place : beyond));
      }
      for (size_t i = 0; i < n_values; ++i) {
        Bin& bin = below_[places[i] + 1];
        bin.count += 1;
        bin.energy += sizes[i] * sizes[i];
      }
    });
    for (size_t k = 1; k <= n_bins_; ++k) {
      below_[k].count += below_[k - 1].count;
      below_[k].energy += below_[k - 1].energy;
    }
  }

  // Within a bin, the risk falls from its lower edge by at most 2 for each value.
  void mark_promising_bins() {
    double least = 0;
    for (size_t k = 1; k <= n_bins_; ++k) least = std::min(least, risk(below_[k], k * width_));
    is_promising_.assign(n_bins_ + 1, false);
    for (size_t k = 0; k < n_bins_; ++k) {
      const double n_inside = below_[k + 1].count - below_[k].count;
      is_promising_[k] = risk(below_[k], k * width_) - 2 * n_inside <= least;
    }
  }

  double best_candidate(double sigma) const {
    double best = 0;
    double least = 0;
    Bin below;
    size_t present_bin = n_bins_;
    for (const auto& [magnitude, bin] : candidates_) {
      if (bin != present_bin) below = below_[bin];
      present_bin = bin;
      const double size = magnitude / sigma;
      below.count += 1;
      below.energy += size * size;
      if (risk(below, size) < least) {
        least = risk(below, size);
        best = magnitude;
      }
    }
    return best;
  }

  size_t length_;
  size_t n_bins_;
  double width_;
  Buffer tile_{kTile};
  std::vector<uint16_t> places_;
  std::vector<Bin> below_;
  std::vector<char> is_promising_;
  std::vector<std::pair<double, uint16_t>> candidates_;
};

}  // namespace

void sure_thresholds(Rows x, const double* sigmas, double* out, int n_threads) {
  parallel(x.count, n_threads, 8.0 * x.size(), [&](Tasks& tasks) {
    Search search(x.length);
    for (size_t row : tasks) out[row] = search.run(x[row], sigmas[row]);
  });
}

}  // namespace eegsieve
