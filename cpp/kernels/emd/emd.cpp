#include "kernels/emd/emd.hpp"

#include <cmath>
#include <mutex>

#include "kernels/emd/mean_envelope.hpp"
#include "kernels/emd/sifting.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kSiftsPerCheckpoint = 16;
constexpr double kWorkPerSample = 300;

// A riding wave is a pair of extrema with no zero crossing between them. Sifting thins them out
// ever more slowly, so a long signal always has one somewhere. Beyond this length, this share of
// the further extrema may lack a crossing.
constexpr double kStrictLength = 200'000;
constexpr double kRidingShare = 0.002;

class Sifter {
 public:
  Sifter(size_t n, EmdOptions options) : n_(n), options_(options) {}

  // Holds the signal before decompose(), and the residual after.
  double* rest() const { return rest_; }

  // Calls take(k, imf, sifting) for each IMF, fastest first.
  template <class Take>
  void decompose(Take take) {
    const double unit = normalise(rest_, n_);
    for (size_t k = 0; k < options_.max_imfs && !is_flat(rest_, n_); ++k) {
      extrema_.find(rest_);
      if (!extrema_.can_be_sifted()) break;
      const Sifting sifting = sift();
      peel_off(mode_, unit, n_, rest_, sifted_);
      take(k, &sifted_[0], sifting);
    }
    for (size_t t = 0; t < n_; ++t) rest_[t] *= unit;
  }

 private:
  Sifting sift() {
    Sifting sifting;
    mode_ = rest_;
    while (sifting.n_sifts < options_.max_sifts) {
      ++sifting.n_sifts;
      const bool may_end = options_.tol > 0 && crosses_between_extrema();
      const Energies energies = subtract_mean(may_end);
      sifting.converged = may_end && energies.are_within(options_.tol);
      if (sifting.converged) break;
      mode_ = sifted_;
      std::swap(sifted_, spare_);
      std::swap(extrema_, sifted_extrema_);
      if (!extrema_.can_be_sifted()) {
        sifting.converged = crosses_between_extrema();
        break;
      }
      if (sifting.n_sifts % kSiftsPerCheckpoint == 0) checkpoint();
    }
    return sifting;
  }

  bool crosses_between_extrema() const {
    if (extrema_.size() == 0) return true;
    const double n_further = extrema_.size() * std::max(1 - kStrictLength / n_, 0.0);
    const double n_lacking = double(extrema_.size()) - double(extrema_.n_crossings());
    return n_lacking <= 1 + kRidingShare * n_further;
  }

  // Fills `sifted_` and its extrema.
  Energies subtract_mean(bool measures) {
    Energies energies;
    size_t n_measured = 0;
    sifted_extrema_.forget();
    mean_.subtract(mode_, extrema_, sifted_, [&](size_t n_written) {
      sifted_extrema_.scan(sifted_, n_written);
      if (measures) energies.add(mode_ + n_measured, sifted_ + n_measured, n_written - n_measured);
      n_measured = n_written;
    });
    return energies;
  }

  size_t n_;
  EmdOptions options_;
  Buffer rest_{n_};
  const double* mode_ = nullptr;  // `rest_` at first, and then `spare_`
  Buffer sifted_{n_};
  Buffer spare_{n_};
  Extrema extrema_{n_};
  Extrema sifted_extrema_{n_};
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
      for (size_t at = row * options.max_imfs; at < (row + 1) * options.max_imfs; ++at)
        if (!out.are_imfs_zeroed && out.n_sifts[at] == 0) out.imfs[at].clear();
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
