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

// How closely some sources repeat themselves, at the best of several lags. Muscle does not.
class Echo {
 public:
  Echo(const Design& design, size_t width, double seconds)
      : width_(width),
        every_(design.count("echo_every", 1)),
        shortest_(design.count("shortest_echo", 1)),
        pace_(pace_of(seconds, design.number("sfreq") / every_)),
        sources_(width, design.count("longest_echo", shortest_) + 1),
        powers_(1, sources_.length()),
        products_(sources_.length() - shortest_) {}

  void take(const double* sources, size_t now) {
    if (now % every_ != 0) return;
    sources_.push(sources);
    const double power = *powers_[0] + pace_ * (dot(sources, sources, width_) - *powers_[0]);
    powers_.push(&power);
    for (size_t k = 0; k < products_.size(); ++k)
      products_[k] += pace_ * (dot(sources, sources_[shortest_ + k], width_) - products_[k]);
  }

  bool exceeds(double correlation) const {
    for (size_t k = 0; k < products_.size(); ++k) {
      const double now = *powers_[0], before = *powers_[shortest_ + k];
      // Just after an onset, too little has come back to tell.
      if (square(products_[k]) > square(correlation) * now * std::max(before, kLeastHeard * now))
        return true;
    }
    return false;
  }

 private:
  static constexpr double kLeastHeard = 0.5;

  size_t width_, every_, shortest_;
  double pace_;
  History sources_, powers_;
  Values products_;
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
        most_echo_(design.number("most_echo")),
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
        echo_(design, n_fast(), kExplainingSeconds),
        limits_(std::max(sources_.n_lanes(), leaks_.n_out()), INFINITY),
        gate_(sfreq_, kClosingSeconds),
        episode_(context, "removed/muscle", sfreq_) {}

  bool is_on() const { return episode_.is_on(); }

  void take(const double* frame, const double* fast, size_t now) {
    sources_.take(frame);
    explanation_.take(fast);
    envelopes_.push(envelope_.update(explanation_.sources().data()));
    echo_.take(explanation_.sources().data(), now);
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
    if (is_seeded_ && is_known && !echo_.exceeds(most_echo_) && end - begin_ < longest_)
      gate_.cover(begin_, end + frame_);
  }

  size_t width_;
  double sfreq_;
  size_t frame_, longest_;
  double usual_, most_left_, most_echo_, least_share_;
  Values flat_floors_, onsets_, offsets_;
  Sections middle_filter_;
  Sources sources_;
  Explanation explanation_;
  Matrix leaks_;  // from the fast sources' powers to the most that the slower lanes may have
  Envelope envelope_;
  History envelopes_;
  Echo echo_;
  Values limits_;
  Gate gate_;
  Episode episode_;

  History fast_powers_{width_, kFrames}, middle_powers_{width_, kFrames};
  Values middle_ = Values(width_), middle_sums_ = Values(width_);
  Values fast_squares_ = Values(width_), middle_squares_ = Values(width_);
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
