// Newton's method on J, the cost of VMD as a function of the centres alone. See docs/vmd.md.
// It touches the nodes and gains of Modes, and none of their slack.
#pragma once

#include <functional>

#include "kernels/vmd/vmd_modes.hpp"

namespace eegsieve {

// Keeps 1 / distance^2 finite on a centre.
constexpr double kSoftening = 1e-20;

struct DescentRule {
  size_t max_passes = 0;
  double resolution = 1e-9;  // it ends when no centre would move further, in cycles per sample
  bool holds_first = false;
  // If given, it is asked after each pass whether the nodes still resolve the gains. On a no, the
  // descent is abandoned with those gains in place.
  std::function<bool()> is_resolved;
};

struct Descent {
  size_t n_passes = 0;
  bool converged = false;
};

// Moves the centres to a minimum of J near them, and sets the gains and energies that belong there.
Descent descend(Modes& modes, DescentRule rule);

// A rougher and cheaper way there: each round moves every centre to its mode's mean frequency.
void relax(Modes& modes, size_t n_rounds, bool holds_first);

// Sets the gains and energies at the centres as they are. The result turns a vector into the
// inverse of J's Hessian times it, in half-widths, with 0 for each centre that cannot move.
std::function<void(std::vector<double>&)> inverse_hessian(Modes& modes, bool holds_first);

}  // namespace eegsieve
