// The inner loop of every direct convolution, with time in the lanes.
#pragma once

#include <array>

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// out[o][t] = sum over i and k of taps[(k * In + i) * Out + o] * in[i][t + k * stride].
// Reads and writes up to kSlack values beyond `count`. An output may be an input, since it only
// reads ahead of what it writes.
template <size_t In, size_t Out, class Real>
inline void correlate(std::array<const std::decay_t<Real>*, In> in, const Real* taps, size_t n_taps,
                      size_t stride, std::array<std::decay_t<Real>*, Out> out, size_t count) {
  constexpr size_t kWidth = 8 / Out;  // eight independent sums hide the latency of an FMA
  constexpr size_t kStep = kLanesOf<Real>;
  for (size_t t = 0; t < count; t += kWidth * kStep) {
    VecOf<Real> sums[Out][kWidth];
    for (size_t o = 0; o < Out; ++o)
      for (size_t w = 0; w < kWidth; ++w) sums[o][w] = VecOf<Real>{};
    for (size_t k = 0; k < n_taps; ++k)
      for (size_t i = 0; i < In; ++i)
        for (size_t w = 0; w < kWidth; ++w) {
          const auto x = load(in[i] + t + k * stride + w * kStep);
          for (size_t o = 0; o < Out; ++o) sums[o][w] += taps[(k * In + i) * Out + o] * x;
        }
    for (size_t o = 0; o < Out; ++o)
      for (size_t w = 0; w < kWidth; ++w) store(out[o] + t + w * kStep, sums[o][w]);
  }
}

}  // namespace eegsieve
