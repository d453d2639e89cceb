// The sweeps of Dragomiretskiy and Zosso's ADMM, on real gains. They read up to kSlack values
// beyond the nodes, as Nodes allows, and write none beyond them.
#pragma once

#include "kernels/vmd/vmd_modes.hpp"
#include "support/simd.hpp"

namespace eegsieve {

class Admm {
 public:
  // `modes` must be freshly reset, and outlive this. With `holds_first`, its first centre stays.
  Admm(Modes& modes, double tau, bool holds_first);

  // Updates every mode's gains, centre and energy once. The change is measured for all modes, or
  // only for `watched`, which costs less.
  static constexpr size_t kAllModes = size_t(-1);
  void sweep(size_t watched);

  // The energy of the difference that the last sweep made to a mode; 0 if it was not measured.
  double change(size_t mode) const { return lane_sum(sums_[mode].change); }

  // A row of values at the nodes for each mode's gains, and one for the multiplier if it moves.
  // With the centres, that is all that the next sweep depends on.
  void save(std::vector<double>& rows) const;
  void restore(const std::vector<double>& rows);

 private:
  struct Sums {
    Vec energy{};
    Vec moment{};  // of the energy, in half-widths
    Vec change{};
  };

  template <bool Measure>
  void update_mode(size_t mode, size_t begin, size_t end);
  void ascend(size_t begin, size_t end);

  Modes& modes_;
  double tau_;
  bool holds_first_;
  Buffer places_;     // the frequencies in half-widths
  Buffer moments_;    // those times the weights
  Buffer half_dual_;  // half the Lagrange multiplier
  Buffer rest_;       // 1 - half_dual_ - the sum of all gains
  std::vector<Sums> sums_;
};

}  // namespace eegsieve
