#include "kernels/vmd/vmd_choice.hpp"

#include "kernels/vmd/vmd_fit.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kMostPasses = 50;

// A filtered signal has no noise floor, and its least risk would lie at the widest modes.
// So what is below this share of the mean level counts as noise.
constexpr double kLeastNoise = 0.04;
constexpr double kBroadMode = 5;  // in resolutions: 4 Hz, about half an EEG band
// Beyond the peaks, a mode is added while it explains this share of the energy above the noise.
constexpr double kLeastExplained = 0.015;

double square(double value) { return value * value; }

// The places of the first modes: 0 if one is held there, then the peaks.
std::vector<double> first_centres(const BandSpectrum& spectrum, const VmdSearch& search,
                                  double floor) {
  std::vector<double> centres(search.dc, 0.0);
  for (double peak : spectrum.peaks(search.resolution, floor))
    if (!search.dc || peak > search.resolution) centres.push_back(peak);
  return centres;
}

// Returns the chosen modes' centres, and fills `unexplained`.
std::vector<double> choose_count(const BandSpectrum& spectrum, const VmdSearch& search,
                                 double noise, double floor, double* unexplained) {
  const double alpha = 1 / square(kBroadMode * search.resolution);
  const std::vector<double> peaks = first_centres(spectrum, search, floor);
  Fit fit(spectrum, noise, search.dc);
  fit.settle({}, alpha);
  // An offset is a mode, but must not dwarf the others. In pure noise nothing lies above the noise.
  const double offset = std::max(spectrum.nodes().weights[0] - noise * spectrum.sizes()[0], 0.0);
  const double whole = std::max(fit.unexplained() - offset, 0.0) + fit.modes.rounding_energy();
  const double worthwhile = std::max(kLeastExplained * whole, 2 * kRiskPerMode * floor);

  std::vector<double> chosen;
  for (size_t count = 1; count <= search.max_modes; ++count) {
    const double before = fit.unexplained();
    std::vector<double> centres = fit.modes.centres;
    if (count <= peaks.size())
      centres.assign(peaks.begin(), peaks.begin() + count);
    else
      centres.push_back(fit.best_vacancy());
    fit.settle(centres, alpha);
    unexplained[count - 1] = std::clamp(fit.unexplained() / whole, 0.0, 1.0);

    const bool is_needed = count <= std::max(peaks.size(), search.min_modes);
    const bool helps = before - fit.unexplained() > worthwhile && before > kLeastExplained * whole;
    if (is_needed || (helps && chosen.size() + 1 == count))
      chosen = count <= peaks.size() ? centres : fit.modes.centres;
    checkpoint();
  }
  return chosen;
}

void choose(const BandSpectrum& spectrum, const VmdSearch& search, VmdChoices out, size_t signal) {
  const Nodes nodes = spectrum.nodes();
  const double noise = spectrum.noise_level();
  const double floor =
      std::max({noise, kLeastNoise * spectrum.mean_level(), spectrum.rounding_level()});
  const std::vector<double> centres =
      choose_count(spectrum, search, noise, floor, out.unexplained + signal * search.max_modes);

  Fit fit(spectrum, floor, search.dc);
  double* const risks = out.risks + signal * search.alphas.size();
  for (size_t i = 0; i < search.alphas.size(); ++i) {
    fit.settle(centres, search.alphas[i]);
    risks[i] = fit.risk() / (nodes.energy + DBL_MIN);
  }
  const double alpha = search.alphas[std::min_element(risks, risks + search.alphas.size()) - risks];

  fit.settle(centres, alpha);
  DescentRule rule;
  rule.max_passes = kMostPasses;
  rule.holds_first = search.dc;
  descend(fit.modes, rule);
  std::sort(fit.modes.centres.begin(), fit.modes.centres.end());
  std::copy_n(fit.modes.centres.data(), centres.size(), out.centres + signal * search.max_modes);
  out.n_modes[signal] = centres.size();
  out.alpha[signal] = alpha;
}

}  // namespace

void choose_vmd(BandRows bands, const VmdSearch& search, VmdChoices out, int n_threads) {
  parallel(bands.n_signals, n_threads, bands.work(), [&](Tasks& tasks) {
    for (size_t signal : tasks) choose(BandSpectrum(bands, signal), search, out, signal);
  });
}

}  // namespace eegsieve
