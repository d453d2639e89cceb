// Padded with zeros to a convenient length, a row transforms into the same function on a finer
// grid. A short kernel interpolates that at the places which the true length asks for. The kernel
// damps the row's later values, so they are raised beforehand, as in a non-uniform FFT.
#include "kernels/dct/resampled_dct.hpp"

#include <vector>

#include "kernels/dct/table_dct.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

const double kPi = std::acos(-1.0);
constexpr size_t kTaps = 20;
constexpr size_t kReach = kTaps / 2;
constexpr size_t kTapVectors = ceil_div(kTaps, kLanes);
constexpr size_t kMargin = kTapVectors * kLanes;  // of mirrored values at each end of the grid
constexpr size_t kMostRows = 12;                  // that share the cost of the taps
constexpr size_t kMostValues = 1 << 20;           // in those rows, unless there is only one

// The window sinh(b r) / r with r = sqrt(1 - (distance / reach)^2), whose spectrum is Kaiser's.
class Kernel {
 public:
  // `highest` is the last frequency that it must pass, in radians per step of the grid.
  explicit Kernel(double highest) : shape_(kReach * (2 * kPi - highest)) {
    for (size_t i = 0; i < kOrder; ++i) nodes_[i] = (1 - std::cos(kPi * (i + 0.5) / kOrder)) / 2;
    for (size_t part = 0; part < kParts; ++part)
      for (size_t tap = 0; tap < kTaps; ++tap) fit(part, tap);
  }

  // For a place that lies `fraction` of a step beyond tap kReach - 1.
  void find_taps(double fraction, double* taps) const {
    const size_t part = size_t(fraction * kParts);
    const double within = fraction * kParts - part;
    Vec sums[kTapVectors];
    for (size_t w = 0; w < kTapVectors; ++w) sums[w] = load(terms(part, kOrder - 1) + w * kLanes);
    for (size_t i = kOrder - 1; i-- > 0;)
      for (size_t w = 0; w < kTapVectors; ++w)
        sums[w] = sums[w] * (within - nodes_[i]) + load(terms(part, i) + w * kLanes);
    for (size_t w = 0; w < kTapVectors; ++w) store(taps + w * kLanes, sums[w]);
  }

  // Writes `scale` over the gain at `count` frequencies, `step` apart, and into the slack. The gain
  // is the Bessel function I0, by its series.
  void invert_gains(double first, double step, double scale, size_t count, double* out) const {
    constexpr size_t kTerms = 60;
    constexpr size_t kWidth = 6;  // recurrences that overlap
    double terms[kTerms] = {kPi * kReach};
    for (size_t k = 1; k < kTerms; ++k) terms[k] = terms[k - 1] / (4 * k * k);
    for (size_t i = 0; i < count; i += kWidth * kLanes) {
      Vec squares[kWidth];
      Vec sums[kWidth] = {};
      for (size_t w = 0; w < kWidth; ++w) {
        const Vec turn =
            double(kReach) * (first + step * (lane_numbers() + double(i + w * kLanes)));
        squares[w] = shape_ * shape_ - turn * turn;
      }
      for (size_t k = kTerms; k-- > 0;)
        for (size_t w = 0; w < kWidth; ++w) sums[w] = sums[w] * squares[w] + terms[k];
      for (size_t w = 0; w < kWidth; ++w) store(out + i + w * kLanes, scale / sums[w]);
    }
  }

 private:
  // A step is cut into parts, on each of which every tap is a polynomial in Newton's form.
  static constexpr size_t kParts = 16;
  static constexpr size_t kOrder = 7;

  double* terms(size_t part, size_t i) const { return terms_ + (part * kOrder + i) * kMargin; }

  void fit(size_t part, size_t tap) {
    double values[kOrder];
    for (size_t i = 0; i < kOrder; ++i) {
      const double distance = (part + nodes_[i]) / kParts + double(Index(kReach - 1 - tap));
      const double share = (distance / kReach) * (distance / kReach);
      const double root = std::sqrt(1 - share);
      // b r is some 40, so its rounding would cost digits. Its shortfall from b is small.
      const double rising = std::exp(shape_) * std::exp(-shape_ * share / (1 + root));
      values[i] = (rising - 1 / rising) / (2 * root);
    }
    for (size_t i = 0; i < kOrder; ++i) {
      terms(part, i)[tap] = values[i];
      for (size_t j = i + 1; j < kOrder; ++j)
        values[j] = (values[j] - values[i]) / (nodes_[j] - nodes_[i]);
    }
  }

  double shape_;
  double nodes_[kOrder];
  Buffer terms_{kParts * kOrder * kMargin};
};

struct Plan {
  Plan(size_t length, size_t height, size_t width, bool is_inverse)
      : n(length),
        size(height * width),
        inverse(is_inverse),
        kernel(kPi * n / size),
        make_transform(plan_table_dct(size, height, inverse, false)) {
    // Samples lie half a step in, and SciPy's inverse divides by the length.
    const double step = kPi / size;
    kernel.invert_gains(inverse ? 0 : step / 2, step, inverse ? double(size) / n : 1, n, raise);
  }

  size_t n;
  size_t size;
  bool inverse;
  Kernel kernel;
  std::function<RowTransform()> make_transform;
  Buffer raise{n};
};

// One thread's transforms.
class Resampler {
 public:
  Resampler(const Plan& plan, size_t most_rows)
      : plan_(plan),
        transform_(plan.make_transform()),
        grids_(new double[most_rows * pitch_ + kSlack]) {}

  void run(Rows x, Rows out) {
    for (size_t row = 0; row < x.count; ++row) transform(x[row], grid(row));
    for_tiles(plan_.n, kPlacesAtOnce, [&](size_t begin, size_t count) {
      find_places(begin);
      size_t row = 0;
      for (; row + 2 <= x.count; row += 2) interpolate<2>(row, begin, count, out);
      if (row < x.count) interpolate<1>(row, begin, count, out);
    });
  }

 private:
  static constexpr size_t kPlacesAtOnce = 128;

  double* grid(size_t row) const { return grids_.get() + row * pitch_ + kMargin; }

  void transform(Row x, double* values) const {
    const Index size = plan_.size;
    for_tiles(plan_.n, kTile, [&](size_t begin, size_t count) {
      const double* const from = x.peek(begin, count, values + begin, Edge::zeros);
      const double* const raise = plan_.raise + begin;
      for (size_t i = 0; i < count; i += kLanes)
        store(values + begin + i, load(from + i) * load(raise + i));
    });
    std::fill(values + plan_.n, values + size, 0.0);
    transform_({values, plan_.size}, {values, plan_.size});
    // A signal is even about both ends. Its spectrum is even about bin 0, and odd about its end.
    for (Index i = 0; i < Index(kMargin); ++i) {
      values[-1 - i] = plan_.inverse ? values[i] : values[i + 1];
      values[size + i] = plan_.inverse ? values[size - 1 - i] : i == 0 ? 0 : -values[size - i];
    }
  }

  // A place on the grid is a fraction over 2 n, which whole numbers keep exact.
  void find_places(size_t begin) {
    const size_t unit = 2 * plan_.n;
    const size_t step = 2 * plan_.size;
    const size_t first = begin * step + (plan_.inverse ? plan_.size - plan_.n : 0);
    const double per_unit = 1.0 / unit;
    Index whole = first / unit;
    Index rest = first % unit;
    const Index whole_step = step / unit;
    const Index rest_step = step % unit;
    for (size_t i = 0; i < kPlacesAtOnce; ++i) {
      starts_[i] = std::min<Index>(whole, plan_.size - 1) - Index(kReach - 1);
      plan_.kernel.find_taps(rest * per_unit, taps_ + i * kMargin);
      rest += rest_step;
      const bool carries = rest >= Index(unit);
      whole += whole_step + carries;
      rest -= carries * unit;
    }
  }

  // Rows that are taken together share the loads of the taps.
  template <size_t Count>
  void interpolate(size_t first_row, size_t begin, size_t count, Rows out) const {
    const double* values[Count];
    double* to[Count];
    for (size_t r = 0; r < Count; ++r) {
      values[r] = grid(first_row + r);
      to[r] = out[first_row + r].place(begin, count, tiles_ + r * kPlacesAtOnce);
    }
    const double* taps = taps_;
    for (size_t first = 0; first < count; first += kLanes) {
      Vec sums[Count][kLanes] = {};
      for (size_t i = 0; i < kLanes; ++i)
        for (size_t tap = 0; tap < kMargin; tap += kLanes, taps += kLanes)
          for (size_t r = 0; r < Count; ++r)
            sums[r][i] += load(values[r] + starts_[first + i] + tap) * load(taps);
      for (size_t r = 0; r < Count; ++r) {
        store(to[r] + first, lane_sums(sums[r]));
        fetch(values[r] + starts_[first] + kSlack);
      }
    }
    for (size_t r = 0; r < Count; ++r) out[first_row + r].commit(begin, count, to[r]);
  }

  const Plan& plan_;
  size_t pitch_ = plan_.size + 2 * kMargin;
  RowTransform transform_;
  std::unique_ptr<double[]> grids_;  // not zeroed
  Buffer tiles_{2 * kPlacesAtOnce};
  Buffer taps_{kPlacesAtOnce * kMargin};
  Index starts_[kPlacesAtOnce];
};

}  // namespace

void resampled_dct(Rows x, size_t height, size_t width, bool inverse, Rows out, int n_threads) {
  if (x.count == 0) return;
  const Plan plan(x.length, height, width, inverse);
  const size_t most_rows = std::clamp<size_t>(kMostValues / plan.size, 1, kMostRows);
  const size_t even_count = round_up(ceil_div(x.count, most_rows), std::max(n_threads, 1));
  const size_t n_blocks = std::min(even_count, x.count);
  parallel(n_blocks, n_threads, 50.0 * x.size(), [&](Tasks& tasks) {
    Resampler resampler(plan, ceil_div(x.count, n_blocks));
    for (size_t block : tasks) {
      const size_t first = x.count * block / n_blocks;
      const size_t count = x.count * (block + 1) / n_blocks - first;
      resampler.run(x.some(first, count), out.some(first, count));
    }
  });
}

}  // namespace eegsieve
