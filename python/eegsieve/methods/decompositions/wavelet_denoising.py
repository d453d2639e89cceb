"""Denoising by shrinking wavelet details."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import select, to_numpy, wavelet_trees
from eegsieve.backends.fallback import weighs_devices
from eegsieve.backends.interface import Threshold
from eegsieve.methods.decompositions import costs
from eegsieve.methods.decompositions.wavelets import (
    LEVEL,
    TRANSFORMS,
    WAVELET,
    checked_level,
    dwt,
    synthesis_bank,
)
from eegsieve.methods.signals import signals

MODES = ("soft", "hard")
THRESHOLDS = ("universal", "minimax", "sure", "bayes")
_MAD_PER_SIGMA = 0.6745  # as Donoho and Johnstone round it
_EXACT_MAD_PER_SIGMA = 0.6744897501960817  # the normal quartile, which scikit-image takes
# The line through their table of minimax thresholds, in sigmas over the length's log2.
_MINIMAX_INTERCEPT, _MINIMAX_SLOPE = 0.3936, 0.1829
_LONGEST_UNSHRUNK = 32  # samples; that table begins beyond it


def threshold_or_rule(name: str, value: Any) -> str | float:
    if isinstance(value, str):
        return checks.choice(name, value, THRESHOLDS)
    return checks.number(name, value, 0)


def rule_of(threshold: str | float, n_times: int, hard: bool) -> Threshold:
    if not isinstance(threshold, str):
        return Threshold(threshold, relative=False, hard=hard)
    if threshold in ("sure", "bayes"):
        return Threshold(1 / _EXACT_MAD_PER_SIGMA, relative=True, hard=hard, per_node=threshold)
    if threshold == "universal":
        in_sigmas = math.sqrt(2 * math.log(n_times))
    elif n_times > _LONGEST_UNSHRUNK:
        in_sigmas = _MINIMAX_INTERCEPT + _MINIMAX_SLOPE * math.log2(n_times)
    else:
        in_sigmas = 0
    return Threshold(in_sigmas / _MAD_PER_SIGMA, relative=True, hard=hard)


@documented(dwt)
@weighs_devices(costs.of_wavelet_denoise)
def wavelet_denoise(
    x: SignalT | Sequence[Any],
    wavelet: Any = WAVELET,
    level: int = LEVEL,
    transform: str = "swt",
    threshold: str | float = "universal",
    mode: str = "soft",
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Shrink the details of a wavelet transform, and keep its approximation.

    Parameters
    ----------
    level : int
        The number of levels. What lies below about ``sfreq / 2**(level + 1)`` stays as it is.
    transform : {"swt", "dwt", "wpt", "modwt"}
        Here "modwt" is "swt" without the padding.
    threshold : {"universal", "minimax", "sure", "bayes"} or float
        A rule, or a number in the unit of `x`. The last two rules take the least of the brain's
        signal.
    mode : {"soft", "hard"}
        Whether coefficients above the threshold shrink by it, or stay whole.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The denoised signals.

    Notes
    -----
    The noise's sigma is each signal's median absolute finest detail over 0.6745. With n samples:

    - "universal" is ``sigma * sqrt(2 ln n)``.
    - "minimax" is ``sigma * (0.3936 + 0.1829 log2 n)``, and 0 up to 32 samples.
    - "sure" is, for each node of m coefficients d, the t up to ``sigma * sqrt(2 ln m)`` that
      minimises ``sum(min(d**2, t**2)) - 2 * sigma**2 * count(abs(d) <= t)``.
    - "bayes" is, for each node, ``sigma**2 / sqrt(mean(d**2) - sigma**2)``. A node with no more
      than noise is erased. With "dwt" that is scikit-image's BayesShrink, except that details of
      exactly 0 count in the median.

    The first three are Donoho and Johnstone's (1994, 1995), the last is Chang et al.'s (2000).

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> noisy = slow + np.random.default_rng(0).normal(0, 0.5, 1000)
    >>> kept = es.wavelet_denoise(noisy, threshold="sure")
    >>> bool(es.metrics.snr(slow, kept) > es.metrics.snr(slow, noisy) + 6)
    True
    """
    checks.choice("transform", transform, TRANSFORMS)
    hard = checks.choice("mode", mode, MODES) == "hard"
    bank = synthesis_bank(wavelet)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        rule = rule_of(threshold_or_rule("threshold", threshold), s.n_times, hard)
        level = checked_level(level, s.n_times, transform)
        return s.give(s.backend.wavelet_denoise(s.rows, bank, level, transform, rule))


def thresholds_of(
    runs: Sequence[np.ndarray],
    wavelet: str,
    level: int,
    transform: str,
    rule: str,
    compute: Compute,
) -> np.ndarray:
    """(n_channels, n_nodes): what `wavelet_denoise` shrinks by, with the runs' details pooled."""
    bank, backend = synthesis_bank(wavelet), select(**compute)
    n_times = max(run.shape[1] for run in runs)
    threshold, level = rule_of(rule, n_times, hard=False), checked_level(level, n_times, transform)

    def of_channel(row: int) -> list[float]:
        parts = [backend.take(run[row : row + 1]) for run in runs]
        trees = [wavelet_trees.forward(backend, x, bank, level, transform)[1:] for x in parts]
        nodes = [backend.xp.hstack(each) for each in zip(*trees, strict=True)]
        finest = nodes[-1]
        if transform == "wpt":
            finest = backend.xp.hstack([backend.dwt_step(x, bank)[1] for x in parts])
        common = wavelet_trees.common_limits(backend, finest, threshold)
        limits = (wavelet_trees.node_limits(backend, node, common, threshold) for node in nodes)
        return [to_numpy(each).item() for each in limits]

    with backend.running():
        return np.array([of_channel(row) for row in range(len(runs[0]))])


def shrunk(
    x: Array,
    wavelet: str,
    level: int,
    transform: str,
    thresholds: np.ndarray,
    mode: str,
    compute: Compute,
) -> Array:
    """`wavelet_denoise` of rows by given thresholds, as `thresholds_of` lists them."""
    bank, backend = synthesis_bank(wavelet), select(**compute)
    return wavelet_trees.shrunk(backend, x, bank, level, transform, thresholds, mode == "hard")
