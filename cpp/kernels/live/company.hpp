// The latest deflections of one source. Slow waves and discharges now and then look like a blink,
// but they come among their like, or in a train.
#pragma once

#include <array>

#include "kernels/live/parts.hpp"

namespace eegsieve::live {

class Company {
 public:
  void add(double seconds, double height, bool is_ocular) {
    std::rotate(waves_.rbegin(), waves_.rbegin() + 1, waves_.rend());
    waves_[0] = {seconds, height, is_ocular};
  }

  // Whether it speaks against a deflection of that height, which looks like the eyes'.
  bool casts_doubt(double now, double height) const {
    const size_t n_ocular = n_peers(now - kCompanySeconds, height, true);
    return n_peers(now - kWaveSeconds, height, false) > 0 ||
           n_peers(now - kCompanySeconds, height, false) > n_ocular || n_ocular >= kFewestInTrain;
  }

 private:
  static constexpr double kWaveSeconds = 1.5, kCompanySeconds = 10;
  static constexpr size_t kFewestInTrain = 7;
  static constexpr double kLeastPeer = 0.5;  // of a deflection's height

  struct Wave {
    double seconds = -INFINITY, height = 0;
    bool is_ocular = false;
  };

  size_t n_peers(double since, double height, bool is_ocular) const {
    return std::count_if(waves_.begin(), waves_.end(), [&](const Wave& wave) {
      return wave.seconds > since && wave.height > kLeastPeer * height &&
             wave.is_ocular == is_ocular;
    });
  }

  std::array<Wave, 64> waves_;
};

}  // namespace eegsieve::live
