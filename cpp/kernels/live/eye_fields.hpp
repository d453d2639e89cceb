// Whether a field over the scalp can be the eyes', by the rules of methods/artifacts/sites.py and
// known_eyes.py.
#pragma once

#include "kernels/live/parts.hpp"

namespace eegsieve::live {

struct FieldVerdict {
  bool is_possible = false;  // for the eyes, and like the known pattern
  bool is_steep = false;     // it fades as only an eye's field does
  bool is_sideways = false;
  bool is_same = false;  // as the known pattern, even where the brain is quiet
  bool is_positive = false;
  double power = 0;
};

class FieldJudge {
 public:
  FieldJudge(const Design& design, size_t width)
      : noise_(design.rows("check_noise", 1)),
        zones_(design.values("zones", (kChecks + noise_.size()) * width), width),
        whiten_(design.values("whiten", width * width), width),
        patterns_(design.rows("eye_patterns", width)),
        balance_(design.number("balance")),
        even_(design.number("even")),
        least_vertical_(design.number("least_vertical")),
        steep_(design.number("steep")),
        most_unlike_(design.number("most_unlike")),
        brain_power_(design.number("brain_power")),
        most_unmatched_(design.number("most_unmatched")),
        levels_(zones_.n_out()),
        white_(width),
        white_patterns_(patterns_.size()) {
    for (size_t first = 0; first < patterns_.size(); first += width)
      whiten_.apply(&patterns_[first], &white_patterns_[first]);
  }

  size_t n_patterns() const { return patterns_.size() / white_.size(); }

  FieldVerdict judge(const Values& field, size_t source) {
    const size_t width = field.size();
    FieldVerdict verdict = by_zones(field);
    const double power = dot(field.data(), field.data(), width);
    const double left = power - explained(&patterns_[source * width], field);
    verdict.power = power;
    verdict.is_possible &= left < most_unlike_ * power + brain_power_;
    if (!verdict.is_possible) return verdict;
    whiten_.apply(field.data(), white_.data());
    const double white_power = dot(white_.data(), white_.data(), width);
    const double unmatched = white_power - explained(&white_patterns_[source * width], white_);
    verdict.is_same = unmatched < most_unmatched_ * white_power;
    return verdict;
  }

 private:
  enum Zone { kFront, kSideways, kOuter, kTilt, kChecks };

  static double explained(const double* pattern, const Values& field) {
    return square(dot(pattern, field.data(), field.size())) / dot(pattern, pattern, field.size());
  }

  FieldVerdict by_zones(const Values& field) {
    zones_.apply(field.data(), levels_.data());
    const double front = std::abs(levels_[kFront]), sideways = std::abs(levels_[kSideways]);
    const double size = std::max(front, sideways);
    bool fades = true, is_steep = steep_ > 0;
    for (size_t k = 0; k < noise_.size(); ++k) {
      fades &= std::abs(levels_[kChecks + k]) - noise_[k] < size;
      is_steep &= std::abs(levels_[kChecks + k]) < steep_ * size;
    }
    const double most_tilt = levels_[kFront] < 0 ? even_ : balance_;
    const bool is_vertical =
        fades && std::abs(levels_[kTilt]) < most_tilt * front && front > least_vertical_ * sideways;
    FieldVerdict verdict;
    verdict.is_sideways =
        fades && sideways > front && std::abs(levels_[kOuter]) < balance_ * sideways;
    verdict.is_possible = is_vertical || verdict.is_sideways;
    verdict.is_steep = is_vertical && is_steep;
    verdict.is_positive = levels_[kFront] > 0;
    return verdict;
  }

  Values noise_;
  Matrix zones_, whiten_;
  Values patterns_;
  double balance_, even_, least_vertical_, steep_, most_unlike_, brain_power_, most_unmatched_;
  Values levels_, white_, white_patterns_;
};

}  // namespace eegsieve::live
