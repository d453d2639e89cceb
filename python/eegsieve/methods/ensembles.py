"""EMD averaged over noisy copies of a signal, which keeps one rhythm in one IMF."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute
from eegsieve.backends.interface import Array
from eegsieve.methods.emd import (
    MAX_IMFS,
    MAX_SIFTS,
    TOL,
    EMDResult,
    Sifting,
    checked_sifting,
    result_of,
)
from eegsieve.methods.signals import Signals, native_signals

N_TRIALS = 100
NOISE = 0.2
_MOST_TRIALS = 100_000
_MOST_NOISE = 1000


@dataclass(frozen=True)
class _Trials:
    count: int
    noise: float
    seed: int

    @classmethod
    def checked(cls, n_trials: int, noise: float, seed: int) -> "_Trials":
        return cls(
            _checks.whole("n_trials", n_trials, 1, _MOST_TRIALS),
            _checks.number("noise", noise, 0, _MOST_NOISE),
            _checks.whole("seed", seed, 0),
        )

    def white_noise(self, n_times: int) -> np.ndarray:
        """A row for each pair of trials. All signals share it, so none depends on its batch."""
        shape = (math.ceil(self.count / 2), n_times)
        return np.random.default_rng(self.seed).standard_normal(shape, np.float32)


def _peaks(rows: np.ndarray) -> np.ndarray:
    return np.maximum(rows.max(axis=1), -rows.min(axis=1)).astype(float)


def _deviations(rows: np.ndarray) -> np.ndarray:
    """Standard deviations whose squares cannot overflow; exactly 0 for a flat row."""
    peaks = _peaks(rows)
    units = np.where(peaks > 0, peaks, 1)
    return (rows / units[:, None]).std(axis=1) * units


def _mean_imfs(
    rows: np.ndarray,
    noise: np.ndarray,
    trials: _Trials,
    sifting: Sifting,
    core: Any,
    n_threads: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trials' mean IMFs less the mean of their noise, their mean sifts, and their failures."""
    scales = trials.noise * _deviations(rows)
    bounds = _peaks(rows) + scales * _peaks(noise).max()
    sums, n_sifts, unconverged = core.sum_emd_trials(
        rows, noise, trials.count, scales, bounds, sifting, n_threads
    )
    imfs = sums.reshape(len(rows), sifting.max_imfs, -1)
    if trials.count % 2:  # the last trial has no partner to cancel its noise
        imfs[:, 0] -= np.outer(scales * (n_sifts[:, 0] > 0), noise[-1])
    imfs /= trials.count
    return imfs, -(-n_sifts // trials.count), unconverged


def _result(
    s: Signals, imfs: np.ndarray, n_sifts: np.ndarray, unconverged: np.ndarray
) -> EMDResult:
    residual = s.rows - imfs.sum(axis=1)
    return result_of(
        s, s.in_own_precision(imfs), s.in_own_precision(residual), n_sifts, unconverged
    )


def eemd(
    x: Array,
    max_imfs: int = MAX_IMFS,
    *,
    n_trials: int = N_TRIALS,
    noise: float = NOISE,
    seed: int = 0,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    **compute: Unpack[Compute],
) -> EMDResult:
    """Ensemble EMD (Wu and Huang 2009)."""
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    trials = _Trials.checked(n_trials, noise, seed)
    with native_signals(x, "EEMD", **compute) as (s, core):
        white = trials.white_noise(s.n_times)
        return _result(s, *_mean_imfs(s.rows, white, trials, sifting, core, s.backend.n_threads))


def ceemdan(
    x: Array,
    max_imfs: int = MAX_IMFS,
    *,
    n_trials: int = N_TRIALS,
    noise: float = NOISE,
    seed: int = 0,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    **compute: Unpack[Compute],
) -> EMDResult:
    """CEEMDAN (Colominas et al. 2014)."""
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    first_only = sifting._replace(max_imfs=1)
    one_sift = first_only._replace(max_sifts=1)
    trials = _Trials.checked(n_trials, noise, seed)
    with native_signals(x, "CEEMDAN", **compute) as (s, core):
        n_threads = s.backend.n_threads
        imfs = np.zeros((len(s.rows), sifting.max_imfs, s.n_times))
        n_sifts = np.zeros(imfs.shape[:2], np.int64)
        unconverged = np.zeros(imfs.shape[:2], bool)
        rest = s.rows.astype(float)
        noise_left = trials.white_noise(s.n_times)
        for k in range(sifting.max_imfs):
            oscillates = core.emd(rest, one_sift, n_threads)[2][:, 0] > 0
            if not oscillates.any():
                break
            added, noise_left = core.emd(noise_left, first_only, n_threads)[:2]
            if k == 0:
                added /= np.maximum(added.std(axis=1, keepdims=True), np.finfo(np.float32).tiny)
            found = _mean_imfs(rest[oscillates], added, trials, first_only, core, n_threads)
            for whole, part in zip((imfs, n_sifts, unconverged), found, strict=True):
                whole[oscillates, k] = part[:, 0]
            rest -= imfs[:, k]
        return _result(s, imfs, n_sifts, unconverged)
