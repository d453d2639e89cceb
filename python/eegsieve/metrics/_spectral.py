"""Measures of Welch spectra."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.methods.signals import Signals, signals
from eegsieve.metrics._amplitude import mse, paired

_SEGMENT = 256  # samples, as in SciPy

BANDS: Mapping[str, tuple[float, float]] = MappingProxyType(
    {
        "delta": (0.5, 4.0),
        "theta": (4.0, 8.0),
        "alpha": (8.0, 13.0),
        "beta": (13.0, 30.0),
        "gamma": (30.0, 45.0),
    }
)


class Welch:
    """Hann windows of `size` samples that overlap by half."""

    def __init__(self, size: int, sfreq: float) -> None:
        self.size, self.hop = size, size - size // 2
        self.window = np.hanning(size + 1)[:-1]
        self.frequencies = np.fft.rfftfreq(size, 1 / sfreq)
        # From a squared spectrum to a one-sided density.
        self.gains = np.full(size // 2 + 1, 1 / (sfreq * self.window @ self.window))
        self.gains[1 : (size + 1) // 2] *= 2


def _density(s: Signals, sfreq: float, n_per_segment: int) -> tuple[np.ndarray, np.ndarray]:
    checks.long_enough(s.n_times, 2, "a spectrum")
    size = min(checks.whole("n_per_segment", n_per_segment, 2), s.n_times)
    welch = Welch(size, sfreq)
    power = to_numpy(s.backend.segment_power(s.rows, welch.window, welch.hop))
    return welch.frequencies, power * welch.gains


@documented()
@falls_back_to_cpu
def welch(
    x: ArrayT | Values,
    sfreq: float,
    *,
    n_per_segment: int = _SEGMENT,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> tuple[ArrayT, ArrayT]:
    """Estimate the power spectral density from overlapping segments.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz.
    n_per_segment : int
        The samples in a segment. A shorter signal is one segment.

    Returns
    -------
    frequencies : array or tensor, shape (n_frequencies,)
        In Hz.
    density : array or tensor, shape (..., n_frequencies)
        In the unit of `x` squared per Hz.

    Notes
    -----
    It equals ``scipy.signal.welch`` with its defaults: Hann windows that overlap by half, each less
    its mean.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> frequencies, density = es.metrics.welch(slow, 250, n_per_segment=500)
    >>> float(frequencies[density.argmax()])
    10.0
    """
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        frequencies, density = _density(s, checks.rate(sfreq), n_per_segment)
        return s.give(frequencies, [-1]), s.give_each(density, len(frequencies))


@documented()
@falls_back_to_cpu
def band_power(
    x: ArrayT | Values,
    sfreq: float,
    *,
    bands: Mapping[str, tuple[float, float]] = BANDS,
    relative: bool = False,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the power in each frequency band.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz.
    bands : mapping of str to (float, float)
        Each band reaches from its low edge up to, not including, its high one, in Hz. By default
        `BANDS`: delta from 0.5, theta from 4, alpha from 8, beta from 13, and gamma from 30 to 45.
    relative : bool
        Divides by the sum over the bands. A flat signal then gives zeros.

    Returns
    -------
    array or tensor, shape (..., n_bands)
        The sum of the Welch density of 2 s segments, in the unit of `x` squared.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> es.metrics.band_power(4 * slow, 250).round(6)
    array([0., 0., 8., 0., 0.])
    """
    sfreq = checks.rate(sfreq)
    if not bands or not all(0 <= low < high for low, high in bands.values()):
        raise ValueError(f"bands must map names to (low, high) in Hz, got {dict(bands)!r}.")
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        frequencies, density = _density(s, sfreq, max(round(2 * sfreq), 2))
        power = sum_bands(frequencies, density, bands)
        return s.give_each(_shares(power) if relative else power, len(bands))


def bins_of_band(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    nudged = frequencies * (1 + 1e-12)  # a bin on an edge belongs to the band above
    return (nudged >= low) & (nudged < high)


def sum_bands(
    frequencies: np.ndarray, density: np.ndarray, bands: Mapping[str, tuple[float, float]] = BANDS
) -> np.ndarray:
    sums = [
        density[..., bins_of_band(frequencies, *edges)].sum(axis=-1) for edges in bands.values()
    ]
    return np.stack(sums, axis=-1) * frequencies[1]


def _shares(power: np.ndarray) -> np.ndarray:
    total = power.sum(axis=-1, keepdims=True)
    return power / np.where(total > 0, total, 1)


def _positive_densities(
    reference: Array, estimate: Array, n_per_segment: int, compute: Compute
) -> tuple[np.ndarray, np.ndarray, Signals]:
    with paired(reference, estimate, compute) as (a, b):
        p, q = (_density(s, 1.0, n_per_segment)[1] for s in (a, b))
    p = p.repeat(len(q) // len(p), axis=0)
    floor = 1e-30 * np.maximum(p, q).max(axis=1, keepdims=True) + np.finfo(float).tiny
    return np.maximum(p, floor), np.maximum(q, floor), b


@documented(mse, welch)
@falls_back_to_cpu
def psd_distance(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    n_per_segment: int = _SEGMENT,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the mean log ratio of two Welch spectra.

    Returns
    -------
    array or tensor, shape (...)
        The mean over frequency of ``log10(P_reference / P_estimate)``. It can be negative.

    Notes
    -----
    This is equation 18 of Elshekhdri 2023, divided by the number of bins.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> float(es.metrics.psd_distance(x, x / 10).round(9))
    2.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    p, q, s = _positive_densities(reference, estimate, n_per_segment, compute)
    return s.give_each(np.log10(p / q).mean(axis=1))


@documented(mse, welch)
@falls_back_to_cpu
def kl_distance(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    n_per_segment: int = _SEGMENT,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the Kullback-Leibler divergence of two Welch spectra.

    Returns
    -------
    array or tensor, shape (...)
        ``sum(p * ln(p / q))``, with the reference's p and the estimate's q each scaled to sum to 1.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> float(es.metrics.kl_distance(x, 2 * x))
    0.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    p, q, s = _positive_densities(reference, estimate, n_per_segment, compute)
    p, q = _shares(p), _shares(q)
    return s.give_each((p * np.log(p / q)).sum(axis=1))
