// A power spectrum as a few hundred lines, on which the direct solver finds its way at little cost.
#pragma once

#include <vector>

#include "kernels/vmd/vmd_modes.hpp"

namespace eegsieve {

// The spectrum is cut into bands, which are narrow where it is high. Each band becomes the two
// lines that have its first four moments, as in Gauss's quadrature.
class Sketch {
 public:
  // Of the summed power of the rows, each multiplied by `gain`. They need no slack.
  void draw(Rows spectra, double gain, double alpha, size_t n_modes);

  Nodes nodes() const { return nodes_; }

  // False where two modes lie so close that the lines between them are too few for their gains.
  bool parts(std::vector<double> centres) const;

 private:
  // Sums over some bins of the power times their distance from `begin`, to the powers 0 to 3.
  struct Moments {
    size_t begin = 0;
    double sums[4] = {};

    void add(const Moments& later);
  };

  void sum_cells(Rows spectra, double gain);
  void add_lines(const Moments& band, double bin_width);

  std::vector<Moments> cells_;  // of equal width, but for the first bin, which is alone
  std::vector<double> frequencies_;
  std::vector<double> weights_;
  size_t n_lines_ = 0;
  Nodes nodes_;
};

}  // namespace eegsieve
