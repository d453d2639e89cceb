// SciPy's DCT-II and its inverse for lengths with a large prime factor, by way of a longer table.
#pragma once

#include "support/rows.hpp"

namespace eegsieve {

// The table has at least 1.4 times as many cells as a row has samples. The rows need no slack, and
// `out` has the shape of `x`, which it may be. It computes in double, and is right to 1e-13.
// Each thread takes three rows of doubles, or about 10 MB where that is more.
void resampled_dct(Rows x, size_t height, size_t width, bool inverse, Rows out, int n_threads);

}  // namespace eegsieve
