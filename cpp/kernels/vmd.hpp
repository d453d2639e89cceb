// Variational mode decomposition on DCT coefficients; docs/vmd.md derives it.
#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

struct VmdOptions {
  size_t n_modes, max_iter;
  size_t group_size;  // consecutive rows that share their centre frequencies
  double alpha, tau, tol;
  bool relative, dc, dense;
  // With `summed`, a row gives one sum: of the modes centred at or below `max_centre` whose energy
  // is at least `min_energy` times that of the signal about its mean.
  bool summed;
  double max_centre, min_energy;
};

// One entry, or n_modes entries, per group. Frequencies are in cycles per sample.
struct VmdReport {
  double* centres;  // the start on entry, the result on return
  int64_t* n_iter;
  bool* converged;
  double* history;  // null, or max_iter + 1 sets of centres per group; modes then stay unsorted
};

// `out` receives the DCT of the modes. With `summed` it may be `spectra` itself.
void vmd(Rows spectra, const VmdOptions& options, Rows out, VmdReport report, int n_threads);

}  // namespace eegsieve
