// The undecimated transform. Denoising takes one tile through all levels and back.
#include "kernels/filters/correlate.hpp"
#include "kernels/wavelets/shrink.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// Both filters reversed and interleaved, as correlate() wants them.
template <class Real = double>
std::vector<Real> paired(const std::vector<double>& low, const std::vector<double>& high,
                         double gain) {
  std::vector<Real> taps;
  for (size_t k = low.size(); k-- > 0;)
    taps.insert(taps.end(), {Real(gain * low[k]), Real(gain * high[k])});
  return taps;
}

// What the taps see of a circular row: one stretch, or a tile per tap when they are far apart.
struct DilatedWindow {
  size_t n_taps, dilation;
  size_t stride = std::min(dilation, kTile);
  Buffer values{kTile + (n_taps - 1) * stride};

  void read(Row x, size_t begin, size_t count, size_t taps_before) {
    const Index start = Index(begin) - Index(taps_before * dilation);
    if (stride == dilation)
      return x.read(start, count + (n_taps - 1) * stride, values, Edge::periodic);
    for (size_t k = 0; k < n_taps; ++k)
      x.read(start + Index(k * dilation), count, values + k * stride, Edge::periodic);
  }
};

// A stretch of a circular row with its halo, on its way through all levels and back.
template <class Real>
class Tile {
 public:
  Tile(const FilterBank& bank, size_t levels, size_t period)
      : analysis_(paired<Real>(bank.dec_lo, bank.dec_hi, 1)),
        synthesis_(paired<Real>(bank.rec_lo, bank.rec_hi, 0.5)),
        n_taps_(bank.length()),
        period_(period),
        halo_(reach(levels)),
        size_(std::min(period, std::max(4 * kTile, 8 * halo_))) {
    for (size_t level = 0; level < levels; ++level) details_.emplace_back(size_ + 2 * halo_);
  }

  size_t size() const { return size_; }
  // By how many a level's details outnumber the samples that they give.
  size_t surplus(size_t level) const { return reach(level + 1); }
  Real* details(size_t level) const { return details_[level] + (halo_ - surplus(level)); }

  void analyse(Row x, size_t begin, size_t count) {
    read(x, Index(begin) - Index(halo_), count + 2 * halo_);
    for (size_t level = 0; level < details_.size(); ++level)
      correlate<1, 2>({approx_}, analysis_.data(), n_taps_, size_t(1) << level,
                      {approx_, details_[level]}, count + 2 * halo_ - reach(level + 1));
  }

  // Calls amend(level) just before it uses that level's details.
  template <class Amend>
  void rebuild(Row out, size_t begin, size_t count, Amend amend) {
    for (size_t level = details_.size(); level-- > 0;) {
      amend(level);
      correlate<2, 1>({approx_, details(level)}, synthesis_.data(), n_taps_, size_t(1) << level,
                      {approx_}, count + reach(level));
    }
    out.write(begin, count, approx_.data());
  }

  // Of the whole period. `out` needs slack.
  void finest_details(Row x, Real* out) {
    std::vector<Real> high;
    for (size_t k = 0; k < n_taps_; ++k) high.push_back(analysis_[2 * k + 1]);
    for_tiles(period_, kTile, [&](size_t begin, size_t count) {
      read(x, begin, count + n_taps_ - 1);
      correlate<1, 1>({approx_}, high.data(), n_taps_, 1, {out + begin}, count);
    });
  }

 private:
  size_t reach(size_t levels) const { return (n_taps_ - 1) * ((size_t(1) << levels) - 1); }

  void read(Row x, Index begin, size_t count) {
    for (size_t done = 0; done < count;) {
      const Index phase = wrap(begin + Index(done), period_);
      const size_t run = std::min(count - done, period_ - phase);
      x.read(phase, run, approx_ + done, Edge::reflect);
      done += run;
    }
  }

  std::vector<Real> analysis_, synthesis_;
  size_t n_taps_, period_, halo_, size_;
  BufferOf<Real> approx_{size_ + 2 * halo_};
  std::vector<BufferOf<Real>> details_;
};

// `limit_of` gives the threshold of a level, where 0 is the finest.
template <class Real, class Limit>
void shrink_row(Tile<Real>& tile, Row x, Limit limit_of, bool hard, Row out) {
  for_tiles(x.length, tile.size(), [&](size_t begin, size_t count) {
    tile.analyse(x, begin, count);
    tile.rebuild(out, begin, count, [&](size_t level) {
      shrink_values(tile.details(level), count + tile.surplus(level), limit_of(level), hard);
    });
  });
}

// Soft thresholding is continuous, so float32's rounding stays as small as it is. Hard
// thresholding would turn it into whole coefficients. `work` gets the tasks and a zero of the type.
template <class Work>
void in_precision(Rows x, size_t levels, bool hard, int n_threads, Work work) {
  parallel(x.count, n_threads, 5.0 * levels * x.size(),
           [&](Tasks& tasks) { x.single && !hard ? work(tasks, 0.0f) : work(tasks, 0.0); });
}

}  // namespace

void swt_step(Rows x, const FilterBank& bank, size_t dilation, Rows approx, Rows detail,
              int n_threads) {
  const auto taps = paired(bank.dec_lo, bank.dec_hi, 1);
  parallel(x.count, n_threads, 4.0 * x.size(), [&](Tasks& tasks) {
    DilatedWindow window{bank.length(), dilation};
    Buffer low(kTile);
    Buffer high(kTile);
    for (size_t row : tasks)
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        window.read(x[row], begin, count, bank.length() / 2 - 1);
        correlate<1, 2>({window.values}, taps.data(), bank.length(), window.stride, {low, high},
                        count);
        approx[row].write(begin, count, low);
        detail[row].write(begin, count, high);
      });
  });
}

void iswt_step(Rows approx, Rows detail, const FilterBank& bank, size_t dilation, Rows out,
               int n_threads) {
  const auto taps = paired(bank.rec_lo, bank.rec_hi, 0.5);
  parallel(out.count, n_threads, 4.0 * out.size(), [&](Tasks& tasks) {
    DilatedWindow low{bank.length(), dilation};
    DilatedWindow high{bank.length(), dilation};
    Buffer merged(kTile);
    for (size_t row : tasks)
      for_tiles(out.length, kTile, [&](size_t begin, size_t count) {
        low.read(approx[row], begin, count, bank.length() / 2);
        high.read(detail[row], begin, count, bank.length() / 2);
        correlate<2, 1>({low.values, high.values}, taps.data(), bank.length(), low.stride, {merged},
                        count);
        out[row].write(begin, count, merged);
      });
  });
}

void swt_denoise(Rows x, const FilterBank& bank, size_t levels, size_t period, Threshold threshold,
                 Rows out, int n_threads) {
  in_precision(x, levels, threshold.hard, n_threads, [&](Tasks& tasks, auto zero) {
    Tile<decltype(zero)> tile(bank, levels, period);
    const BufferOf<decltype(zero)> finest(threshold.relative ? period : 0);
    for (size_t row : tasks) {
      if (threshold.relative) tile.finest_details(x[row], finest);
      const double limit = resolve(threshold, finest.row());
      shrink_row(tile, x[row], [&](size_t) { return limit; }, threshold.hard, out[row]);
    }
  });
}

void swt_shrink(Rows x, const FilterBank& bank, Rows limits, bool hard, Rows out, int n_threads) {
  const size_t levels = limits.length;
  in_precision(x, levels, hard, n_threads, [&](Tasks& tasks, auto zero) {
    Tile<decltype(zero)> tile(bank, levels, x.length);
    for (size_t row : tasks) {
      const auto limit_of = [&](size_t level) { return limits[row].at(levels - 1 - level); };
      shrink_row(tile, x[row], limit_of, hard, out[row]);
    }
  });
}

void swt_shrink_gradients(Rows x, Rows pulls, const FilterBank& bank, const FilterBank& transposed,
                          Rows limits, bool hard, Rows by_x, double* by_limits, int n_threads) {
  const size_t levels = limits.length;
  std::fill_n(by_limits, limits.size(), 0.0);
  in_precision(x, levels, hard, n_threads, [&](Tasks& tasks, auto zero) {
    Tile<decltype(zero)> signal(bank, levels, x.length);
    Tile<decltype(zero)> pull(transposed, levels, x.length);
    for (size_t row : tasks)
      for_tiles(x.length, signal.size(), [&](size_t begin, size_t count) {
        signal.analyse(x[row], begin, count);
        pull.analyse(pulls[row], begin, count);
        pull.rebuild(by_x[row], begin, count, [&](size_t level) {
          const size_t place = levels - 1 - level;
          const auto* const details = signal.details(level);
          auto* const passed = pull.details(level);
          pass_where_kept(passed, details, count + pull.surplus(level), limits[row].at(place));
          if (!hard) by_limits[row * levels + place] -= signed_sum(passed, details, count);
        });
      });
  });
}

}  // namespace eegsieve
