// Filters along time. `out` is never `x`, has its precision, and needs no slack.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// SciPy's sosfiltfilt with odd padding. `sos` holds b0 b1 b2 1 a1 a2 for each section, with b0
// not 0, and `pad` is below the rows' length. A NaN or infinity makes its row's first result one.
// Unless `ends` is empty, its rows replace that padding: `pad` samples before, then `pad` after.
void sosfiltfilt(Rows x, const std::vector<double>& sos, size_t pad, Rows ends, Rows out,
                 int n_threads);

// The transpose of that linear map without `ends`, which is its gradient. `pad` is at least 1.
void sosfiltfilt_adjoint(Rows x, const std::vector<double>& sos, size_t pad, Rows out,
                         int n_threads);

// Convolves with an odd number of taps and removes their delay.
void convolve(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads);

// The gradient of sum(weights * convolve(x, taps)) in each of `n_taps` taps, with zeros at the
// edges. Both have one shape and precision.
void lag_products(Rows weights, Rows x, size_t n_taps, double* out, int n_threads);

// One polyphase filter. `bank` has `up` rows of `n_taps`, each in the order of the samples that it
// weighs. With t = start + j * down, out[j] is row t % up times the samples that end at t / up.
// The signal is zero beyond its ends, and `out` may have any length.
struct Polyphase {
  const double* bank;
  size_t up, down, n_taps, start;
};
void resample(Rows x, Polyphase filter, Rows out, int n_threads);

// SciPy's local Wiener filter. A negative `noise` asks for each row's mean local variance.
void wiener(Rows x, size_t window, double noise, Rows out, int n_threads);

}  // namespace eegsieve
