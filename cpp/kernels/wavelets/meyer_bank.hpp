// Splits spectra into bands whose gains sum to 1: the squares of Meyer's wavelets.
#pragma once

#include "support/rows.hpp"

namespace eegsieve {

// For each row of `spectra`, which are DCTs, `out` has a row for each band. `edges` has a pair for
// each row and boundary: where its transition begins and where it ends, in cycles per sample. The
// transitions rise and do not overlap. No row needs slack.
void split_by_meyer_bank(Rows spectra, const double* edges, Rows out, int n_threads);

}  // namespace eegsieve
