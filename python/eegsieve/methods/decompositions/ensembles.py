"""EMD averaged over noisy copies of a signal, which keeps one rhythm in one IMF."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.defaults import MAX_IMFS, N_TRIALS, NOISE, SEED
from eegsieve._base.signatures import documented
from eegsieve.methods.decompositions.emd import (
    MAX_SIFTS,
    TOL,
    EMDResult,
    Sifting,
    checked_sifting,
    emd,
    result_of,
)
from eegsieve.methods.signals import Signals, native_signals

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
            checks.whole("n_trials", n_trials, 1, _MOST_TRIALS),
            checks.number("noise", noise, 0, _MOST_NOISE),
            checks.whole("seed", seed, 0),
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


@documented(emd)
def eemd(
    x: ArrayT | Values,
    max_imfs: int = MAX_IMFS,
    *,
    n_trials: int = N_TRIALS,
    noise: float = NOISE,
    seed: int = SEED,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> EMDResult[ArrayT]:
    """Average the IMFs of many noisy copies of each signal, by ensemble EMD.

    Parameters
    ----------
    n_trials : int
        The number of copies. They come in pairs with opposite noise, which cancels in the sum.
    noise : float
        The SD of the white noise, as a share of the signal's.
    seed : int
        The seed of the noise. Neither the batch nor the threads change a result.

    Returns
    -------
    EMDResult
        The mean `imfs`, and the `residual` that they leave of the signal.

    Notes
    -----
    The noise fills every band, so each IMF keeps to one octave where plain `emd` would mix rhythms
    (Wu and Huang 2009). The noise takes ``2 * n_trials`` bytes for each sample of one signal.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> imfs = es.eemd(slow + 0.2 * fast * (t % 1 < 0.3)).imfs
    >>> bool(es.metrics.correlation(slow, imfs).max() > 0.98)
    True
    """
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    trials = _Trials.checked(n_trials, noise, seed)
    with native_signals(x, "EEMD", backend=backend, device=device, n_threads=n_threads) as (
        s,
        core,
    ):
        white = trials.white_noise(s.n_times)
        return _result(s, *_mean_imfs(s.rows, white, trials, sifting, core, s.backend.n_threads))


@documented(eemd)
def ceemdan(
    x: ArrayT | Values,
    max_imfs: int = MAX_IMFS,
    *,
    n_trials: int = N_TRIALS,
    noise: float = NOISE,
    seed: int = SEED,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> EMDResult[ArrayT]:
    """Take off one IMF at a time, each averaged over noisy copies of what is left.

    Parameters
    ----------
    noise : float
        The noise's SD in the first stage, as a share of the signal's. Later stages scale it to what
        is left.

    Returns
    -------
    EMDResult
        The `imfs` and the `residual`, which sum to the signal.

    Notes
    -----
    This is the improved complete ensemble EMD with adaptive noise (Colominas et al. 2014). Stage k
    adds the k-th IMF of each trial's noise, and keeps the mean of the trials' local means as the
    next residual. All trials thus agree on the number of IMFs.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> result = es.ceemdan(slow + fast, n_trials=20)
    >>> bool(np.allclose(result.imfs.sum(axis=0) + result.residual, slow + fast))
    True
    """
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    first_only = sifting._replace(max_imfs=1)
    one_sift = first_only._replace(max_sifts=1)
    trials = _Trials.checked(n_trials, noise, seed)
    with native_signals(x, "CEEMDAN", backend=backend, device=device, n_threads=n_threads) as (
        s,
        core,
    ):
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
