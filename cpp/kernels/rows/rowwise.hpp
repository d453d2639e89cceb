// Reductions and elementwise maps along rows. Paired rows have one length, and any precision. `out`
// holds the stated columns for each row, and is never an input. No array needs slack.
#pragma once

#include "support/rows.hpp"

namespace eegsieve {

// The flat index of the first NaN or infinity, or -1.
Index first_nonfinite(Rows x, int n_threads);

// Per row: mean, least-squares slope per sample, minimum, maximum.
constexpr size_t kSummaryColumns = 4;
void summarise(Rows x, double* out, int n_threads);

// Per row, the sums of: a^2, (a - b)^2, |a - b|, and about the means a^2, b^2, a b.
// Each row of `a` is paired with b.count / a.count consecutive rows of `b`.
constexpr size_t kPairColumns = 6;
void pair_sums(Rows a, Rows b, double* out, int n_threads);

// Per row: minimum, maximum, the number of samples that equal either, and the SD. The minimum is
// NaN if any sample is not finite.
constexpr size_t kSurveyColumns = 4;
void survey(Rows x, double* out, int n_threads);

// Per row and window of `window` samples, the sums of a^2, (a - b)^2, |a - b| and a - b, then the
// least and greatest b. The rows begin `phase` samples into the first window, and end within the
// last.
constexpr size_t kErrorColumns = 6;
void error_sums(Rows a, Rows b, size_t window, size_t phase, double* out, int n_threads);

// out = clip((x - level - slope * (t - middle)) * gain + shift, low, high), with those six
// parameters in this order for each row.
constexpr size_t kAdjustColumns = 6;
void adjust(Rows x, const double* parameters, Rows out, int n_threads);

}  // namespace eegsieve
