// Panels of Chebyshev nodes that stand in for the bins of a spectrum.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

constexpr size_t kNodes = 16;  // per panel

struct Panel {
  size_t begin, end;
  double energy = 0;

  // A panel with no more bins than nodes uses the bins themselves, and is exact.
  bool exact() const { return end - begin <= kNodes; }
  double centre() const { return (begin + end - 1) / 2.0; }
  double radius() const { return (end - begin) / 2.0; }
};

class NodeGrid {
 public:
  // Panels that widen with frequency; with `n_panels` 0, exact ones.
  void lay_out(size_t n_bins, size_t n_panels);

  // Splits the marked panels.
  void refine(const std::vector<bool>& marked);

  // Sets the weights, so that a sum over nodes equals the sum over bins weighted by the power of
  // `count` rows, each multiplied by `gain`.
  void fold(Rows spectra, size_t first, size_t count, double gain);

  // Writes `spectrum` times the function that has the n_nodes() `values` at the nodes. `out` may be
  // `spectrum`, and neither needs slack.
  void apply(const double* values, Row spectrum, Row out);

  // The size of the last Chebyshev coefficients of one panel's values, and of their squares.
  static std::pair<double, double> tails(const double* values);

  const std::vector<Panel>& panels() const { return panels_; }
  bool is_exact() const {
    return std::all_of(panels_.begin(), panels_.end(), [](Panel panel) { return panel.exact(); });
  }
  size_t n_nodes() const { return round_up(panels_.size(), 2) * kNodes; }
  // Both hold n_nodes() values after fold(), and kSlack zeros beyond them.
  const double* frequencies() const { return frequencies_; }
  const double* weights() const { return weights_; }

 private:
  std::vector<Panel> panels_;
  Buffer frequencies_;
  Buffer weights_;
  Buffer tile_{kTile};
  Buffer power_{kTile};
};

}  // namespace eegsieve
