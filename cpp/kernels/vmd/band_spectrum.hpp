// A power spectrum summed into narrow bands of equal width, and what stands out of its noise.
// It copies its input into Buffers, so the caller's arrays need no slack.
#pragma once

#include <vector>

#include "kernels/vmd/vmd_choice.hpp"
#include "kernels/vmd/vmd_modes.hpp"

namespace eegsieve {

class BandSpectrum {
 public:
  BandSpectrum(BandRows bands, size_t signal);

  Nodes nodes() const { return nodes_; }
  const double* sizes() const { return sizes_; }  // one for each node; 0 for the spare ones
  size_t n_bands() const { return n_bands_; }
  double band_width() const { return band_width_; }

  // The energy per coefficient of the lowest flat part, which is taken for white noise.
  double noise_level() const;

  // The energy per coefficient, without the band that holds the offset.
  double mean_level() const;

  // A level above 0 that no real noise is below.
  double rounding_level() const { return kNegligibleEnergy * nodes_.energy + DBL_MIN; }

  // For each band, the sum of `values` weighted by the squared gain of a mode centred there.
  std::vector<double> smoothed(const double* values, double half_width) const;

  // The frequencies of the peaks that deep valleys part from each other and from `floor`, highest
  // first. `half_width` is that of the mode through which the spectrum is seen.
  std::vector<double> peaks(double half_width, double floor) const;

 private:
  size_t n_bands_;
  double band_width_;
  Buffer energies_;
  Buffer centroids_;
  Buffer sizes_;
  Nodes nodes_;
};

}  // namespace eegsieve
