// Circular filters without a delay, each lane with its own. Only kernels include this file.
#pragma once

#include "kernels/artifacts/lanes.hpp"
#include "kernels/dct/lane_fft.hpp"

namespace eegsieve {

using Point = Complex<float>;

// Two real signals share each complex transform, so a moment has Point::kSize of them.
class LaneFilter {
 public:
  explicit LaneFilter(size_t size)
      : size_(size),
        n_bins_(size / 2 + 1),
        fft_(size),
        buffer_(fft_.buffer_size()),
        gains_(n_bins_ * Point::kSize) {}

  // Lane i gets the gains in row (first + i) / per_row of `responses`.
  void choose(const float* responses, size_t per_row, size_t first, size_t n_lanes) {
    for (size_t i = 0; i < Point::kSize; ++i) {
      const float* const own = responses + (first + i % n_lanes) / per_row * n_bins_;
      for (size_t bin = 0; bin < n_bins_; ++bin) gains_.data()[bin * Point::kSize + i] = own[bin];
    }
  }

  float* input() const { return buffer_.data(); }

  // Returns where the result lies.
  const float* apply() const {
    float* const z = input();
    const float* const spectrum = fft_.transform(z);
    for (size_t bin = 0; bin < n_bins_; ++bin) {
      const Point gains = Point::get(gains_.data(), bin).scaled(0.5f / size_);
      const Floats alike = gains.re + gains.im;
      const Floats apart = gains.re - gains.im;
      const size_t mirror = bin ? size_ - bin : 0;
      const Point up = Point::get(spectrum, bin);
      const Point down = Point::get(spectrum, mirror);
      // Stored in reverse, so that a second forward transform is the inverse.
      Point{alike * up.re + apart * down.re, alike * up.im - apart * down.im}.put(z, mirror);
      Point{alike * down.re + apart * up.re, alike * down.im - apart * up.im}.put(z, bin);
    }
    return fft_.transform(z);
  }

 private:
  size_t size_, n_bins_;
  LaneFft<float> fft_;
  Scratch buffer_, gains_;
};

}  // namespace eegsieve
