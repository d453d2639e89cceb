// Wavelet transforms with the alignment of PyWavelets. All rows of a call are equal in number, and
// no output is an input. Undecimated nodes are as long as the signal, and decimated ones have
// bank.decimated(n) samples. No array needs slack: near a row's end, tiles go through a Buffer.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// Four filters of one even length.
struct FilterBank {
  std::vector<double> dec_lo, dec_hi, rec_lo, rec_hi;
  size_t length() const { return dec_lo.size(); }
  size_t decimated(size_t n) const { return (n + length() - 1) / 2; }
};

// Shrinks by `value`, or by `value` times the median magnitude of the finest details.
struct Threshold {
  double value;
  bool relative, hard;
};

// One decimated level with symmetric extension, and its inverse.
void dwt_step(Rows x, const FilterBank& bank, Rows approx, Rows detail, int n_threads);
void idwt_step(Rows approx, Rows detail, const FilterBank& bank, Rows out, int n_threads);

// One circular undecimated level with taps `dilation` apart, and its inverse.
void swt_step(Rows x, const FilterBank& bank, size_t dilation, Rows approx, Rows detail,
              int n_threads);
void iswt_step(Rows approx, Rows detail, const FilterBank& bank, size_t dilation, Rows out,
               int n_threads);

// Shrinks each row by its own threshold.
void shrink(Rows x, const double* thresholds, bool hard, Rows out, int n_threads);

// Transform, shrink and invert in one pass. With `packets` the details are split too.
void dwt_denoise(Rows x, const FilterBank& bank, size_t levels, bool packets, Threshold threshold,
                 Rows out, int n_threads);

// The same for the undecimated transform of the row reflected out to `period` samples.
void swt_denoise(Rows x, const FilterBank& bank, size_t levels, size_t period, Threshold threshold,
                 Rows out, int n_threads);

// The same for circular rows with given thresholds: a row of `limits` for each, with one for every
// level from the slowest to the fastest.
void swt_shrink(Rows x, const FilterBank& bank, Rows limits, bool hard, Rows out, int n_threads);

// The gradients of sum(pulls * swt_shrink(x)) in `x` and in `limits`, which the outputs are shaped
// like. The analysis by `transposed` is the transpose of the synthesis by `bank`, and vice versa.
void swt_shrink_gradients(Rows x, Rows pulls, const FilterBank& bank, const FilterBank& transposed,
                          Rows limits, bool hard, Rows by_x, double* by_limits, int n_threads);

}  // namespace eegsieve
