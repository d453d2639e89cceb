// Electrode pops, by the rules of methods/artifacts/pops.py. For as long as one lasts, its channel
// is replaced by what the others predict. A second pop takes over from the first.
#pragma once

#include "kernels/live/sources.hpp"

namespace eegsieve::live {

class Pops : public Stage {
 public:
  Pops(Context& context, const Design& design)
      : Stage(context, design.count("lag", 1) + design.count("holding", 1)),
        sfreq_(design.number("sfreq")),
        lag_(design.count("lag")),
        holding_(design.count("holding")),
        longest_(design.count("longest")),
        jump_(design.number("jump")),
        chance_(design.number("chance")),
        most_elsewhere_(design.number("most_elsewhere")),
        least_kept_(design.number("least_kept")),
        most_before_(design.number("most_before")),
        good_(design, width_, delay_),
        changes_(design.values("changes", good_.size())),
        least_shifts_(design.values("least_shifts", good_.size())),
        residuals_(design.values("residuals", good_.size() * good_.size())),
        settled_(design.values("settled", good_.size())),
        frames_(width_, delay_ + 1, true),
        level_(good_.size(), delay_ + holding_ + lag_ + 1, true),
        before_(holding_),
        episode_(context, "removed/pop", sfreq_) {}

 private:
  static constexpr double kBridgeSeconds = 0.4, kFadeSeconds = 0.05;

  double change(size_t channel, size_t age) const {
    return std::abs(level_[age][channel] - level_[age + lag_][channel]);
  }

  // Whether it jumps just after the frame that goes out now.
  bool has_popped(size_t channel) {
    const double height = change(channel, holding_);
    if (height <= jump_ * changes_[channel]) return false;
    for (size_t i = 0; i < good_.size(); ++i)
      for (size_t age = holding_ - std::min(lag_, holding_); age <= delay_; ++age)
        if (i != channel && change(i, age) - chance_ * changes_[i] > most_elsewhere_ * height)
          return false;
    for (size_t k = 0; k < holding_; ++k) before_[k] = level_[delay_ + k][channel];
    const double sign = std::copysign(1.0, level_[holding_][channel] - before_[0]);
    const double level = quantile_of(before_.data(), holding_, 0.5);
    const double least = std::max(least_kept_ * height, least_shifts_[channel]);
    for (size_t age = 0; age < holding_; ++age)
      if (sign * (level_[age][channel] - level) <= least) return false;
    const auto [lowest, highest] = std::minmax_element(before_.begin(), before_.end());
    return *highest - *lowest < most_before_ * height;
  }

  void step(double* frame) override {
    frames_.push(frame);
    level_.push(good_.of(frame));
    std::copy_n(frames_[delay_], width_, frame);
    if (now_ < delay_) return;
    for (size_t i = 0; i < good_.size(); ++i)
      if (has_popped(i)) {
        channel_ = i;
        calm_at_ = now_ + bridge_;
        latest_ = now_ + longest_;
        share_ = 1;
      }
    episode_.set(share_ > 0, now_ - delay_);
    const double* const weights = &residuals_[channel_ * good_.size()];
    const double residual = share_ > 0 ? dot(weights, level_[delay_], good_.size()) : 0;
    std::fill(artifact_.begin(), artifact_.end(), 0.0);
    artifact_[channel_] = share_ * residual;
    good_.subtract(artifact_, frame);
    if (now_ >= std::min(calm_at_, latest_))
      share_ = std::max(share_ - 1.0 / samples_in(kFadeSeconds, sfreq_), 0.0);
    else if (std::abs(residual) > settled_[channel_])
      calm_at_ = now_ + bridge_;
  }

  double sfreq_;
  size_t lag_, holding_, longest_;
  double jump_, chance_, most_elsewhere_, least_kept_, most_before_;
  GoodChannels good_;
  Values changes_, least_shifts_;
  Values residuals_;  // each row gives a channel less what the others predict
  Values settled_;    // within which that counts as usual
  History frames_, level_;
  Values before_, artifact_ = Values(good_.size());
  Episode episode_;

  const size_t bridge_ = samples_in(kBridgeSeconds, sfreq_);
  size_t channel_ = 0, calm_at_ = 0, latest_ = 0;
  double share_ = 0;
};

}  // namespace eegsieve::live
