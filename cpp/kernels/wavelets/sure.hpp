// The soft threshold with the least estimated error (Donoho and Johnstone 1995).
#pragma once

#include "support/rows.hpp"

namespace eegsieve {

// For each row of n coefficients with noise of deviation `sigmas[row]`, the t from 0 to
// sigma sqrt(2 ln n) that minimises sum(min(x^2, t^2)) - 2 sigma^2 count(|x| <= t). That is 0 or
// one of the magnitudes, and the least such. `sigmas` and `out` hold one value for each row.
// No array needs slack.
void sure_thresholds(Rows x, const double* sigmas, double* out, int n_threads);

}  // namespace eegsieve
