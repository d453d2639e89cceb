// A row in each lane. Two of its segments share a transform, as the real and the imaginary part.
#include "kernels/dct/lane_fft.hpp"
#include "kernels/spectra/spectra.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using Point = Complex<double>;

// Puts one segment of each row at every Point::kSize-th place of `to`, ready for the transform.
void place_segment(Rows rows, size_t start, const std::vector<double>& window, double gain,
                   double* tile, double* to) {
  const size_t size = window.size();
  const size_t pitch = round_up(size, kLanes);
  for (size_t lane = 0; lane < rows.count; ++lane)
    rows[lane].read(start, size, tile + lane * pitch);
  for (size_t t = 0; t < size; t += kLanes)
    transpose(tile + t, pitch, to + t * Point::kSize, Point::kSize);

  // Measured from the first sample, a constant gives exactly no power.
  const Vec origin = load(to);
  Vec sum{};
  for (size_t t = 0; t < size; ++t) sum += load(to + t * Point::kSize) - origin;
  const Vec mean = origin + sum / double(size);
  for (size_t t = 0; t < size; ++t)
    store(to + t * Point::kSize, (load(to + t * Point::kSize) - mean) * (gain * window[t]));
}

}  // namespace

void segment_power(Rows x, const std::vector<size_t>& starts, const std::vector<double>& weights,
                   const std::vector<double>& window, double* out, int n_threads) {
  constexpr double kWorkPerSample = 10;
  const size_t size = window.size();
  const size_t n_bins = size / 2 + 1;
  const LaneFft<double> fft(size);
  const double work = kWorkPerSample * x.count * starts.size() * size;
  parallel(ceil_div(x.count, kLanes), n_threads, work, [&](Tasks& groups) {
    const Buffer buffer(fft.buffer_size() + kLanes * Point::kSize);
    const Buffer tile(kLanes * round_up(size, kLanes));
    const Buffer sums(n_bins * kLanes);
    for (size_t group : groups) {
      const Rows rows = x.some(group * kLanes, kLanes);
      std::fill_n(sums.data(), n_bins * kLanes, 0.0);
      for (size_t first = 0; first < starts.size(); first += 2) {
        const size_t second = std::min(first + 1, starts.size() - 1);
        const double second_gain = second > first ? std::sqrt(weights[second]) : 0;
        place_segment(rows, starts[first], window, std::sqrt(weights[first]), tile, buffer);
        place_segment(rows, starts[second], window, second_gain, tile, buffer + kLanes);
        // The powers at bins k and -k add up to twice those of the two segments at k.
        const double* const z = fft.transform(buffer);
        for (size_t bin = 0; bin < n_bins; ++bin) {
          const Point up = Point::get(z, bin);
          const Point down = Point::get(z, bin ? size - bin : 0);
          const Vec power = up.re * up.re + up.im * up.im + down.re * down.re + down.im * down.im;
          store(sums + bin * kLanes, load(sums + bin * kLanes) + power);
        }
      }
      for (size_t lane = 0; lane < rows.count; ++lane)
        for (size_t bin = 0; bin < n_bins; ++bin)
          out[(group * kLanes + lane) * n_bins + bin] = sums[bin * kLanes + lane] / 2;
    }
  });
}

}  // namespace eegsieve
