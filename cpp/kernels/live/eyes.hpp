// Blinks and eye movements. Only the rise of a deflection has arrived when it must be judged, so
// its field and the seconds before it count for more than in a finished recording.
#pragma once

#include <optional>
#include <utility>

#include "kernels/live/company.hpp"
#include "kernels/live/eye_fields.hpp"
#include "kernels/live/sources.hpp"
#include "kernels/live/spikes.hpp"

namespace eegsieve::live {

class Eyes {
 public:
  Eyes(Context& context, const Design& design, size_t width)
      : width_(width),
        sfreq_(design.number("sfreq")),
        tick_(design.count("tick", 1)),
        least_rise_(design.number("least_rise")),
        settled_(design.number("settled")),
        slowest_rise_(design.number("slowest_rise")),
        are_positive_(design.number("are_positive")),
        is_dense_(design.number("is_dense")),
        slow_filter_(design, "slow_sections", width_),
        detectors_(design.rows("detectors", 2 * width_), width_),
        judge_(design, width_),
        spikes_(design, detectors_.n_out() / 2, width_),
        sources_(design, "eyes", width_),
        slow_(width_, samples_in(kRiseSeconds, sfreq_ / tick_) + 2, true),
        scores_(detectors_.n_out(), samples_in(kWaveSeconds, sfreq_ / tick_) + 2, true),
        gate_(sfreq_, kClosingSeconds),
        core_(sfreq_, kClosingSeconds),
        episode_(context, "removed/eye", sfreq_) {
    if (detectors_.n_out() > 2 * judge_.n_patterns()) design.refuse("detectors");
  }

  // A muscle makes peaks like a spike's.
  void take(const double* frame, size_t now, bool is_disturbed) {
    sources_.take(frame);
    std::copy_n(frame, width_, field_.data());
    slow_filter_.run(field_.data());
    spikes_.take(frame, now % tick_ == 0);
    if (now % tick_ != 0) return;
    slow_.push(field_.data());
    detectors_.apply(field_.data(), newest_.data());
    scores_.push(newest_.data());
    for (size_t source = 0; 2 * source < newest_.size(); ++source) {
      const auto rise = rise_of(source);
      if (!rise || rise->sign != watches_[source].deflection.sign) conclude(source, now);
      const bool is_spared = look_for_a_spike(source, now, is_disturbed, rise ? rise->height : 0);
      if (rise && !is_spared) judge(*rise, source, now);
      sustain(source, now);
    }
  }

  void remove(double* removed, size_t sample) {
    const double share = gate_.at(sample);
    episode_.set(share > 0, sample);
    const double in_core = std::min(core_.at(sample), share);
    if (share == 0) return;
    sources_.remove(removed, [&](size_t lane, double excess) {
      return (lane < judge_.n_patterns() ? share : in_core) * excess / (excess + 1);
    });
  }

 private:
  static constexpr double kRiseSeconds = 0.3;
  static constexpr double kPeaked = 0.3;        // of the steepest slope
  static constexpr double kLeadSeconds = 0.04;  // by which the low-pass is late
  static constexpr double kCoreSeconds = 0.5;   // after its rise, for which a blink goes on
  // The high-pass gives it a tail, whose zero crossing must not end the episode.
  static constexpr double kTailSeconds = 2.5, kBridgeSeconds = 0.2, kClosingSeconds = 0.15;
  static constexpr double kWaveSeconds = 1.0;  // within which a slow wave has its other half
  static constexpr double kMostOpposite = 0.35, kOvershoot = 0.3;  // of a height
  static constexpr double kOutgrown = 2;                           // times the power
  static constexpr double kAftermathSeconds = 1.2;  // in which a blink falls and swings back

  struct Rise {
    double sign, height, steepest;
    size_t foot;  // in ticks ago
    bool has_peaked;
  };

  // What is known of the one that goes on.
  struct Deflection {
    double sign = 0, height = 0;
    bool is_ocular = false;   // on its own evidence
    bool is_foreign = false;  // the brain's, or another artifact
  };

  struct Watch {
    Deflection deflection;
    Company company;
    double blink_height = 0, spike_size = 0;
    size_t aftermath_until = 0, tail_until = 0, spared_until = 0, opened_at = 0;
  };

  size_t samples(double seconds) const { return samples_in(seconds, sfreq_); }

  // Each source has two scores: one for quick deflections, and one for slow ones.
  double score(size_t source, size_t age) const { return scores_[age][2 * source]; }

  std::optional<Rise> rise_of(size_t source) const {
    Rise rise{};
    for (size_t age = 1; age < slow_.length(); ++age) {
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

  // Whether it follows a swing to the other side. After a blink, the high-pass alone makes one.
  bool is_half_a_wave(const Rise& rise, size_t source, double blink_height) const {
    double swing = 0;
    for (size_t age = 0; age < scores_.length(); ++age)
      swing = std::max(swing, -rise.sign * score(source, age));
    const double explained = settled_ + kOvershoot * blink_height;
    return swing - explained > kMostOpposite * rise.sign * score(source, 0);
  }

  void judge(const Rise& rise, size_t source, size_t now) {
    Watch& watch = watches_[source];
    measure_field(source, rise.sign * rise.height);
    const FieldVerdict field = judge_.judge(field_, source);
    const bool is_aftermath = now < watch.aftermath_until;
    const bool is_same = is_dense_ && field.is_same;
    // A slow wave's foot drops out of view at its top, which must not make it sudden.
    const double height = std::max(rise.height, watch.deflection.height);
    const bool is_sudden =
        field.is_positive == are_positive_ && height < slowest_rise_ * rise.steepest;
    // Every wave is sudden at first, so only a steep field spares the wait for its peak.
    const bool has_the_course = (field.is_steep || rise.has_peaked) &&
                                !is_half_a_wave(rise, source, is_aftermath * watch.blink_height);
    const bool is_a_blink = is_sudden && (has_the_course || (field.is_steep && is_dense_));
    const bool is_ocular = field.is_possible && (is_same || field.is_sideways || is_a_blink);

    Deflection& deflection = watch.deflection;
    deflection.sign = rise.sign;
    deflection.is_ocular |= is_ocular && (is_sudden || !is_aftermath);
    if (rise.height > deflection.height) {
      deflection.height = rise.height;
      deflection.is_foreign = !field.is_possible || !(is_ocular || field.is_steep || is_aftermath);
    }
    if (is_ocular && (is_same || !watch.company.casts_doubt(now / sfreq_, rise.height))) {
      if (now >= gate_.end()) watch.opened_at = now;
      believed_ = std::max(now < gate_.end() ? believed_ : 0, field.power);
      const size_t foot = earlier(now, rise.foot * tick_ + samples(kLeadSeconds));
      gate_.cover(foot, now + samples(kCoreSeconds));
      core_.cover(foot, now + samples(kCoreSeconds));
      watch.tail_until = now + samples(kTailSeconds);
    } else if (!field.is_possible && field.power > kOutgrown * believed_ && now < gate_.end()) {
      // It was the start of a wave of the brain, which has mostly not gone out yet.
      gate_.shut();
      deflection.is_ocular = false;
    }
  }

  // Whether a rise of that height is a spike, or the wave that follows one. The eyes' own muscles
  // make a small spike as a movement begins.
  bool look_for_a_spike(size_t source, size_t now, bool is_disturbed, double height) {
    Watch& watch = watches_[source];
    if (is_disturbed || now >= watch.spared_until) watch.spike_size = 0;
    if (const double size = is_disturbed ? 0 : spikes_.latest(source, least_rise_)) {
      watch.spike_size = std::max(watch.spike_size, size);
      watch.spared_until = now + samples(kCoreSeconds);
      // Its start may have opened the gate, but has not gone out yet.
      if (now < watch.opened_at + samples(kRiseSeconds) && height < kOutgrown * size) {
        gate_.shut();
        watch.deflection = {};
      }
    }
    return height < kOutgrown * watch.spike_size;
  }

  void conclude(size_t source, size_t now) {
    Watch& watch = watches_[source];
    const Deflection ended = std::exchange(watch.deflection, {});
    if (ended.is_ocular) {
      watch.aftermath_until = now + samples(kAftermathSeconds);
      watch.blink_height = ended.height;
    } else if (ended.is_foreign) {
      watch.tail_until = 0;
    } else {
      return;
    }
    watch.company.add(now / sfreq_, ended.height, ended.is_ocular);
  }

  void sustain(size_t source, size_t now) {
    const bool goes_on = std::abs(newest_[2 * source + 1]) > settled_;
    if (goes_on && now < gate_.end() && now < watches_[source].tail_until)
      gate_.cover(now, now + samples(kBridgeSeconds));
  }

  size_t width_;
  double sfreq_;
  size_t tick_;  // samples between two looks
  double least_rise_, settled_, slowest_rise_;
  bool are_positive_, is_dense_;
  Sections slow_filter_;
  Matrix detectors_;
  FieldJudge judge_;
  Spikes spikes_;
  Sources sources_;
  History slow_, scores_;
  Gate gate_, core_;  // the tail after the core lies in the slowest band alone
  Episode episode_;

  Values field_ = Values(width_), newest_ = Values(detectors_.n_out());
  Values weights_ = Values(slow_.length());
  double believed_ = 0;  // the greatest power of a field that has opened the gate
  std::vector<Watch> watches_ = std::vector<Watch>(newest_.size() / 2);
};

}  // namespace eegsieve::live
