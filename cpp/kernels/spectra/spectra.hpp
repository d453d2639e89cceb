// Power spectra, and their parts.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// For each row, the weighted sum of the squared spectra of the segments that begin at `starts`.
// Each segment loses its mean and is multiplied by `window`. `out` has window.size() / 2 + 1 bins.
void segment_power(Rows x, const std::vector<size_t>& starts, const std::vector<double>& weights,
                   const std::vector<double>& window, double* out, int n_threads);

struct PeakSearch {
  size_t most_peaks;
  double narrowest;     // a peak's standard deviation, in Hz
  double widest;        // likewise
  double least_height;  // in log10 of power
  double threshold;     // in standard deviations of what is left of the flattened spectrum
};

constexpr size_t kLineValues = 3;  // offset, slope and the whole model's R squared
constexpr size_t kPeakValues = 3;  // centre, height and standard deviation

// Fits a line in log-log axes plus Gaussian peaks (Donoghue et al. 2020) to each row of log10
// power, whose bins lie at first + i * step Hz. A row of `out` has the line's values, then those
// of each peak. Peaks that were not found stay as they are.
void fit_spectra(Rows levels, double first, double step, PeakSearch search, double* out,
                 int n_threads);

}  // namespace eegsieve
