// The filters that depend on the signal's size.
#include <utility>

#include "kernels/live/parts.hpp"

namespace eegsieve::live {
namespace {

// SciPy's local Wiener filter. A negative `noise` asks for the mean local variance so far, of which
// `memory` frames count.
class Wiener : public Stage {
 public:
  Wiener(Context& context, const Design& design)
      : Stage(context, design.count("delay", 0, design.count("window", 1) - 1)),
        history_(width_, design.count("window"), true),
        memory_(design.count("memory", 1)),
        measures_noise_(design.number("noise") < 0),
        noise_(width_, design.number("noise")) {}

 private:
  void step(double* frame) override {
    history_.push(frame);
    const double* const centre = history_[delay_];
    std::fill(sums_.begin(), sums_.end(), 0.0);
    std::fill(squares_.begin(), squares_.end(), 0.0);
    for (size_t age = 0; age < history_.length(); ++age)
      for (size_t i = 0; i < width_; ++i) {
        const double deviation = history_[age][i] - centre[i];
        sums_[i] += deviation;
        squares_[i] += square(deviation);
      }
    for (size_t i = 0; i < width_; ++i) {
      const double shift = sums_[i] / history_.length();
      const double variance = squares_[i] / history_.length() - square(shift);
      if (measures_noise_) noise_[i] += (variance - noise_[i]) / std::min(now_ + 1, memory_);
      frame[i] = centre[i] + shift * (variance > noise_[i] ? noise_[i] / variance : 1);
    }
  }

  History history_;
  size_t memory_;
  bool measures_noise_;
  Values noise_, sums_ = Values(width_), squares_ = Values(width_);
};

// The whole of a wavelet transform, as its nodes need it.
struct Tree {
  Tree(const Design& design, size_t n_channels)
      : width(n_channels),
        level(design.count("level", 1, 24)),
        bank(design.rows("bank", 4)),
        n_taps(bank.size() / 4),
        is_decimated(design.number("is_decimated")),
        splits_details(design.number("splits_details")),
        is_hard(design.number("is_hard")),
        thresholds(design.values("thresholds", (splits_details ? 1 << level : level + 1) * width)) {
    if (n_taps == 0) design.refuse("bank");
  }

  // Of the way down from that depth and back up to it.
  size_t delay_below(size_t depth) const { return (n_taps - 1) * ((1 << level) - (1 << depth)); }

  size_t width, level;
  Values bank;  // low and high for the analysis, and then for the synthesis
  size_t n_taps;
  bool is_decimated, splits_details, is_hard;
  Values thresholds;  // a row for each leaf, the slowest first
};

// It works at the full rate. A decimated transform keeps only every so many coefficients.
class Node {
 public:
  // Takes the thresholds of its leaves from `unused` on.
  Node(const Tree& tree, size_t depth, bool is_leaf, const double*& unused)
      : tree_(tree),
        depth_(depth),
        input_(tree.width, 1 + (is_leaf ? tree.delay_below(depth) : (tree.n_taps - 1) << depth)),
        half_(tree.width) {
    if (is_leaf) {
      thresholds_ = std::exchange(unused, unused + tree.width);
      return;
    }
    const bool is_last = depth + 1 == tree.level;
    children_.emplace_back(tree, depth + 1, is_last, unused);
    children_.emplace_back(tree, depth + 1, is_last || !tree.splits_details, unused);
    results_.assign(2, History(tree.width, input_.length()));
  }

  void run(double* frame, size_t now) {
    input_.push(frame);
    if (children_.empty())
      shrink(input_[input_.length() - 1], frame);
    else
      split_and_join(frame, now);
  }

 private:
  void shrink(const double* x, double* out) const {
    for (size_t i = 0; i < tree_.width; ++i) {
      const double limit = thresholds_[i];
      const double hard = std::abs(x[i]) < limit ? 0 : x[i];
      out[i] = tree_.is_hard ? hard : x[i] - std::clamp(x[i], -limit, limit);
    }
  }

  void split_and_join(double* frame, size_t now) {
    const size_t stride = size_t(1) << depth_, n_taps = tree_.n_taps;
    const bool is_kept = (now + 1 - tree_.delay_below(depth_ + 1)) % (2 * stride) == 0;
    const double weight = tree_.is_decimated ? is_kept : 0.5;
    std::fill_n(frame, tree_.width, 0.0);
    for (size_t side = 0; side < 2; ++side) {
      std::fill(half_.begin(), half_.end(), 0.0);
      input_.convolve(&tree_.bank[side * n_taps], n_taps, stride, half_.data());
      children_[side].run(half_.data(), now);
      for (double& value : half_) value *= weight;
      results_[side].push(half_.data());
      results_[side].convolve(&tree_.bank[(2 + side) * n_taps], n_taps, stride, frame);
    }
  }

  const Tree& tree_;
  size_t depth_;
  History input_;
  Values half_;
  const double* thresholds_ = nullptr;
  std::vector<Node> children_;
  std::vector<History> results_;
};

class Wavelets : public Stage {
 public:
  Wavelets(Context& context, Tree tree)
      : Stage(context, tree.delay_below(0)),
        tree_(std::move(tree)),
        unused_(tree_.thresholds.data()),
        root_(tree_, 0, false, unused_),
        offset_(width_) {}

 private:
  void step(double* frame) override {
    offset_.take_off(frame);
    root_.run(frame, now_);
    for (size_t i = 0; i < width_; ++i) frame[i] += offset_[i];
  }

  Tree tree_;
  const double* unused_;
  Node root_;
  Offset offset_;
};

}  // namespace

std::unique_ptr<Stage> make_denoising_stage(Context& context, const Design& design) {
  if (design.kind == "wiener") return std::make_unique<Wiener>(context, design);
  if (design.kind == "wavelets")
    return std::make_unique<Wavelets>(context, Tree(design, context.width));
  return nullptr;
}

}  // namespace eegsieve::live
