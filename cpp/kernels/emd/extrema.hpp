// The local extrema of a signal, found 64 samples at a time.
#pragma once

#include <vector>

#include "support/rows.hpp"
#include "support/simd.hpp"

namespace eegsieve {

// Sample numbers, rising.
class Places {
 public:
  explicit Places(size_t most) : places_(most + kWord) {}

  static constexpr size_t kWord = 64;
  size_t size() const { return size_; }
  Index operator[](size_t i) const { return places_[i]; }
  void clear() { size_ = 0; }
  void add(Index place) { places_[size_++] = place; }

  // Adds `first` plus the number of each set bit. It writes a few at once, needed or not, since a
  // loop that ends on the last one is mispredicted every time.
  void add_bits(Index first, uint64_t bits) {
    constexpr size_t kAtOnce = 4;
    constexpr uint64_t kTop = uint64_t(1) << (kWord - 1);
    Index* to = places_.data() + size_;
    size_ += count_bits(bits);
    do {
      for (size_t i = 0; i < kAtOnce; ++i) {
        *to++ = first + lowest_bit(bits | kTop);
        bits &= bits - 1;
      }
    } while (bits);
  }

 private:
  std::vector<Index> places_;
  size_t size_ = 0;
};

struct Extrema {
  explicit Extrema(size_t n) : maxima(n / 2), minima(n / 2) {}

  // The ends are no extrema. A plateau counts once, at its middle. Reads into the slack of `h`.
  void find(const double* h, size_t n) {
    if (!find_without_plateaus(h, n)) find_with_plateaus(h, n);
  }

  size_t size() const { return maxima.size() + minima.size(); }
  bool can_be_sifted() const { return maxima.size() > 0 && minima.size() > 0 && size() > 2; }

  Places maxima;
  Places minima;

 private:
  // False if two neighbours are equal. Bit i of a word tells of the step from first + i onward.
  bool find_without_plateaus(const double* h, size_t n) {
    constexpr size_t kWord = Places::kWord;
    maxima.clear();
    minima.clear();
    uint64_t rose = 0;  // into the word's first sample
    uint64_t fell = 0;
    for (size_t first = 0; first + 1 < n; first += kWord) {
      uint64_t rises = 0;
      uint64_t falls = 0;
      for (size_t i = 0; i < kWord; i += kLanes) {
        const Vec here = load(h + first + i);
        const Vec next = load(h + first + i + 1);
        rises |= lanes_greater(next, here) << i;
        falls |= lanes_greater(here, next) << i;
      }
      const uint64_t inside = ~uint64_t(0) >> (kWord - std::min(kWord, n - 1 - first));
      if (~(rises | falls) & inside) return false;
      maxima.add_bits(first, (rises << 1 | rose) & falls & inside);
      minima.add_bits(first, (falls << 1 | fell) & rises & inside);
      rose = rises >> (kWord - 1);
      fell = falls >> (kWord - 1);
    }
    return true;
  }

  void find_with_plateaus(const double* h, size_t n) {
    maxima.clear();
    minima.clear();
    for (size_t start = 1, end = 1; start + 1 < n; start = ++end) {
      while (end + 2 < n && h[end + 1] == h[start]) ++end;
      if (h[start] > h[start - 1] && h[start] > h[end + 1]) maxima.add((start + end) / 2);
      if (h[start] < h[start - 1] && h[start] < h[end + 1]) minima.add((start + end) / 2);
    }
  }
};

}  // namespace eegsieve
