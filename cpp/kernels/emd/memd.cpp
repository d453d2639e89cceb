#include "kernels/emd/memd.hpp"

#include "kernels/emd/envelope_sum.hpp"
#include "kernels/emd/sifting.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kDirectionsAtOnce = 8;    // that share a pass over the signal
constexpr size_t kProjected = 2 * kLanes;  // samples at once
constexpr size_t kSamplesAtOnce = 64;      // between the rows and the interleaved signal
constexpr size_t kStretch = 2048;          // samples whose envelopes are summed together
constexpr double kWorkPerValue = 4;        // for each direction, in one sift
constexpr double kUsualSifts = 50;

// Holds one group, with its channels side by side for each sample.
class Sifter {
 public:
  Sifter(size_t n, Rows directions, EmdOptions options, int n_threads)
      : n_(n),
        n_channels_(directions.length),
        n_directions_(directions.count),
        options_(options),
        n_threads_(n_threads) {
    for (size_t d = 0; d < n_directions_; ++d) {
      directions[d].read(0, n_channels_, directions_ + d * pitch_);
      extrema_.emplace_back(n);
    }
  }

  // The arguments are the group's own.
  void decompose(Rows x, EmdOutput out, Rows residual) {
    for_values([&](size_t channel, size_t t, size_t place) { rest_[place] = x[channel].at(t); });
    const double unit = normalise(rest_, n_ * pitch_);
    for (size_t k = 0; k < options_.max_imfs && !is_all_flat(); ++k) {
      if (find_extrema(rest_) == 0) break;
      const Sifting sifting = sift();
      peel_off(mode_, unit, n_ * pitch_, rest_, sifted_);
      write(sifted_, [&](size_t channel) { return out.imfs[channel * options_.max_imfs + k]; });
      for (size_t channel = 0; channel < n_channels_; ++channel) {
        out.n_sifts[channel * options_.max_imfs + k] = sifting.n_sifts;
        out.unconverged[channel * options_.max_imfs + k] = !sifting.converged;
      }
    }
    for (size_t i = 0; i < n_ * pitch_; ++i) rest_[i] *= unit;
    write(rest_, [&](size_t channel) { return residual[channel]; });
  }

 private:
  template <class Visit>
  void for_values(Visit visit) const {
    for_tiles(n_, kSamplesAtOnce, [&](size_t begin, size_t count) {
      for (size_t channel = 0; channel < n_channels_; ++channel)
        for (size_t t = begin; t < begin + count; ++t) visit(channel, t, t * pitch_ + channel);
    });
  }

  template <class RowOf>
  void write(const double* values, RowOf row_of) const {
    for_values([&](size_t channel, size_t t, size_t place) {
      row_of(channel).write(t, 1, values + place);
    });
  }

  bool is_all_flat() const {
    for (size_t channel = 0; channel < n_channels_; ++channel)
      if (!is_flat(rest_ + channel, n_, pitch_)) return false;
    return true;
  }

  Sifting sift() {
    Sifting sifting;
    mode_ = rest_;
    while (sifting.n_sifts < options_.max_sifts) {
      ++sifting.n_sifts;
      const Energies energies = pitch_ == kLanes ? subtract_mean<true>() : subtract_mean<false>();
      sifting.converged = options_.tol > 0 && energies.are_within(options_.tol);
      if (sifting.converged) break;
      mode_ = sifted_;
      std::swap(sifted_, spare_);
      sifting.converged = find_extrema(mode_) == 0;
      if (sifting.converged) break;
      checkpoint();
    }
    return sifting;
  }

  double work() const { return kWorkPerValue * n_directions_ * n_ * pitch_; }

  // Returns the number of directions that have enough of them for envelopes.
  size_t find_extrema(const double* h) {
    parallel(ceil_div(n_directions_, kDirectionsAtOnce), n_threads_, work(), [&](Tasks& tasks) {
      const size_t length = round_up(n_, kProjected);
      const Buffer by_channel(pitch_ * kProjected);
      const Buffer projections(kDirectionsAtOnce * length);
      for (size_t task : tasks) {
        const size_t first = task * kDirectionsAtOnce;
        for (size_t t = 0; t < n_; t += kProjected)
          project(h + t * pitch_, first, by_channel, projections + t, length);
        for (size_t d = first; d < std::min(first + kDirectionsAtOnce, n_directions_); ++d)
          extrema_[d].find(projections + (d - first) * length);
      }
    });
    const auto has_enough = [](const Extrema& extrema) { return extrema.can_be_sifted(); };
    return n_used_ = std::count_if(extrema_.begin(), extrema_.end(), has_enough);
  }

  // Of two vectors of samples, onto kDirectionsAtOnce directions, whose results lie `apart`.
  void project(const double* samples, size_t first, double* by_channel, double* out,
               size_t apart) const {
    constexpr size_t kTogether = 4;  // directions whose sums the registers hold
    for (size_t c = 0; c < pitch_; c += kLanes)
      for (size_t t : {size_t(0), kLanes})
        transpose(samples + t * pitch_ + c, pitch_, by_channel + c * kProjected + t, kProjected);
    for (size_t d = 0; d < kDirectionsAtOnce; d += kTogether) {
      const double* const weights = directions_ + (first + d) * pitch_;
      Vec sums[kTogether][2] = {};
      for (size_t c = 0; c < n_channels_; ++c)
        for (size_t i = 0; i < kTogether; ++i)
          for (size_t w = 0; w < 2; ++w)
            sums[i][w] += weights[i * pitch_ + c] * load(by_channel + c * kProjected + w * kLanes);
      for (size_t i = 0; i < kTogether; ++i)
        for (size_t w = 0; w < 2; ++w) store(out + (d + i) * apart + w * kLanes, sums[i][w]);
    }
  }

  // Fills `sifted_`. Each stretch is summed alone, so the threads change no digit.
  template <bool IsNarrow>
  Energies subtract_mean() {
    const double share = 0.5 / n_used_;
    parallel(ceil_div(n_, kStretch), n_threads_, work(), [&](Tasks& tasks) {
      EnvelopeSum<IsNarrow> sum(pitch_, std::min(n_, kStretch));
      for (size_t task : tasks) {
        sum.start(task * kStretch, std::min(kStretch, n_ - task * kStretch));
        for (const Extrema& extrema : extrema_)
          for (size_t parity = 0; parity < 2 && extrema.can_be_sifted(); ++parity)
            sum.add(mode_, extrema, parity);
        sum.evaluate([&](size_t place, Vec total) {
          store(sifted_ + place, load(mode_ + place) - share * total);
        });
      }
    });
    Energies energies;
    if (options_.tol > 0) energies.add(mode_, sifted_, n_ * pitch_);
    return energies;
  }

  size_t n_;
  size_t n_channels_;
  size_t n_directions_;
  EmdOptions options_;
  int n_threads_;
  size_t pitch_ = round_up(n_channels_, kLanes);  // the spare channels stay 0
  size_t size_ = round_up(n_, kProjected) * pitch_;
  size_t n_used_ = 0;
  Buffer directions_{round_up(n_directions_, kDirectionsAtOnce) * pitch_};
  Buffer rest_{size_};
  const double* mode_ = nullptr;  // `rest_` at first, and then `spare_`
  Buffer sifted_{size_};
  Buffer spare_{size_};
  std::vector<Extrema> extrema_;  // of the projection onto each direction
};

}  // namespace

void memd(Rows x, Rows directions, EmdOptions options, EmdOutput out, Rows residual,
          int n_threads) {
  const size_t n_channels = directions.length;
  const size_t n_groups = x.count / n_channels;
  // Threads that have no group of their own help within one.
  const int n_within = std::max(n_threads / int(std::min<size_t>(n_groups, n_threads)), 1);
  const double work = kUsualSifts * kWorkPerValue * directions.count * x.size();
  parallel(n_groups, n_threads, work, [&](Tasks& tasks) {
    Sifter sifter(x.length, directions, options, n_within);
    for (size_t group : tasks) {
      const size_t first = group * n_channels;
      const size_t first_imf = first * options.max_imfs;
      const EmdOutput own{out.imfs.some(first_imf, n_channels * options.max_imfs),
                          out.n_sifts + first_imf, out.unconverged + first_imf};
      sifter.decompose(x.some(first, n_channels), own, residual.some(first, n_channels));
    }
  });
}

}  // namespace eegsieve
