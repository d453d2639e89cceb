// Empirical mode decomposition with natural cubic spline envelopes. No array needs slack.
#pragma once

#include <cstdint>

#include "support/rows.hpp"

namespace eegsieve {

constexpr size_t kLongestSifted = 2'000'000'000;  // samples, which are numbered in 32 bits

struct EmdOptions {
  size_t max_imfs = 1;
  size_t max_sifts = 1;
  double tol = 0;  // of the mean envelope's share of the energy; 0 runs exactly max_sifts
};

// Each has max_imfs entries, or rows, for each signal, and must start as zeros.
struct EmdOutput {
  Rows imfs;
  int64_t* n_sifts = nullptr;
  bool* unconverged = nullptr;
  bool are_imfs_zeroed = true;  // if not, which emd() alone allows, it clears the unused ones
};

void emd(Rows x, EmdOptions options, EmdOutput out, Rows residual, int n_threads);

// Trial 2 i adds row i of `noise`, times the signal's scale, and trial 2 i + 1 subtracts it.
struct Ensemble {
  Rows noise;  // as long as the signals
  size_t n_trials = 0;
  const double* scales = nullptr;  // one for each signal
  const double* bounds = nullptr;  // one for each signal: no trial's sample is larger
};

// Sums the IMFs and the sifts of all trials. `out.imfs` must be double. The sums do not depend on
// the order in which threads deliver their trials.
void sum_emd_trials(Rows x, Ensemble ensemble, EmdOptions options, EmdOutput out, int n_threads);

}  // namespace eegsieve
