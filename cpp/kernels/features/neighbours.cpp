// Counts close delay vectors. Sorted by their first sample, a vector's neighbours are one short
// run.
#include <cmath>
#include <numeric>

#include "kernels/features/features.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr double kFar = 1e150;  // beyond any radius, and its square is still finite

class SortedVectors {
 public:
  SortedVectors(size_t most, size_t dimension) : dimension_(dimension), pitch_(most + kLanes) {}

  // Vector i is x[i], x[i + lag], ...; a sample beyond `length` lies far from all others.
  void fill(const double* x, size_t length, size_t count, size_t lag) {
    count_ = count;
    sort(x);
    for (size_t k = 0; k < dimension_; ++k) {
      for (size_t i = 0; i < count; ++i) {
        const size_t at = order_[i] + k * lag;
        values_[k * pitch_ + i] = at < length ? x[at] : -kFar;
      }
      store(values_ + k * pitch_ + count, splat(kFar));
    }
  }

  double at(size_t k, size_t i) const { return values_[k * pitch_ + i]; }
  Vec from(size_t k, size_t i) const { return load(values_ + k * pitch_ + i); }

  // Moves `end` past the last vector whose first sample is within `radius` above that of i.
  void advance(size_t& end, size_t i, double radius) const {
    while (end < count_ && at(0, end) - at(0, i) <= radius) ++end;
  }

  // How many of the vectors from `begin` on match i in all samples but the last, and in all.
  void count_matches(size_t i, size_t begin, size_t end, double radius, Vec& shorter,
                     Vec& longer) const {
    const size_t last = dimension_ - 1;
    for (size_t j = begin; j < end; j += kLanes) {
      Vec distance = vabs(from(0, j) - at(0, i));
      for (size_t k = 1; k < last; ++k) distance = vmax(distance, vabs(from(k, j) - at(k, i)));
      shorter = distance <= radius ? shorter + 1.0 : shorter;
      distance = vmax(distance, vabs(from(last, j) - at(last, i)));
      longer = distance <= radius ? longer + 1.0 : longer;
    }
  }

 private:
  // Spreads the values over buckets first, which leaves a comparison sort little to do.
  void sort(const double* x) {
    const auto [low, high] = std::minmax_element(x, x + count_);
    const double base = *low;
    const double span = *high - *low;
    const double scale = span > 1e-290 && span < 1e290 ? (2 * count_ - 1) / span : 0;
    const auto bucket = [&](size_t i) { return scale ? size_t((x[i] - base) * scale) : 0; };
    starts_.assign(2 * count_ + 1, 0);
    order_.resize(count_);
    for (size_t i = 0; i < count_; ++i) ++starts_[bucket(i) + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (size_t i = 0; i < count_; ++i) order_[starts_[bucket(i)]++] = i;
    for (size_t b = 0, begin = 0; b < 2 * count_; begin = starts_[b++])
      if (starts_[b] > begin + 1)
        std::sort(order_.begin() + begin, order_.begin() + starts_[b],
                  [x](size_t p, size_t q) { return x[p] < x[q]; });
  }

  size_t dimension_;
  size_t pitch_;
  size_t count_ = 0;
  Buffer values_{dimension_ * pitch_};
  std::vector<size_t> order_, starts_;
};

// Finds the first limit that a value does not exceed: a table gets close, comparisons finish.
class Bins {
 public:
  explicit Bins(std::vector<double> limits)
      : limits_(std::move(limits)), scale_((kCells - 1) / limits_.back()) {
    for (size_t cell = 0; cell < kCells; ++cell)
      first_[cell] =
          unsigned(std::lower_bound(limits_.begin(), limits_.end(), (cell - 1e-6) / scale_) -
                   limits_.begin());
  }

  size_t of(double value) const {
    size_t bin = first_[int(value * scale_)];
    bin += value > limits_[bin];
    while (value > limits_[bin]) ++bin;
    return bin;
  }

 private:
  static constexpr size_t kCells = 1024;
  std::vector<double> limits_;
  double scale_;
  unsigned first_[kCells];
};

}  // namespace

void template_matches(Rows x, size_t order, size_t scale, const double* radii, double* out,
                      int n_threads) {
  const size_t length = x.length / scale;
  const size_t count = length - order;
  parallel(x.count, n_threads, x.size() + 100.0 * x.count * length, [&](Tasks& tasks) {
    Buffer samples(x.length);
    SortedVectors vectors(count, order + 1);
    for (size_t row : tasks) {
      x[row].read(0, x.length, samples);
      for (size_t i = 0; scale > 1 && i < length; ++i)
        samples[i] = std::accumulate(samples + i * scale, samples + (i + 1) * scale, 0.0) / scale;
      vectors.fill(samples, length, count, 1);
      const double radius = radii[row] > 0 ? std::nextafter(radii[row], 0.0) : -1;
      Vec shorter{};
      Vec longer{};
      for (size_t i = 0, end = 0; i < count; ++i) {
        vectors.advance(end, i, radius);
        vectors.count_matches(i, i + 1, end, radius, shorter, longer);
        if (i % 4096 == 4095) checkpoint();
      }
      out[2 * row] = lane_sum(shorter);
      out[2 * row + 1] = lane_sum(longer);
    }
  });
}

void approximate_entropy(Rows x, size_t order, const double* radii, double* out, int n_threads) {
  const size_t count = x.length - order + 1;
  std::vector<double> logs(count + 1);
  for (size_t n = 1; n <= count; ++n) logs[n] = std::log(double(n));
  parallel(x.count, n_threads, 200.0 * x.size(), [&](Tasks& tasks) {
    Buffer samples(x.length);
    SortedVectors vectors(count, order + 1);
    for (size_t row : tasks) {
      x[row].read(0, x.length, samples);
      vectors.fill(samples, x.length, count, 1);
      // The last template has no further sample. It then matches only itself, and log 1 is 0.
      double shorter_logs = 0;
      double longer_logs = 0;
      for (size_t i = 0, begin = 0, end = 0; i < count; ++i) {
        while (vectors.at(0, i) - vectors.at(0, begin) > radii[row]) ++begin;
        vectors.advance(end, i, radii[row]);
        Vec shorter{};
        Vec longer{};
        vectors.count_matches(i, begin, end, radii[row], shorter, longer);
        shorter_logs += logs[size_t(lane_sum(shorter))];
        longer_logs += logs[size_t(lane_sum(longer))];
        if (i % 4096 == 4095) checkpoint();
      }
      out[row] =
          (shorter_logs / count - logs[count]) - (longer_logs / (count - 1) - logs[count - 1]);
    }
  });
}

void pairs_within(Rows x, size_t dimension, size_t lag, const double* units,
                  const std::vector<double>& factors, double* out, int n_threads) {
  const size_t count = x.length - (dimension - 1) * lag;
  const size_t n_bins = factors.size();
  std::vector<double> limits;
  for (double factor : factors) limits.push_back(factor * factor);
  const Bins bins(limits);
  const double widest = limits.back();
  parallel(x.count, n_threads, 500.0 * x.size(), [&](Tasks& tasks) {
    Buffer samples(x.length);
    Buffer squares(count);
    SortedVectors vectors(count, dimension);
    for (size_t row : tasks) {
      x[row].read(0, x.length, samples);
      for (size_t t = 0; t < x.length; ++t) samples[t] /= units[row];
      vectors.fill(samples, x.length, count, lag);
      std::vector<size_t> counts(n_bins);
      for (size_t i = 0, end = 0; i < count; ++i) {
        vectors.advance(end, i, factors.back());
        size_t n_close = 0;
        for (size_t j = i + 1; j < end; j += kLanes) {
          Vec sum{};
          for (size_t k = 0; k < dimension; ++k) {
            const Vec difference = vectors.from(k, j) - vectors.at(k, i);
            sum += difference * difference;
          }
          n_close += store_at_most(squares + n_close, sum, widest);
        }
        for (size_t j = 0; j < n_close; ++j) ++counts[bins.of(squares[j])];
        if (i % 1024 == 1023) checkpoint();
      }
      std::partial_sum(counts.begin(), counts.end(), counts.begin());
      std::copy(counts.begin(), counts.end(), out + row * n_bins);
    }
  });
}

}  // namespace eegsieve
