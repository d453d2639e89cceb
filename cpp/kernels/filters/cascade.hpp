// Second-order sections in series, with one signal in each lane. Nothing here needs slack.
#pragma once

#include <vector>

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

constexpr size_t kMostSections = 4;  // in one pass; their states fill the registers of AVX2

// y = x + b1 x' + b2 x'' - a1 y' - a2 y''. The cascade applies all sections' gains as one.
struct Section {
  Vec b1, b2, a1, a2;
};

// What a pass does before and after its sections: y = sections(x - before) * gain + after.
struct Ends {
  Vec before, gain, after;
};

// Direct form I, in which a sample waits for only one multiply-add of the sample before. `state`
// holds the last two values that went into each section and came out of the last. With `Mirrored`,
// b2 is 1, as for zeros on the unit circle.
template <size_t Count, bool Mirrored>
void run_sections(const Section* sections, Ends ends, double* state, double* first, Index step,
                  size_t count) {
  Vec newer[Count + 1], older[Count + 1];
  std::memcpy(newer, state, sizeof newer);
  std::memcpy(older, state + (Count + 1) * kLanes, sizeof older);
  // It overwrites the second-last values, so that the two arrays take turns and nothing moves.
  const auto advance = [&](double* place, const Vec* last, Vec* second_last) {
    Vec x = load(place) - ends.before;
    for (size_t s = 0; s < Count; ++s) {
      const Section& section = sections[s];
      Vec past = Mirrored ? second_last[s] : section.b2 * second_last[s];
      past += section.b1 * last[s];
      past -= section.a2 * second_last[s + 1];
      second_last[s] = x;
      x = (x + past) - section.a1 * last[s + 1];
    }
    second_last[Count] = x;
    store(place, x * ends.gain + ends.after);
  };
  for (size_t t = 0; t + 1 < count; t += 2) {
    advance(first + Index(t) * step, newer, older);
    advance(first + Index(t + 1) * step, older, newer);
  }
  const bool is_odd = count % 2;
  if (is_odd) advance(first + Index(count - 1) * step, newer, older);
  std::memcpy(state + is_odd * (Count + 1) * kLanes, newer, sizeof newer);
  std::memcpy(state + !is_odd * (Count + 1) * kLanes, older, sizeof older);
}

template <bool Mirrored>
auto pass_of(size_t n_sections) {
  constexpr decltype(&run_sections<1, Mirrored>) kPasses[kMostSections] = {
      run_sections<1, Mirrored>, run_sections<2, Mirrored>, run_sections<3, Mirrored>,
      run_sections<4, Mirrored>};
  return kPasses[n_sections - 1];
}

// A cascade that starts settled on its first input. That value is taken off the signal and its
// response added back, so a large offset costs no precision.
class Cascade {
 public:
  explicit Cascade(const std::vector<double>& sos)
      : n_passes_(ceil_div(sos.size() / 6, kMostSections)), state_(n_passes_ * kStateSize) {
    for (size_t i = 0; i < sos.size(); i += 6) {
      const double* const c = &sos[i];
      sections_.push_back({splat(c[1] / c[0]), splat(c[2] / c[0]), splat(c[4]), splat(c[5])});
      is_mirrored_ &= c[2] == c[0];
      gain_ *= c[0];
      dc_gain_ *= (c[0] + c[1] + c[2]) / (1 + c[4] + c[5]);
    }
  }

  double dc_gain() const { return dc_gain_; }

  void settle(Vec level) {
    level_ = level;
    std::fill_n(&state_[0], n_passes_ * kStateSize, 0.0);
  }

  // Filters `count` vectors in place, and touches no more.
  void run(double* steps, size_t count, bool backward) {
    if (count == 0) return;
    double* const first = backward ? steps + (count - 1) * kLanes : steps;
    const Index step = backward ? -Index(kLanes) : Index(kLanes);
    for_tiles(sections_.size(), kMostSections, [&](size_t s, size_t n) {
      const bool is_last = s + n == sections_.size();
      const Ends ends{s == 0 ? level_ : Vec{}, splat(is_last ? gain_ : 1),
                      is_last ? level_ * dc_gain_ : Vec{}};
      const auto pass = is_mirrored_ ? pass_of<true>(n) : pass_of<false>(n);
      pass(&sections_[s], ends, state_ + s / kMostSections * kStateSize, first, step, count);
    });
  }

 private:
  static constexpr size_t kStateSize = 2 * (kMostSections + 1) * kLanes;

  std::vector<Section> sections_;
  size_t n_passes_;
  Buffer state_;
  bool is_mirrored_ = true;
  double gain_ = 1;
  double dc_gain_ = 1;
  Vec level_{};
};

}  // namespace eegsieve
