// The one operation by which eyes and muscle are taken out: their sources are estimated in each
// band, and subtracted while a gate is open.
#pragma once

#include "kernels/live/parts.hpp"

namespace eegsieve::live {

// The good channels at a typical amplitude of 1, in which the artifacts' patterns are known.
class GoodChannels {
 public:
  GoodChannels(const Design& design, size_t width)
      : rows_(channels_in(design.values("good", width))),
        unit_(design.number("unit")),
        levelling_(design, "levelling", width),
        level_(width),
        own_(rows_.size()) {
    if (rows_.empty()) design.refuse("good");
  }

  size_t size() const { return rows_.size(); }

  const double* of(const double* frame) {
    for (size_t i = 0; i < level_.size(); ++i) level_[i] = frame[i] / unit_;
    levelling_.run(level_.data());
    for (size_t k = 0; k < size(); ++k) own_[k] = level_[rows_[k]];
    return own_.data();
  }

  // The latest frame with its other channels too.
  const double* all() const { return level_.data(); }

  void subtract(size_t channel, double value, double* frame) const {
    frame[rows_[channel]] -= unit_ * value;
  }

 private:
  std::vector<size_t> rows_;
  double unit_;
  Sections levelling_;  // a high-pass for the detectors alone, if the frames have had none
  Values level_, own_;
};

// A detector sees the newest frame, and the gate acts on an earlier one. So an episode can be
// removed from its start if it is recognised within the delay.
class Gate {
 public:
  Gate(double sfreq, double closing_seconds)
      : opening_(1.0 / samples_in(kOpeningSeconds, sfreq)),
        closing_(1.0 / samples_in(closing_seconds, sfreq)) {}

  // One that has not yet passed is joined to it.
  void cover(size_t begin, size_t end) {
    begin_ = end_ > passed_ ? std::min(begin_, begin) : begin;
    end_ = std::max(end_, end);
  }

  void shut() { end_ = 0; }
  size_t end() const { return end_; }

  // From 0 to 1. It is called for each sample in turn.
  double at(size_t sample) {
    passed_ = sample;
    const bool is_wanted = begin_ <= sample && sample < end_;
    share_ = is_wanted ? std::min(share_ + opening_, 1.0) : std::max(share_ - closing_, 0.0);
    return share_;
  }

 private:
  static constexpr double kOpeningSeconds = 0.02;

  double opening_, closing_, share_ = 0;
  size_t begin_ = 0, end_ = 0, passed_ = 0;
};

inline size_t earlier(size_t sample, size_t by) { return sample - std::min(sample, by); }

// The squares of some values, through two running means in series.
class Envelope {
 public:
  Envelope(size_t width, double pace) : pace_(pace), rough_(width), smooth_(width) {}

  const double* update(const double* values) {
    for (size_t i = 0; i < rough_.size(); ++i) {
      rough_[i] += pace_ * (square(values[i]) - rough_[i]);
      smooth_[i] += pace_ * (rough_[i] - smooth_[i]);
    }
    return smooth_.data();
  }

 private:
  double pace_;
  Values rough_, smooth_;
};

// Each lane is one source in one band, band after band. The `filters` give them with the brain at
// unit variance, the `taps` cut them to their band, and `mixing` takes them back to the channels.
// The taps look ahead by `reach`, and what is left of the delay goes to the power.
class Sources {
 public:
  Sources(const Design& design, const std::string& name, size_t width)
      : width_(width),
        n_bands_(design.count(name + "_bands", 1, design.count("n_bands"))),
        n_lanes_(design.rows(name + "_filters", n_bands_ * width).size() / width),
        n_sources_(n_lanes_ / n_bands_),
        taps_(design.values(name + "_taps", (2 * design.count("reach") + 1) * n_lanes_)),
        inputs_(n_lanes_, 2 * design.count("reach") + 1),
        courses_(n_lanes_,
                 design.count("delay", design.count("reach")) - design.count("reach") + 1),
        envelope_(n_lanes_, design.number("power_pace")) {
    const Values& filters = design.values(name + "_filters", n_lanes_ * width);
    const Values& mixing = design.values(name + "_mixing", n_lanes_ * width);
    for (size_t first = 0; first < filters.size(); first += n_sources_ * width) {
      filters_.emplace_back(&filters[first], n_sources_, width);
      mixing_.emplace_back(&mixing[first], width, n_sources_);
    }
  }

  size_t n_lanes() const { return n_lanes_; }

  void take(const double* frame) {
    for (size_t band = 0; band < filters_.size(); ++band)
      filters_[band].apply(frame, &lanes_[band * n_sources_]);
    inputs_.push(lanes_.data());
    std::fill(lanes_.begin(), lanes_.end(), 0.0);
    inputs_.convolve_each(taps_.data(), lanes_.data());
    courses_.push(lanes_.data());
    powers_ = envelope_.update(lanes_.data());
  }

  // Adds to `removed`, which has a frame for each band, and takes nothing that is there already.
  // `share_of(lane, excess)` says how much to take, given the power beyond the brain's.
  template <class Rule>
  void remove(double* removed, Rule share_of) {
    const double* const courses = courses_[courses_.length() - 1];
    for (size_t band = 0; band < filters_.size(); ++band, removed += width_) {
      filters_[band].apply(removed, lanes_.data());
      for (size_t k = 0; k < n_sources_; ++k) {
        const size_t lane = band * n_sources_ + k;
        const double excess = std::max(powers_[lane] - 1, 0.0);
        lanes_[k] = (courses[lane] - lanes_[k]) * share_of(lane, excess);
      }
      mixing_[band].add(lanes_.data(), removed);
    }
  }

 private:
  size_t width_, n_bands_, n_lanes_, n_sources_;
  Values taps_;
  History inputs_, courses_;
  Envelope envelope_;
  std::vector<Matrix> filters_, mixing_;
  Values lanes_ = Values(n_lanes_);
  const double* powers_ = nullptr;
};

}  // namespace eegsieve::live
