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

template <class Real>
class TileDenoiser {
 public:
  TileDenoiser(const FilterBank& bank, size_t levels, size_t period, Threshold rule)
      : analysis_(paired<Real>(bank.dec_lo, bank.dec_hi, 1)),
        synthesis_(paired<Real>(bank.rec_lo, bank.rec_hi, 0.5)),
        n_taps_(bank.length()),
        period_(period),
        halo_(reach(levels)),
        tile_(std::min(period, std::max(4 * kTile, 8 * halo_))),
        rule_(rule),
        finest_(rule.relative ? period : 0) {
    for (size_t level = 0; level < levels; ++level) details_.emplace_back(tile_ + 2 * halo_);
  }

  void run(Row x, Row out) {
    if (rule_.relative) compute_finest_details(x);
    const double threshold = resolve(rule_, finest_.row());
    for_tiles(x.length, tile_, [&](size_t begin, size_t count) {
      read(x, Index(begin) - Index(halo_), count + 2 * halo_);
      for (size_t level = 0; level < details_.size(); ++level)
        correlate<1, 2>({approx_}, analysis_.data(), n_taps_, size_t(1) << level,
                        {approx_, details_[level]}, count + 2 * halo_ - reach(level + 1));
      for (size_t level = details_.size(); level-- > 0;) {
        Real* const detail = details_[level] + (halo_ - reach(level + 1));
        shrink_values(detail, count + reach(level + 1), threshold, rule_.hard);
        correlate<2, 1>({approx_, detail}, synthesis_.data(), n_taps_, size_t(1) << level,
                        {approx_}, count + reach(level));
      }
      out.write(begin, count, approx_.data());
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

  void compute_finest_details(Row x) {
    std::vector<Real> high;
    for (size_t k = 0; k < n_taps_; ++k) high.push_back(analysis_[2 * k + 1]);
    for_tiles(period_, kTile, [&](size_t begin, size_t count) {
      read(x, begin, count + n_taps_ - 1);
      correlate<1, 1>({approx_}, high.data(), n_taps_, 1, {finest_ + begin}, count);
    });
  }

  std::vector<Real> analysis_, synthesis_;
  size_t n_taps_, period_, halo_, tile_;
  Threshold rule_;
  BufferOf<Real> finest_;
  BufferOf<Real> approx_{tile_ + 2 * halo_};
  std::vector<BufferOf<Real>> details_;
};

template <class Real>
void denoise_in(Rows x, const FilterBank& bank, size_t levels, size_t period, Threshold threshold,
                Rows out, int n_threads) {
  parallel(x.count, n_threads, 5.0 * levels * x.size(), [&](Tasks& tasks) {
    TileDenoiser<Real> denoiser(bank, levels, period, threshold);
    for (size_t row : tasks) denoiser.run(x[row], out[row]);
  });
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
  // Soft thresholding is continuous, so float32's rounding stays as small as it is. Hard
  // thresholding would turn it into whole coefficients.
  const auto denoise = x.single && !threshold.hard ? denoise_in<float> : denoise_in<double>;
  denoise(x, bank, levels, period, threshold, out, n_threads);
}

}  // namespace eegsieve
