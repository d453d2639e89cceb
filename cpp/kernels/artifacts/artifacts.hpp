// The artifact remover's inner loops. They work on one thread, as blocks are cleaned side by side.
#pragma once

#include <cstdint>
#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// Samples in float32 with the channels of each moment side by side. A filter then runs on all
// channels at once without a transposition, and a stretch of time is contiguous.
struct Moments {
  float* data = nullptr;
  size_t count = 0;
  size_t width = 0;

  float* operator[](size_t moment) const { return data + moment * width; }
  // Several items, such as epochs, lie end to end.
  Moments item(size_t index, size_t n_items) const {
    return {(*this)[index * (count / n_items)], count / n_items, width};
  }
};

// Where a moment beyond the ends lies, if these are mirrored as numpy.pad's "symmetric" does.
inline size_t mirrored(Index moment, size_t count) {
  if (size_t(moment) < count) return moment;
  const size_t phase = wrap(moment, 2 * count);
  return std::min(phase, 2 * count - 1 - phase);
}

// frames.cpp. A frame is `size` samples of a row, and a row has `length / size` of them.
// The largest step onto a sample of each frame. The last frame goes on to the end.
void frame_steps(const std::vector<Row>& rows, size_t size, double* out);
// Each frame's products with the rows of `terms`, as (n_rows, n_frames, n_terms).
void frame_sums(const std::vector<Row>& rows, Rows terms, double* out);
// Each frame less the `terms` with its `weights`, which are laid out as those sums. The last frame
// goes on to the end, and the terms are as long as it.
void subtract_frames(const std::vector<Row>& rows, size_t size, const double* weights, Rows terms,
                     Rows out);

// layout.cpp. There is a row and a level for each channel of `x`.
void to_moments(const Row* rows, const double* levels, double unit, Moments x);
// Adds to the rows what `x` has gained since to_moments(), which is exactly 0 if it is the same.
void add_change(const Row* rows, const double* levels, double unit, Moments x);

// smoothing.cpp
// A fourth-order Butterworth filter, forward and backward, settled on the first and last value of a
// mirrored `margin`. `edge` is a share of the rate. `out` gets every `step`-th moment.
void butterworth_both_ways(Moments x, double edge, bool is_highpass, size_t margin, size_t step,
                           Moments out);
// A moving average of each row's odd size, twice, with mirrored ends.
void smooth(Rows x, const int64_t* sizes, bool of_squares, Rows out);

// powers.cpp
// For each frame of `size` moments: the power of `fast`, and the variance of `x` without it.
// Each is then the median of five frames.
void frame_powers(Moments x, Moments fast, size_t size, Moments of_fast, Moments of_rest);
// Whether any channel changes by more than its limit from each moment to that `lag` later.
void jumps(Moments x, size_t lag, const float* limits, bool* out);

// products.cpp
// Adds the outer products of `count` vectors to the upper triangle of `sums` (pitch by pitch).
// The pitch is a multiple of kProductPitch, and the vectors are padded to it with zeros.
constexpr size_t kProductPitch = 16;
void add_outer_products(const float* vectors, size_t count, size_t pitch, float* sums);
// The sum of the moments' outer products, each times the square of its weight.
void weighted_products(Moments x, const float* weights, double* out);
// `weights @ x`, with a row of weights for each channel of `out`. No moment depends on another.
void project(Moments x, const float* weights, Moments out);
// Takes `courses.T @ patterns` off `x`. Both have a row for each source.
void subtract_sources(Moments x, const float* courses, const float* patterns, size_t n_sources);
// The Cholesky factor and its inverse. False if the matrix is not positive definite.
bool cholesky_and_inverse(const double* matrix, size_t n, double* lower, double* inverse);

// directions.cpp
// Of a finite symmetric matrix, at `most` the eigenvalues above `least`, the greatest first, and a
// row for the vector of each. Returns how many there are.
size_t strongest_directions(const double* matrix, size_t n, double least, size_t most,
                            double* values, double* directions);

// spectra.cpp
// The first `out.length / 2` bins of each row's transform, as pairs of real and imaginary part.
// The row, or with `of_steps` its first difference, loses its mean and gets the taper.
void row_spectra(Rows x, const float* taper, bool of_steps, Rows out);
// For each band, the sum over windows and bins of weight * Re(X X^H), as (n_bands, width, width).
// `weights` has a row of `size / 2 + 1` for each band. Each window loses its mean.
void band_products(Moments x, const std::vector<size_t>& starts, const float* taper, size_t size,
                   Rows weights, double* out);
// Filters channel c, padded with zeros to `size`, by row c / `per_band` of `responses`. The rows of
// `out` begin at moment `first`.
void split_bands(Moments x, size_t size, Rows responses, size_t per_band, size_t first, Rows out);

// sources.cpp. BandSources in backends/moments.py says what each member holds.
struct BandSources {
  size_t n_bands = 0, n_sources = 0, n_capped = 0, n_envelopes = 0;
  size_t size = 0, margin = 0;
  const float *filters = nullptr, *mixing = nullptr, *responses = nullptr, *gates = nullptr;
  const float *leaks = nullptr, *envelopes = nullptr;
  const int64_t* hops = nullptr;
};
void take_sources(Moments x, const BandSources& sources);

}  // namespace eegsieve
