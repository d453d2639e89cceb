// Muscle bursts and tense muscle, by the rules of methods/artifacts/muscle.py and tension.py.
#pragma once

#include "kernels/live/sources.hpp"

namespace eegsieve::live {

// How much of the fast activity some known muscles explain. Filters that were made for other
// muscles would add more than they take.
class Explanation {
 public:
  Explanation(const Design& design, const std::string& name, size_t width, double seconds)
      : filters_(design.rows(name + "_fast_filters", width), width),
        patterns_(design.values(name + "_patterns", width * filters_.n_out()),
                  std::max<size_t>(filters_.n_out(), 1)),
        pace_(pace_of(seconds, design.number("sfreq"))),
        sources_(filters_.n_out()),
        estimate_(width) {
    if (sources_.empty()) design.refuse(name + "_fast_filters");
  }

  void take(const double* fast) {
    filters_.apply(fast, sources_.data());
    patterns_.apply(sources_.data(), estimate_.data());
    double all = 0, rest = 0;
    for (size_t i = 0; i < estimate_.size(); ++i) {
      all += square(fast[i]);
      rest += square(fast[i] - estimate_[i]);
    }
    whole += pace_ * (all - whole);
    left += pace_ * (rest - left);
  }

  const Values& sources() const { return sources_; }

  double whole = 0, left = 0;  // running powers, before and after

 private:
  Matrix filters_, patterns_;
  double pace_;
  Values sources_, estimate_;
};

class Bursts {
 public:
  Bursts(Context& context, const Design& design, size_t width)
      : width_(width),
        sfreq_(design.number("sfreq")),
        frame_(design.count("frame", 2)),
        longest_(design.count("longest_burst")),
        usual_(design.number("usual_fast")),
        most_left_(design.number("most_left")),
        most_periodic_(design.number("most_periodic")),
        least_share_(design.number("least_share")),
        flat_floors_(design.values("flat_floors", width_)),
        onsets_(design.values("burst_onsets", width_)),
        offsets_(design.values("burst_offsets", width_)),
        middle_filter_(design, "middle_sections", width_),
        sources_(design, "muscle", width_),
        explanation_(design, "muscle", width_, kExplainingSeconds),
        leaks_(design.rows("leaks", n_fast()), n_fast()),
        envelope_(n_fast(), pace_of(kEnvelopeSeconds, sfreq_)),
        envelopes_(n_fast(), earlier(design.count("delay"), samples_in(kLagSeconds, sfreq_)) + 1),
        fast_sources_(n_fast(), design.count("period", 1) + 1),
        limits_(std::max(sources_.n_lanes(), leaks_.n_out()), INFINITY),
        gate_(sfreq_, kClosingSeconds),
        episode_(context, "removed/muscle", sfreq_) {}

  bool is_on() const { return episode_.is_on(); }

  void take(const double* frame, const double* fast, size_t now) {
    sources_.take(frame);
    explanation_.take(fast);
    envelopes_.push(envelope_.update(explanation_.sources().data()));
    measure_periodicity();
    std::copy_n(frame, width_, middle_.data());
    middle_filter_.run(middle_.data());
    for (size_t i = 0; i < width_; ++i) {
      fast_squares_[i] += square(fast[i]);
      middle_sums_[i] += middle_[i];
      middle_squares_[i] += square(middle_[i]);
    }
    if ((now + 1) % frame_ == 0) judge_frame(now + 1);
  }

  void remove(double* removed, size_t sample) {
    const double share = gate_.at(sample);
    episode_.set(share > 0, sample);
    if (share == 0) return;
    // Alpha and slow waves must not be taken for muscle.
    leaks_.apply(envelopes_[envelopes_.length() - 1], limits_.data());
    sources_.remove(removed, [&](size_t lane, double excess) {
      return share * std::min(excess, limits_[lane]) / (excess + 1);
    });
  }

 private:
  static constexpr size_t kFrames = 5;  // of which the median counts, so that a spike does not
  static constexpr double kExplainingSeconds = 0.15, kEnvelopeSeconds = 0.05;  // time constants
  static constexpr double kLagSeconds = 0.12;  // of the envelope and its high-pass
  static constexpr double kClosingSeconds = 0.06;

  size_t n_fast() const { return explanation_.sources().size(); }

  // Mains that the calibration lacked would pass for a burst that never ends.
  void measure_periodicity() {
    const double* const sources = explanation_.sources().data();
    fast_sources_.push(sources);
    const double* const before = fast_sources_[fast_sources_.length() - 1];
    power_ += periodic_pace_ * (dot(sources, sources, n_fast()) - power_);
    periodic_ += periodic_pace_ * (dot(sources, before, n_fast()) - periodic_);
  }

  void close_frame() {
    for (size_t i = 0; i < width_; ++i) {
      fast_squares_[i] /= frame_;
      middle_squares_[i] = middle_squares_[i] / frame_ - square(middle_sums_[i] / frame_);
    }
    fast_powers_.push(fast_squares_.data());
    middle_powers_.push(middle_squares_.data());
    for (Values* sums : {&fast_squares_, &middle_sums_, &middle_squares_})
      std::fill(sums->begin(), sums->end(), 0.0);
  }

  static double median_of(const History& powers, size_t channel) {
    double own[kFrames];
    for (size_t age = 0; age < kFrames; ++age) own[age] = powers[age][channel];
    return ranked(own, kFrames, kFrames / 2);
  }

  void judge_frame(size_t end) {
    close_frame();
    bool lasts = false;
    for (size_t i = 0; i < width_; ++i) {
      const double power = median_of(fast_powers_, i);
      if (power <= offsets_[i]) continue;
      const bool is_flat = power > least_share_ * median_of(middle_powers_, i) + flat_floors_[i];
      lasts |= is_flat;
      is_seeded_ |= is_flat && power > onsets_[i];
    }
    if (!lasts) {
      is_seeded_ = false;
      begin_ = earlier(end, (kFrames - 1) * frame_);
    }
    const bool is_known = explanation_.left - usual_ < most_left_ * (explanation_.whole - usual_);
    const bool is_a_line = periodic_ > most_periodic_ * power_;
    if (is_seeded_ && is_known && !is_a_line && end - begin_ < longest_)
      gate_.cover(begin_, end + frame_);
  }

  size_t width_;
  double sfreq_;
  size_t frame_, longest_;
  double usual_, most_left_, most_periodic_, least_share_;
  Values flat_floors_, onsets_, offsets_;
  Sections middle_filter_;
  Sources sources_;
  Explanation explanation_;
  Matrix leaks_;  // from the fast sources' powers to the most that the slower lanes may have
  Envelope envelope_;
  History envelopes_, fast_sources_;
  Values limits_;
  Gate gate_;
  Episode episode_;

  History fast_powers_{width_, kFrames}, middle_powers_{width_, kFrames};
  Values middle_ = Values(width_), middle_sums_ = Values(width_);
  Values fast_squares_ = Values(width_), middle_squares_ = Values(width_);
  const double periodic_pace_ = pace_of(kExplainingSeconds, sfreq_);
  double power_ = 0, periodic_ = 0;
  size_t begin_ = 0;
  bool is_seeded_ = false;
};

class Tension {
 public:
  Tension(const Design& design, size_t width)
      : sources_(design, "tension", width),
        explanation_(design, "tension", width, kExplainingSeconds),
        gains_(design.values("tension_gains", sources_.n_lanes())),
        gate_(design.number("sfreq"), kClosingSeconds) {}

  void take(const double* frame, const double* fast, size_t now) {
    sources_.take(frame);
    explanation_.take(fast);
    if (explanation_.left < explanation_.whole) gate_.cover(0, now + 1);
  }

  void remove(double* removed, size_t sample) {
    if (const double share = gate_.at(sample))
      sources_.remove(removed, [&](size_t lane, double) { return share * gains_[lane]; });
  }

 private:
  static constexpr double kExplainingSeconds = 1.0, kClosingSeconds = 0.25;

  Sources sources_;
  Explanation explanation_;
  Values gains_;
  Gate gate_;
};

}  // namespace eegsieve::live
