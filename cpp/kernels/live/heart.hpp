// Subtracts the average beat at each R wave, as methods/artifacts/heart.py does. The part of a beat
// that has gone out before its R wave is recognised stays.
#pragma once

#include "kernels/live/sources.hpp"

namespace eegsieve::live {

class Heart {
 public:
  Heart(Context& context, const Design& design, size_t width)
      : weights_(design.values("lead_weights", context.width)),
        lead_filter_(design, "lead_taps", 1),
        length_(design.count("beat_length", 1)),
        courses_(design.rows("beat_courses", length_)),
        slopes_(design.values("beat_slopes", courses_.size())),
        n_sources_(courses_.size() / length_),
        patterns_(design.values("beat_patterns", width * n_sources_),
                  std::max<size_t>(n_sources_, 1)),
        peak_(design.count("beat_peak", 0, length_ - 1)),
        lowest_(design.number("lowest_beat")),
        highest_(design.number("highest_beat")),
        soonest_(design.number("soonest")),
        refractory_(design.count("refractory")),
        slowest_(design.number("slowest_beat")),
        is_ecg_(design.number("is_ecg")),
        lead_(1, 2 * design.count("confirming", 1) + 1),
        due_((length_ + design.count("delay") + 1) * n_sources_),
        delay_(design.count("delay")) {
    if (n_sources_ == 0) design.refuse("beat_courses");
    const double usual = length_;
    intervals_.push(&usual);
  }

  // The frame has all channels, as one may be an ECG. On the scalp, a muscle makes peaks like the
  // heart's.
  void take(const double* frame, size_t now, bool is_disturbed) {
    newest_[0] = dot(weights_.data(), frame, weights_.size());
    lead_filter_.run(newest_.data());
    lead_.push(newest_.data());
    const size_t lag = lead_filter_.delay() + lead_.length() / 2;
    if (now < lag || !is_peak() || (is_disturbed && !is_ecg_)) return;
    if (last_ && now - lag < last_ + least_interval()) return;
    const double interval = now - lag - last_;
    if (last_) intervals_.push(&interval);
    last_ = now - lag;
    schedule(earlier(now, delay_));
  }

  void remove(double* removed, size_t sample) {
    patterns_.add(due_at(sample), removed);
    std::fill_n(due_at(sample), n_sources_, 0.0);
  }

 private:
  static constexpr size_t kIntervals = 8, kPaceRank = 5;  // false peaks shorten some of them

  double* due_at(size_t sample) { return &due_[sample * n_sources_ % due_.size()]; }

  bool is_peak() const {
    const double top = *lead_[lead_.length() / 2];
    if (!(top > lowest_ && top < highest_)) return false;
    for (size_t age = 0; age < lead_.length(); ++age)
      if (*lead_[age] > top) return false;
    return true;
  }

  size_t least_interval() const {
    double own[kIntervals];
    for (size_t age = 0; age < kIntervals; ++age) own[age] = *intervals_[age];
    const double pace = std::min(ranked(own, kIntervals, kPaceRank), slowest_);
    return is_ecg_ ? refractory_ : std::max(size_t(soonest_ * pace), refractory_);
  }

  // A parabola places the peak between the samples.
  void schedule(size_t first_open) {
    const size_t middle = lead_.length() / 2;
    const double before = *lead_[middle + 1], top = *lead_[middle], after = *lead_[middle - 1];
    const double curve = 2 * top - before - after;
    const double shift = curve > 0 ? (after - before) / (2 * curve) : 0;
    const double size = is_ecg_ ? top + (after - before) * shift / 4 : 1;
    for (size_t t = earlier(first_open + peak_, last_); t < length_; ++t)
      for (size_t k = 0; k < n_sources_; ++k)
        due_at(last_ + t - peak_)[k] +=
            size * (courses_[k * length_ + t] - shift * slopes_[k * length_ + t]);
  }

  Values weights_, newest_ = Values(1);
  SlowFilter lead_filter_;
  size_t length_;
  Values courses_, slopes_;
  size_t n_sources_;
  Matrix patterns_;
  size_t peak_;
  double lowest_, highest_, soonest_;
  size_t refractory_;
  double slowest_;
  bool is_ecg_;
  History lead_, intervals_{1, kIntervals, true};
  Values due_;  // the sources' courses from the next result on, as a ring
  size_t delay_, last_ = 0;
};

}  // namespace eegsieve::live
