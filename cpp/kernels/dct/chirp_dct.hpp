// SciPy's DCT-II and its inverse for lengths with a large prime factor, by Bluestein's convolution.
#pragma once

#include <memory>

#include "support/rows.hpp"

namespace eegsieve {

// The tables for one length and direction. They take about ten times the memory of one row.
class ChirpPlan;
std::shared_ptr<const ChirpPlan> plan_chirp_dct(size_t length, bool inverse);
size_t length_of(const ChirpPlan& plan);

// The rows have the plan's length, and need no slack. `out` may be `x`. It computes in double.
void chirp_dct(Rows x, const ChirpPlan* plan, Rows out, int n_threads);

}  // namespace eegsieve
