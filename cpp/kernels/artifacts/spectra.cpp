// Work in bands. Two real signals share each complex transform, as its real and imaginary part.
#include "kernels/artifacts/lane_filter.hpp"

namespace eegsieve {
namespace {

// The channels of one moment from `first` on, and zeros where there are none.
Floats some_channels(Moments x, size_t moment, size_t first) {
  if (first + kFloats <= x.width) return load(x[moment] + first);
  float values[kFloats] = {};
  for (size_t c = first; c < x.width; ++c) values[c - first] = x[moment][c];
  return load(values);
}

}  // namespace

void row_spectra(Rows x, const float* taper, bool of_steps, Rows out) {
  const size_t size = x.length;
  const size_t count = size - of_steps;
  const size_t pitch = round_up(size, kFloats);
  const LaneFft<float> fft(size);
  const BufferOf<float> buffer(fft.buffer_size() + kFloats * Point::kSize);
  const BufferOf<float> tile(Point::kSize * pitch);
  const Buffer row(size + 1);
  for_tiles(x.count, Point::kSize, [&](size_t first, size_t n_rows) {
    // Rows of any size share a transform, so each is scaled to lose no precision to the other.
    float scales[Point::kSize] = {};
    for (size_t i = 0; i < n_rows; ++i) {
      x[first + i].read(0, size, row);
      for (size_t t = 0; of_steps && t < count; ++t) row[t] = row[t + 1] - row[t];
      Vec sums{}, lowest = splat(row[0]), highest = lowest;
      std::fill_n(row + count, kLanes, row[0]);
      for (size_t t = 0; t < count; t += kLanes) {
        sums += load(row + t) - row[0];
        lowest = vmin(lowest, load(row + t));
        highest = vmax(highest, load(row + t));
      }
      const double mean = row[0] + lane_sum(sums) / count;
      scales[i] = lane_max(highest) - lane_min(lowest);
      const double gain = scales[i] > 0 ? 1.0 / scales[i] : 0;
      float* const tapered = tile + i * pitch;
      for (size_t t = 0; t < count; ++t) tapered[t] = float((row[t] - mean) * gain) * taper[t];
    }
    for (size_t t = 0; t < size; t += kFloats)
      for (size_t lane : {size_t(0), kFloats})
        transpose(tile + lane * pitch + t, pitch, buffer + t * Point::kSize + lane, Point::kSize);
    const float* const z = fft.transform(buffer);
    const Point halves = Point::get(scales, 0).scaled(0.5f);
    for (size_t bin = 0; 2 * bin < out.length; ++bin) {
      const Point up = Point::get(z, bin);
      const Point down = Point::get(z, bin ? size - bin : 0);
      float parts[2 * Point::kSize];
      Point{(up.re + down.re) * halves.re, (up.im + down.im) * halves.im}.put(parts, 0);
      Point{(up.im - down.im) * halves.re, (down.re - up.re) * halves.im}.put(parts, 1);
      for (size_t i = 0; i < n_rows; ++i) {
        float* const pair = static_cast<float*>(out.data) + (first + i) * out.length + 2 * bin;
        pair[0] = parts[i];
        pair[1] = parts[Point::kSize + i];
      }
    }
  });
}

// With Z the transform of a + ib, the products of Z at bins k and -k add up to twice those of A and
// B at k. So the two need not be taken apart.
void band_products(Moments x, const std::vector<size_t>& starts, const float* taper, size_t size,
                   Rows weights, double* out) {
  constexpr size_t kTermsPerPair = 4;
  constexpr size_t kMostPairs = 32;  // at once
  const size_t n = x.width;
  const size_t pitch = round_up(n, kProductPitch);
  std::vector<size_t> bins;
  for (size_t bin = 0; bin < weights.length; ++bin)
    for (size_t band = 0; band < weights.count; ++band)
      if (weights[band].at(bin) != 0) {
        bins.push_back(bin);
        break;
      }

  const LaneFft<float> fft(size);
  const Scratch buffer(fft.buffer_size());
  const size_t per_bin = kMostPairs * kTermsPerPair * pitch + kProductPitch;
  const Scratch spectra(bins.size() * per_bin);
  const BufferOf<float> of_bin(pitch * pitch);
  const BufferOf<float> of_bands(weights.count * pitch * pitch);
  for_tiles(ceil_div(starts.size(), 2), kMostPairs, [&](size_t first_pair, size_t n_pairs) {
    for (size_t pair = 0; pair < n_pairs; ++pair)
      for (size_t c = 0; c < pitch; c += kFloats) {
        const size_t window = 2 * (first_pair + pair);
        const bool has_second = window + 1 < starts.size();
        Point sum{};
        for (size_t t = 0; t < size; ++t) {
          const Floats second = has_second ? some_channels(x, starts[window + 1] + t, c) : Floats{};
          const Point both{some_channels(x, starts[window] + t, c), second};
          both.put(buffer.data(), t);
          sum = sum + both;
        }
        const Point mean = sum.scaled(1.0f / size);
        for (size_t t = 0; t < size; ++t)
          (Point::get(buffer.data(), t) - mean).scaled(taper[t]).put(buffer.data(), t);
        const float* const z = c < n ? fft.transform(buffer.data()) : buffer.data();
        for (size_t i = 0; i < bins.size(); ++i) {
          const Point up = Point::get(z, bins[i]);
          const Point down = Point::get(z, bins[i] ? size - bins[i] : 0);
          float* const terms = spectra.data() + i * per_bin + pair * kTermsPerPair * pitch + c;
          store(terms, up.re);
          store(terms + pitch, up.im);
          store(terms + 2 * pitch, down.re);
          store(terms + 3 * pitch, down.im);
        }
      }
    for (size_t i = 0; i < bins.size(); ++i) {
      std::fill_n(of_bin.data(), pitch * pitch, 0.0f);
      add_outer_products(spectra.data() + i * per_bin, n_pairs * kTermsPerPair, pitch, of_bin);
      for (size_t band = 0; band < weights.count; ++band) {
        const float weight = weights[band].at(bins[i]) / 2;
        float* const sums = of_bands + band * pitch * pitch;
        for (size_t j = 0; weight != 0 && j < pitch * pitch; j += kFloats)
          store(sums + j, load(sums + j) + weight * load(of_bin + j));
      }
    }
  });
  for (size_t band = 0; band < weights.count; ++band)
    for (size_t i = 0; i < n; ++i)
      for (size_t j = 0; j < n; ++j)
        *out++ = of_bands[(band * pitch + std::min(i, j)) * pitch + std::max(i, j)];
}

void split_bands(Moments x, size_t size, Rows responses, size_t per_band, size_t first, Rows out) {
  LaneFilter filter(size);
  for_tiles(x.width, Point::kSize, [&](size_t c, size_t n_channels) {
    float* const z = filter.input();
    for (size_t t = 0; t < x.count; ++t)
      Point{some_channels(x, t, c), some_channels(x, t, c + kFloats)}.put(z, t);
    std::fill(z + x.count * Point::kSize, z + size * Point::kSize, 0.0f);
    filter.choose(static_cast<const float*>(responses.data), per_band, c, n_channels);
    const float* const filtered = filter.apply() + first * Point::kSize;
    for_tiles(out.length, kTile / 4, [&](size_t begin, size_t count) {
      for (size_t i = 0; i < n_channels; ++i) {
        float* const row = static_cast<float*>(out[c + i].data);
        for (size_t t = begin; t < begin + count; ++t) row[t] = filtered[t * Point::kSize + i];
      }
    });
  });
}

}  // namespace eegsieve
