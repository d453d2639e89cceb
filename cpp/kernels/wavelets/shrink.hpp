// What the denoisers of both wavelet transforms share.
#pragma once

#include <limits>

#include "kernels/rows/quantile.hpp"
#include "kernels/wavelets/wavelets.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// Soft or hard thresholding in place. It reads and writes up to the end of the last vector, so
// `values` needs that much slack.
template <class Real>
inline void shrink_values(Real* values, size_t count, double threshold, bool hard) {
  const VecOf<Real> zero{};
  const auto limit = Real(std::min<double>(threshold, std::numeric_limits<Real>::max())) - zero;
  for (size_t t = 0; t < count; t += kLanesOf<Real>) {
    const auto v = load(values + t);
    store(values + t, hard ? (vabs(v) < limit ? zero : v) : v - vmin(vmax(v, -limit), limit));
  }
}

inline double resolve(Threshold threshold, Row finest_details) {
  return threshold.value * (threshold.relative ? quantile(finest_details, 0.5, true) : 1);
}

}  // namespace eegsieve
