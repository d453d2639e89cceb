// Variational mode decomposition on DCT coefficients; docs/vmd.md derives it.
#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

// Frequencies are in cycles per sample throughout.
struct VmdOptions {
  size_t n_modes = 1;
  size_t max_iter = 1;    // of ADMM; at least 1
  size_t group_size = 1;  // consecutive rows that share their centre frequencies
  double alpha = 1;
  double tau = 0;
  double tol = 0;        // of ADMM's change per sweep; 0 runs exactly max_iter sweeps
  bool relative = true;  // the change is measured against each mode's energy
  bool dc = false;       // the first mode stays where it starts
  bool dense = false;    // every bin is a node
  // If above 0, Newton's method takes over where ADMM stops, until both have made so many passes.
  // It must be at least max_iter then, and tau 0.
  size_t max_passes = 0;
  // With `summed`, a row gives one sum: of the modes centred at or below `max_centre` whose energy
  // is at least `min_energy` times that of the signal about its mean.
  bool summed = false;
  double max_centre = 0.5;
  double min_energy = 0;
};

// Each array has one entry per group, or n_modes for the centres.
struct VmdGroups {
  double* centres;  // the start on entry, the result on return
  int64_t* n_iter;
  bool* converged;
  double* history;  // null, or max_iter + 1 sets of centres per group; modes then stay unsorted
};

// `out` receives the DCT of the modes: n_modes rows for each row of `spectra`, by rising frequency.
// With `summed` it has one row for each, and may be `spectra` itself. No row needs slack.
void vmd(Rows spectra, const VmdOptions& options, Rows out, VmdGroups groups, int n_threads);

}  // namespace eegsieve
