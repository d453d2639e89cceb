// Where an envelope's knots lie beyond its extrema.
#pragma once

#include "kernels/emd/extrema.hpp"

namespace eegsieve {

constexpr size_t kMirroredKnots = 2;
constexpr size_t kMostEndKnots = kMirroredKnots + 1;  // at each end

struct Knot {
  Index time;
  Index sample;  // whose value it has
  double value;
};

// Calls add(knot) for those that precede extremum `first`, which is 0 or 1. Two extrema of its kind
// are mirrored about the start, and the first sample joins them if it lies outside.
template <class Add>
inline void add_knots_before(const Extrema& extrema, size_t first, Add add) {
  const Place* const places = extrema.places();
  const double* const values = extrema.values();
  for (size_t count = std::min(kMirroredKnots, (extrema.size() - first + 1) / 2); count-- > 0;) {
    const size_t i = first + 2 * count;
    add(Knot{-places[i], places[i], values[i]});
  }
  const double value = extrema.first_value();
  if (extrema.sign(first) * (value - values[first]) > 0) add(Knot{0, 0, value});
}

// The same for those that follow `last`, the last extremum of its kind.
template <class Add>
inline void add_knots_after(const Extrema& extrema, size_t last, Add add) {
  const Place* const places = extrema.places();
  const double* const values = extrema.values();
  const Index end = extrema.n_samples() - 1;
  const double value = extrema.last_value();
  if (extrema.sign(last) * (value - values[last]) > 0) add(Knot{end, end, value});
  for (size_t count = 0; count < std::min(kMirroredKnots, last / 2 + 1); ++count) {
    const size_t i = last - 2 * count;
    add(Knot{2 * end - places[i], places[i], values[i]});
  }
}

}  // namespace eegsieve
