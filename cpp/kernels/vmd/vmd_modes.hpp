// The state that both VMD solvers work on.
#pragma once

#include <cfloat>
#include <cmath>
#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// Below this share of a signal's energy, a mode is the DCT's rounding noise.
constexpr double kNegligibleEnergy = 1e-20;

constexpr size_t kNodeMultiple = 32;  // the widest step of a solver's loop

// A power spectrum as weights on nodes. `count` is a multiple of kNodeMultiple, and spare nodes
// weigh 0. Both arrays are read up to kSlack values beyond `count`.
struct Nodes {
  const double* frequencies = nullptr;
  const double* weights = nullptr;
  size_t count = 0;
  double energy = 0;  // the sum of the weights
};

// Mode k is the spectrum times gains(k), which has a value at each node.
class Modes {
 public:
  // Starts from the given centres, with no gain.
  void reset(Nodes spectrum, double alpha, const double* start, size_t n_modes) {
    nodes = spectrum;
    root_alpha = std::sqrt(alpha);
    centres.assign(start, start + n_modes);
    energies.assign(n_modes, 0);
    pitch_ = nodes.count + kStagger;
    gains_ = Buffer(n_modes * pitch_);
  }

  size_t size() const { return centres.size(); }
  double* gains(size_t mode) const { return gains_ + mode * pitch_; }
  double rounding_energy() const { return kNegligibleEnergy * nodes.energy + DBL_MIN; }
  // Never 0, so that it can divide.
  double significant_energy(size_t mode) const {
    return std::abs(energies[mode]) + rounding_energy();
  }

  Nodes nodes;
  double root_alpha = 1;  // a frequency times this is in half-widths of a mode
  std::vector<double> centres;
  std::vector<double> energies;

 private:
  static constexpr size_t kStagger = 8;  // keeps the modes' gains in different cache sets
  Buffer gains_;
  size_t pitch_ = 0;
};

}  // namespace eegsieve
