// Distances are in half-widths of a mode here. vmd_gradient.py has the same sums.
#include "kernels/vmd/vmd_gradient.hpp"

#include "kernels/vmd/vmd_direct.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kBins = 256;  // in a tile; a multiple of kNodeMultiple

class Backward {
 public:
  Backward(size_t n_bins, const VmdOptions& options) : n_bins_(n_bins), options_(options) {
    for (size_t bin = 0; bin < n_bins; ++bin) frequencies_[bin] = bin / (2.0 * n_bins);
  }

  // One group. Returns the gradient in alpha.
  double run(Rows spectra, Rows pulls, const double* centres) {
    const double scale = weigh(spectra);
    modes_.reset({frequencies_, weights_, n_nodes_, energy_}, options_.alpha, centres, n_modes_);
    const auto solve = inverse_hessian(modes_, options_.dc);
    find_totals();

    std::vector<double> shifts(n_modes_);  // first the loss's gradient in the centres
    double by_root_alpha = 0;
    for (size_t row = 0; row < spectra.count; ++row)
      by_root_alpha -= pull_on_centres(spectra[row], pulls.some(row * n_modes_, n_modes_), shifts);
    solve(shifts);
    by_root_alpha += follow_centres(shifts);
    for (size_t row = 0; row < spectra.count; ++row)
      write(spectra[row], pulls.some(row * n_modes_, n_modes_), scale);
    return by_root_alpha / (2 * modes_.root_alpha) / (2 * n_bins_);
  }

 private:
  Vec gain(size_t mode, size_t bin) const { return load(modes_.gains(mode) + bin); }
  Vec distance(size_t mode, size_t bin) const {
    return (load(frequencies_ + bin) - modes_.centres[mode]) * modes_.root_alpha;
  }
  Vec pull(size_t mode, size_t i) const { return load(pulls_ + mode * kBins + i); }

  // The group's power, with its peak scaled to 1 so that no unit overflows. Returns that scale.
  double weigh(Rows spectra) {
    Vec peak = splat(DBL_MIN);
    for_bins(spectra, [&](size_t, Vec value) { peak = vmax(peak, vabs(value)); });
    const double scale = 1 / lane_max(peak);
    Vec energy{};
    std::fill_n(weights_.data(), n_nodes_, 0.0);
    for_bins(spectra, [&](size_t bin, Vec value) {
      const Vec power = (value * scale) * (value * scale);
      store(weights_ + bin, load(weights_ + bin) + power);
      energy += power;
    });
    energy_ = lane_sum(energy);
    return scale;
  }

  template <class Visit>
  void for_bins(Rows spectra, Visit visit) {
    for (size_t row = 0; row < spectra.count; ++row)
      for_tiles(n_nodes_, kBins, [&](size_t begin, size_t count) {
        spectra[row].read(Index(begin), count, values_, Edge::zeros);
        for (size_t i = 0; i < count; i += kLanes) visit(begin + i, load(values_ + i));
      });
  }

  // 1 + the sum of r, which the gains would give only by cancellation.
  void find_totals() {
    for (size_t bin = 0; bin < n_nodes_; bin += kLanes) {
      Vec total = splat(1);
      for (size_t k = 0; k < n_modes_; ++k)
        total += 1.0 / (distance(k, bin) * distance(k, bin) + kSoftening);
      store(totals_ + bin, total);
    }
  }

  // Reads a tile, and leaves in `passed_` what of the pulls the gains let through.
  void read(Row spectrum, Rows pulls, size_t begin, size_t count) {
    spectrum.read(Index(begin), count, values_, Edge::zeros);
    for (size_t k = 0; k < n_modes_; ++k)
      pulls[k].read(Index(begin), count, pulls_ + k * kBins, Edge::zeros);
    for (size_t i = 0; i < count; i += kLanes) {
      Vec sum{};
      for (size_t k = 0; k < n_modes_; ++k) sum += gain(k, begin + i) * pull(k, i);
      store(passed_ + i, sum);
    }
  }

  // Adds the loss's gradient in each centre to `sums`, and returns their moment in frequency.
  double pull_on_centres(Row spectrum, Rows pulls, std::vector<double>& sums) {
    Vec moment{};
    for_tiles(n_nodes_, kBins, [&](size_t begin, size_t count) {
      read(spectrum, pulls, begin, count);
      if (begin == 0) values_[0] /= 2;  // the inverse DCT counts its first bin half
      for (size_t k = 0; k < n_modes_; ++k) {
        Vec sum{};
        for (size_t i = 0, bin = begin; i < count; i += kLanes, bin += kLanes) {
          const Vec leverage = gain(k, bin) * gain(k, bin) * distance(k, bin) * load(totals_ + bin);
          const Vec term = 2.0 * load(values_ + i) * (pull(k, i) - load(passed_ + i)) * leverage;
          sum += term;
          moment += term * load(frequencies_ + bin);
        }
        sums[k] += lane_sum(sum);
      }
    });
    return lane_sum(moment);
  }

  // Sets how the loss follows each bin's power through the centres. Returns how it follows the root
  // of alpha through them.
  double follow_centres(const std::vector<double>& shifts) {
    Vec moment{};
    for (size_t bin = 0; bin < n_nodes_; bin += kLanes) {
      const Vec total = load(totals_ + bin);
      Vec slopes{};
      Vec shifted_slopes{};
      Vec bends{};
      for (size_t k = 0; k < n_modes_; ++k) {
        const Vec square = gain(k, bin) * gain(k, bin);
        const Vec slope = square * distance(k, bin);
        slopes += slope;
        shifted_slopes += shifts[k] * slope;
        bends += shifts[k] * (2.0 * square - 8.0 * total * gain(k, bin) * distance(k, bin) * slope);
      }
      store(by_power_ + bin, 4.0 * shifted_slopes);
      const Vec curvature = 8.0 * total * slopes * shifted_slopes + bends;
      moment += load(frequencies_ + bin) * load(weights_ + bin) * curvature;
    }
    by_power_[0] *= 2;
    return lane_sum(moment);
  }

  void write(Row spectrum, Rows pulls, double scale) {
    for_tiles(n_bins_, kBins, [&](size_t begin, size_t count) {
      read(spectrum, pulls, begin, count);
      for (size_t i = 0; i < count; ++i)
        passed_[i] += (values_[i] * scale) * (by_power_[begin + i] * scale);
      spectrum.write(begin, count, passed_);
    });
  }

  size_t n_bins_;
  VmdOptions options_;
  size_t n_modes_ = options_.n_modes;
  size_t n_nodes_ = round_up(n_bins_, kNodeMultiple);
  double energy_ = 0;
  Modes modes_;
  Buffer frequencies_{n_nodes_};
  Buffer weights_{n_nodes_};
  Buffer totals_{n_nodes_};
  Buffer by_power_{n_nodes_};
  Buffer values_{kBins};
  Buffer passed_{kBins};
  Buffer pulls_{n_modes_ * kBins};
};

}  // namespace

void vmd_gradients(Rows spectra, Rows pulls, const double* centres, const VmdOptions& options,
                   double* by_alpha, int n_threads) {
  const size_t width = options.group_size;
  const size_t n_modes = options.n_modes;
  parallel(spectra.count / width, n_threads, 10.0 * pulls.size(), [&](Tasks& tasks) {
    Backward backward(spectra.length, options);
    for (size_t group : tasks)
      by_alpha[group] = backward.run(spectra.some(group * width, width),
                                     pulls.some(group * width * n_modes, width * n_modes),
                                     centres + group * n_modes);
  });
}

}  // namespace eegsieve
