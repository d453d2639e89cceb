// The local extrema of a signal, found 64 samples at a time.
#pragma once

#include <memory>

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// Their sample numbers, rising. Maxima and minima take turns.
class Extrema {
 public:
  explicit Extrema(size_t n) : n_(n), places_(new Index[n + kWord]) {}

  // The ends are no extrema. A plateau counts once, at its middle. Reads into the slack of `h`.
  void find(const double* h) {
    if (!find_without_plateaus(h)) find_with_plateaus(h);
    first_sign_ = size_ > 0 && h[places_[0]] > h[0] ? 1 : -1;
  }

  size_t n_samples() const { return n_; }
  size_t size() const { return size_; }
  Index operator[](size_t i) const { return places_[i]; }
  const Index* places() const { return places_.get(); }
  // 1 for a maximum, and -1 for a minimum.
  double sign(size_t i) const { return i % 2 ? -first_sign_ : first_sign_; }
  bool can_be_sifted() const { return size_ > 2; }

  // Between two extrema the signal crosses zero once at most.
  size_t n_crossings(const double* h) const {
    size_t count = 0;
    bool was_negative = h[0] < 0;
    for (size_t i = 0; i < size_; ++i) {
      const bool is_negative = h[places_[i]] < 0;
      count += is_negative != std::exchange(was_negative, is_negative);
    }
    return count + (was_negative != (h[n_ - 1] < 0));
  }

 private:
  static constexpr size_t kWord = 64;

  // False if two neighbours are equal. Bit i of a word tells of the step from first + i onward.
  bool find_without_plateaus(const double* h) {
    Index* end = places_.get();
    uint64_t fell = h[1] < h[0];  // into the word's first sample
    for (size_t first = 0, n_steps = n_ - 1; first < n_steps; first += kWord) {
      const Steps steps = steps_of_word(h + first);
      const uint64_t inside = ~uint64_t(0) >> (kWord - std::min(kWord, n_steps - first));
      if (steps.level & inside) return false;
      end = add_bits(end, first, (steps.falling ^ (steps.falling << 1 | fell)) & inside);
      fell = steps.falling >> (kWord - 1);
    }
    size_ = end - places_.get();
    return true;
  }

  // Adds `first` plus the number of each set bit, and returns the new end. It writes a few at once,
  // needed or not, since a loop that ends on the last one is mispredicted every time.
  static Index* add_bits(Index* to, Index first, uint64_t bits) {
    constexpr size_t kAtOnce = 6;
    constexpr uint64_t kTop = uint64_t(1) << (kWord - 1);
    Index* const end = to + count_bits(bits);
    do {
      for (size_t i = 0; i < kAtOnce; ++i) {
        *to++ = first + lowest_bit(bits | kTop);
        bits &= bits - 1;
      }
    } while (to < end);
    return end;
  }

  void find_with_plateaus(const double* h) {
    size_ = 0;
    for (size_t start = 1, end = 1; start + 1 < n_; start = ++end) {
      while (end + 2 < n_ && h[end + 1] == h[start]) ++end;
      const bool is_maximum = h[start] > h[start - 1] && h[start] > h[end + 1];
      const bool is_minimum = h[start] < h[start - 1] && h[start] < h[end + 1];
      if (is_maximum || is_minimum) places_[size_++] = (start + end) / 2;
    }
  }

  size_t n_;
  std::unique_ptr<Index[]> places_;  // not zeroed, so that memory is taken only as it is needed
  size_t size_ = 0;
  double first_sign_ = 1;
};

}  // namespace eegsieve
