// The inner loops of the features. `radii` and `units` hold a value for each row, and `out` a fixed
// number of doubles for each. The rows are longer than a template or window. No array needs slack.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// Per row: the pairs of templates that lie closer than the row's radius for `order` samples, and
// for one more. Rows are first averaged over blocks of `scale` samples.
void template_matches(Rows x, size_t order, size_t scale, const double* radii, double* out,
                      int n_threads);

// Per row: Pincus's phi(order) - phi(order + 1), in which a template also matches itself.
void approximate_entropy(Rows x, size_t order, const double* radii, double* out, int n_threads);

// Per row and for each of the rising `factors`: the pairs of delay vectors whose Euclidean distance
// is at most that factor times the row's unit.
void pairs_within(Rows x, size_t dimension, size_t lag, const double* units,
                  const std::vector<double>& factors, double* out, int n_threads);

// Per row and basis: the mean squared residual of the running sum, in windows that overlap by
// half. A basis has orthonormal rows, as long as its window.
void fluctuations(Rows x, const std::vector<Rows>& bases, double* out, int n_threads);

// Per row: mean, SD, skewness, kurtosis, and the entropy in bits of the shares of the squares or,
// with `is_power`, of the values.
constexpr size_t kStatistics = 5;
void describe(Rows x, bool is_power, double* out, int n_threads);

}  // namespace eegsieve
