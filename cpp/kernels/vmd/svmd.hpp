// Successive VMD (Nazari and Sakhaei 2020) on DCT coefficients; docs/vmd.md has the formulas.
#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

// Each has an entry for each signal, or max_modes of them.
struct SvmdOutput {
  Rows modes;  // their DCTs: those found by rising frequency, then zeros, and last the remainder
  double* centres;  // in cycles per sample; must start as zeros
  int64_t* n_modes;
  int64_t* n_iter;
  bool* converged;
};

// `max_modes` counts the remainder. No row needs slack.
void svmd(Rows spectra, size_t max_modes, double alpha, SvmdOutput out, int n_threads);

}  // namespace eegsieve
