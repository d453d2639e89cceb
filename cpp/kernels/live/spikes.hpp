// Tells a spike from a blink by its sign and width, as methods/artifacts/eyes/evidence.py does.
#pragma once

#include "kernels/live/parts.hpp"

namespace eegsieve::live {

class Spikes {
 public:
  Spikes(const Design& design, size_t n_sources, size_t width)
      : detectors_(design.values("spike_detectors", n_sources * width), width),
        are_sideways_(design.values("are_sideways", n_sources)),
        filter_(design, "spike_sections", detectors_.n_out()),
        lag_(design.count("spike_lag", 1)),
        least_fall_(design.number("least_fall")),
        courses_(detectors_.n_out(), 2 * lag_ + design.count("spike_memory") + 1, true),
        newest_(detectors_.n_out()) {}

  void take(const double* frame, bool is_tick) {
    detectors_.apply(frame, newest_.data());
    filter_.run(newest_.data());
    if (is_tick) courses_.push(newest_.data());
  }

  // The size of a sharp negative peak that has just passed and falls by `least` or more, or else 0.
  double latest(size_t source, double least) const {
    const auto [lower, higher] = std::minmax(courses_[0][source], courses_[2 * lag_][source]);
    const double peak = courses_[lag_][source];
    const double fall = std::max(lower - peak, are_sideways_[source] * (peak - higher));
    if (fall < least) return 0;
    double lowest = INFINITY, highest = -INFINITY;
    for (size_t age = 0; age < courses_.length(); ++age) {
      lowest = std::min(lowest, courses_[age][source]);
      highest = std::max(highest, courses_[age][source]);
    }
    return fall > least_fall_ * (highest - lowest) ? highest - lowest : 0;
  }

 private:
  Matrix detectors_;     // they are positive where the front is
  Values are_sideways_;  // then either temple may be the negative one
  Sections filter_;
  size_t lag_;  // in ticks
  double least_fall_;
  History courses_;
  Values newest_;
};

}  // namespace eegsieve::live
