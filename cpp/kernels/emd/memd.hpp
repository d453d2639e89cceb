// Multivariate EMD (Rehman and Mandic 2010). No array needs slack.
#pragma once

#include "kernels/emd/emd.hpp"

namespace eegsieve {

// Each row of `directions` has a weight for each channel, and so many consecutive rows of `x` are
// sifted together. `out` and `residual` are as in emd(), with the same counts for a group's rows.
void memd(Rows x, Rows directions, EmdOptions options, EmdOutput out, Rows residual, int n_threads);

}  // namespace eegsieve
