// Local measures by which bursts and pops are found.
#include <cmath>

#include "kernels/artifacts/artifacts.hpp"

namespace eegsieve {
namespace {

// The ends are mirrored, so `x` needs three frames.
void median_of_five(Moments x, Moments out) {
  const auto frame = [&](Index i) {
    return x[std::min<Index>(std::abs(i), 2 * (x.count - 1) - i)];
  };
  for (Index f = 0; f < Index(x.count); ++f) {
    const float *a = frame(f - 2), *b = frame(f - 1), *c = frame(f), *d = frame(f + 1);
    const float* const e = frame(f + 2);
    float* __restrict const median = out[f];
    const auto least = [](float p, float q) { return p < q ? p : q; };
    const auto most = [](float p, float q) { return p > q ? p : q; };
    for (size_t i = 0; i < x.width; ++i) {
      const float low = most(least(a[i], b[i]), least(c[i], d[i]));
      const float high = least(most(a[i], b[i]), most(c[i], d[i]));
      median[i] = least(most(e[i], least(low, high)), most(low, high));
    }
  }
}

void add_moment(const float* __restrict x, const float* __restrict fast, size_t width,
                float* __restrict of_fast, float* __restrict of_rest, float* __restrict sums) {
  for (size_t c = 0; c < width; ++c) {
    const float rest = x[c] - fast[c];
    of_fast[c] += fast[c] * fast[c];
    of_rest[c] += rest * rest;
    sums[c] += rest;
  }
}

}  // namespace

void frame_powers(Moments x, Moments fast, size_t size, Moments of_fast, Moments of_rest) {
  const size_t width = x.width;
  const BufferOf<float> room(2 * of_fast.count * width);
  const Moments fast_power{room, of_fast.count, width};
  const Moments variance{fast_power[of_fast.count], of_fast.count, width};
  const BufferOf<float> sums(width);
  const float share = 1.0f / size;
  for (size_t f = 0; f < of_fast.count; ++f) {
    std::fill_n(sums.data(), width, 0.0f);
    for (size_t t = f * size; t < (f + 1) * size; ++t)
      add_moment(x[t], fast[t], width, fast_power[f], variance[f], sums);
    for (size_t c = 0; c < width; ++c) {
      fast_power[f][c] *= share;
      variance[f][c] = (variance[f][c] - sums[c] * sums[c] * share) * share;
    }
  }
  median_of_five(fast_power, of_fast);
  median_of_five(variance, of_rest);
}

void jumps(Moments x, size_t lag, const float* limits, bool* out) {
  for (size_t t = 0; t + lag < x.count; ++t) {
    const float* const before = x[t];
    const float* const after = x[t + lag];
    int is_beyond = 0;
    for (size_t c = 0; c < x.width; ++c) is_beyond |= std::abs(after[c] - before[c]) > limits[c];
    out[t] = is_beyond;
  }
}

}  // namespace eegsieve
