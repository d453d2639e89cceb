// VMD fitted to a spectrum of bands, whose Buffers give the nodes their slack.
#pragma once

#include "kernels/vmd/band_spectrum.hpp"
#include "kernels/vmd/vmd_direct.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// What a mode adds to the risk, in units of the noise level: its centre is the best of many, which
// Stein's estimate does not know. On EEG anything from 8 to 16 does equally well.
constexpr double kRiskPerMode = 12;

// Modes on a spectrum of bands, and how well they fit it.
class Fit {
 public:
  Fit(const BandSpectrum& spectrum, double noise, bool dc)
      : spectrum_(spectrum), noise_(noise), dc_(dc), missed_(spectrum.nodes().count) {}

  void settle(const std::vector<double>& centres, double alpha) {
    modes.reset(spectrum_.nodes(), alpha, centres.data(), centres.size());
    relax(modes, kRelaxations, dc_);
    measure();
  }

  // The energy above the noise that the modes leave.
  double unexplained() const { return unexplained_; }

  // Stein's unbiased estimate of the squared error of the modes' sum.
  double risk() const { return unexplained_ + noise_ * passed_; }

  // Where a further mode would find the most.
  double best_vacancy() const {
    const Index n = spectrum_.n_bands();
    const Index reach = Index(std::min<double>(n, 1 / modes.root_alpha / spectrum_.band_width()));
    std::vector<double> before(n + 1);
    for (Index i = 0; i < n; ++i) before[i + 1] = before[i] + missed_[i];
    Index best = 0;
    double most = -DBL_MAX;
    for (Index i = 0; i < n; ++i) {
      // Of the windows that hold the same line, the one centred on it wins.
      double found = missed_[i];
      for (Index half : {reach / 2, reach})
        found += before[std::min(i + half + 1, n)] - before[std::max<Index>(i - half, 0)];
      if (found <= most) continue;
      most = found;
      best = i;
    }
    return modes.nodes.frequencies[best];
  }

  Modes modes;

 private:
  // A new mode starts near its place, so these suffice to rank it.
  static constexpr size_t kRelaxations = 3;

  void measure() {
    Vec unexplained{};
    Vec passed{};
    for (size_t i = 0; i < modes.nodes.count; i += kLanes) {
      Vec gain{};
      for (size_t k = 0; k < modes.size(); ++k) gain += load(modes.gains(k) + i);
      const Vec size = load(spectrum_.sizes() + i);
      const Vec missed = (load(modes.nodes.weights + i) - noise_ * size) * (1 - gain) * (1 - gain);
      store(missed_ + i, missed);
      unexplained += missed;
      passed += size * gain * gain;
    }
    unexplained_ = lane_sum(unexplained);
    passed_ = lane_sum(passed);
  }

  const BandSpectrum& spectrum_;
  double noise_;
  bool dc_;
  Buffer missed_;
  double unexplained_ = 0;
  double passed_ = 0;  // the number of coefficients whose noise gets through
};

}  // namespace eegsieve
