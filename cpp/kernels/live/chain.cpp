#include <algorithm>

#include "kernels/live/live.hpp"

namespace eegsieve::live {
namespace {

class Collector : public Stage {
 public:
  Collector(Context& context, Values& ready) : Stage(context, 0), ready_(ready) {}
  void feed(double* frame) override { ready_.insert(ready_.end(), frame, frame + width_); }

 private:
  Values& ready_;
};

std::unique_ptr<Stage> make_stage(Context& context, const Design& design) {
  for (auto make : {make_artifact_stage, make_channel_stage, make_denoising_stage,
                    make_filter_stage, make_level_stage})
    if (auto stage = make(context, design)) return stage;
  design.refuse("kind");
}

}  // namespace

void Stage::feed(double* frame) {
  if (delay_ > 0) std::copy_n(frame, width_, last_.data());
  step(frame);
  if (now_++ >= delay_) next_->feed(frame);
}

void Stage::finish() {
  if (now_ == 0) return;
  for (size_t count = 0; count < delay_; ++count) feed(Values(last_).data());
}

Chain::Chain(size_t width, const std::vector<Design>& designs)
    : context_{width, std::vector<char>(width), {}} {
  for (const Design& design : designs) stages_.push_back(make_stage(context_, design));
  stages_.push_back(std::make_unique<Collector>(context_, ready_));
  for (size_t i = 0; i + 1 < stages_.size(); ++i) stages_[i]->connect(stages_[i + 1].get());
}

void Chain::finish() {
  for (auto& stage : stages_) stage->finish();
}

}  // namespace eegsieve::live
