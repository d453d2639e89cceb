#include "kernels/vmd/svmd.hpp"

#include <numeric>

#include "kernels/vmd/band_spectrum.hpp"
#include "kernels/vmd/sketch.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// A mode's flanks are steep, so the sketch is drawn as for modes eight times as narrow.
constexpr double kSketchAlphas = 64;
// In half-widths: a centre that moves less has settled, while alpha still grows and at the end.
constexpr double kRoughlySettled = 1e-4;
constexpr double kSettled = 1e-7;
constexpr size_t kMostRounds = 2000;  // at each alpha
constexpr double kSoftening = 1e-16;  // keeps the repulsion finite on a centre

// The search ends at a mode that holds no more than this share of the energy about the mean,
constexpr double kLeastShare = 1e-5;
// or than noise would: a multiple of its mean energy, plus some standard deviations.
constexpr double kNoiseMultiple = 1.5;
constexpr double kNoiseDeviations = 5;
constexpr double kPassedHalfWidths = 1.55;  // the area under a lone mode's squared gain
constexpr size_t kNoiseBands = 16;
// A mode's skirt holds up to this share of its energy, over the squared distance in half-widths.
// The ends of the signal add as much again over the bins in a half-width.
constexpr double kSkirt = 0.03;
constexpr size_t kTriesPerMode = 3;
constexpr double kWorkPerBin = 1e3;

struct Mode {
  double centre = 0;
  double energy = 0;
  double varying_energy = 0;  // without the offset, which has no skirt
  bool is_kept = false;
};

// Both take the squared distance from a mode's centre, in half-widths.
Vec gain_at(Vec square, Vec repulsion) {
  return 1 / (1 + 2 * square * square * square + repulsion);
}
Vec repulsion_at(Vec square) { return 1 / (square * square + kSoftening); }

class Solver {
 public:
  Solver(size_t n_bins, size_t max_modes, double alpha)
      : n_bins_(n_bins), max_modes_(max_modes), alpha_(alpha) {}

  void solve(Row spectrum, SvmdOutput out, size_t signal) {
    take(spectrum);
    find_modes();
    write(out, signal);
    out.n_iter[signal] = n_iter_;
    out.converged[signal] = converged_;
  }

 private:
  // Scales the spectrum so that its squares cannot overflow.
  void take(Row spectrum) {
    spectrum.read(0, n_bins_, bins_);
    const double peak = largest_magnitude(bins_, n_bins_);
    gain_ = peak > 0 ? 1 / peak : 1;
    sketch_.draw({bins_.data(), 1, n_bins_}, gain_, kSketchAlphas * alpha_, max_modes_);
    repulsion_ = Buffer(sketch_.nodes().count);
  }

  double power(size_t bin) const { return (gain_ * bins_[bin]) * (gain_ * bins_[bin]); }
  double bins_per_half_width() const { return 2 * n_bins_ / std::sqrt(alpha_); }

  double least_energy() const {
    const size_t n_bands = std::min(kNoiseBands, n_bins_ - 1);
    std::vector<double> energies(n_bands), sizes(n_bands);
    for (size_t band = 0, bin = 1; band < n_bands; ++band)
      for (; bin <= (band + 1) * (n_bins_ - 1) / n_bands; ++bin, ++sizes[band])
        energies[band] += power(bin);
    const std::vector<double> centroids(n_bands);  // the noise level does not use them
    const BandRows bands{energies.data(), centroids.data(), sizes.data(), 1, n_bands};
    const double n_passed = kPassedHalfWidths * bins_per_half_width();
    const double of_noise =
        BandSpectrum(bands, 0).noise_level() *
        (kNoiseMultiple * n_passed + kNoiseDeviations * std::sqrt(2 * n_passed));
    const double varying_energy = std::accumulate(energies.begin(), energies.end(), 0.0);
    return std::max({of_noise, kLeastShare * varying_energy, kNegligibleEnergy * power(0)});
  }

  void find_modes() {
    const double least = least_energy();
    modes_.clear();
    n_kept_ = 0;
    n_iter_ = 0;
    converged_ = true;
    while (n_kept_ + 1 < max_modes_ && modes_.size() < kTriesPerMode * max_modes_) {
      Mode mode;
      // Wide at first, it is drawn to the most energy that the earlier modes leave.
      for (int step = 1; std::exp(step) < alpha_; ++step)
        settle(mode, std::exp(step), kRoughlySettled);
      const bool has_settled = settle(mode, alpha_, kSettled);
      if (mode.energy <= least) return;
      mode.is_kept = mode.energy > skirts_at(mode.centre);
      n_kept_ += mode.is_kept;
      converged_ &= has_settled || !mode.is_kept;
      add(mode);
      checkpoint();
    }
  }

  Vec square_from(double centre, Vec frequency, double alpha) const {
    return alpha * (frequency - centre) * (frequency - centre);
  }

  // Moves the centre to its mode's mean frequency, again and again.
  bool settle(Mode& mode, double alpha, double resolution) {
    const Nodes nodes = sketch_.nodes();
    for (size_t round = 0; round < kMostRounds; ++round) {
      ++n_iter_;
      Vec energy{};
      Vec moment{};
      for (size_t i = 0; i < nodes.count; i += kLanes) {
        const Vec frequency = load(nodes.frequencies + i);
        const Vec gain = gain_at(square_from(mode.centre, frequency, alpha), load(repulsion_ + i));
        const Vec passed = load(nodes.weights + i) * gain * gain;
        energy += passed;
        moment += passed * frequency;
      }
      mode.energy = lane_sum(energy);
      if (mode.energy == 0) return true;
      const double last = std::exchange(mode.centre, lane_sum(moment) / mode.energy);
      if (std::abs(mode.centre - last) * std::sqrt(alpha) <= resolution) return true;
    }
    return false;
  }

  double skirts_at(double frequency) const {
    double sum = 0;
    for (const Mode& mode : modes_)
      sum += mode.varying_energy / (alpha_ * std::pow(frequency - mode.centre, 2) + kSoftening);
    return sum * (kSkirt + 1 / bins_per_half_width());
  }

  void add(Mode mode) {
    const Nodes nodes = sketch_.nodes();
    Vec varying_energy{};
    for (size_t i = 0; i < nodes.count; i += kLanes) {
      const Vec frequency = load(nodes.frequencies + i);
      const Vec square = square_from(mode.centre, frequency, alpha_);
      const Vec gain = gain_at(square, load(repulsion_ + i));
      varying_energy += frequency > 0 ? load(nodes.weights + i) * gain * gain : Vec{};
      store(repulsion_ + i, load(repulsion_ + i) + repulsion_at(square));
    }
    mode.varying_energy = lane_sum(varying_energy);
    modes_.push_back(mode);
  }

  size_t rank_of(size_t index) const {
    size_t rank = 0;
    for (size_t k = 0; k < modes_.size(); ++k)
      rank += modes_[k].is_kept &&
              std::pair(modes_[k].centre, k) < std::pair(modes_[index].centre, index);
    return rank;
  }

  void write(SvmdOutput out, size_t signal) const {
    const Rows rows = out.modes.some(signal * max_modes_, max_modes_);
    double* const centres = out.centres + signal * max_modes_;
    const double bin_width = 0.5 / n_bins_;
    const Buffer repulsion(kTile), rest(kTile), tile(kTile), zeros(kTile);
    double rest_energy = DBL_MIN;
    double rest_moment = 0;
    for_tiles(n_bins_, kTile, [&](size_t begin, size_t count) {
      std::fill_n(&repulsion[0], kTile, 0.0);
      std::copy_n(bins_ + begin, count, &rest[0]);
      for (size_t k = 0; k < modes_.size(); ++k) {
        for (size_t j = 0; j < count; j += kLanes) {
          const Vec frequency = (lane_numbers() + double(begin + j)) * bin_width;
          const Vec square = square_from(modes_[k].centre, frequency, alpha_);
          store(tile + j, load(bins_ + begin + j) * gain_at(square, load(repulsion + j)));
          store(repulsion + j, load(repulsion + j) + repulsion_at(square));
        }
        if (!modes_[k].is_kept) continue;
        for (size_t j = 0; j < count; ++j) rest[j] -= tile[j];
        rows[rank_of(k)].write(begin, count, tile);
      }
      for (size_t k = n_kept_; k + 1 < max_modes_; ++k) rows[k].write(begin, count, zeros);
      rows[max_modes_ - 1].write(begin, count, rest);
      for (size_t j = 0; j < count; ++j) {
        const double energy = (gain_ * rest[j]) * (gain_ * rest[j]);
        rest_energy += energy;
        rest_moment += energy * double(begin + j);
      }
    });
    for (size_t k = 0; k < modes_.size(); ++k)
      if (modes_[k].is_kept) centres[rank_of(k)] = modes_[k].centre;
    centres[max_modes_ - 1] = bin_width * rest_moment / rest_energy;
    out.n_modes[signal] = n_kept_;
  }

  size_t n_bins_;
  size_t max_modes_;
  double alpha_;
  Buffer bins_{n_bins_};
  double gain_ = 1;
  Sketch sketch_;
  Buffer repulsion_;         // at the sketch's nodes: how the earlier modes keep the next one away
  std::vector<Mode> modes_;  // as they were found
  size_t n_kept_ = 0;
  size_t n_iter_ = 0;
  bool converged_ = true;
};

}  // namespace

void svmd(Rows spectra, size_t max_modes, double alpha, SvmdOutput out, int n_threads) {
  parallel(spectra.count, n_threads, kWorkPerBin * spectra.size(), [&](Tasks& tasks) {
    Solver solver(spectra.length, max_modes, alpha);
    for (size_t signal : tasks) solver.solve(spectra[signal], out, signal);
  });
}

}  // namespace eegsieve
