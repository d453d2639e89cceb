// The stages that stand in for samples, and those that mix the channels.
#include "kernels/live/guard.hpp"

namespace eegsieve::live {
namespace {

// Goes on through missing samples with what came one `period` earlier. That keeps the level and the
// phase of the mains, so the filters hardly notice.
class Filler : public Stage {
 public:
  Filler(Context& context, const Design& design)
      : Stage(context, 0),
        loses_levels_(design.number("loses_levels")),
        fading_(1 - pace_of(kJoiningSeconds, design.number("sfreq"))),
        history_(width_, design.count("period", 1) + 1, true),
        holes_(episode_for_each_channel(context, "missing", design.number("sfreq"))),
        gap_(context, "missing", design.number("sfreq")) {}

 private:
  static constexpr double kLargest = 1e30;  // beyond it, powers of a sample could overflow
  static constexpr double kJoiningSeconds = 0.02;

  void fill(double* frame, size_t n_missing) {
    const size_t period = history_.length() - 1;
    gap_.set(n_missing == width_, now_);
    for (size_t i = 0; i < width_; ++i) {
      const bool is_missing = !(std::abs(frame[i]) < kLargest);
      if (is_missing && !context_.is_missing[i]) joins_[i] = history_[0][i] - history_[period][i];
      if (is_missing) {
        joins_[i] *= fading_;
        frame[i] = history_[period - 1][i] + joins_[i] - shifts_[i];
        joins_[i] *= ++n_filled_[i] < period;
      } else {
        // A channel that was missing from the start would bring its whole offset as a step.
        if (now_ > 0 && n_filled_[i] == now_ && loses_levels_) shifts_[i] = -frame[i];
        n_filled_[i] = 0;
      }
      context_.is_missing[i] = is_missing;
      if (!gap_.is_on()) holes_[i].set(is_missing, now_);
    }
  }

  void step(double* frame) override {
    size_t n_missing = 0;
    for (size_t i = 0; i < width_; ++i) n_missing += !(std::abs(frame[i]) < kLargest);
    if (n_missing > 0 || had_missing_) fill(frame, n_missing);
    had_missing_ = n_missing > 0;
    for (size_t i = 0; i < width_; ++i) frame[i] += shifts_[i];
    history_.push(frame);
  }

  bool loses_levels_;  // a later stage takes offsets away
  double fading_;
  History history_;
  std::vector<Episode> holes_;
  Episode gap_;
  Values joins_ = Values(width_), shifts_ = Values(width_);
  std::vector<size_t> n_filled_ = std::vector<size_t>(width_);
  bool had_missing_ = false;
};

// A leap of more channels at once than the others could stand in for, as in a lost packet. They
// keep their last values until they come back, or until it has lasted too long to be one.
class Leaps : public Stage {
 public:
  Leaps(Context& context, const Design& design)
      : Stage(context, 0),
        limits_(design.values("limits", width_)),
        fewest_(design.count("fewest", 1)),
        longest_(design.count("longest")),
        episode_(context, "removed/wild", design.number("sfreq")) {}

 private:
  bool is_far(const double* frame, size_t i) const {
    return std::abs(frame[i] - held_[i]) > limits_[i];
  }

  void step(double* frame) override {
    if (now_ == 0) held_.assign(frame, frame + width_);
    size_t n_far = 0;
    for (size_t i = 0; i < width_; ++i) n_far += is_far(frame, i);
    n_held_ = n_far >= fewest_ && n_held_ < longest_ && now_ > longest_ ? n_held_ + 1 : 0;
    episode_.set(n_held_ > 0, now_);
    for (size_t i = 0; i < width_ && n_held_ > 0; ++i)
      if (is_far(frame, i)) frame[i] = held_[i];
    std::copy_n(frame, width_, held_.data());
  }

  Values limits_, held_;
  size_t fewest_, longest_, n_held_ = 0;
  Episode episode_;
};

// Replaces the `targets` by weighted sums of all channels.
class Mixer : public Stage {
 public:
  Mixer(Context& context, const Design& design)
      : Stage(context, 0),
        targets_(channels_in(design.values("targets", width_))),
        weights_(design.values("weights", targets_.size() * width_), width_),
        sums_(targets_.size()) {}

 private:
  void step(double* frame) override {
    weights_.apply(frame, sums_.data());
    for (size_t k = 0; k < targets_.size(); ++k) frame[targets_[k]] = sums_[k];
  }

  std::vector<size_t> targets_;
  Matrix weights_;
  Values sums_;
};

// Subtracts the mean or the median of the `chosen` channels from the `targets`.
class Reference : public Stage {
 public:
  Reference(Context& context, const Design& design)
      : Stage(context, 0),
        chosen_(channels_in(design.values("chosen", width_))),
        targets_(channels_in(design.values("targets", width_))),
        is_median_(design.number("is_median")),
        own_(chosen_.size()) {}

 private:
  void step(double* frame) override {
    if (own_.empty()) return;
    for (size_t k = 0; k < own_.size(); ++k) own_[k] = frame[chosen_[k]];
    const double level = is_median_ ? quantile_of(own_.data(), own_.size(), 0.5)
                                    : std::accumulate(own_.begin(), own_.end(), 0.0) / own_.size();
    for (size_t i : targets_) frame[i] -= level;
  }

  std::vector<size_t> chosen_, targets_;
  bool is_median_;
  Values own_;
};

}  // namespace

std::unique_ptr<Stage> make_channel_stage(Context& context, const Design& design) {
  if (design.kind == "filler") return std::make_unique<Filler>(context, design);
  if (design.kind == "guard") return std::make_unique<Guard>(context, design);
  if (design.kind == "leaps") return std::make_unique<Leaps>(context, design);
  if (design.kind == "mixer") return std::make_unique<Mixer>(context, design);
  if (design.kind == "reference") return std::make_unique<Reference>(context, design);
  return nullptr;
}

}  // namespace eegsieve::live
