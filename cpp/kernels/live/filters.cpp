// The linear filters along time.
#include "kernels/live/parts.hpp"

namespace eegsieve::live {
namespace {

class Recursive : public Stage {
 public:
  Recursive(Context& context, const Design& design)
      : Stage(context, 0), sections_(design, "sections", width_) {}

 private:
  void step(double* frame) override { sections_.run(frame); }

  Sections sections_;
};

// `taps` has a row for each age, with one tap for all channels or one for each.
class Convolution : public Stage {
 public:
  Convolution(Context& context, const Design& design)
      : Stage(context, design.count("delay")),
        taps_(design.rows("taps", design.count("n_taps", 1))),
        dc_gains_(design.values("dc_gains", width_)),
        offset_(width_),
        history_(width_, design.count("n_taps")) {
    if (!is_shared() && taps_.size() != history_.length() * width_) design.refuse("taps");
  }

 private:
  bool is_shared() const { return taps_.size() == history_.length(); }

  void step(double* frame) override {
    offset_.take_off(frame);
    history_.push(frame);
    for (size_t i = 0; i < width_; ++i) frame[i] = dc_gains_[i] * offset_[i];
    if (is_shared())
      history_.convolve(taps_.data(), taps_.size(), 1, frame);
    else
      history_.convolve_each(taps_.data(), frame);
  }

  Values taps_, dc_gains_;
  Offset offset_;
  History history_;
};

// With t = start + j * down, result j is row t % up of the bank times the frames from t / up back.
class Resampler : public Stage {
 public:
  Resampler(Context& context, const Design& design)
      : Stage(context, 0),
        up_(design.count("up", 1)),
        down_(design.count("down", 1)),
        start_(design.count("start")),
        bank_(design.rows("bank", up_)),
        offset_(width_),
        history_(width_, std::max<size_t>(bank_.size() / up_, 1)) {
    if (bank_.empty()) design.refuse("bank");
  }

  void feed(double* frame) override {
    offset_.take_off(frame);
    history_.push(frame);
    emit(SIZE_MAX);
  }

  void finish() override {
    const size_t total = (now_ * up_ + down_ - 1) / down_;
    while (n_out_ < total) {
      history_.push(Values(history_[0], history_[0] + width_).data());
      emit(total);
    }
  }

 private:
  void emit(size_t most) {
    ++now_;
    for (; n_out_ < most && start_ + n_out_ * down_ < now_ * up_; ++n_out_) {
      const size_t phase = (start_ + n_out_ * down_) % up_;
      for (size_t i = 0; i < width_; ++i) result_[i] = offset_[i];
      history_.convolve(&bank_[phase * history_.length()], history_.length(), 1, result_.data());
      next_->feed(result_.data());
    }
  }

  size_t up_, down_, start_, n_out_ = 0;
  Values bank_;
  Offset offset_;
  History history_;
  Values result_ = Values(width_);
};

// A Kalman filter for a level and for sinusoids, each of which wanders. All channels share its
// gains. They start large, which spares the transient of a fixed filter, and settle to those of a
// high-pass with notches.
//
// A component is a complex value and its rate of change, which both turn by its angle. The first
// is the level.
class Tracker : public Stage {
 public:
  Tracker(Context& context, const Design& design)
      : Stage(context, 0),
        size_(kStates * design.rows("angles", 1).size()),
        n_settling_(design.count("n_settling", 1)),
        keeps_level_(design.number("keeps_level")),
        wander_(design.values("wander", size_)),
        covariance_(size_ * size_),
        gains_(size_),
        states_(size_ * width_),
        offset_(width_) {
    if (size_ == 0) design.refuse("angles");
    for (double angle : design.rows("angles", 1))
      turns_.push_back({std::cos(angle), std::sin(angle)});
    const Values& doubts = design.values("doubts", size_);
    for (size_t i = 0; i < size_; ++i) covariance_[i * size_ + i] = doubts[i];
  }

 private:
  static constexpr size_t kStates = 4;
  struct Turn {
    double cosine, sine;
  };

  // Moves `rows`, one of that width for each state, on by a sample.
  void advance(double* rows, size_t width) const {
    for (const auto [cosine, sine] : turns_) {
      double* __restrict const real = rows;
      double* __restrict const imaginary = rows + width;
      double* __restrict const real_rate = rows + 2 * width;
      double* __restrict const imaginary_rate = rows + 3 * width;
      for (size_t i = 0; i < width; ++i) {
        const double u = real_rate[i], v = imaginary_rate[i];
        const double x = real[i] + u, y = imaginary[i] + v;
        real[i] = cosine * x - sine * y;
        imaginary[i] = sine * x + cosine * y;
        real_rate[i] = cosine * u - sine * v;
        imaginary_rate[i] = sine * u + cosine * v;
      }
      rows += kStates * width;
    }
  }

  // The EEG counts as noise of variance 1.
  void update_gains() {
    double variance = 1;
    for (size_t row = 0; row < size_; ++row) {
      gains_[row] = 0;
      for (size_t k = 0; k < size_; k += kStates) gains_[row] += covariance_[row * size_ + k];
      if (row % kStates == 0) variance += gains_[row];
    }
    for (size_t row = 0; row < size_; ++row)
      for (size_t k = 0; k < size_; ++k)
        covariance_[row * size_ + k] -= gains_[row] * gains_[k] / variance;
    for (double& gain : gains_) gain /= variance;
    scale_ = 1 / std::sqrt(variance);

    advance(covariance_.data(), size_);
    for (size_t row = 0; row < size_; ++row)
      for (size_t k = 0; k < row; ++k)
        std::swap(covariance_[row * size_ + k], covariance_[k * size_ + row]);
    advance(covariance_.data(), size_);
    for (size_t i = 0; i < size_; ++i) covariance_[i * size_ + i] += wander_[i];
  }

  // The surprise over its spread has the EEG at a gain of 1, away from the components.
  void step(double* __restrict frame) override {
    if (now_ < n_settling_) update_gains();
    offset_.take_off(frame);
    for (size_t k = 0; k < size_; k += kStates)
      for (size_t i = 0; i < width_; ++i) frame[i] -= states_[k * width_ + i];
    for (size_t k = 0; k < size_; ++k)
      for (size_t i = 0; i < width_; ++i) states_[k * width_ + i] += gains_[k] * frame[i];
    for (size_t i = 0; i < width_; ++i) {
      const double level = offset_[i] + states_[i] - gains_[0] / 2 * frame[i];
      frame[i] = scale_ * frame[i] + (keeps_level_ ? level : 0);
    }
    advance(states_.data(), width_);
  }

  size_t size_, n_settling_;
  bool keeps_level_;
  std::vector<Turn> turns_;
  Values wander_, covariance_, gains_, states_;
  double scale_ = 1;
  Offset offset_;
};

}  // namespace

std::unique_ptr<Stage> make_filter_stage(Context& context, const Design& design) {
  if (design.kind == "recursive") return std::make_unique<Recursive>(context, design);
  if (design.kind == "convolution") return std::make_unique<Convolution>(context, design);
  if (design.kind == "resampler") return std::make_unique<Resampler>(context, design);
  if (design.kind == "tracker") return std::make_unique<Tracker>(context, design);
  return nullptr;
}

}  // namespace eegsieve::live
