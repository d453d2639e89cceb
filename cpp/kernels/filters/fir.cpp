// FIR filtering: direct for few taps, overlap-save with one pair of blocks in each lane for many.
#include <numeric>

#include "kernels/filters/block_pairs.hpp"
#include "kernels/filters/circular_filter.hpp"
#include "kernels/filters/correlate.hpp"
#include "kernels/filters/filters.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kMostDirectTaps = 80;  // beyond this the FFT is faster
// Float32's rounding is 2e-7 of what goes in. A result that has lost more than this factor of its
// energy would be off by over 4e-6, and is computed again in double.
constexpr double kMostEnergyLost = 400;

template <class Real>
class OverlapSave {
 public:
  static constexpr size_t kPairs = kLanesOf<Real>;

  OverlapSave(const CircularFilter<Real>& filter, const std::vector<double>& taps, Edge edge)
      : filter_(filter),
        edge_(edge),
        overlap_(taps.size() - 1),
        hop_(filter.size() - overlap_),
        dc_gain_(std::accumulate(taps.begin(), taps.end(), 0.0)) {}

  // Filters up to kPairs pairs, and in float marks those that are not accurate.
  void run(Rows x, Rows out, Pair* pairs, size_t n_pairs) {
    // In float an offset would drown the signal in its rounding, so it goes round the filter.
    for (size_t lane = 0; kIsFloat && lane < n_pairs; ++lane)
      levels_[lane] = Real(x[pairs[lane].row].at(pairs[lane].start));
    for (size_t part = 0; part < 2; ++part) gather(x, pairs, n_pairs, part);
    Real before[kPairs];
    Real after[kPairs];
    if constexpr (kIsFloat) store(before, energy(0, Real(0)));
    filter_.apply(z_);
    for (size_t part = 0; part < 2; ++part) scatter(out, pairs, n_pairs, part);
    if constexpr (kIsFloat) {
      store(after, energy(overlap_, Real(dc_gain_)));
      for (size_t lane = 0; lane < n_pairs; ++lane) {
        const bool is_in_range = std::isnormal(before[lane]) && std::isnormal(after[lane]);
        pairs[lane].is_accurate = is_in_range && before[lane] <= kMostEnergyLost * after[lane];
      }
    }
  }

 private:
  static constexpr bool kIsFloat = std::is_same_v<Real, float>;
  static constexpr size_t kPoint = Complex<Real>::kSize;

  void gather(Rows x, const Pair* pairs, size_t n_pairs, size_t part) {
    for_tiles(filter_.size(), kChunk, [&](size_t begin, size_t count) {
      for (size_t lane = 0; lane < n_pairs; ++lane) {
        const Index from = Index(pairs[lane].start + part * hop_ + begin) - Index(overlap_ / 2);
        Real* const samples = chunks_[lane];
        x[pairs[lane].row].read(from, count, samples, edge_);
        if constexpr (kIsFloat) shift(samples, -levels_[lane]);
      }
      chunks_.put(z_ + begin * kPoint, part, count);
    });
  }

  void scatter(Rows out, const Pair* pairs, size_t n_pairs, size_t part) {
    for_tiles(hop_, kChunk, [&](size_t begin, size_t count) {
      chunks_.get(z_ + (overlap_ + begin) * kPoint, part, count);
      for (size_t lane = 0; lane < n_pairs; ++lane) {
        const size_t to = pairs[lane].start + part * hop_ + begin;
        if (to >= out.length) continue;
        Real* const samples = chunks_[lane];
        if constexpr (kIsFloat) shift(samples, Real(dc_gain_ * levels_[lane]));
        out[pairs[lane].row].write(to, std::min(count, out.length - to), samples);
      }
    });
  }

  static void shift(Real* chunk, Real by) {
    for (size_t t = 0; t < kChunk; t += kPairs) store(chunk + t, load(chunk + t) + by);
  }

  // Of each lane from the even point `first` on, with `share` of its level.
  VecOf<Real> energy(size_t first, Real share) const {
    const auto level = load(levels_) * share;
    VecOf<Real> sums[4] = {};  // each waits for its last addition
    for (size_t i = first; i < filter_.size(); i += 2)
      for (size_t w = 0; w < 4; ++w) {
        const auto value = load(z_ + i * kPoint + w * kPairs) + level;
        sums[w] += value * value;
      }
    return sums[0] + sums[1] + sums[2] + sums[3];
  }

  const CircularFilter<Real>& filter_;
  Edge edge_;
  size_t overlap_;
  size_t hop_;
  double dc_gain_;
  Real levels_[kPairs] = {};
  BufferOf<Real> z_{(filter_.size() + kPairs) * kPoint};  // transposes overrun by a square
  LaneChunks<Real> chunks_;
};

template <class Real>
void filter_pairs(Rows x, const CircularFilter<Real>& filter, const std::vector<double>& taps,
                  Edge edge, std::vector<Pair>& pairs, Rows out, int n_threads) {
  constexpr size_t kPairs = OverlapSave<Real>::kPairs;
  const double work = 10.0 * pairs.size() * filter.size();
  parallel(ceil_div(pairs.size(), kPairs), n_threads, work, [&](Tasks& tasks) {
    OverlapSave<Real> blocks(filter, taps, edge);
    for (size_t task : tasks)
      blocks.run(x, out, &pairs[task * kPairs], std::min(kPairs, pairs.size() - task * kPairs));
  });
}

void convolve_by_fft(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads) {
  const size_t overlap = taps.size() - 1;
  const CircularFilter<double> filter(taps, block_size(x.length, overlap));
  std::vector<Pair> pairs = pairs_of(x, filter.size() - overlap);

  if (x.single) {
    filter_pairs(x, CircularFilter<float>(filter), taps, edge, pairs, out, n_threads);
    const auto is_done = [](const Pair& pair) { return pair.is_accurate; };
    pairs.erase(std::remove_if(pairs.begin(), pairs.end(), is_done), pairs.end());
  }
  filter_pairs(x, filter, taps, edge, pairs, out, n_threads);
}

void convolve_directly(Rows x, const std::vector<double>& taps, Edge edge, Rows out,
                       int n_threads) {
  const std::vector<double> reversed(taps.rbegin(), taps.rend());
  const size_t overlap = taps.size() - 1;
  parallel(x.count, n_threads, x.size() * (1 + overlap / 8.0), [&](Tasks& tasks) {
    Buffer in(kTile + overlap);
    Buffer result(kTile);
    for (size_t row : tasks)
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        const Index start = Index(begin) - Index(overlap / 2);
        correlate<1, 1>({x[row].peek(start, count + overlap, in, edge)}, reversed.data(),
                        taps.size(), 1, {out[row].place(begin, count, result)}, count);
        out[row].commit(begin, count, result);
      });
  });
}

}  // namespace

void convolve(Rows x, const std::vector<double>& taps, Edge edge, Rows out, int n_threads) {
  (taps.size() > kMostDirectTaps ? convolve_by_fft : convolve_directly)(x, taps, edge, out,
                                                                        n_threads);
}

}  // namespace eegsieve
