// What the denoisers of both wavelet transforms share.
#pragma once

#include <limits>
#include <numeric>

#include "kernels/rows/quantile.hpp"
#include "kernels/wavelets/wavelets.hpp"
#include "support/simd.hpp"

namespace eegsieve {

template <class Real>
inline VecOf<Real> limit_in(double threshold) {
  return Real(std::min<double>(threshold, std::numeric_limits<Real>::max())) - VecOf<Real>{};
}

// Soft or hard thresholding in place. It reads and writes up to the end of the last vector, so
// `values` needs that much slack.
template <class Real>
inline void shrink_values(Real* values, size_t count, double threshold, bool hard) {
  const VecOf<Real> zero{};
  const auto limit = limit_in<Real>(threshold);
  for (size_t t = 0; t < count; t += kLanesOf<Real>) {
    const auto v = load(values + t);
    store(values + t, hard ? (vabs(v) < limit ? zero : v) : v - vmin(vmax(v, -limit), limit));
  }
}

// Zeroes `pulls` where thresholding erases `values`. Both need the same slack.
template <class Real>
inline void pass_where_kept(Real* pulls, const Real* values, size_t count, double threshold) {
  const auto limit = limit_in<Real>(threshold);
  for (size_t t = 0; t < count; t += kLanesOf<Real>)
    store(pulls + t, vabs(load(values + t)) < limit ? VecOf<Real>{} : load(pulls + t));
}

// The sum of `pulls`, each times the sign of its value.
template <class Real>
inline double signed_sum(const Real* pulls, const Real* values, size_t count) {
  constexpr size_t kStep = kLanesOf<Real>;
  const VecOf<Real> zero{};
  VecOf<Real> sums{};
  size_t t = 0;
  for (; t + kStep <= count; t += kStep) {
    const auto value = load(values + t);
    sums += value > zero ? load(pulls + t) : value < zero ? -load(pulls + t) : zero;
  }
  Real lanes[kStep];
  store(lanes, sums);
  double sum = std::accumulate(lanes, lanes + kStep, 0.0);
  for (; t < count; ++t) sum += pulls[t] * ((values[t] > 0) - (values[t] < 0));
  return sum;
}

inline double resolve(Threshold threshold, Row finest_details) {
  return threshold.value * (threshold.relative ? quantile(finest_details, 0.5, true) : 1);
}

}  // namespace eegsieve
