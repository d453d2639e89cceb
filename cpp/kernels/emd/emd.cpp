#include "kernels/emd/emd.hpp"

#include <cmath>
#include <mutex>

#include "kernels/emd/mean_envelope.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr double kRoundingLevel = 1e-11;  // of the peak: a remainder this flat holds no mode
constexpr size_t kSiftsPerCheckpoint = 16;
constexpr double kWorkPerSample = 300;

struct Sifting {
  size_t n_sifts = 0;  // the pairs of envelopes that were built
  bool converged = false;
};

class Sifter {
 public:
  Sifter(size_t n, EmdOptions options) : n_(n), options_(options) {}

  // Holds the signal before decompose(), and the residual after.
  double* rest() const { return rest_; }

  // Calls take(k, imf, sifting) for each IMF, fastest first.
  template <class Take>
  void decompose(Take take) {
    const auto [low, high] = range(rest_);
    // A power of two scales exactly, and keeps the energies from overflowing.
    const double peak = std::max(-low, high);
    const double unit = peak > 0 ? std::exp2(std::logb(peak)) : 1;
    scale(rest_, 1 / unit);
    for (size_t k = 0; k < options_.max_imfs; ++k) {
      const auto [bottom, top] = range(rest_);
      extrema_.find(rest_);
      if (top - bottom <= kRoundingLevel || !extrema_.can_be_sifted()) break;
      std::copy_n(&rest_[0], n_, &mode_[0]);
      const Sifting sifting = sift();
      for (size_t t = 0; t < n_; ++t) rest_[t] -= mode_[t];
      scale(mode_, unit);
      take(k, &mode_[0], sifting);
    }
    scale(rest_, unit);
  }

 private:
  Sifting sift() {
    Sifting sifting;
    while (sifting.n_sifts < options_.max_sifts) {
      ++sifting.n_sifts;
      mean_.subtract(mode_, extrema_, sifted_);
      sifting.converged = options_.tol > 0 && crosses_between_extrema() && mean_is_small();
      if (sifting.converged) break;
      std::swap(mode_, sifted_);
      extrema_.find(mode_);
      if (!extrema_.can_be_sifted()) {
        sifting.converged = crosses_between_extrema();
        break;
      }
      if (sifting.n_sifts % kSiftsPerCheckpoint == 0) checkpoint();
    }
    return sifting;
  }

  bool crosses_between_extrema() const {
    return std::abs(Index(extrema_.n_crossings(mode_)) - Index(extrema_.size())) <= 1;
  }

  bool mean_is_small() {
    for (double* values : {&mode_[0], &sifted_[0]}) store(values + n_, Vec{});
    Vec mean_energy{};
    Vec energy{};
    for (size_t t = 0; t < n_; t += kLanes) {
      const Vec h = load(mode_ + t);
      const Vec mean = h - load(sifted_ + t);
      mean_energy += mean * mean;
      energy += h * h;
    }
    return lane_sum(mean_energy) <= options_.tol * lane_sum(energy);
  }

  std::pair<double, double> range(double* values) const {
    Vec low = splat(values[0]);
    Vec high = low;
    store(values + n_, low);
    for (size_t t = 0; t < n_; t += kLanes) {
      low = vmin(low, load(values + t));
      high = vmax(high, load(values + t));
    }
    return {lane_min(low), lane_max(high)};
  }

  void scale(double* values, double by) const {
    for (size_t t = 0; t < n_; ++t) values[t] *= by;
  }

  size_t n_;
  EmdOptions options_;
  Buffer rest_{n_};
  Buffer mode_{n_};
  Buffer sifted_{n_};
  Extrema extrema_{n_};
  MeanEnvelope mean_{n_};
};

// Adding and then subtracting this rounds a value to a grid on which the sum of all trials is
// exact, and so the same in any order. For 100 trials the grid is 1e-12 of the bound.
double rounder_for(double bound, size_t n_trials) {
  constexpr double kOvershoot = 16;  // an IMF can be a few times larger than its signal
  return bound > 0 ? 3 * std::exp2(std::logb(kOvershoot * n_trials * bound)) : 0;
}

}  // namespace

void emd(Rows x, EmdOptions options, EmdOutput out, Rows residual, int n_threads) {
  parallel(x.count, n_threads, kWorkPerSample * x.size(), [&](Tasks& tasks) {
    Sifter sifter(x.length, options);
    for (size_t row : tasks) {
      x[row].read(0, x.length, sifter.rest());
      sifter.decompose([&](size_t k, const double* imf, Sifting sifting) {
        const size_t at = row * options.max_imfs + k;
        out.imfs[at].write(0, x.length, imf);
        out.n_sifts[at] = sifting.n_sifts;
        out.unconverged[at] = !sifting.converged;
      });
      residual[row].write(0, x.length, sifter.rest());
    }
  });
}

void sum_emd_trials(Rows x, Ensemble ensemble, EmdOptions options, EmdOutput out, int n_threads) {
  const size_t n = x.length;
  const size_t n_tasks = x.count * ensemble.n_trials;
  std::vector<std::mutex> locks(x.count);
  parallel(n_tasks, n_threads, kWorkPerSample * n_tasks * n, [&](Tasks& tasks) {
    Sifter sifter(n, options);
    const Buffer noise(n);
    for (size_t task : tasks) {
      // Threads that run at once mostly have different signals, and seldom wait for a lock.
      const size_t row = task % x.count;
      const size_t trial = task / x.count;
      const double scale = trial % 2 ? -ensemble.scales[row] : ensemble.scales[row];
      const double rounder = rounder_for(ensemble.bounds[row], ensemble.n_trials);
      double* const signal = sifter.rest();
      x[row].read(0, n, signal);
      ensemble.noise[trial / 2].read(0, n, noise);
      for (size_t t = 0; t < n; ++t) signal[t] += scale * noise[t];
      sifter.decompose([&](size_t k, const double* imf, Sifting sifting) {
        const size_t at = row * options.max_imfs + k;
        double* const sum = static_cast<double*>(out.imfs[at].data);
        const std::lock_guard<std::mutex> held(locks[row]);
        for (size_t t = 0; t < n; ++t) sum[t] += (imf[t] + rounder) - rounder;
        out.n_sifts[at] += sifting.n_sifts;
        out.unconverged[at] |= !sifting.converged;
      });
    }
  });
}

}  // namespace eegsieve
