// Searches over VMD's number of modes and alpha, on a spectrum of bands. See docs/vmd.md.
#pragma once

#include <cstdint>
#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

// Spectra summed into bands. No array needs slack. Frequencies are in cycles per sample.
struct BandRows {
  const double* energies = nullptr;   // n_signals x n_bands: sums of squared DCT coefficients
  const double* centroids = nullptr;  // n_signals x n_bands: the mean frequency of that energy
  const double* sizes = nullptr;      // n_bands: how many coefficients that is; at least 1
  size_t n_signals = 0;
  size_t n_bands = 0;
  double width = 0;

  double work() const { return 2e3 * n_signals * n_bands; }  // of a search, for parallel()
};

struct VmdSearch {
  size_t min_modes = 1;
  size_t max_modes = 1;        // at least min_modes
  std::vector<double> alphas;  // the candidates; at least one
  double resolution = 0;       // the half-width of the mode through which peaks are seen
  bool dc = false;             // the first mode is held at 0
  // For denoising: as in VmdOptions.
  double max_centre = 0.5;
  double min_energy = 0;
};

// Row-major, with a row for each signal.
struct VmdChoices {
  int64_t* n_modes;
  double* alpha;
  double* centres;      // max_modes, rising; those beyond n_modes are left as they are
  double* unexplained;  // max_modes: the share of the energy above the noise that k + 1 modes leave
  double* risks;        // one for each alpha: Stein's estimate of the error, over the energy
};

// One mode for each peak, and more while a broad spectrum needs them; then the alpha of least risk.
void choose_vmd(BandRows bands, const VmdSearch& search, VmdChoices out, int n_threads);

// The summed gain of the kept modes, averaged over all settings with weights that fall with their
// risk. `gains` receives n_bands + 1 values for each signal, at the bands' edges.
void average_vmd_gains(BandRows bands, const VmdSearch& search, double* gains, int n_threads);

}  // namespace eegsieve
