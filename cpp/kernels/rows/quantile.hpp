// Quantiles by selection. Rows are finite, stay as they are, and need no slack; `fraction` lies
// from 0 to 1.
#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

// NumPy's linearly interpolated quantile of a row, or of its magnitudes.
double quantile(Row x, double fraction, bool of_magnitudes);

// The same for each row, into as many values of `out`.
void quantiles(Rows x, double fraction, bool of_magnitudes, double* out, int n_threads);

// For each row, the places of the two magnitudes whose mean is the median. They may be one.
void middle_places(Rows x, int64_t* out, int n_threads);

}  // namespace eegsieve
