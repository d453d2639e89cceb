#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// SciPy's sosfiltfilt with odd padding. `sos` holds b0 b1 b2 1 a1 a2 for each section.
void sosfiltfilt(Rows x, const std::vector<double>& sos, size_t pad, Rows out, int n_threads);

// Convolves with an odd number of taps and removes their delay.
void convolve(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads);

// SciPy's local Wiener filter. A negative `noise` asks for each row's mean local variance.
void wiener(Rows x, size_t window, double noise, Rows out, int n_threads);

}  // namespace eegsieve
