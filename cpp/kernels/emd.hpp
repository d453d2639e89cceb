#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

struct EmdOptions {
  size_t max_imfs, max_sifts;
  double tol;  // of the mean envelope's share of the energy; 0 runs exactly max_sifts
};

// `imfs`, `n_sifts` and `converged` have max_imfs entries per row and must start as zeros.
void emd(Rows x, EmdOptions options, Rows imfs, Rows residual, int64_t* n_sifts, bool* converged,
         int n_threads);

}  // namespace eegsieve
