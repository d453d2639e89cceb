// The stages of remove_artifacts across the channels.
#include <optional>

#include "kernels/live/eyes.hpp"
#include "kernels/live/heart.hpp"
#include "kernels/live/muscles.hpp"
#include "kernels/live/pops.hpp"

namespace eegsieve::live {
namespace {

// Muscle, eyes and heart look at the same frames, so that they share one delay.
class Remover : public Stage {
 public:
  Remover(Context& context, const Design& design)
      : Stage(context, design.count("delay")),
        good_(design, width_, delay_),
        fast_filter_(design, "fast_sections", good_.size()),
        frames_(width_, delay_ + 1),
        removed_(design.count("n_bands", 1, kMostBands) * good_.size()) {
    if (design.has("muscle_filters")) bursts_.emplace(context, design, good_.size());
    if (design.has("eyes_filters")) eyes_.emplace(context, design, good_.size());
    if (design.has("tension_filters")) tension_.emplace(design, good_.size());
    if (design.has("beat_courses")) heart_.emplace(context, design, good_.size());
  }

 private:
  static constexpr size_t kMostBands = 16;

  void look_at(const double* good) {
    std::copy_n(good, good_.size(), fast_.data());
    fast_filter_.run(fast_.data());
    if (bursts_) bursts_->take(good, fast_.data(), now_);
    const bool is_disturbed = bursts_ && bursts_->is_on();
    if (eyes_) eyes_->take(good, now_, is_disturbed);
    if (tension_) tension_->take(good, fast_.data(), now_);
    if (heart_) heart_->take(good_.all(), now_, is_disturbed);
  }

  void step(double* frame) override {
    frames_.push(frame);
    look_at(good_.of(frame));
    if (now_ < delay_) return;
    std::fill(removed_.begin(), removed_.end(), 0.0);
    if (bursts_) bursts_->remove(removed_.data(), now_ - delay_);
    if (eyes_) eyes_->remove(removed_.data(), now_ - delay_);
    if (tension_) tension_->remove(removed_.data(), now_ - delay_);
    if (heart_) heart_->remove(removed_.data(), now_ - delay_);
    std::copy_n(frames_[delay_], width_, frame);
    std::fill(artifact_.begin(), artifact_.end(), 0.0);
    for (size_t first = 0; first < removed_.size(); first += good_.size())
      for (size_t k = 0; k < good_.size(); ++k) artifact_[k] += removed_[first + k];
    good_.subtract(artifact_, frame);
  }

  GoodChannels good_;
  Sections fast_filter_;
  History frames_;
  Values removed_;  // for each band and good channel
  Values fast_ = Values(good_.size()), artifact_ = Values(good_.size());
  std::optional<Bursts> bursts_;
  std::optional<Eyes> eyes_;
  std::optional<Tension> tension_;
  std::optional<Heart> heart_;
};

}  // namespace

std::unique_ptr<Stage> make_artifact_stage(Context& context, const Design& design) {
  if (design.kind == "pops") return std::make_unique<Pops>(context, design);
  if (design.kind == "remover") return std::make_unique<Remover>(context, design);
  return nullptr;
}

}  // namespace eegsieve::live
