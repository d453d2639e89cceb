// What the live stages are made of. The loops run across the channels, which the compiler
// vectorises.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/live/live.hpp"

namespace eegsieve::live {

inline double square(double x) { return x * x; }

inline size_t samples_in(double seconds, double sfreq) {
  return std::max<size_t>(std::lround(seconds * sfreq), 1);
}

// The share by which a running mean with that time constant moves toward each new value.
inline double pace_of(double seconds, double sfreq) { return -std::expm1(-1 / (seconds * sfreq)); }

inline double dot(const double* a, const double* b, size_t count) {
  return std::inner_product(a, a + count, b, 0.0);
}

// The value of that rank among these, which it reorders.
inline double ranked(double* values, size_t count, size_t rank) {
  std::nth_element(values, values + rank, values + count);
  return values[rank];
}

// As numpy.quantile. It reorders the values.
inline double quantile_of(double* values, size_t count, double share) {
  const double place = share * (count - 1);
  const size_t rank = size_t(place);
  const double below = ranked(values, count, rank);
  if (place == rank) return below;
  return below + (place - rank) * (*std::min_element(values + rank + 1, values + count) - below);
}

// out += the sum of weights[k] * row_at(k). Four rows at a time spare most of the stores.
template <class RowAt>
void add_rows(const double* weights, size_t count, RowAt row_at, size_t width,
              double* __restrict out) {
  size_t k = 0;
  for (; k + 4 <= count; k += 4) {
    const double *a = row_at(k), *b = row_at(k + 1), *c = row_at(k + 2), *d = row_at(k + 3);
    const double* const w = weights + k;
    for (size_t i = 0; i < width; ++i)
      out[i] += (w[0] * a[i] + w[1] * b[i]) + (w[2] * c[i] + w[3] * d[i]);
  }
  for (; k < count; ++k) {
    const double* const row = row_at(k);
    for (size_t i = 0; i < width; ++i) out[i] += weights[k] * row[i];
  }
}

class Matrix {
 public:
  Matrix(const double* rows, size_t n_out, size_t n_in)
      : n_out_(n_out), n_in_(n_in), columns_(n_out * n_in) {
    for (size_t row = 0; row < n_out; ++row)
      for (size_t column = 0; column < n_in; ++column)
        columns_[column * n_out + row] = rows[row * n_in + column];
  }
  Matrix(const Values& rows, size_t n_in) : Matrix(rows.data(), rows.size() / n_in, n_in) {}

  size_t n_out() const { return n_out_; }

  void add(const double* x, double* out) const {
    add_rows(x, n_in_, [&](size_t k) { return columns_.data() + k * n_out_; }, n_out_, out);
  }

  void apply(const double* x, double* out) const {
    std::fill_n(out, n_out_, 0.0);
    add(x, out);
  }

 private:
  size_t n_out_, n_in_;
  Values columns_;
};

// The latest frames by their age. It starts as zeros, or `settled` as copies of its first frame.
class History {
 public:
  History(size_t width, size_t length, bool settled = false)
      : width_(width), length_(length), n_copies_(settled ? length : 1), frames_(width * length) {}

  size_t length() const { return length_; }

  void push(const double* frame) {
    for (; n_copies_ > 0; --n_copies_) {
      newest_ = (newest_ > 0 ? newest_ : length_) - 1;
      std::copy_n(frame, width_, frames_.data() + newest_ * width_);
    }
    n_copies_ = 1;
  }

  const double* operator[](size_t age) const {
    const size_t place = newest_ + age;
    return frames_.data() + (place < length_ ? place : place - length_) * width_;
  }

  // out += the convolution with taps that lie `stride` frames apart.
  void convolve(const double* taps, size_t n_taps, size_t stride, double* out) const {
    add_rows(taps, n_taps, [&](size_t k) { return (*this)[k * stride]; }, width_, out);
  }

  // The same with a row of taps for each age, which has one for each channel.
  void convolve_each(const double* taps, double* __restrict out) const {
    for (size_t age = 0; age < length_; ++age, taps += width_) {
      const double* const frame = (*this)[age];
      for (size_t i = 0; i < width_; ++i) out[i] += taps[i] * frame[i];
    }
  }

 private:
  size_t width_, length_, n_copies_, newest_ = 0;
  Values frames_;
};

// The first frame. A filter that works on the rest starts settled, and an offset costs it no
// precision.
class Offset {
 public:
  explicit Offset(size_t width) : levels_(width) {}

  void take_off(double* frame) {
    if (!is_known_) std::copy_n(frame, levels_.size(), levels_.data());
    is_known_ = true;
    for (size_t i = 0; i < levels_.size(); ++i) frame[i] -= levels_[i];
  }

  double operator[](size_t channel) const { return levels_[channel]; }

 private:
  Values levels_;
  bool is_known_ = false;
};

// SciPy's second-order sections, in transposed direct form II.
class Sections {
 public:
  Sections(const Design& design, const std::string& name, size_t width)
      : sos_(design.rows(name, 6)), width_(width), offset_(width), state_(sos_.size() / 3 * width) {
    for (size_t s = 0; s < sos_.size(); s += 6)
      dc_gain_ *= (sos_[s] + sos_[s + 1] + sos_[s + 2]) / (1 + sos_[s + 4] + sos_[s + 5]);
  }

  void run(double* __restrict frame) {
    if (sos_.empty()) return;
    offset_.take_off(frame);
    for (size_t s = 0; s < sos_.size() / 6; ++s) {
      const double* const c = &sos_[6 * s];
      const double b0 = c[0], b1 = c[1], b2 = c[2], a1 = c[4], a2 = c[5];
      double* __restrict const first = &state_[2 * s * width_];
      double* __restrict const second = first + width_;
      for (size_t i = 0; i < width_; ++i) {
        const double x = frame[i];
        const double y = b0 * x + first[i];
        first[i] = b1 * x - a1 * y + second[i];
        second[i] = b2 * x - a2 * y;
        frame[i] = y;
      }
    }
    for (size_t i = 0; i < width_; ++i) frame[i] += dc_gain_ * offset_[i];
  }

 private:
  Values sos_;
  size_t width_;
  Offset offset_;
  Values state_;
  double dc_gain_ = 1;
};

inline std::vector<size_t> channels_in(const Values& mask) {
  std::vector<size_t> channels;
  for (size_t i = 0; i < mask.size(); ++i)
    if (mask[i]) channels.push_back(i);
  return channels;
}

// Tells the context where a state begins and ends.
class Episode {
 public:
  Episode(Context& context, const char* label, double sfreq, int channel = kAllChannels)
      : marks_(&context.marks), label_(label), sfreq_(sfreq), channel_(channel) {}

  bool is_on() const { return is_on_; }

  void set(bool on, size_t sample) {
    if (on != is_on_) marks_->push_back({label_, channel_, sample / sfreq_, on});
    is_on_ = on;
  }

 private:
  std::vector<Mark>* marks_;
  const char* label_;
  double sfreq_;
  int channel_;
  bool is_on_ = false;
};

inline std::vector<Episode> episode_for_each_channel(Context& context, const char* label,
                                                     double sfreq) {
  std::vector<Episode> episodes;
  for (size_t i = 0; i < context.width; ++i) episodes.emplace_back(context, label, sfreq, int(i));
  return episodes;
}

}  // namespace eegsieve::live
