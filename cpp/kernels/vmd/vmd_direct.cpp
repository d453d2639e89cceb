// Distances and steps are in half-widths of a mode here. vmd_direct.py takes the same steps.
#include "kernels/vmd/vmd_direct.hpp"

#include "support/cholesky.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// Longer steps jump out of the basin that ADMM would end in.
constexpr double kLongestStep = 0.1;
constexpr double kShrinkage = 0.25;  // of the step's length, after one that raised J
constexpr double kGrowth = 2;
constexpr double kTwinDistance = 1e-9;   // cycles per sample
constexpr double kCostRounding = 1e-13;  // J is a sum of about a thousand terms

// Dampings of the Hessian, scaled so that 1 is the curvature by which ADMM steps. No eigenvalue
// lies below -3, so the greatest always serves.
constexpr double kFlat = 1e-9;
constexpr double kLeastDamping = 0x1p-12;
constexpr double kGreatestDamping = 8;
constexpr int kInverseIterations = 30;

using Vector = std::vector<double>;

double longest(const Vector& step) {
  double length = 0;
  for (double value : step) length = std::max(length, std::abs(value));
  return length;
}

void scale(Vector& step, double factor) {
  for (double& value : step) value *= factor;
}

// J to second order about one set of centres.
struct Model {
  explicit Model(size_t n) : gradient(n), hessian(n * n) {}

  double cost = 0;
  Vector centres;
  Vector energies;
  Vector gradient;
  Vector hessian;  // its lower triangle
};

// One pass over the nodes.
class Pass {
 public:
  explicit Pass(Modes& modes) : modes_(modes), n_(modes.size()) {}

  // Sets the gains and energies of the modes at their centres, and `model` if it is given.
  void run(Model* model) {
    cost_ = Vec{};
    sums_.assign(n_, Sums{});
    products_.assign(model ? n_ * pair_pitch(n_) : 0, Lanes{});
    for_tiles(modes_.nodes.count, kNodesAtOnce, [&](size_t begin, size_t count) {
      find_shares(begin, count);
      for (size_t k = 0; k < n_; ++k) sum_mode(k, begin, count);
      for (size_t k = 0; model && k < n_; ++k) sum_pairs(k, count);
    });
    for (size_t k = 0; k < n_; ++k) modes_.energies[k] = lane_sum(sums_[k].energy);
    if (model) fill(*model);
  }

  // From a mode's centre to its mean frequency, as the last run found them.
  double shift(size_t mode) const {
    return lane_sum(sums_[mode].moment) / modes_.significant_energy(mode);
  }

 private:
  static constexpr size_t kNodesAtOnce = 128;
  static constexpr size_t kPairsAtOnce = 4;
  static constexpr size_t pair_pitch(size_t n) { return round_up(n, kPairsAtOnce); }

  struct Lanes {
    Vec sum{};
  };
  struct Sums {
    Vec energy{};
    Vec moment{};
    Vec bend{};  // the energy, less that of a node right on the centre
  };

  double* slopes(size_t mode) const { return slopes_ + mode * kNodesAtOnce; }

  // Leaves each mode's r in its gains and its distances in its slopes, and 1 / (1 + the sum of r)
  // in `residual_`.
  void find_shares(size_t begin, size_t count) {
    double* const totals = residual_;
    const double* const frequencies = modes_.nodes.frequencies + begin;
    std::fill_n(totals, count, 1.0);
    for (size_t k = 0; k < n_; ++k) {
      double* const shares = modes_.gains(k) + begin;
      double* const away = slopes(k);
      const double centre = modes_.centres[k];
      const double root_alpha = modes_.root_alpha;
      for (size_t i = 0; i < count; i += kLanes) {
        const Vec distance = (load(frequencies + i) - centre) * root_alpha;
        const Vec share = 1.0 / (distance * distance + kSoftening);
        store(away + i, distance);
        store(shares + i, share);
        store(totals + i, load(totals + i) + share);
      }
    }
    Vec cost{};
    for (size_t i = 0; i < count; i += kLanes) {
      const Vec total = load(totals + i);
      const Vec weight = load(modes_.nodes.weights + begin + i);
      const Vec residual = 1.0 / total;
      store(residual_ + i, residual);
      store(pair_weights_ + i, weight * total);
      cost += weight * residual;
    }
    cost_ += cost;
  }

  void sum_mode(size_t mode, size_t begin, size_t count) {
    double* const gains = modes_.gains(mode) + begin;
    double* const slope = slopes(mode);
    const double* const weights = modes_.nodes.weights + begin;
    const double* const residual = residual_;
    Sums sums = sums_[mode];
    for (size_t i = 0; i < count; i += kLanes) {
      const Vec away = load(slope + i);
      const Vec share = load(gains + i);
      const Vec gain = share * load(residual + i);
      const Vec square = gain * gain;
      const Vec moment = load(weights + i) * (square * away);
      store(gains + i, gain);
      store(slope + i, square * away);
      sums.energy += load(weights + i) * square;
      sums.moment += moment;
      sums.bend += moment * (away * share);
    }
    sums_[mode] = sums;
  }

  // The products of a mode's slopes with those of the modes up to it, and of a few spare rows.
  void sum_pairs(size_t mode, size_t count) {
    for (size_t first = 0; first <= mode; first += kPairsAtOnce) {
      Vec sums[kPairsAtOnce] = {};
      for (size_t i = 0; i < count; i += kLanes) {
        const Vec own = load(slopes(mode) + i) * load(pair_weights_ + i);
        for (size_t w = 0; w < kPairsAtOnce; ++w) sums[w] += own * load(slopes(first + w) + i);
      }
      for (size_t w = 0; w < kPairsAtOnce; ++w)
        products_[mode * pair_pitch(n_) + first + w].sum += sums[w];
    }
  }

  void fill(Model& model) const {
    model.cost = lane_sum(cost_);
    model.centres = modes_.centres;
    model.energies = modes_.energies;
    for (size_t k = 0; k < n_; ++k) {
      model.gradient[k] = -2 * lane_sum(sums_[k].moment);
      for (size_t l = 0; l <= k; ++l)
        model.hessian[k * n_ + l] = 8 * lane_sum(products_[k * pair_pitch(n_) + l].sum);
      model.hessian[k * n_ + k] += 2 * model.energies[k] - 8 * lane_sum(sums_[k].bend);
    }
  }

  Modes& modes_;
  size_t n_;
  Buffer residual_{kNodesAtOnce};
  Buffer pair_weights_{kNodesAtOnce};
  Buffer slopes_{pair_pitch(n_) * kNodesAtOnce};
  Vec cost_{};
  std::vector<Sums> sums_;
  std::vector<Lanes> products_;
};

// Damped Newton steps. In the metric of the modes' energies, a heavily damped one points where
// ADMM would go, which keeps both in one basin.
class Stepper {
 public:
  Stepper(const Model& model, double rounding_energy, bool holds_first)
      : n_(model.gradient.size()), units_(n_), downhill_(n_), hessian_(n_ * n_), factor_(n_) {
    for (size_t k = 0; k < n_; ++k) {
      const bool moves = model.energies[k] > rounding_energy && !(holds_first && k == 0);
      units_[k] = moves ? 1 / std::sqrt(2 * model.energies[k]) : 0;
      downhill_[k] = -model.gradient[k] * units_[k];
      for (size_t l = 0; l <= k; ++l)
        hessian_[k * n_ + l] = model.hessian[k * n_ + l] * units_[k] * units_[l];
      if (!moves) hessian_[k * n_ + k] = 1;
    }
  }

  // The least damped step that is no longer than `reach`.
  Vector within(double reach) {
    Vector step(n_);
    for (double damping = kFlat; damping <= kGreatestDamping; damping = next(damping)) {
      if (!factor_.factorise(hessian_, damping)) continue;
      step = downhill_;
      factor_.solve(step);
      for (size_t k = 0; k < n_; ++k) step[k] *= units_[k];
      if (longest(step) <= reach) return step;
    }
    if (longest(step) > reach) scale(step, reach / longest(step));
    return step;
  }

  // With the least damping that makes the Hessian positive.
  void solve(Vector& x) {
    double damping = kFlat;
    while (!factor_.factorise(hessian_, damping) && damping <= kGreatestDamping)
      damping = next(damping);
    for (size_t k = 0; k < n_; ++k) x[k] *= units_[k];
    factor_.solve(x);
    for (size_t k = 0; k < n_; ++k) x[k] *= units_[k];
  }

  bool is_convex() { return factor_.factorise(hessian_, kFlat); }

  // A step of length `reach` along which J curves down, found by inverse iteration.
  Vector off_the_saddle(double reach) {
    Vector step(n_);
    double damping = kLeastDamping;
    while (!factor_.factorise(hessian_, damping)) {
      damping = next(damping);
      if (damping > kGreatestDamping) return step;
    }
    for (size_t k = 0; k < n_; ++k) step[k] = std::sqrt(k + 1.0);  // symmetric in no two modes
    for (int round = 0; round < kInverseIterations; ++round) {
      factor_.solve(step);
      scale(step, 1 / longest(step));
    }
    for (size_t k = 0; k < n_; ++k) step[k] *= units_[k];
    scale(step, reach / longest(step));
    return step;
  }

 private:
  static double next(double damping) { return std::max(kLeastDamping, 2 * damping); }

  size_t n_;
  Vector units_;  // from the scaled problem to half-widths; 0 for a mode that stays
  Vector downhill_;
  Vector hessian_;
  Cholesky factor_;
};

// Modes on one line would split it by the rounding of their centres. Joined, they share it equally.
void join_twins(Vector& centres, double resolution) {
  const Vector found = centres;
  for (double& centre : centres)
    centre = *std::find_if(found.begin(), found.end() - 1,
                           [&](double other) { return std::abs(other - centre) <= resolution; });
}

}  // namespace

Descent descend(Modes& modes, DescentRule rule) {
  Pass pass(modes);
  Model here(modes.size());
  Model trial(modes.size());
  const double resolution = rule.resolution * modes.root_alpha;
  double reach = kLongestStep;
  Descent descent;
  pass.run(&here);
  while (!descent.converged && descent.n_passes < rule.max_passes) {
    if (rule.is_resolved && !rule.is_resolved()) return descent;
    ++descent.n_passes;
    Stepper stepper(here, modes.rounding_energy(), rule.holds_first);
    Vector step = stepper.within(reach);
    if (longest(step) <= resolution && !stepper.is_convex()) step = stepper.off_the_saddle(reach);
    for (size_t k = 0; k < modes.size(); ++k)
      modes.centres[k] = std::clamp(here.centres[k] + step[k] / modes.root_alpha, 0.0, 0.5);
    descent.converged = longest(step) <= resolution;
    if (descent.converged) break;

    pass.run(&trial);
    if (trial.cost <= here.cost + kCostRounding * std::abs(here.cost)) {
      std::swap(here, trial);
      reach = std::min(kGrowth * reach, kLongestStep);
    } else {
      reach = kShrinkage * longest(step);
    }
    checkpoint();
  }
  if (!descent.converged) modes.centres = here.centres;
  join_twins(modes.centres, kTwinDistance);
  pass.run(nullptr);
  return descent;
}

std::function<void(Vector&)> inverse_hessian(Modes& modes, bool holds_first) {
  Model model(modes.size());
  Pass(modes).run(&model);
  Stepper stepper(model, modes.rounding_energy(), holds_first);
  return [stepper](Vector& x) mutable { stepper.solve(x); };
}

void relax(Modes& modes, size_t n_rounds, bool holds_first) {
  Pass pass(modes);
  pass.run(nullptr);
  for (size_t round = 0; round < n_rounds; ++round) {
    for (size_t k = holds_first; k < modes.size(); ++k)
      modes.centres[k] += pass.shift(k) / modes.root_alpha;
    pass.run(nullptr);
  }
}

}  // namespace eegsieve
