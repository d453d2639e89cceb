// A row in each lane. Two of its segments share a transform, as the real and the imaginary part.
#include "kernels/dct/lane_fft.hpp"
#include "kernels/spectra/spectra.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using Point = Complex<double>;

// Measured from the first sample, so that a constant leaves exactly nothing.
double mean_of(const double* x, size_t size) {
  Vec sums[2] = {};
  size_t t = 0;
  for (; t + 2 * kLanes <= size; t += 2 * kLanes)
    for (size_t k = 0; k < 2; ++k) sums[k] += load(x + t + k * kLanes) - x[0];
  double sum = lane_sum(sums[0] + sums[1]);
  for (; t < size; ++t) sum += x[t] - x[0];
  return x[0] + sum / size;
}

// Puts one segment of each row at every Point::kSize-th place of `to`, ready for the transform.
// It reads and writes up to a vector's length beyond `size`.
void place_segment(Rows rows, size_t start, const double* window, size_t size, double gain,
                   double* scratch, double* to) {
  const double* from[kLanes];
  double means[kLanes];
  for (size_t lane = 0; lane < kLanes; ++lane) {
    double* const own = scratch + lane * round_up(size, kLanes);
    from[lane] = lane < rows.count ? rows[lane].peek(start, size, own, Edge::zeros) : from[0];
    means[lane] = mean_of(from[lane], size);
  }
  for (size_t t = 0; t < size; t += kLanes) {
    const Vec taper = gain * load(window + t);
    Vec square[kLanes];
    for (size_t lane = 0; lane < kLanes; ++lane)
      square[lane] = (load(from[lane] + t) - means[lane]) * taper;
    swap_blocks<1>(square, std::make_index_sequence<kLanes>{});
    for (size_t i = 0; i < kLanes; ++i) store(to + (t + i) * Point::kSize, square[i]);
  }
}

}  // namespace

void segment_power(Rows x, const std::vector<size_t>& starts, const std::vector<double>& weights,
                   const std::vector<double>& window, double* out, int n_threads) {
  constexpr double kWorkPerSample = 10;
  const size_t size = window.size();
  const size_t n_bins = size / 2 + 1;
  const LaneFft<double> fft(size);
  const Buffer taper(size);
  std::copy(window.begin(), window.end(), taper.data());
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
        place_segment(rows, starts[first], taper, size, std::sqrt(weights[first]), tile, buffer);
        place_segment(rows, starts[second], taper, size, second_gain, tile, buffer + kLanes);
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
