// The local extrema of a signal, found 64 samples at a time.
#pragma once

#include <memory>

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

using Place = int32_t;  // a sample's number

// For each byte, the numbers of its set bits.
struct BitNumbers {
  constexpr BitNumbers() {
    for (int byte = 0; byte < 256; ++byte)
      for (int bit = 0, count = 0; bit < 8; ++bit)
        if (byte >> bit & 1) of[byte][count++] = bit;
  }
  alignas(kCacheLine) Place of[256][8] = {};
};
inline constexpr BitNumbers kBitNumbers;

// In the order of time, so maxima and minima take turns. The ends are no extrema, and a plateau
// counts once, at its middle. The signal is read into its slack.
class Extrema {
 public:
  // The arrays are not zeroed, so that memory is taken only as it is needed.
  explicit Extrema(size_t n) : n_(n), places_(new Place[n + kWord]), values_(new double[n]) {}

  void find(const double* h) {
    forget();
    scan(h, n_);
  }

  // The same in parts, for a signal that is being written: each is scanned while it is in the
  // cache.
  void forget() {
    were_few_ = size_ * kWord < kFewBits * n_;
    size_ = 0;
    n_scanned_ = 0;
    has_plateau_ = false;
  }
  void scan(const double* h, size_t n_written) {
    const bool is_whole = n_written == n_;
    size_t first_new = size_;
    if (!has_plateau_) scan_steps(h, is_whole ? n_ - 1 : (n_written - 1) / kWord * kWord);
    if (is_whole && has_plateau_) {
      find_with_plateaus(h);
      first_new = 0;
    }
    for (size_t i = first_new, end = size_; i < end; ++i) values_[i] = h[places_[i]];
    if (!is_whole) return;
    first_value_ = h[0];
    last_value_ = h[n_ - 1];
  }

  size_t size() const { return size_; }
  bool can_be_sifted() const { return size_ > 2; }
  const Place* places() const { return places_.get(); }
  const double* values() const { return values_.get(); }
  // 1 for a maximum, and -1 for a minimum.
  double sign(size_t i) const { return (values_[0] > first_value_) == (i % 2 == 0) ? 1 : -1; }

  // Of the signal.
  size_t n_samples() const { return n_; }
  double first_value() const { return first_value_; }
  double last_value() const { return last_value_; }

  // There must be an extremum. Between two of them the signal crosses zero once at most.
  size_t n_crossings() const {
    const auto cross = [](double a, double b) { return size_t((a < 0) != (b < 0)); };
    size_t count = cross(first_value_, values_[0]) + cross(values_[size_ - 1], last_value_);
    for (size_t i = 1; i < size_; ++i) count += cross(values_[i - 1], values_[i]);
    return count;
  }

 private:
  static constexpr size_t kWord = 64;
  static constexpr size_t kFewBits = 4;

  // Bit i of a word tells of the step from sample first + i onward.
  void scan_steps(const double* h, size_t n_steps) {
    Place* end = places_.get() + size_;
    const size_t before = std::max<size_t>(n_scanned_, 1) - 1;
    uint64_t fell = h[before + 1] < h[before];  // into the word's first sample
    uint64_t level = 0;
    for (size_t first = n_scanned_; first < n_steps; first += kWord) {
      const Steps steps = steps_of_word(h + first);
      const uint64_t inside = ~uint64_t(0) >> (kWord - std::min(kWord, n_steps - first));
      level |= steps.level & inside;
      const uint64_t turns = (steps.falling ^ (steps.falling << 1 | fell)) & inside;
      end = were_few_ ? add_few_bits(end, Place(first), turns)
                      : add_many_bits(end, Place(first), turns);
      fell = steps.falling >> (kWord - 1);
    }
    has_plateau_ = level != 0;
    size_ = end - places_.get();
    n_scanned_ = n_steps;
  }

  // Both add `first` plus the number of each set bit, and return the new end. They write several at
  // once, needed or not, since a loop that ends on the last one is mispredicted every time.
  static Place* add_few_bits(Place* to, Place first, uint64_t bits) {
    constexpr uint64_t kTop = uint64_t(1) << (kWord - 1);
    do {
      for (size_t i = 0; i < kFewBits; ++i) {
        *to = first + Place(lowest_bit(bits | kTop));
        to += bits != 0;
        bits &= bits - 1;
      }
    } while (bits);
    return to;
  }

  static Place* add_many_bits(Place* to, Place first, uint64_t bits) {
    for (size_t bit = 0; bit < kWord; bit += 8) {
      const uint8_t byte = uint8_t(bits >> bit);
      add_to_eight(kBitNumbers.of[byte], first + Place(bit), to);
      to += count_bits(byte);
    }
    return to;
  }

  void find_with_plateaus(const double* h) {
    size_ = 0;
    for (size_t start = 1, end = 1; start + 1 < n_; start = ++end) {
      while (end + 2 < n_ && h[end + 1] == h[start]) ++end;
      const bool is_maximum = h[start] > h[start - 1] && h[start] > h[end + 1];
      const bool is_minimum = h[start] < h[start - 1] && h[start] < h[end + 1];
      if (is_maximum || is_minimum) places_[size_++] = Place((start + end) / 2);
    }
  }

  size_t n_;
  std::unique_ptr<Place[]> places_;
  std::unique_ptr<double[]> values_;
  size_t size_ = 0;
  size_t n_scanned_ = 0;  // steps
  bool has_plateau_ = false;
  bool were_few_ = false;  // in the signal before, which the next resembles
  double first_value_ = 0;
  double last_value_ = 0;
};

}  // namespace eegsieve
