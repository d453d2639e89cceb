// With v the even samples followed by the odd ones reversed, and V its Fourier transform, the DCT
// has X[k] - i X[n - k] = 2 V[k] exp(-i pi k / 2n) (Makhoul 1980). So half of V is enough.
#pragma once

#include <cstddef>

namespace eegsieve {

// Which of n samples is v[j].
constexpr size_t sample_of(size_t j, size_t n) { return 2 * j < n ? 2 * j : 2 * (n - j) - 1; }

}  // namespace eegsieve
