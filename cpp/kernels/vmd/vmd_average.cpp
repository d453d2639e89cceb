// Denoises with many settings at once. Their risks are too noisy to single out the best.
#include "kernels/vmd/vmd_choice.hpp"
#include "kernels/vmd/vmd_fit.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

// Risks are in units of the noise level. Leung and Barron (2006) weigh by exp(-risk / 4) or more
// evenly; on EEG anything from 16 to 32 does equally well.
constexpr double kTemperature = 24;
constexpr double kHopeless = 7 * kTemperature;  // this far above the best, the weight is 1e-3
constexpr size_t kMostWorsenings = 2;           // then no further mode is tried at this alpha

// The spectrum corrects the gain over this many resolutions (2 Hz), and with the weight of the
// coefficients there against this many for the modes. So only long signals are corrected much.
constexpr double kCorrectionWidth = 2.5;
constexpr double kTrustInModes = 100;

struct Candidate {
  double risk;
  double alpha;
  std::vector<double> centres;
  std::vector<double> energies;
  double weight = 0;
};

std::vector<Candidate> candidates_of(const BandSpectrum& spectrum, const VmdSearch& search,
                                     double noise) {
  Fit fit(spectrum, noise, search.dc);
  std::vector<Candidate> candidates;
  for (double alpha : search.alphas) {
    fit.settle({}, alpha);
    double least = DBL_MAX;
    for (size_t n_worse = 0; fit.modes.size() < search.max_modes && n_worse < kMostWorsenings;) {
      std::vector<double> centres = fit.modes.centres;
      centres.push_back(search.dc && centres.empty() ? 0 : fit.best_vacancy());
      fit.settle(centres, alpha);
      checkpoint();
      if (centres.size() < search.min_modes) continue;
      const double risk = fit.risk() / noise + kRiskPerMode * centres.size();
      candidates.push_back({risk, alpha, fit.modes.centres, fit.modes.energies});
      n_worse = risk < least ? 0 : n_worse + 1;
      least = std::min(least, risk);
    }
  }
  return candidates;
}

// Summed gains of the modes at some frequencies, averaged over the candidates.
struct Gains {
  explicit Gains(size_t count) : kept(count), residual(count) {}

  Buffer kept;
  Buffer residual;  // 1 - the gains of all modes, kept or not
};

Gains average_at(const double* frequencies, size_t count, const std::vector<Candidate>& candidates,
                 const VmdSearch& search, double least_energy) {
  Gains sums(count);
  for (const Candidate& candidate : candidates)
    for (size_t i = 0; i < count && candidate.weight > 0; i += kLanes) {
      Vec kept{};
      Vec total = splat(1);
      for (size_t k = 0; k < candidate.centres.size(); ++k) {
        const Vec away = load(frequencies + i) - candidate.centres[k];
        const Vec share = 1.0 / (candidate.alpha * away * away + kSoftening);
        total += share;
        if (candidate.centres[k] <= search.max_centre && candidate.energies[k] >= least_energy)
          kept += share;
      }
      const Vec residual = candidate.weight / total;
      store(sums.kept + i, load(sums.kept + i) + kept * residual);
      store(sums.residual + i, load(sums.residual + i) + residual);
    }
  return sums;
}

void weigh(std::vector<Candidate>& candidates) {
  double least = DBL_MAX;
  for (const Candidate& candidate : candidates) least = std::min(least, candidate.risk);
  double total = 0;
  for (Candidate& candidate : candidates) {
    // The weight reaches 0 without a jump, so that rounding decides nothing.
    const double likelihood = std::exp((least - candidate.risk) / kTemperature);
    candidate.weight = std::max(likelihood - std::exp(-kHopeless / kTemperature), 0.0);
    total += candidate.weight;
  }
  for (Candidate& candidate : candidates) candidate.weight /= total;
}

// A gain is Wiener's for the spectrum noise / residual. Returns, for each band, how many times
// that the true spectrum is around it.
std::vector<double> misfit(const BandSpectrum& spectrum, const VmdSearch& search, double noise,
                           const double* residual) {
  const Nodes nodes = spectrum.nodes();
  std::vector<double> found(spectrum.n_bands());
  for (size_t i = 0; i < found.size(); ++i) {
    found[i] = nodes.weights[i] * residual[i] / noise;
    // What lies above the kept modes must not draw the gain up.
    if (nodes.frequencies[i] > search.max_centre)
      found[i] = std::min(found[i], spectrum.sizes()[i]);
  }
  const double half_width = kCorrectionWidth * search.resolution;
  std::vector<double> ratios = spectrum.smoothed(found.data(), half_width);
  const std::vector<double> expected = spectrum.smoothed(spectrum.sizes(), half_width);
  for (size_t i = 0; i < ratios.size(); ++i)
    ratios[i] = (ratios[i] + kTrustInModes) / (expected[i] + kTrustInModes);
  return ratios;
}

void average(const BandSpectrum& spectrum, const VmdSearch& search, double* gains) {
  const size_t n_bands = spectrum.n_bands();
  const double noise = std::max(spectrum.noise_level(), spectrum.rounding_level());
  std::vector<Candidate> candidates = candidates_of(spectrum, search, noise);
  weigh(candidates);

  const Buffer edges(n_bands + 1);
  for (size_t i = 0; i <= n_bands; ++i) edges[i] = i * spectrum.band_width();
  const Nodes nodes = spectrum.nodes();
  const double least_energy = search.min_energy * nodes.energy;
  const Gains at_edges = average_at(edges, n_bands + 1, candidates, search, least_energy);
  const Gains within = average_at(nodes.frequencies, n_bands, candidates, search, least_energy);
  const std::vector<double> ratios = misfit(spectrum, search, noise, within.residual);
  for (size_t i = 0; i <= n_bands; ++i) {
    const double passed = 1 - at_edges.residual[i];
    const double corrected = 1 - at_edges.residual[i] / ratios[std::min(i, n_bands - 1)];
    gains[i] = passed > 0 && corrected > 0 ? at_edges.kept[i] * corrected / passed : 0;
  }
}

}  // namespace

void average_vmd_gains(BandRows bands, const VmdSearch& search, double* gains, int n_threads) {
  parallel(bands.n_signals, n_threads, bands.work(), [&](Tasks& tasks) {
    for (size_t signal : tasks)
      average(BandSpectrum(bands, signal), search, gains + signal * (bands.n_bands + 1));
  });
}

}  // namespace eegsieve
