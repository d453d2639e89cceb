// Linear algebra across groups of `width` consecutive rows. The number of rows is a multiple of
// `width`, matrices are row-major, and `out` is never `x`. No array needs slack.
#pragma once

#include "support/rows.hpp"

namespace eegsieve {

// Multiplies each group by its own (height x width) matrix; `out` has `height` rows per group.
void mix(Rows x, size_t width, const double* matrices, size_t height, Rows out, int n_threads);

// Each group's (width x width) sums of products, after `levels[row]` is taken off each row.
void scatter(Rows x, size_t width, const double* levels, double* out, int n_threads);

}  // namespace eegsieve
