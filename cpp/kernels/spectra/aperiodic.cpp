// Takes a spectrum apart into its aperiodic line and its peaks, after Donoghue et al. 2020.
#include <limits>
#include <numeric>

#include "kernels/spectra/peak_fit.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using Values = std::vector<double>;

// In a peak's standard deviations.
constexpr double kEdgeMargin = 1.0;  // nearer to an end of the range, a peak cannot be measured
constexpr double kOverlap = 0.75;    // of two peaks that reach each other, the lower one goes
constexpr double kCentreReach = 3;   // how far a centre may move from its guess
constexpr double kHalfHeight = 1.1774100225154747;  // where a Gaussian has fallen by half

struct Line {
  double offset;
  double slope;
  double at(double x) const { return offset + slope * x; }
};

// By least squares, through the points for which `counts(i)` holds. Fewer than two give none.
template <class Counts>
Line line_through(const Values& x, const Values& y, Counts counts, Line otherwise = {}) {
  double n = 0, sum_x = 0, sum_y = 0, sum_xx = 0, sum_xy = 0;
  for (size_t i = 0; i < x.size(); ++i) {
    if (!counts(i)) continue;
    n += 1;
    sum_x += x[i];
    sum_y += y[i];
    sum_xx += x[i] * x[i];
    sum_xy += x[i] * y[i];
  }
  if (n < 2) return otherwise;
  const double slope = (n * sum_xy - sum_x * sum_y) / (n * sum_xx - sum_x * sum_x);
  return {(sum_y - slope * sum_x) / n, slope};
}

bool every_point(size_t) { return true; }

double covariance(const Values& a, const Values& b) {
  const double mean_a = std::accumulate(a.begin(), a.end(), 0.0) / a.size();
  const double mean_b = std::accumulate(b.begin(), b.end(), 0.0) / b.size();
  double sum = 0;
  for (size_t i = 0; i < a.size(); ++i) sum += (a[i] - mean_a) * (b[i] - mean_b);
  return sum / a.size();
}

// In bins, on the steeper side: a neighbouring peak may widen the other.
size_t half_width(const Values& flat, size_t top) {
  const auto has_fallen = [&](size_t bin) { return flat[bin] <= flat[top] / 2; };
  for (size_t reach = 1; reach < flat.size(); ++reach) {
    if (reach < top && has_fallen(top - reach)) return reach;
    if (top + reach < flat.size() && has_fallen(top + reach)) return reach;
  }
  return flat.size();
}

// The highest point is a peak, which is subtracted before the next is looked for.
Peaks guess_peaks(Values flat, Grid grid, const PeakSearch& search) {
  Peaks peaks;
  Values bell(grid.count);
  while (peaks.size() < search.most_peaks) {
    const size_t top = std::max_element(flat.begin(), flat.end()) - flat.begin();
    const double noise = search.threshold * std::sqrt(covariance(flat, flat));
    if (flat[top] <= std::max(noise, search.least_height)) break;
    const double width = half_width(flat, top) * grid.step / kHalfHeight;
    const Peak peak{grid[top], flat[top], std::clamp(width, search.narrowest, search.widest)};
    draw_bell(peak, grid, bell.data());
    for (size_t bin = 0; bin < grid.count; ++bin) flat[bin] -= peak[kHeight] * bell[bin];
    peaks.push_back(peak);
  }
  return peaks;
}

// Without those at the edges, or under a higher neighbour.
Peaks distinct_peaks(const Peaks& guesses, Grid grid) {
  Peaks inner, kept;
  for (const Peak& peak : guesses) {
    const double margin = std::min(peak[kCentre] - grid.first, grid.last() - peak[kCentre]);
    if (margin > kEdgeMargin * peak[kWidth]) inner.push_back(peak);
  }
  std::sort(inner.begin(), inner.end());
  const auto hides = [](const Peak& other, const Peak& own) {
    const double apart = std::abs(other[kCentre] - own[kCentre]);
    return apart < kOverlap * (other[kWidth] + own[kWidth]) && other[kHeight] > own[kHeight];
  };
  for (size_t p = 0; p < inner.size(); ++p) {
    const bool is_hidden = (p > 0 && hides(inner[p - 1], inner[p])) ||
                           (p + 1 < inner.size() && hides(inner[p + 1], inner[p]));
    if (!is_hidden) kept.push_back(inner[p]);
  }
  return kept;
}

Peaks find_peaks(const Values& flat, Grid grid, const PeakSearch& search, PeakFit& fit) {
  Peaks peaks = distinct_peaks(guess_peaks(flat, grid, search), grid);
  Peaks lowest, highest;
  for (const Peak& peak : peaks) {
    const double reach = kCentreReach * peak[kWidth];
    lowest.push_back({std::max(peak[kCentre] - reach, grid.first), 0, search.narrowest});
    highest.push_back({std::min(peak[kCentre] + reach, grid.last()),
                       std::numeric_limits<double>::infinity(), search.widest});
  }
  if (!peaks.empty()) fit.refine(flat.data(), peaks, lowest, highest);
  std::sort(peaks.begin(), peaks.end());
  return peaks;
}

void fit_one(const Values& decades, const Values& levels, Grid grid, const PeakSearch& search,
             PeakFit& fit, double* out) {
  // Peaks lift a first line, so the second goes through the points beneath that.
  const Line rough = line_through(decades, levels, every_point);
  const auto is_beneath = [&](size_t bin) { return levels[bin] <= rough.at(decades[bin]); };
  const Line floor = line_through(decades, levels, is_beneath, rough);
  Values flat(grid.count);
  for (size_t bin = 0; bin < grid.count; ++bin) flat[bin] = levels[bin] - floor.at(decades[bin]);

  const Peaks peaks = find_peaks(flat, grid, search, fit);
  fit.evaluate(levels.data(), peaks);
  const Values without_peaks(fit.residual(), fit.residual() + grid.count);
  const Line line = line_through(decades, without_peaks, every_point);
  Values model(grid.count);
  for (size_t bin = 0; bin < grid.count; ++bin)
    model[bin] = line.at(decades[bin]) + levels[bin] - without_peaks[bin];

  const double shared = covariance(levels, model);
  *out++ = line.offset;
  *out++ = line.slope;
  *out++ = shared * shared / (covariance(levels, levels) * covariance(model, model));
  for (const Peak& peak : peaks) out = std::copy(peak.begin(), peak.end(), out);
}

}  // namespace

void fit_spectra(Rows levels, double first, double step, PeakSearch search, double* out,
                 int n_threads) {
  constexpr double kWorkPerBin = 1000;
  const Grid grid{first, step, levels.length};
  const size_t n_values = kLineValues + kPeakValues * search.most_peaks;
  Values decades(grid.count);
  for (size_t bin = 0; bin < grid.count; ++bin) decades[bin] = std::log10(grid[bin]);
  parallel(levels.count, n_threads, kWorkPerBin * levels.size(), [&](Tasks& rows) {
    PeakFit fit(grid, search.most_peaks);
    Values own(grid.count);
    for (size_t row : rows) {
      levels[row].read(0, grid.count, own.data());
      fit_one(decades, own, grid, search, fit, out + row * n_values);
    }
  });
}

}  // namespace eegsieve
