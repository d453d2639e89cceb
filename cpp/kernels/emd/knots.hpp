// Where an envelope's knots lie.
#pragma once

#include "kernels/emd/extrema.hpp"

namespace eegsieve {

constexpr size_t kMirroredKnots = 2;
constexpr size_t kMostEndKnots = kMirroredKnots + 1;  // at each end

// Calls add(time, sample) for the knots that precede every other extremum from `first`, 0 or 1, on.
// Two are mirrored about the start, and the first sample joins them if it lies outside.
template <class Add>
void add_knots_before(const double* h, const Extrema& extrema, size_t first, Add add) {
  for (size_t i = std::min(kMirroredKnots, (extrema.size() - first + 1) / 2); i-- > 0;)
    add(-extrema[first + 2 * i], extrema[first + 2 * i]);
  if (extrema.sign(first) * (h[0] - h[extrema[first]]) > 0) add(0, 0);
}

// The same for the knots that follow `last`, the last extremum of its kind.
template <class Add>
void add_knots_after(const double* h, const Extrema& extrema, size_t last, Add add) {
  const Index end = extrema.n_samples() - 1;
  if (extrema.sign(last) * (h[end] - h[extrema[last]]) > 0) add(end, end);
  for (size_t i = 0; i < std::min(kMirroredKnots, last / 2 + 1); ++i)
    add(2 * end - extrema[last - 2 * i], extrema[last - 2 * i]);
}

}  // namespace eegsieve
