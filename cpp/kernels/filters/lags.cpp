// Sums of lagged products by FFT. The cross-spectra of many blocks are added before one inverse.
#include "kernels/filters/block_pairs.hpp"
#include "kernels/filters/circular_filter.hpp"
#include "kernels/filters/filters.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// The blocks are summed in shares that the threads have no say in, so they change no digit.
constexpr size_t kMostShares = 64;
constexpr size_t kLeastRoundsPerShare = 8;  // so that its inverse adds little

template <class Real>
class CrossSpectrum {
 public:
  static constexpr size_t kPairs = kLanesOf<Real>;

  CrossSpectrum(const CircularFilter<Real>& fft, size_t overlap)
      : fft_(fft), overlap_(overlap), hop_(fft.size() - overlap) {}

  // Up to kPairs pairs.
  void add(Rows weights, Rows x, const Pair* pairs, size_t n_pairs) {
    transform(weights, pairs, n_pairs, 0, hop_, of_weights_);
    transform(x, pairs, n_pairs, overlap_ / 2, fft_.size(), of_x_);
    for (size_t i = 0; i < fft_.size(); ++i) {
      const Point product = Point::get(of_weights_, i).conjugate().times(Point::get(of_x_, i));
      (Point::get(sum_, i) + product).put(sum_, i);
    }
  }

  // Adds the sums so far to `out`, and starts anew.
  void hand_over(double* out) {
    fft_.invert(sum_);
    for (size_t lag = 0; lag <= overlap_; ++lag)
      for (size_t lane = 0; lane < kPairs; ++lane)
        out[overlap_ - lag] += double(sum_[lag * Point::kSize + lane]) / fft_.size();
    std::fill_n(sum_.data(), fft_.size() * Point::kSize, Real(0));
  }

 private:
  using Point = Complex<Real>;

  // Of `length` samples that begin `lead` before each block, and zeros after them.
  void transform(Rows rows, const Pair* pairs, size_t n_pairs, size_t lead, size_t length,
                 Real* z) {
    for (size_t lane = n_pairs; lane < kPairs; ++lane) std::fill_n(chunks_[lane], kChunk, Real(0));
    for (size_t part = 0; part < 2; ++part)
      for_tiles(length, kChunk, [&](size_t begin, size_t count) {
        for (size_t lane = 0; lane < n_pairs; ++lane) {
          const Index from = Index(pairs[lane].start + part * hop_ + begin) - Index(lead);
          rows[pairs[lane].row].read(from, count, chunks_[lane], Edge::zeros);
        }
        chunks_.put(z + begin * Point::kSize, part, count);
      });
    std::fill(z + length * Point::kSize, z + fft_.size() * Point::kSize, Real(0));
    fft_.transform(z);
  }

  const CircularFilter<Real>& fft_;
  size_t overlap_;
  size_t hop_;
  BufferOf<Real> of_weights_{fft_.size() * Point::kSize};
  BufferOf<Real> of_x_{fft_.size() * Point::kSize};
  BufferOf<Real> sum_{fft_.size() * Point::kSize};
  LaneChunks<Real> chunks_;
};

template <class Real>
void sum_in(Rows weights, Rows x, size_t n_taps, double* out, int n_threads) {
  constexpr size_t kPairs = CrossSpectrum<Real>::kPairs;
  const size_t overlap = n_taps - 1;
  const CircularFilter<Real> fft(std::vector<Real>{}, block_size(x.length, overlap));
  const std::vector<Pair> pairs = pairs_of(x, fft.size() - overlap);
  const size_t n_rounds = ceil_div(pairs.size(), kPairs);
  const size_t per_share = kPairs * std::max(ceil_div(n_rounds, kMostShares), kLeastRoundsPerShare);
  const size_t n_shares = ceil_div(pairs.size(), per_share);
  std::vector<double> shares(n_shares * n_taps);
  parallel(n_shares, n_threads, 10.0 * pairs.size() * fft.size(), [&](Tasks& tasks) {
    CrossSpectrum<Real> spectrum(fft, overlap);
    for (size_t share : tasks) {
      const size_t first = share * per_share;
      for_tiles(std::min(per_share, pairs.size() - first), kPairs, [&](size_t begin, size_t count) {
        spectrum.add(weights, x, &pairs[first + begin], count);
      });
      spectrum.hand_over(&shares[share * n_taps]);
    }
  });
  std::fill_n(out, n_taps, 0.0);
  for (size_t i = 0; i < shares.size(); ++i) out[i % n_taps] += shares[i];
}

}  // namespace

void lag_products(Rows weights, Rows x, size_t n_taps, double* out, int n_threads) {
  (x.single ? sum_in<float> : sum_in<double>)(weights, x, n_taps, out, n_threads);
}

}  // namespace eegsieve
