// Runs a solver on a node grid, which it refines until that has proved fine enough.
#include "kernels/vmd/vmd.hpp"

#include <numeric>

#include "kernels/vmd/node_grid.hpp"
#include "kernels/vmd/sketch.hpp"
#include "kernels/vmd/vmd_admm.hpp"
#include "kernels/vmd/vmd_direct.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// These panels suffice for most EEG at this alpha. Modes narrow with the root of alpha.
constexpr double kUsualPanels = 48;
constexpr double kUsualAlpha = 2000;
constexpr double kMostPanels = 48e6;
constexpr double kNearlyTooCoarse = 0.1;  // such panels are split too, which saves later restarts
constexpr size_t kSweepsPerGuard = 32;
constexpr double kTie = 1e-6;        // this close to `tol`, grid error could move the last sweep
constexpr double kSameLine = 1e-12;  // centres that differ by rounding alone
// One mode's change is watched while, falling as it does, it would still exceed `tol` by this
// factor so many sweeps later.
constexpr double kFarFromTol = 1.2;
constexpr double kSweepsAhead = 8;
constexpr double kSketchResolution = 1e-6;  // cycles per sample; about the error of a sketch
constexpr double kWorkPerBin = 1e3;         // operations; so even two short signals get two threads

enum class Outcome {
  finished,
  grid_too_coarse,  // the panels with `errors_` above 1 do not resolve a gain
  tied_with_tol,    // only a finer grid can tell whether a sweep was the last
  stop_unmeasured,  // the change fell so fast that the last sweep may have passed unseen
};

// ADMM at the last sweep at which the grid was fine enough. It goes on from there on a finer one.
struct Progress {
  std::vector<double> centres;
  std::vector<double> rows = {};  // as Admm saves them; none at the start
  size_t n_iter = 0;
};

class Solver {
 public:
  explicit Solver(const VmdOptions& options) : options_(options) {}

  void solve(Rows spectra, size_t group, VmdGroups groups) {
    const Rows own = spectra.some(group * options_.group_size, options_.group_size);
    const size_t n_modes = options_.n_modes;
    const double peak = peak_of(own);
    double* const centres = groups.centres + group * n_modes;
    unit_ = peak > 0 ? peak : 1;
    n_bins_ = spectra.length;
    history_ =
        groups.history ? groups.history + group * (options_.max_iter + 1) * n_modes : nullptr;
    tie_checked_ = false;
    measures_always_ = false;
    const bool is_direct = options_.max_passes > 0;
    const bool is_sketched = is_direct && solve_on_sketch(own, centres);
    const Progress start{{centres, centres + n_modes}};
    saved_ = start;
    lay_out_grid();
    for (Outcome outcome = Outcome::grid_too_coarse; outcome != Outcome::finished;) {
      grid_.fold(own, 1 / unit_);
      modes_.reset(nodes(), options_.alpha, saved_.centres.data(), n_modes);
      outcome = is_sketched ? Outcome::finished : run_admm();
      if (outcome == Outcome::finished && is_direct) outcome = run_newton();
      prepare_restart(outcome, start);
    }
    report_centres(centres);
    groups.n_iter[group] = n_iter_;
    groups.converged[group] = converged_;
  }

  void write_modes(Row spectrum, Rows out, size_t first) {
    for (size_t k = 0; k < modes_.size(); ++k)
      grid_.apply(modes_.gains(order_[k]), spectrum, out[first + k]);
  }

  void write_sum(Row spectrum, Row out) {
    const double varying_energy = modes_.nodes.energy - grid_.weights()[0];
    const Buffer sum(grid_.n_nodes());
    for (size_t k = 0; k < modes_.size(); ++k) {
      if (modes_.centres[k] > options_.max_centre) continue;
      if (modes_.energies[k] < options_.min_energy * varying_energy) continue;
      for (size_t i = 0; i < grid_.n_nodes(); ++i) sum[i] += modes_.gains(k)[i];
    }
    grid_.apply(sum, spectrum, out);
  }

 private:
  double peak_of(Rows spectra) const {
    const Buffer tile(kTile);
    double peak = 0;
    for (size_t row = 0; row < spectra.count; ++row)
      for_tiles(spectra.length, kTile, [&](size_t begin, size_t count) {
        spectra[row].read(begin, count, tile);
        peak = std::max(peak, largest_magnitude(tile, count));
      });
    return peak;
  }

  void lay_out_grid() {
    const double wanted = kUsualPanels * std::sqrt(options_.alpha / kUsualAlpha);
    const size_t n_panels = size_t(std::clamp(wanted, kUsualPanels, kMostPanels));
    const bool saves_little = n_bins_ <= 2 * n_panels * kNodes;
    grid_.lay_out(n_bins_, options_.dense || saves_little ? 0 : n_panels);
  }

  Nodes nodes() const {
    Nodes folded;
    folded.frequencies = grid_.frequencies();
    folded.weights = grid_.weights();
    folded.count = grid_.n_nodes();
    for (const Panel& panel : grid_.panels()) folded.energy += panel.energy;
    return folded;
  }

  void prepare_restart(Outcome outcome, const Progress& start) {
    switch (outcome) {
      case Outcome::finished:
        break;
      case Outcome::tied_with_tol:
        tie_checked_ = true;
        saved_ = start;
        errors_.assign(grid_.panels().size(), HUGE_VAL);  // any panel may be at fault
        [[fallthrough]];
      case Outcome::grid_too_coarse:
        grid_.refine(errors_, kNearlyTooCoarse, saved_.rows);
        break;
      case Outcome::stop_unmeasured:
        measures_always_ = true;
        break;
    }
  }

  Outcome run_admm() {
    Admm admm(modes_, options_.tau, options_.dc);
    const double tol = options_.tol;
    const bool may_tie = !grid_.is_exact() && !tie_checked_;
    // Far from the end, one mode's change proves that the sum exceeds `tol`, and costs less.
    size_t watched = Admm::kAllModes;
    double last_largest = HUGE_VAL;
    admm.restore(saved_.rows);
    n_iter_ = saved_.n_iter;
    record_centres();
    for (;;) {
      admm.sweep(watched);
      ++n_iter_;
      record_centres();
      const Change change = measure(admm);
      if (watched != Admm::kAllModes && change.total < (1 + kTie) * tol)
        return Outcome::stop_unmeasured;
      if (may_tie && std::abs(change.total - tol) < kTie * tol) return Outcome::tied_with_tol;

      const double fall = std::max(last_largest - change.largest, 0.0);
      const bool is_far = change.largest - kSweepsAhead * fall >= kFarFromTol * tol;
      last_largest = change.largest;
      watched = is_far && !measures_always_ ? change.mode : Admm::kAllModes;
      converged_ = tol > 0 && change.total <= tol;
      const bool is_last = converged_ || n_iter_ == options_.max_iter;
      const bool is_power_of_two = (n_iter_ & (n_iter_ - 1)) == 0;
      if (is_last || is_power_of_two || n_iter_ % kSweepsPerGuard == 0) {
        checkpoint();
        if (!grid_is_fine()) return Outcome::grid_too_coarse;
        if (is_last) return Outcome::finished;
        saved_.centres = modes_.centres;
        saved_.n_iter = n_iter_;
        admm.save(saved_.rows);
      }
    }
  }

  // Moves the centres close to the minimum, so that few passes over the grid are left. Where modes
  // pile onto a line, a sketch could mislead: then it leaves the centres alone and returns false.
  bool solve_on_sketch(Rows spectra, double* centres) {
    sketch_.draw(spectra, 1 / unit_, options_.alpha, options_.n_modes);
    modes_.reset(sketch_.nodes(), options_.alpha, centres, options_.n_modes);
    Admm admm(modes_, 0, options_.dc);
    n_iter_ = 0;
    do {
      admm.sweep(Admm::kAllModes);
    } while (++n_iter_ < options_.max_iter && measure(admm).total > options_.tol);
    if (!sketch_.parts(modes_.centres)) return false;
    DescentRule rule = descent_rule();
    rule.resolution = kSketchResolution;
    n_iter_ += descend(modes_, rule).n_passes;
    if (!sketch_.parts(modes_.centres)) return false;
    std::copy_n(modes_.centres.data(), modes_.size(), centres);
    return true;
  }

  DescentRule descent_rule() const {
    DescentRule rule;
    rule.max_passes = options_.max_passes - n_iter_;
    rule.holds_first = options_.dc;
    return rule;
  }

  Outcome run_newton() {
    DescentRule rule = descent_rule();
    rule.is_resolved = [this] { return grid_is_fine(); };
    const Descent descent = descend(modes_, rule);
    if (!grid_is_fine()) return Outcome::grid_too_coarse;
    n_iter_ += descent.n_passes;
    converged_ = descent.converged;
    return Outcome::finished;
  }

  struct Change {
    double total = 0;  // what the stopping rule compares with `tol`
    double largest = 0;
    size_t mode = 0;  // whose change is the largest
  };

  Change measure(const Admm& admm) const {
    Change change;
    for (size_t k = 0; k < modes_.size(); ++k) {
      const double own = options_.relative ? admm.change(k) / modes_.significant_energy(k)
                                           : admm.change(k) * unit_ * unit_ / (2 * n_bins_);
      change.total += own;
      if (own <= change.largest) continue;
      change.largest = own;
      change.mode = k;
    }
    if (!options_.relative) change.total += DBL_EPSILON;  // as vmdpy does
    return change;
  }

  bool grid_is_fine() {
    errors_.assign(grid_.panels().size(), 0);
    for (size_t k = 0; k < modes_.size(); ++k)
      grid_.raise_errors(modes_.gains(k), modes_.significant_energy(k), errors_.data());
    return *std::max_element(errors_.begin(), errors_.end()) <= 1;
  }

  void record_centres() {
    if (history_)
      std::copy_n(modes_.centres.data(), modes_.size(), history_ + n_iter_ * modes_.size());
  }

  void report_centres(double* out) {
    const std::vector<double>& centres = modes_.centres;
    order_.resize(centres.size());
    std::iota(order_.begin(), order_.end(), 0);
    std::copy(centres.begin(), centres.end(), out);
    if (history_) return;
    std::sort(out, out + centres.size());
    // Modes on one line keep their order, which rounding must not decide.
    for (size_t k = 1; k < centres.size(); ++k)
      for (size_t i = k; i > 0 && centres[order_[i - 1]] > centres[order_[i]] + kSameLine; --i)
        std::swap(order_[i - 1], order_[i]);
  }

  const VmdOptions& options_;
  Sketch sketch_;
  NodeGrid grid_;
  Modes modes_;
  Progress saved_;
  std::vector<size_t> order_;
  std::vector<double> errors_;  // of each panel, over what is allowed
  double* history_ = nullptr;
  double unit_ = 1;  // the spectrum is divided by this, so that its squares cannot overflow
  size_t n_bins_ = 0;
  size_t n_iter_ = 0;
  bool converged_ = false;
  bool tie_checked_ = false;
  bool measures_always_ = false;
};

}  // namespace

void vmd(Rows spectra, const VmdOptions& options, Rows out, VmdGroups groups, int n_threads) {
  const size_t group_size = options.group_size;
  parallel(spectra.count / group_size, n_threads, kWorkPerBin * spectra.size(), [&](Tasks& tasks) {
    Solver solver(options);
    for (size_t group : tasks) {
      solver.solve(spectra, group, groups);
      for (size_t row = group * group_size; row < (group + 1) * group_size; ++row)
        if (options.summed)
          solver.write_sum(spectra[row], out[row]);
        else
          solver.write_modes(spectra[row], out, row * options.n_modes);
    }
  });
}

}  // namespace eegsieve
