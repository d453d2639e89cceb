// Half of Makhoul's spectrum is enough, so the convolution needs 1.5 n points where a complex
// transform needs 2 n. Each lane holds one row.
#include "kernels/dct/chirp_dct.hpp"

#include "kernels/dct/makhoul.hpp"
#include "kernels/filters/circular_filter.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using Point = Complex<double>;
const double kPi = std::acos(-1.0);

// exp(i pi j^2 / n)
Turn chirp(Index j, size_t n) { return std::conj(root_of_unity(j * j, 2 * n)); }

CircularFilter<double> chirp_filter(size_t n, bool inverse) {
  const Index n_bins = n / 2 + 1;
  const Index n_in = inverse ? n_bins : n;
  const Index n_out = inverse ? n : n_bins;
  size_t size = 4;
  while (size + 1 < size_t(n_in + n_out)) size *= 2;
  std::vector<Turn> taps(size);
  for (Index lag = 1 - n_in; lag < n_out; ++lag)
    taps[wrap(lag, size)] = inverse ? std::conj(chirp(lag, n)) : chirp(lag, n);
  return {taps, size};
}

}  // namespace

class ChirpPlan {
 public:
  ChirpPlan(size_t length, bool is_inverse)
      : n(length), inverse(is_inverse), filter(chirp_filter(length, is_inverse)) {
    for (size_t j = 0; j < n; ++j) at_samples.push_back(chirp(j, n));
    for (size_t k = 0; k <= n / 2; ++k) {
      const bool is_own_mirror = k == 0 || 2 * k == n;
      const double gain = inverse ? (is_own_mirror ? 0.5 : 1) / n : 2;
      at_bins.push_back(at_samples[k] * std::polar(gain, kPi * k / (2 * n)));
    }
  }

  size_t n;
  bool inverse;
  CircularFilter<double> filter;
  std::vector<Turn> at_samples;  // the inverse multiplies by these, the DCT by their conjugates
  std::vector<Turn> at_bins;
};

namespace {

// Up to kLanes rows, seen as a vector for each sample.
template <class Real>
class Lanes {
 public:
  Lanes(Rows rows, size_t first) {
    for (size_t lane = 0; lane < kLanes; ++lane)  // spare lanes repeat the last row
      rows_[lane] = static_cast<Real*>(rows[std::min(first + lane, rows.count - 1)].data);
  }

  Vec get(size_t t) const {
    Vec v{};
    for (size_t lane = 0; lane < kLanes; ++lane) lane_of(v, lane) = rows_[lane][t];
    return v;
  }

  void put(size_t t, Vec v) const {
    for (size_t lane = 0; lane < kLanes; ++lane) rows_[lane][t] = Real(lane_of(v, lane));
  }

 private:
  static double& lane_of(Vec& v, size_t lane) { return reinterpret_cast<double*>(&v)[lane]; }
  Real* rows_[kLanes];
};

template <class Real>
void forward(const ChirpPlan& plan, Lanes<Real> x, Lanes<Real> out, double* z) {
  const size_t n = plan.n;
  for (size_t j = 0; j < n; ++j) {
    const Vec sample = x.get(sample_of(j, n));
    Point{sample * plan.at_samples[j].real(), sample * -plan.at_samples[j].imag()}.put(z, j);
  }
  std::fill(z + n * Point::kSize, z + plan.filter.size() * Point::kSize, 0.0);
  plan.filter.apply(z);
  for (size_t k = 0; k <= n / 2; ++k) {
    const Point bin = Point::get(z, k).times(plan.at_bins[k].real(), -plan.at_bins[k].imag());
    if (k > 0) out.put(n - k, -bin.im);
    out.put(k, bin.re);
  }
}

template <class Real>
void backward(const ChirpPlan& plan, Lanes<Real> x, Lanes<Real> out, double* z) {
  const size_t n = plan.n;
  for (size_t k = 0; k <= n / 2; ++k) {
    const Point bin{x.get(k), k > 0 ? -x.get(n - k) : Vec{}};
    bin.times(plan.at_bins[k].real(), plan.at_bins[k].imag()).put(z, k);
  }
  std::fill(z + (n / 2 + 1) * Point::kSize, z + plan.filter.size() * Point::kSize, 0.0);
  plan.filter.apply(z);
  for (size_t j = 0; j < n; ++j) {
    const Turn turn = plan.at_samples[j];
    out.put(sample_of(j, n), Point::get(z, j).times(turn.real(), turn.imag()).re);
  }
}

template <class Real>
void transform(Rows x, const ChirpPlan& plan, Rows out, int n_threads) {
  parallel(ceil_div(x.count, kLanes), n_threads, 50.0 * x.size(), [&](Tasks& tasks) {
    const Buffer z(plan.filter.size() * Point::kSize);
    for (size_t task : tasks) {
      const auto run = plan.inverse ? backward<Real> : forward<Real>;
      run(plan, {x, task * kLanes}, {out, task * kLanes}, z);
    }
  });
}

}  // namespace

std::shared_ptr<const ChirpPlan> plan_chirp_dct(size_t length, bool inverse) {
  return std::make_shared<const ChirpPlan>(length, inverse);
}

size_t length_of(const ChirpPlan& plan) { return plan.n; }

void chirp_dct(Rows x, const ChirpPlan* plan, Rows out, int n_threads) {
  (x.single ? transform<float> : transform<double>)(x, *plan, out, n_threads);
}

}  // namespace eegsieve
