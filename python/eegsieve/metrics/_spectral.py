"""Measures of Welch spectra."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Array
from eegsieve.methods.signals import Signals, signals
from eegsieve.metrics._amplitude import paired

BANDS: Mapping[str, tuple[float, float]] = MappingProxyType(
    {
        "delta": (0.5, 4.0),
        "theta": (4.0, 8.0),
        "alpha": (8.0, 13.0),
        "beta": (13.0, 30.0),
        "gamma": (30.0, 45.0),
    }
)


def _density(s: Signals, sfreq: float, n_per_segment: int) -> tuple[np.ndarray, np.ndarray]:
    _checks.long_enough(s.n_times, 2, "a spectrum")
    size = min(_checks.whole("n_per_segment", n_per_segment, 2), s.n_times)
    window = np.hanning(size + 1)[:-1]
    power = to_numpy(s.backend.segment_power(s.rows, window, size - size // 2))
    power[:, 1 : (size + 1) // 2] *= 2
    return np.fft.rfftfreq(size, 1 / sfreq), power / (sfreq * window @ window)


@falls_back_to_cpu
def welch(
    x: Array, sfreq: float, *, n_per_segment: int = 256, **compute: Unpack[Compute]
) -> tuple[Array, Array]:
    """The frequencies in Hz and the power spectral density (..., n_frequencies), per Hz.

    SciPy's `welch` with its defaults: Hann windows that overlap by half, each less its mean. A
    signal shorter than `n_per_segment` is one segment.
    """
    with signals(x, **compute) as s:
        frequencies, density = _density(s, _checks.rate(sfreq), n_per_segment)
        return s.give(frequencies, [-1]), s.give_each(density, len(frequencies))


@falls_back_to_cpu
def band_power(
    x: Array,
    sfreq: float,
    *,
    bands: Mapping[str, tuple[float, float]] = BANDS,
    relative: bool = False,
    **compute: Unpack[Compute],
) -> Array:
    """The power (..., n_bands) in each band from its low edge up to, not including, its high one.

    It sums the Welch density of 2 s segments. `relative` divides by the sum over the bands; a flat
    signal then gives zeros.
    """
    sfreq = _checks.rate(sfreq)
    if not bands or not all(0 <= low < high for low, high in bands.values()):
        raise ValueError(f"bands must map names to (low, high) in Hz, got {dict(bands)!r}.")
    with signals(x, **compute) as s:
        frequencies, density = _density(s, sfreq, max(round(2 * sfreq), 2))
        power = sum_bands(frequencies, density, bands)
        return s.give_each(_shares(power) if relative else power, len(bands))


def sum_bands(
    frequencies: np.ndarray, density: np.ndarray, bands: Mapping[str, tuple[float, float]] = BANDS
) -> np.ndarray:
    nudged = frequencies * (1 + 1e-12)  # a bin on an edge belongs to the band above
    sums = [density[..., (nudged >= lo) & (nudged < hi)].sum(axis=-1) for lo, hi in bands.values()]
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


@falls_back_to_cpu
def psd_distance(
    reference: Array, estimate: Array, *, n_per_segment: int = 256, **compute: Unpack[Compute]
) -> Array:
    """The mean over frequency of log10(P_reference / P_estimate), on Welch spectra.

    This is equation 18 of Elshekhdri 2023 divided by the number of bins. It can be negative.
    """
    p, q, s = _positive_densities(reference, estimate, n_per_segment, compute)
    return s.give_each(np.log10(p / q).mean(axis=1))


@falls_back_to_cpu
def kl_distance(
    reference: Array, estimate: Array, *, n_per_segment: int = 256, **compute: Unpack[Compute]
) -> Array:
    """The Kullback-Leibler divergence sum p ln(p / q) of Welch spectra scaled to sum to 1."""
    p, q, s = _positive_densities(reference, estimate, n_per_segment, compute)
    p, q = _shares(p), _shares(q)
    return s.give_each((p * np.log(p / q)).sum(axis=1))
