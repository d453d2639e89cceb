// Panels of Chebyshev nodes that stand in for the bins of a spectrum.
#pragma once

#include <vector>

#include "support/rows.hpp"

namespace eegsieve {

constexpr size_t kNodes = 16;  // per panel

struct Panel {
  size_t begin, end;
  bool is_folded = false;
  double weights[kNodes] = {};
  double energy = 0;

  // A panel with no more bins than nodes uses the bins themselves, and is exact.
  bool exact() const { return end - begin <= kNodes; }
  bool is_full() const { return end - begin == kNodes; }
  double centre() const { return (begin + end - 1) / 2.0; }
  double radius() const { return (end - begin) / 2.0; }
};

class NodeGrid {
 public:
  // Panels that widen with frequency; with `n_panels` 0, exact ones.
  void lay_out(size_t n_bins, size_t n_panels);

  // Halves the panels whose error exceeds `limit`. `rows` holds any number of functions by their
  // values at the nodes, and is carried over to the new ones.
  void refine(const std::vector<double>& errors, double limit, std::vector<double>& rows);

  // Sets the weights, so that a sum over nodes equals the sum over bins weighted by the power of
  // the rows, each multiplied by `gain`. After refine(), only the new panels are read.
  void fold(Rows spectra, double gain);

  // Writes `spectrum` times the function that has the n_nodes() `values` at the nodes. `out` may be
  // `spectrum`, and neither needs slack.
  void apply(const double* values, Row spectrum, Row out);

  // Raises each panel's error to what it gets wrong of a mode with these gains at the nodes and
  // this energy. Up to 1 is allowed.
  void raise_errors(const double* gains, double energy, double* errors) const;

  const std::vector<Panel>& panels() const { return panels_; }
  bool is_exact() const {
    return std::all_of(panels_.begin(), panels_.end(), [](Panel panel) { return panel.exact(); });
  }
  size_t n_nodes() const { return round_up(panels_.size(), 2) * kNodes; }
  // Both hold n_nodes() values after fold(), and kSlack zeros beyond them.
  const double* frequencies() const { return frequencies_; }
  const double* weights() const { return weights_; }

 private:
  void fold_panel(Panel& panel, Rows spectra, double gain);

  std::vector<Panel> panels_;
  Buffer frequencies_;
  Buffer weights_;
  Buffer tile_{kTile};
  Buffer power_{kTile};
};

}  // namespace eegsieve
