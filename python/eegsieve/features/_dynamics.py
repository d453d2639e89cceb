"""Scaling exponents, dimension and the Hjorth parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import ENERGY
from eegsieve.features._common import log_slope, note, too_short, variance, where_defined, zeros
from eegsieve.methods.decompositions.wavelets import filter_bank
from eegsieve.methods.filters.temporal import orthonormal_polynomials
from eegsieve.methods.signals import Signals, native_signals, signals

HURST_METHODS = ("differences", "wavelet", "regression")
_RADII = 0.1 * 1.03 ** np.arange(55)  # up to half the SD


def _mean_square(s: Signals, rows: Array) -> np.ndarray:
    rows = s.backend.take(rows)
    return to_numpy(s.backend.pair_sums(rows, rows))[:, ENERGY] / rows.shape[1]


def _filtered_power(s: Signals, taps: Sequence[float], dilation: int) -> np.ndarray:
    """Of the outputs that do not reach beyond the signal."""
    reach = (len(taps) - 1) * dilation
    spaced = np.zeros(reach + 1 + reach % 2)
    spaced[: reach + 1 : dilation] = taps
    filtered = s.backend.convolve(s.rows, spaced, reflect=False)
    return _mean_square(s, filtered[:, reach // 2 : s.n_times - len(spaced) // 2])


@documented()
@falls_back_to_cpu
def hurst(
    x: ArrayT | Values,
    method: str = "differences",
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Estimate the Hurst exponent of each signal, taken as fractional Brownian motion.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, of at least 64 samples.
    method : {"differences", "wavelet", "regression"}
        The estimator.

    Returns
    -------
    array or tensor, shape (...)
        The exponent: 0.5 for a random walk, and more for a smoother signal.

    Notes
    -----
    - "differences" is ``log2(V2 / V1) / 2``, where Vk is the mean square of the second differences
      at a spacing of k samples (Istas and Lang 1997).
    - "wavelet" is the same with the sym5 high-pass filter for the second difference.
    - "regression" is ``(slope - 1) / 2`` of the log2 variance of undecimated Haar details on their
      level, for levels 3 to 7 (Flandrin 1992). Sampling biases the finer levels.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> float(es.features.hurst(noise.cumsum()).round(1))
    0.5
    """
    checks.choice("method", method, HURST_METHODS)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        if too_short(s, 64, "The Hurst exponent"):
            return zeros(s)
        if method == "regression":
            widths = 2 ** np.arange(3, min(7, s.n_times.bit_length() - 3) + 1)
            haar = [np.repeat([1, -1], width // 2) / width**0.5 for width in widths]
            powers = np.stack([_filtered_power(s, taps, 1) for taps in haar], axis=1)
            values = (log_slope(widths, powers) - 1) / 2
        else:
            taps = [1, -2, 1] if method == "differences" else filter_bank("sym5")[1]
            powers = np.stack([_filtered_power(s, taps, spacing) for spacing in (1, 2)], axis=1)
            values = log_slope(np.array([1, 2]), powers) / 2
        return where_defined(
            s, values, (variance(s) > 0) & powers.all(axis=1), "The Hurst exponent"
        )


@documented()
def dfa(
    x: ArrayT | Values,
    order: int = 2,
    *,
    windows: Sequence[int] = range(50, 501, 20),
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the exponent of detrended fluctuation analysis.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    order : int
        The degree of the polynomial that is fitted in each window.
    windows : sequence of int
        At least two sizes in samples. Those as long as the signal are left out.

    Returns
    -------
    array or tensor, shape (...)
        The slope of log F on log n: 0.5 for white noise, and 1.5 for a random walk.

    Notes
    -----
    F(n) is the RMS of the running sum of `x` about the polynomials, in windows of n samples that
    overlap by half (Peng et al. 1994).

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> float(es.features.dfa(noise).round(1))
    0.5
    """
    checks.whole("order", order, 0, 20)
    sizes = sorted({checks.whole("each of windows", size, order + 2) for size in windows})
    if len(sizes) < 2:
        raise ValueError(f"windows must hold at least two sizes, got {list(windows)}.")
    with native_signals(x, "dfa", backend=backend, device=device, n_threads=n_threads) as (s, core):
        if too_short(s, sizes[1] + 1, "DFA"):
            return zeros(s)
        if sizes[-1] >= s.n_times:
            sizes = [size for size in sizes if size < s.n_times]
            note(f"With {s.n_times} samples, DFA uses windows up to {sizes[-1]} only.")
        bases = [orthonormal_polynomials(size, order) for size in sizes]
        squares = core.fluctuations(s.rows, bases, s.backend.n_threads)
        return where_defined(s, log_slope(np.array(sizes), squares) / 2, squares.all(axis=1), "DFA")


@documented()
def correlation_dimension(
    x: ArrayT | Values,
    dimension: int = 2,
    *,
    lag: int = 1,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Estimate how many dimensions a signal's delay vectors fill.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    dimension : int
        The samples in a delay vector.
    lag : int
        Their distance, in samples.

    Returns
    -------
    array or tensor, shape (...)
        The slope of log C(r) on log r (Grassberger and Procaccia 1983).

    Notes
    -----
    C(r) is the share of ordered pairs of vectors within a Euclidean distance r. As in nolds, a
    vector pairs with itself too, and r takes 55 steps from 0.1 to 0.5 times the sample SD.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> float(es.features.correlation_dimension(noise).round())
    2.0
    """
    reach = (checks.whole("dimension", dimension, 1, 100) - 1) * checks.whole("lag", lag)
    with native_signals(
        x, "correlation_dimension", backend=backend, device=device, n_threads=n_threads
    ) as (s, core):
        if too_short(s, reach + 2, "The correlation dimension"):
            return zeros(s)
        sd = np.sqrt(variance(s) * s.n_times / (s.n_times - 1))
        units = np.where(sd > 0, sd, 1)
        pairs = core.pairs_within(
            s.rows, dimension, lag, units, _RADII.tolist(), s.backend.n_threads
        )
        slopes = log_slope(_RADII, 2 * pairs + s.n_times - reach)
        return where_defined(s, slopes, sd > 0, "The correlation dimension")


@documented()
@falls_back_to_cpu
def hjorth(
    x: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give activity, mobility and complexity (Hjorth 1970).

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.

    Returns
    -------
    array or tensor, shape (..., 3)
        Activity is ``var(x)``. Mobility is ``sqrt(var(dx) / var(x))``, where dx is the difference
        between neighbouring samples. Complexity is the mobility of dx over that of x.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> es.features.hjorth(2 * np.sin(0.1 * np.arange(10_000))).round(1)
    array([2. , 0.1, 1. ])
    """
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        if too_short(s, 3, "Each Hjorth parameter"):
            return zeros(s, 3)
        steps = s.rows[:, 1:] - s.rows[:, :-1]
        own, first, second = (variance(s, r) for r in (s.rows, steps, steps[:, 1:] - steps[:, :-1]))
        mobility = np.sqrt(first / np.where(own > 0, own, 1))
        complexity = np.sqrt(second * own) / np.where(first > 0, first, 1)
        return where_defined(
            s, np.stack([own, mobility, complexity], axis=1), own > 0, "Hjorth's set"
        )
