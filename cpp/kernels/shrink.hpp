#pragma once

#include "kernels/quantile.hpp"
#include "kernels/wavelets.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// Soft or hard thresholding in place, up to the end of the last vector.
inline void shrink_values(double* values, size_t count, double threshold, bool hard) {
  const Vec limit = splat(threshold);
  for (size_t t = 0; t < count; t += kLanes) {
    const Vec v = load(values + t);
    store(values + t, hard ? (vabs(v) < limit ? Vec{} : v) : v - vmin(vmax(v, -limit), limit));
  }
}

inline double resolve(Threshold threshold, Row finest_details) {
  return threshold.value * (threshold.relative ? quantile(finest_details, 0.5, true) : 1);
}

}  // namespace eegsieve
