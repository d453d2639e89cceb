// Filters along time.
#include <cmath>

#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {
namespace {

// A state-variable section. Unlike a direct form, it keeps its precision in float32 when the edge
// is far below the rate.
struct Resonator {
  Resonator(double edge, double angle, bool is_highpass) {
    const double g = std::tan(std::acos(-1.0) * edge);
    const double k = 2 * std::cos(angle);
    const double scale = 1 / (1 + g * (g + k));
    damping = k + g;
    to_band = 2 * g * scale;
    to_low = g;
    gain = is_highpass ? scale : 0.5;
  }

  // The result lacks the gain.
  template <bool IsHighpass>
  float advance(float x, float& band_state, float& low_state) const {
    const float high = x - low_state - damping * band_state;
    const float band = band_state + to_band * high;
    const float low = low_state + to_low * (band_state + band);
    const float result = IsHighpass ? high : low_state + low;
    band_state = band;
    low_state = low;
    return result;
  }

  float damping, to_band, to_low, gain;
};

// The first value is taken off the signal, so that the filter starts settled.
template <bool IsHighpass>
class Butterworth {
 public:
  Butterworth(double edge, const float* first, size_t width)
      : first_(edge, std::acos(-1.0) / 8, IsHighpass),
        second_(edge, 3 * std::acos(-1.0) / 8, IsHighpass),
        width_(width),
        level_(first, first + width),
        state_(4 * width) {}

  // `y` may be `x`.
  void advance(const float* x, float* y) {
    float* const s = state_;
    run(x, y, level_.data(), s, s + width_, s + 2 * width_, s + 3 * width_);
  }

 private:
  void run(const float* x, float* y, const float* __restrict level, float* __restrict s0,
           float* __restrict s1, float* __restrict s2, float* __restrict s3) const {
    const Resonator first = first_, second = second_;
    const float gain = first.gain * second.gain;
    for (size_t c = 0; c < width_; ++c) {
      const float between = first.advance<IsHighpass>(x[c] - level[c], s0[c], s1[c]);
      y[c] = gain * second.advance<IsHighpass>(between, s2[c], s3[c]) + (IsHighpass ? 0 : level[c]);
    }
  }

  Resonator first_, second_;
  size_t width_;
  std::vector<float> level_;
  BufferOf<float> state_;
};

template <bool IsHighpass>
void both_ways(Moments x, double edge, size_t margin, size_t step, Moments out) {
  const std::unique_ptr<float[]> room(new float[(margin + 1 + (step > 1) * x.count) * x.width]);
  const Moments beyond{room.get(), margin, x.width};
  float* const dropped = beyond[margin];
  const Moments halfway{step > 1 ? beyond[margin + 1] : out.data, x.count, x.width};
  Butterworth<IsHighpass> forward(edge, x[mirrored(-Index(margin), x.count)], x.width);
  for (Index t = -Index(margin); t < 0; ++t) forward.advance(x[mirrored(t, x.count)], dropped);
  for (size_t t = 0; t < x.count; ++t) forward.advance(x[t], halfway[t]);
  for (size_t t = 0; t < margin; ++t) forward.advance(x[mirrored(x.count + t, x.count)], beyond[t]);

  const float* const last = margin ? beyond[margin - 1] : halfway[x.count - 1];
  Butterworth<IsHighpass> backward(edge, last, x.width);
  for (size_t t = margin; t-- > 0;) backward.advance(beyond[t], dropped);
  size_t n_left = out.count;
  for (size_t t = x.count; t-- > 0;) {
    const bool is_kept = t == (n_left - 1) * step;
    backward.advance(halfway[t], is_kept ? out[--n_left] : dropped);
  }
}

// Each vector of `x` holds one sample of several rows, and `reach` more fit on either side.
void moving_average(double* x, size_t length, size_t reach, double* out) {
  for (size_t i = 0; i < reach; ++i) {
    store(x - (i + 1) * kLanes, load(x + i * kLanes));
    store(x + (length + i) * kLanes, load(x + (length - 1 - i) * kLanes));
  }
  const double* const oldest = x - reach * kLanes;
  const double* const newest = x + reach * kLanes;
  const double gain = 1.0 / (2 * reach + 1);
  Vec sum{};
  for (size_t i = 0; i < 2 * reach; ++i) sum += load(oldest + i * kLanes);
  Vec leaving{};
  for (size_t t = 0; t < length; ++t) {
    sum += load(newest + t * kLanes) - leaving;
    leaving = load(oldest + t * kLanes);
    store(out + t * kLanes, sum * gain);
  }
}

}  // namespace

void butterworth_both_ways(Moments x, double edge, bool is_highpass, size_t margin, size_t step,
                           Moments out) {
  (is_highpass ? both_ways<true> : both_ways<false>)(x, edge, margin, step, out);
}

void smooth(Rows x, const int64_t* sizes, bool of_squares, Rows out) {
  constexpr size_t kSteps = 256;
  const size_t n = x.length;
  const size_t margin = *std::max_element(sizes, sizes + x.count) / 2 + kLanes;
  const size_t extent = (n + 2 * margin) * kLanes;
  const std::unique_ptr<double[]> room(new double[2 * extent]);
  double* const steps = room.get() + margin * kLanes;
  const Buffer tile(kLanes * kSteps);
  for (size_t first = 0, height = 0; first < x.count; first += height) {
    for (height = 1; height < kLanes && first + height < x.count; ++height)
      if (sizes[first + height] != sizes[first]) break;
    for_tiles(n, kSteps, [&](size_t begin, size_t count) {
      for (size_t i = 0; i < height; ++i) {
        double* const row = tile + i * kSteps;
        x[first + i].read(begin, count, row);
        for (size_t t = 0; of_squares && t < count; ++t) row[t] *= row[t];
      }
      for (size_t t = 0; t < count; t += kLanes)
        transpose(tile + t, kSteps, steps + (begin + t) * kLanes, kLanes);
    });
    moving_average(steps, n, sizes[first] / 2, steps + extent);
    moving_average(steps + extent, n, sizes[first] / 2, steps);
    for_tiles(n, kSteps, [&](size_t begin, size_t count) {
      for (size_t t = 0; t < count; t += kLanes)
        transpose(steps + (begin + t) * kLanes, kLanes, tile + t, kSteps);
      for (size_t i = 0; i < height; ++i) out[first + i].write(begin, count, tile + i * kSteps);
    });
  }
}

}  // namespace eegsieve
