// The gradient of VMD at a minimum of its cost, by implicit differentiation. See docs/vmd.md.
#pragma once

#include "kernels/vmd/vmd.hpp"

namespace eegsieve {

// `spectra` has the DCT of the signals, and `pulls` that of a loss's gradient in their modes:
// n_modes rows for each. `centres` has n_modes for each group, in the order of those rows. Of the
// options, n_modes, group_size, alpha and dc count. `spectra` is replaced by the DCT of the
// gradient in the signals, and `by_alpha` gets one value for each group. No row needs slack.
void vmd_gradients(Rows spectra, Rows pulls, const double* centres, const VmdOptions& options,
                   double* by_alpha, int n_threads);

}  // namespace eegsieve
