#include "kernels/vmd.hpp"

#include <cfloat>
#include <cmath>
#include <numeric>

#include "kernels/node_grid.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kPanels = 48;         // at alpha 2000; modes narrow with the root of alpha
constexpr double kNegligible = 1e-20;  // share of the energy below which a mode is rounding noise
constexpr double kEnergyError = 1e-10, kGainError = 1e-8;  // per panel, relative to the mode
constexpr double kTie = 1e-6;  // this close to `tol`, grid error could move the last sweep
constexpr double kSameLine = 1e-12;
// AVX-512 divides slowly and has registers to spare. Narrower levels do neither.
constexpr bool kSharesDivisions = kLanes > 4;

struct ModeSums {
  Vec energy{}, moment{}, change{};
};

// 1 + alpha (f - w)^2 for four vectors of nodes. Division is slow, so one serves all four.
struct Denominators {
  Vec distance[4], d[4], front, back, over_all;

  Denominators(const double* frequency, double root_alpha, double centre) {
    for (size_t w = 0; w < 4; ++w) {
      distance[w] = load(frequency + w * kLanes) * root_alpha - centre;
      d[w] = 1.0 + distance[w] * distance[w];
    }
    front = d[0] * d[1], back = d[2] * d[3], over_all = 1.0 / (front * back);
  }
};

class Solver {
 public:
  explicit Solver(const VmdOptions& options) : options_(options), n_modes_(options.n_modes) {}

  void solve(Rows spectra, size_t group, VmdReport report) {
    const size_t first = group * options_.group_size;
    const double peak = largest_magnitude(spectra, first);
    gain_ = peak > 0 ? 1 / peak : 1;
    n_bins_ = spectra.length;
    const size_t n_panels = size_t(kPanels * std::clamp(std::sqrt(options_.alpha / 2000), 1., 1e6));
    grid_.lay_out(n_bins_, options_.dense || n_bins_ <= 2 * n_panels * kNodes ? 0 : n_panels);
    double* const centres = report.centres + group * n_modes_;
    history_ =
        report.history ? report.history + group * (options_.max_iter + 1) * n_modes_ : nullptr;
    tie_checked_ = measure_always_ = false;
    for (;; grid_.refine(too_coarse_)) {
      grid_.fold(spectra, first, options_.group_size, gain_);
      if (iterate(centres)) break;
    }
    std::iota(order_.begin(), order_.end(), 0);
    std::copy(centres_.begin(), centres_.end(), centres);
    if (!history_) {
      std::sort(centres, centres + n_modes_);
      // Modes on one line keep their order, which rounding must not decide.
      for (size_t k = 1; k < n_modes_; ++k)
        for (size_t i = k; i > 0 && centres_[order_[i - 1]] > centres_[order_[i]] + kSameLine; --i)
          std::swap(order_[i - 1], order_[i]);
    }
    report.n_iter[group] = n_iter_, report.converged[group] = converged_;
  }

  void write_modes(Row spectrum, Rows out, size_t first) {
    for (size_t k = 0; k < n_modes_; ++k) grid_.apply(gains(order_[k]), spectrum, out[first + k]);
  }

  void write_sum(Row spectrum, Row out) {
    const double varying_energy = total_energy_ - grid_.weights()[0];
    const Buffer sum(grid_.n_nodes());
    for (size_t k = 0; k < n_modes_; ++k)
      if (centres_[k] <= options_.max_centre &&
          energies_[k] >= options_.min_energy * varying_energy)
        for (size_t i = 0; i < grid_.n_nodes(); ++i) sum[i] += gains(k)[i];
    grid_.apply(sum, spectrum, out);
  }

 private:
  double* gains(size_t mode) const { return gains_ + mode * pitch_; }

  double largest_magnitude(Rows spectra, size_t first) {
    const Buffer tile(kTile);
    Vec peak{};
    for (size_t row = first; row < first + options_.group_size; ++row)
      for_tiles(spectra.length, kTile, [&](size_t begin, size_t count) {
        spectra[row].read(begin, count, tile);
        for (size_t j = 0; j < count; j += kLanes) peak = vmax(peak, vabs(load(tile + j)));
      });
    return lane_max(peak);
  }

  // Runs the sweeps from the start. False if they must run again: the grid proved too coarse,
  // or the change fell faster than foreseen.
  bool iterate(const double* start) {
    pitch_ = grid_.n_nodes() + 8;
    gains_ = Buffer(n_modes_ * pitch_), rest_ = Buffer(pitch_);
    dual_ = Buffer(options_.tau != 0 ? pitch_ : 0);
    std::fill_n(&rest_[0], pitch_, 1.0);
    centres_.assign(start, start + n_modes_);
    total_energy_ = 0;
    bool exact = true;
    for (const Panel& panel : grid_.panels()) total_energy_ += panel.energy, exact &= panel.exact();
    if (history_) std::copy_n(start, n_modes_, history_);

    // Far from the end, one mode's change proves that the sum exceeds `tol`, and costs less.
    bool measure_all = true;
    for (n_iter_ = 1;; ++n_iter_) {
      const double change = sweep(measure_all);
      if (!measure_all && options_.tol > 0 && change < 2 * options_.tol) {
        measure_always_ = true;
        too_coarse_.assign(grid_.panels().size(), false);
        return false;
      }
      measure_all = measure_always_ || n_iter_ < 32 || watched_change_ < 16 * options_.tol;
      if (history_) std::copy_n(centres_.data(), n_modes_, history_ + n_iter_ * n_modes_);
      converged_ = options_.tol > 0 && change <= options_.tol;
      if (!exact && !tie_checked_ && std::abs(change - options_.tol) < kTie * options_.tol) {
        tie_checked_ = true;
        too_coarse_.assign(grid_.panels().size(), true);
        return false;
      }
      const bool done = converged_ || n_iter_ == options_.max_iter;
      if (done || n_iter_ % 32 == 0 || (n_iter_ & (n_iter_ - 1)) == 0) {
        checkpoint();
        if (!exact && !grid_is_fine()) return false;
      }
      if (done) return true;
    }
  }

  // Updates every mode once and returns the measure that the stopping rule compares with `tol`.
  // Without `measure_all` that is a lower bound.
  double sweep(bool measure_all) {
    std::fill(sums_.begin(), sums_.end(), ModeSums{});
    for_tiles(grid_.n_nodes(), 512, [&](size_t begin, size_t count) {
      for (size_t k = 0; k < n_modes_; ++k)
        if (measure_all || k == watched_)
          update_mode<true>(k, begin, begin + count);
        else
          update_mode<false>(k, begin, begin + count);
      if (options_.tau != 0) ascend(begin, begin + count);
    });
    double change = watched_change_ = 0;
    for (size_t k = 0; k < n_modes_; ++k) {
      const double energy = energies_[k] = lane_sum(sums_[k].energy);
      if (energy != 0 && !(options_.dc && k == 0))
        centres_[k] += lane_sum(sums_[k].moment) / (energy * root_alpha_);
      const double moved = lane_sum(sums_[k].change);
      const double own =
          options_.relative ? moved / significant_energy(k) : moved / gain_ / gain_ / (2 * n_bins_);
      if (own > watched_change_) watched_ = k, watched_change_ = own;
      change += own;
    }
    return options_.relative ? change : change + DBL_EPSILON;
  }

  double significant_energy(size_t mode) const {
    return std::abs(energies_[mode]) + kNegligible * total_energy_ + DBL_MIN;
  }

  // `rest_` holds 1 - dual / 2 - the sum of all gains.
  template <bool Measure>
  void update_mode(size_t mode, size_t begin, size_t end) {
    const double *const frequency = grid_.frequencies(), *const weight = grid_.weights();
    double *const gain = gains(mode), *const rest = rest_;
    const double root_alpha = root_alpha_, centre = centres_[mode] * root_alpha;
    ModeSums sums = sums_[mode];
    const auto update = [&](size_t at, Vec distance, auto divided) {
      const Vec power = load(weight + at), before = load(gain + at);
      const Vec share = load(rest + at) + before, after = divided(share);
      store(gain + at, after);
      store(rest + at, share - after);
      const Vec energy = power * after * after, step = after - before;
      sums.energy += energy;
      sums.moment += energy * distance;
      if constexpr (Measure) sums.change += power * step * step;
    };
    if constexpr (kSharesDivisions) {
      Denominators next(frequency + begin, root_alpha, centre);
      for (size_t i = begin; i < end; i += 4 * kLanes) {
        // The next division starts now, so that it overlaps with this step's arithmetic.
        const Denominators now = next;
        next = Denominators(frequency + i + 4 * kLanes, root_alpha, centre);
        const Vec over_front = now.over_all * now.back, over_back = now.over_all * now.front;
        const Vec inverse[4] = {over_front * now.d[1], over_front * now.d[0], over_back * now.d[3],
                                over_back * now.d[2]};
        for (size_t w = 0; w < 4; ++w)
          update(i + w * kLanes, now.distance[w], [&](Vec share) { return share * inverse[w]; });
      }
    } else {
      for (size_t i = begin; i < end; i += 2 * kLanes)
        for (size_t at : {i, i + kLanes}) {
          const Vec distance = load(frequency + at) * root_alpha - centre;
          update(at, distance, [&](Vec share) { return share / (1.0 + distance * distance); });
        }
    }
    sums_[mode] = sums;
  }

  // `dual_` holds half the Lagrange multiplier.
  void ascend(size_t begin, size_t end) {
    for (size_t i = begin; i < end; i += kLanes) {
      const Vec step = -0.5 * options_.tau * (load(rest_ + i) + load(dual_ + i));
      store(dual_ + i, load(dual_ + i) + step), store(rest_ + i, load(rest_ + i) - step);
    }
  }

  // Also marks the panels that are only close to the limit, which saves later restarts.
  bool grid_is_fine() {
    const auto& panels = grid_.panels();
    too_coarse_.assign(panels.size(), false);
    bool fine = true;
    for (size_t p = 0; p < panels.size(); ++p)
      for (size_t k = 0; k < n_modes_ && !panels[p].exact(); ++k) {
        const auto [of_gain, of_square] = NodeGrid::tails(gains(k) + p * kNodes);
        const double error = panels[p].energy *
                             std::max(of_square / kEnergyError, std::pow(of_gain / kGainError, 2));
        if (error > significant_energy(k)) fine = false;
        if (error > 0.01 * significant_energy(k)) too_coarse_[p] = true;
      }
    return fine;
  }

  const VmdOptions& options_;
  const size_t n_modes_;
  const double root_alpha_ = std::sqrt(options_.alpha);
  NodeGrid grid_;
  Buffer gains_, rest_, dual_;
  std::vector<double> centres_, energies_ = std::vector<double>(n_modes_);
  std::vector<ModeSums> sums_ = std::vector<ModeSums>(n_modes_);
  std::vector<size_t> order_ = std::vector<size_t>(n_modes_);
  std::vector<bool> too_coarse_;
  double* history_ = nullptr;
  double gain_ = 1, total_energy_ = 0, watched_change_ = 0;
  size_t n_bins_ = 0, pitch_ = 0, n_iter_ = 0, watched_ = 0;
  bool converged_ = false, tie_checked_ = false, measure_always_ = false;
};

}  // namespace

void vmd(Rows spectra, const VmdOptions& options, Rows out, VmdReport report, int n_threads) {
  const size_t group_size = options.group_size;
  parallel(spectra.count / group_size, n_threads, 1e3 * spectra.size(), [&](Tasks& tasks) {
    Solver solver(options);
    for (size_t group : tasks) {
      solver.solve(spectra, group, report);
      for (size_t row = group * group_size; row < (group + 1) * group_size; ++row)
        if (options.summed)
          solver.write_sum(spectra[row], out[row]);
        else
          solver.write_modes(spectra[row], out, row * options.n_modes);
    }
  });
}

}  // namespace eegsieve
