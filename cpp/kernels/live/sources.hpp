// The one operation by which eyes and muscle are taken out: their sources are estimated in each
// band, and subtracted while a gate is open.
#pragma once

#include "kernels/live/parts.hpp"

namespace eegsieve::live {

// The good channels at a typical amplitude of 1 and without their level, in which the artifacts'
// patterns are known. The level follows what goes out, so that an artifact does not bend it.
class GoodChannels {
 public:
  GoodChannels(const Design& design, size_t width, size_t delay)
      : rows_(channels_in(design.values("good", width))),
        unit_(design.number("unit")),
        level_pace_(design.number("level_pace")),
        drift_filter_(design, "drift_sections", rows_.size()),
        all_(width),
        own_(rows_.size()),
        tail_(rows_.size()),
        tails_(rows_.size(), delay + 1) {
    if (rows_.empty()) design.refuse("good");
  }

  size_t size() const { return rows_.size(); }

  const double* of(const double* frame) {
    for (size_t i = 0; i < all_.size(); ++i) all_[i] = frame[i] / unit_;
    if (levels_.empty())
      for (size_t row : rows_) levels_.push_back(all_[row]);
    for (size_t k = 0; k < size(); ++k) own_[k] = all_[rows_[k]] - levels_[k] + tail_[k];
    return own_.data();
  }

  // The latest frame with its other channels too, and with their levels.
  const double* all() const { return all_.data(); }

  // The drift filter has given each artifact a tail of the other sign, which goes with it.
  void subtract(Values& artifact, double* frame) {
    // The artifact was measured with the tail as it was a delay ago.
    const double* const measured = tails_[tails_.length() - 1];
    for (size_t k = 0; k < size(); ++k) tail_[k] = artifact[k] += tail_[k] - measured[k];
    drift_filter_.run(artifact.data());
    for (size_t k = 0; k < size(); ++k) {
      tail_[k] -= artifact[k];
      frame[rows_[k]] -= unit_ * artifact[k];
      levels_[k] += level_pace_ * (frame[rows_[k]] / unit_ - levels_[k]);
    }
    tails_.push(tail_.data());
  }

 private:
  std::vector<size_t> rows_;
  double unit_, level_pace_;
  Sections drift_filter_;
  Values all_, own_, tail_, levels_;
  History tails_;
};

// Filters for slow bands. They work on the means of `stride` frames, which is odd, so that their
// cost does not grow with the rate. `taps` has a row for each age, with one for each lane.
class SlowFilter {
 public:
  SlowFilter(const Design& design, const std::string& name, size_t width)
      : stride_(design.count("stride", 1)),
        taps_(design.rows(name, width)),
        means_(width, std::max<size_t>(taps_.size() / width, 1), true),
        sums_(width),
        before_(width),
        latest_(width) {
    if (means_.length() % 2 == 0 || stride_ % 2 == 0 || taps_.empty()) design.refuse(name);
  }

  size_t delay() const { return means_.length() / 2 * stride_ + 3 * (stride_ - 1) / 2; }

  void run(double* frame) {
    const size_t width = sums_.size();
    for (size_t i = 0; i < width; ++i) sums_[i] += frame[i] / stride_;
    if (++n_summed_ == stride_) {
      means_.push(sums_.data());
      before_.swap(latest_);
      std::fill(latest_.begin(), latest_.end(), 0.0);
      std::fill(sums_.begin(), sums_.end(), 0.0);
      means_.convolve_each(taps_.data(), latest_.data());
      n_summed_ = 0;
    }
    const double rest = 1 - double(n_summed_ + 1) / stride_;
    for (size_t i = 0; i < width; ++i) frame[i] = latest_[i] + rest * (before_[i] - latest_[i]);
  }

 private:
  size_t stride_, n_summed_ = 0;
  Values taps_;
  History means_;
  Values sums_, before_, latest_;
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
// The highest band is the source itself, less what its taps give. What the taps leave of the delay
// goes to the power.
class Sources {
 public:
  Sources(const Design& design, const std::string& name, size_t width)
      : width_(width),
        n_bands_(design.count(name + "_bands", 1, design.count("n_bands"))),
        n_lanes_(design.rows(name + "_filters", n_bands_ * width).size() / width),
        n_sources_(n_lanes_ / n_bands_),
        n_below_(std::min((design.count("n_bands") - 1) * n_sources_, n_lanes_)),
        band_filter_(design, name + "_taps", n_lanes_),
        inputs_(n_lanes_, band_filter_.delay() + 1),
        courses_(n_lanes_, design.count("delay", band_filter_.delay()) - band_filter_.delay() + 1),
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
    band_filter_.run(lanes_.data());
    const double* const direct = inputs_[inputs_.length() - 1];
    for (size_t lane = n_below_; lane < n_lanes_; ++lane)
      lanes_[lane] = direct[lane] - lanes_[lane];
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
  size_t width_, n_bands_, n_lanes_, n_sources_, n_below_;
  SlowFilter band_filter_;
  History inputs_, courses_;
  Envelope envelope_;
  std::vector<Matrix> filters_, mixing_;
  Values lanes_ = Values(n_lanes_);
  const double* powers_ = nullptr;
};

}  // namespace eegsieve::live
