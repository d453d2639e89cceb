// Blinks and eye movements. Only the rise of a deflection has arrived when it must be judged, so
// its field and the seconds before it count for more than in a finished recording.
#pragma once

#include <optional>

#include "kernels/live/sources.hpp"

namespace eegsieve::live {

struct FieldVerdict {
  bool is_possible = false;  // for the eyes, and like the known pattern
  bool is_steep = false;     // it fades as only an eye's field does
  bool is_sideways = false;
  bool is_same = false;  // as the known pattern, even where the brain is quiet
  bool is_positive = false;
};

// The rules of methods/artifacts/sites.py and known_eyes.py.
class FieldJudge {
 public:
  FieldJudge(const Design& design, size_t width)
      : noise_(design.rows("check_noise", 1)),
        zones_(design.values("zones", (kChecks + noise_.size()) * width), width),
        whiten_(design.values("whiten", width * width), width),
        patterns_(design.rows("eye_patterns", width)),
        balance_(design.number("balance")),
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
    if (!verdict.is_possible || left >= most_unlike_ * power + brain_power_) return {};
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
    const bool is_vertical =
        fades && std::abs(levels_[kTilt]) < balance_ * front && front > least_vertical_ * sideways;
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
  double balance_, least_vertical_, steep_, most_unlike_, brain_power_, most_unmatched_;
  Values levels_, white_, white_patterns_;
};

class Eyes {
 public:
  Eyes(Context& context, const Design& design, size_t width)
      : width_(width),
        sfreq_(design.number("sfreq")),
        tick_(design.count("tick", 1)),
        least_rise_(design.number("least_rise")),
        settled_(design.number("settled")),
        most_opposite_(design.number("most_opposite")),
        slowest_rise_(design.number("slowest_rise")),
        are_positive_(design.number("are_positive")),
        is_dense_(design.number("is_dense")),
        slow_filter_(design, "slow_sections", width_),
        detectors_(design.rows("detectors", 2 * width_), width_),
        judge_(design, width_),
        sources_(design, "eyes", width_),
        slow_(width_, samples_in(kRiseSeconds, sfreq_ / tick_) + 2, true),
        scores_(detectors_.n_out(), slow_.length(), true),
        gate_(sfreq_, kClosingSeconds),
        episode_(context, "removed/eye", sfreq_) {
    if (detectors_.n_out() > 2 * judge_.n_patterns()) design.refuse("detectors");
  }

  void take(const double* frame, size_t now) {
    sources_.take(frame);
    std::copy_n(frame, width_, field_.data());
    slow_filter_.run(field_.data());
    if (now % tick_ != 0) return;
    slow_.push(field_.data());
    detectors_.apply(field_.data(), newest_.data());
    scores_.push(newest_.data());
    for (size_t source = 0; 2 * source < newest_.size(); ++source) {
      if (const auto rise = rise_of(source)) judge(*rise, source, now);
      sustain(source, now);
    }
  }

  void remove(double* removed, size_t sample) {
    const double share = gate_.at(sample);
    episode_.set(share > 0, sample);
    if (share > 0)
      sources_.remove(removed,
                      [&](size_t, double excess) { return share * excess / (excess + 1); });
  }

 private:
  static constexpr double kRiseSeconds = 0.3;
  static constexpr double kPeaked = 0.3;        // of the steepest slope
  static constexpr double kLeadSeconds = 0.04;  // by which the low-pass is late
  static constexpr double kCoreSeconds = 0.5;   // after its rise, for which a blink goes on
  // The high-pass gives it a tail, whose zero crossing must not end the episode.
  static constexpr double kTailSeconds = 2.5, kBridgeSeconds = 0.2, kClosingSeconds = 0.15;
  static constexpr double kWarySeconds = 2.0;  // after a wave of the brain's

  struct Rise {
    double sign, height, steepest;
    size_t foot;  // in ticks ago
    bool has_peaked;
  };

  size_t samples(double seconds) const { return samples_in(seconds, sfreq_); }

  // Each source has two scores: one for quick deflections, and one for slow ones.
  double score(size_t source, size_t age) const { return scores_[age][2 * source]; }

  std::optional<Rise> rise_of(size_t source) const {
    Rise rise{};
    for (size_t age = 1; age < scores_.length(); ++age) {
      const double change = score(source, 0) - score(source, age);
      if (std::abs(change) > rise.height)
        rise = {std::copysign(1.0, change), std::abs(change), 0, age, false};
    }
    if (rise.height < least_rise_) return {};
    const auto slope = [&](size_t age) {
      return rise.sign * (score(source, age) - score(source, age + 1)) * sfreq_ / tick_;
    };
    for (size_t age = 0; age < rise.foot; ++age)
      rise.steepest = std::max(rise.steepest, slope(age));
    rise.has_peaked = slope(0) < kPeaked * rise.steepest;
    return rise;
  }

  // Regresses each channel on the source's course.
  void measure_field(size_t source, double size) {
    double mean = 0;
    for (size_t age = 0; age < weights_.size(); ++age) mean += score(source, age) / weights_.size();
    for (size_t age = 0; age < weights_.size(); ++age) weights_[age] = score(source, age) - mean;
    const double power = dot(weights_.data(), weights_.data(), weights_.size());
    for (double& weight : weights_) weight *= size / power;
    std::fill(field_.begin(), field_.end(), 0.0);
    slow_.convolve(weights_.data(), weights_.size(), 1, field_.data());
  }

  void judge(const Rise& rise, size_t source, size_t now) {
    measure_field(source, rise.sign * rise.height);
    const FieldVerdict field = judge_.judge(field_, source);
    const bool is_in_episode = now < gate_.end();
    const bool is_sudden =
        field.is_positive == are_positive_ && rise.height < slowest_rise_ * rise.steepest;
    const double before = -rise.sign * score(source, rise.foot);
    const bool is_half_a_wave = !is_in_episode && before > most_opposite_ * (rise.height - before);
    const bool is_wary = now < wary_until_;

    const bool by_field = is_dense_ && (field.is_same || (field.is_steep && is_sudden));
    const bool by_course = rise.has_peaked && is_sudden && !is_half_a_wave && !is_wary;
    if (field.is_possible && (by_field || by_course || (field.is_sideways && !is_wary))) {
      gate_.cover(earlier(now, rise.foot * tick_ + samples(kLeadSeconds)),
                  now + samples(kCoreSeconds));
      tail_until_ = now + samples(kTailSeconds);
    } else if (rise.has_peaked && !is_in_episode) {
      wary_until_ = now + samples(kWarySeconds);
    }
  }

  void sustain(size_t source, size_t now) {
    const bool goes_on = std::abs(newest_[2 * source + 1]) > settled_;
    if (goes_on && now < gate_.end() && now < tail_until_)
      gate_.cover(now, now + samples(kBridgeSeconds));
  }

  size_t width_;
  double sfreq_;
  size_t tick_;  // samples between two looks
  double least_rise_, settled_, most_opposite_, slowest_rise_;
  bool are_positive_, is_dense_;
  Sections slow_filter_;
  Matrix detectors_;
  FieldJudge judge_;
  Sources sources_;
  History slow_, scores_;
  Gate gate_;
  Episode episode_;

  Values field_ = Values(width_), newest_ = Values(detectors_.n_out());
  Values weights_ = Values(slow_.length());
  size_t tail_until_ = 0, wary_until_ = 0;
};

}  // namespace eegsieve::live
