// Finds the channels that go flat or wild. If later stages mix the channels, it puts what the
// others predict in their place, so that the fault does not spread.
#pragma once

#include "kernels/live/parts.hpp"
#include "support/cholesky.hpp"

namespace eegsieve::live {

// The latest peaks of some measure of each channel, and how large they may be.
class Peaks {
 public:
  Peaks(const Design& design, const std::string& name, size_t width, double decay)
      : sizes_(width),
        alone_limits_(design.values(name + "_alone", width)),
        gross_limits_(design.values(name + "_gross", width)),
        decay_(decay) {}

  // Whether any is beyond a limit.
  bool update(const double* __restrict values) {
    double* __restrict const sizes = sizes_.data();
    const double *const alone = alone_limits_.data(), *const gross = gross_limits_.data();
    const double decay = decay_;
    size_t n_beyond = 0;
    for (size_t i = 0, width = sizes_.size(); i < width; ++i) {
      const double size = std::max(std::abs(values[i]), decay * sizes[i]);
      sizes[i] = size;
      n_beyond += (size > alone[i]) | (size > gross[i]);
    }
    return n_beyond > 0;
  }

  void forget(size_t channel) { sizes_[channel] = 0; }

  // Of the channels that count, the two largest and how many are gross.
  void survey(const std::vector<char>& counts) {
    first_ = second_ = 0;
    n_gross_ = 0;
    for (size_t i = 0; i < sizes_.size(); ++i) {
      const double size = counts[i] ? sizes_[i] : 0;
      second_ = std::max(second_, std::min(first_, size));
      first_ = std::max(first_, size);
      n_gross_ += size > gross_limits_[i];
    }
  }

  bool is_wild(size_t channel, bool counts, size_t most_gross) const {
    const double size = counts ? sizes_[channel] : kRelapse * sizes_[channel];
    const double rival = counts && size == first_ ? second_ : first_;
    return (size > alone_limits_[channel] && size > kAlone * rival) ||
           (size > gross_limits_[channel] && n_gross_ <= most_gross);
  }

 private:
  static constexpr double kAlone = 8;  // times any other channel; the skull spreads the brain wider
  static constexpr double kRelapse = 2;  // a channel that is out must be so much calmer

  Values sizes_, alone_limits_, gross_limits_;
  double decay_, first_ = 0, second_ = 0;
  size_t n_gross_ = 0;
};

class Guard : public Stage {
 public:
  Guard(Context& context, const Design& design)
      : Stage(context, 0),
        sfreq_(design.number("sfreq")),
        most_faulty_(design.count("most_faulty")),
        watched_(design.values("watched", width_)),
        tolerances_(design.values("tolerances", width_)),
        jumps_(design.values("jumps", width_)),
        precision_(design.rows("precision", width_ * width_)),
        deviations_(design, "deviation", width_, 1 - pace_of(kPeakSeconds, sfreq_)),
        steps_(design, "step", width_, 1 - pace_of(kPeakSeconds, sfreq_)),
        flat_(episode_for_each_channel(context, "flat", sfreq_)),
        wild_(episode_for_each_channel(context, "wild", sfreq_)) {}

 private:
  static constexpr double kLevelSeconds = 0.5, kPeakSeconds = 0.15;  // time constants
  static constexpr double kStillSeconds = 0.1, kCalmSeconds = 0.5;
  static constexpr size_t kFewestStill = 8;

  bool is_faulty(size_t i) const { return flat_[i].is_on() || wild_[i].is_on(); }

  // Whether any has been still for too long.
  bool count_still(const double* __restrict frame) {
    double* __restrict const anchors = anchors_.data();
    double* __restrict const counts = n_still_.data();
    const double* const tolerances = tolerances_.data();
    const double limit = still_;
    size_t n_flat = 0;
    for (size_t i = 0, width = width_; i < width; ++i) {
      const double value = frame[i], anchor = anchors[i];
      const double is_still = std::abs(value - anchor) <= tolerances[i];
      anchors[i] = is_still ? anchor : value;
      counts[i] = is_still * (counts[i] + 1);
      n_flat += counts[i] >= limit;
    }
    return n_flat > 0;
  }

  // Whether there is anything to judge, which most frames do not have.
  bool measure(const double* frame) {
    if (now_ == 0) levels_ = anchors_ = previous_ = Values(frame, frame + width_);
    for (size_t i = 0; i < width_; ++i) centred_[i] = frame[i] + shifts_[i] - levels_[i];
    for (size_t i = 0; i < width_; ++i) previous_[i] -= frame[i];
    const bool is_far = deviations_.update(centred_.data());
    const bool is_abrupt = steps_.update(previous_.data());
    std::copy_n(frame, width_, previous_.data());
    return count_still(frame) || is_far || is_abrupt || n_faulty_ > 0;
  }

  void judge(const double* frame) {
    size_t n_flat = 0;
    for (size_t i = 0; i < width_; ++i) {
      counts_[i] = watched_[i] && !is_faulty(i);
      n_flat += watched_[i] && 2 * n_still_[i] >= still_;
    }
    deviations_.survey(counts_);
    steps_.survey(counts_);
    for (size_t i = 0; i < width_; ++i) {
      if (!watched_[i] || context_.is_missing[i]) continue;
      const bool is_far = deviations_.is_wild(i, counts_[i], most_faulty_);
      const bool is_wild = is_far || steps_.is_wild(i, counts_[i], most_faulty_);
      const bool is_flat = n_still_[i] >= still_ && (n_flat <= most_faulty_ || is_faulty(i));
      if (is_wild || is_flat) {
        if (!is_faulty(i) && n_faulty_ == most_faulty_) continue;
        n_faulty_ += !is_faulty(i);
        flat_[i].set(!is_wild, now_);
        wild_[i].set(is_wild, now_);
        calm_at_[i] = now_ + calm_;
        if (is_far) follow_jump(i, frame[i]);
        steps_.forget(i);
      } else if (is_faulty(i) && now_ >= calm_at_[i]) {
        readmit(i, frame[i]);
      }
    }
  }

  // The channel's new offset is hidden from the later stages, whose filters would ring with it.
  void follow_jump(size_t channel, double value) {
    shifts_[channel] = levels_[channel] - value;
    centred_[channel] = 0;
    deviations_.forget(channel);
  }

  void readmit(size_t channel, double value) {
    --n_faulty_;
    flat_[channel].set(false, now_);
    wild_[channel].set(false, now_);
    if (std::abs(value - levels_[channel]) < jumps_[channel]) shifts_[channel] = 0;
    centred_[channel] = value + shifts_[channel] - levels_[channel];
  }

  // Whether there are channels to predict, and enough others.
  bool prepare_prediction() {
    wanted_.clear();
    for (size_t i = 0; i < width_; ++i)
      if (watched_[i] && (context_.is_missing[i] || is_faulty(i))) wanted_.push_back(i);
    if (wanted_.empty() || 2 * wanted_.size() > n_watched_) return false;
    if (wanted_ != out_) {
      out_ = wanted_;
      Values among;
      for (size_t row : out_)
        for (size_t column : out_) among.push_back(precision_[row * width_ + column]);
      solver_ = Cholesky(out_.size());
      can_predict_ = solver_.factorise(among, 0);
    }
    return can_predict_;
  }

  // The mean of a normal distribution, given its other values.
  void predict() {
    for (size_t i : out_) centred_[i] = 0;
    predicted_.clear();
    for (size_t i : out_)
      predicted_.push_back(-dot(&precision_[i * width_], centred_.data(), width_));
    solver_.solve(predicted_);
    for (size_t k = 0; k < out_.size(); ++k) centred_[out_[k]] = predicted_[k];
  }

  void step(double* frame) override {
    if (measure(frame)) judge(frame);
    if (!precision_.empty()) {
      for (size_t i = 0; i < width_; ++i) frame[i] += shifts_[i];
      if (prepare_prediction()) {
        predict();
        for (size_t i : out_) frame[i] = levels_[i] + centred_[i];
      }
    }
    add_rows(&level_pace_, 1, [&](size_t) { return centred_.data(); }, width_, levels_.data());
  }

  double sfreq_;
  size_t most_faulty_;
  Values watched_;
  Values tolerances_;  // within which a channel is still
  Values jumps_;       // from which an offset counts as new
  Values precision_;   // the inverse covariance, or empty if faults are only reported
  Peaks deviations_, steps_;
  std::vector<Episode> flat_, wild_;

  const double level_pace_ = pace_of(kLevelSeconds, sfreq_);
  const double still_ = std::max(samples_in(kStillSeconds, sfreq_), kFewestStill);
  const size_t calm_ = samples_in(kCalmSeconds, sfreq_);
  const size_t n_watched_ = width_ - std::count(watched_.begin(), watched_.end(), 0.0);

  Values levels_, anchors_, previous_;
  Values shifts_ = Values(width_), centred_ = Values(width_), n_still_ = Values(width_);
  std::vector<size_t> calm_at_ = std::vector<size_t>(width_);
  std::vector<char> counts_ = std::vector<char>(width_);
  size_t n_faulty_ = 0;

  std::vector<size_t> wanted_, out_;
  Cholesky solver_{0};
  bool can_predict_ = false;
  Values predicted_;
};

}  // namespace eegsieve::live
