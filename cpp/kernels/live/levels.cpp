// The stages that measure the recent past, where a finished signal would be measured as a whole.
#include "kernels/live/parts.hpp"

namespace eegsieve::live {
namespace {

// Subtracts the least-squares mean or line so far. From `memory` frames on, older ones fade.
class Detrend : public Stage {
 public:
  Detrend(Context& context, const Design& design)
      : Stage(context, 0),
        memory_(design.count("memory", 2)),
        is_linear_(design.number("is_linear")) {}

 private:
  void step(double* frame) override {
    const double n = std::min(now_ + 1, memory_);
    const double to_level = is_linear_ ? 2 * (2 * n - 1) / (n * (n + 1)) : 1 / n;
    const double to_slope = is_linear_ && now_ > 0 ? 6 / (n * (n + 1)) : 0;
    for (size_t i = 0; i < width_; ++i) {
      const double surprise = frame[i] - (levels_[i] + slopes_[i]);
      levels_[i] += slopes_[i] + to_level * surprise;
      slopes_[i] += to_slope * surprise;
      frame[i] -= levels_[i];
    }
  }

  size_t memory_;
  bool is_linear_;
  Values levels_ = Values(width_), slopes_ = Values(width_);
};

// Clips at two quantiles of the last `n_probes` probes, once there are `fewest`. The channels take
// turns to renew their limits, so that no frame takes long.
class Clip : public Stage {
 public:
  Clip(Context& context, const Design& design)
      : Stage(context, 0),
        every_(design.count("every", 1)),
        fewest_(design.count("fewest", 1)),
        low_(std::clamp(design.number("low"), 0.0, 1.0)),
        high_(std::clamp(design.number("high"), 0.0, 1.0)),
        probes_(width_, design.count("n_probes", 1)),
        own_(probes_.length()) {}

 private:
  void renew(size_t channel, size_t count) {
    for (size_t age = 0; age < count; ++age) own_[age] = probes_[age][channel];
    floors_[channel] = quantile_of(own_.data(), count, low_);
    ceilings_[channel] = quantile_of(own_.data(), count, high_);
  }

  void step(double* frame) override {
    if (now_ % every_ == 0) probes_.push(frame);
    const size_t count = std::min(now_ / every_ + 1, probes_.length());
    const size_t round = fewest_ * every_;
    for (size_t i = now_ % round; count >= fewest_ && i < width_; i += round) renew(i, count);
    for (size_t i = 0; i < width_; ++i)
      frame[i] = std::min(std::max(frame[i], floors_[i]), ceilings_[i]);
  }

  size_t every_, fewest_;
  double low_, high_;
  History probes_;
  Values own_, floors_ = Values(width_, -INFINITY), ceilings_ = Values(width_, INFINITY);
};

// Marks each second in which a `watched` channel's range is far beyond its usual one.
class Remains : public Stage {
 public:
  Remains(Context& context, const Design& design)
      : Stage(context, 0),
        window_(samples_in(1, design.number("sfreq"))),
        ratio_(design.number("ratio")),
        floor_(design.number("floor")),
        ceiling_(design.number("ceiling")),
        watched_(design.values("watched", width_)),
        ranges_(width_, kWindows),
        episode_(context, "remaining/large", design.number("sfreq")) {}

 private:
  static constexpr size_t kWindows = 61;

  void renew_limits() {
    for (size_t i = 0; i < width_; ++i) highs_[i] -= lows_[i];
    ranges_.push(highs_.data());
    const size_t count = std::min(now_ / window_, kWindows);
    size_t n_watched = 0;
    for (size_t i = 0; i < width_; ++i) {
      double own[kWindows];
      for (size_t age = 0; age < count; ++age) own[age] = ranges_[age][i];
      limits_[i] = ranked(own, count, count / 2);
      if (watched_[i]) highs_[n_watched++] = limits_[i];
    }
    const double typical = n_watched ? ranked(highs_.data(), n_watched, n_watched / 2) : 0;
    for (double& limit : limits_)
      limit = std::min(std::max(ratio_ * std::max(limit, typical), floor_), ceiling_);
  }

  void step(double* frame) override {
    const size_t begin = now_ - now_ % window_;
    if (now_ == begin) {
      if (now_ > 0) renew_limits();
      if (now_ > 0 && !is_large_) episode_.set(false, begin - window_);
      std::copy_n(frame, width_, lows_.data());
      std::copy_n(frame, width_, highs_.data());
      is_large_ = false;
    }
    for (size_t i = 0; i < width_; ++i) {
      lows_[i] = std::min(lows_[i], frame[i]);
      highs_[i] = std::max(highs_[i], frame[i]);
      is_large_ |= watched_[i] && highs_[i] - lows_[i] > limits_[i];
    }
    if (is_large_) episode_.set(true, begin);
  }

  size_t window_;
  double ratio_, floor_, ceiling_;
  Values watched_, lows_ = Values(width_), highs_ = Values(width_);
  Values limits_ = Values(width_, ceiling_);
  History ranges_;
  Episode episode_;
  bool is_large_ = false;
};

}  // namespace

std::unique_ptr<Stage> make_level_stage(Context& context, const Design& design) {
  if (design.kind == "detrend") return std::make_unique<Detrend>(context, design);
  if (design.kind == "clip") return std::make_unique<Clip>(context, design);
  if (design.kind == "remains") return std::make_unique<Remains>(context, design);
  return nullptr;
}

}  // namespace eegsieve::live
