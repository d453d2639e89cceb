"""Measures in the time domain."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Unpack

import numpy as np

from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import (
    ABSOLUTE_ERROR,
    ENERGY,
    MAXIMUM,
    MINIMUM,
    SPREAD_A,
    SQUARED_ERROR,
    Array,
)
from eegsieve.methods.adaptive import correlation_of
from eegsieve.methods.signals import Signals, as_real, signals


@contextmanager
def paired(
    reference: Array, estimate: Array, compute: Compute
) -> Iterator[tuple[Signals, Signals]]:
    """Both on one backend. A reference (..., 1, n_times) serves several estimates each."""
    reference, estimate = as_real(reference, "reference"), as_real(estimate, "estimate")
    given, wanted = tuple(reference.shape), tuple(estimate.shape)
    if (1,) * (len(wanted) - len(given)) + given not in {
        (*wanted[:kept], *[1] * (len(wanted) - 1 - kept), *wanted[-1:])
        for kept in range(max(len(wanted), 1))
    }:
        raise ValueError(
            f"reference has shape {given} and estimate {wanted}. They must be equal, or the "
            "reference (..., 1, n_times) to score several estimates of each signal."
        )
    with signals(estimate, "estimate", **compute) as b:
        same_place = Compute(backend=b.backend.name, device=b.backend.device)
        with signals(reference, "reference", **compute | same_place) as a:
            yield a, b


def _sums(reference: Array, estimate: Array, compute: Compute) -> tuple[np.ndarray, Signals]:
    with paired(reference, estimate, compute) as (a, b):
        return to_numpy(b.backend.pair_sums(a.rows, b.rows)), b


def decibels(signal: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Infinite where there is no error, even for a silent signal; never NaN."""
    with np.errstate(divide="ignore"):
        return 10 * (np.log10(np.where(error > 0, signal, 1)) - np.log10(error))


@falls_back_to_cpu
def mse(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """The mean of (reference - estimate)^2."""
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(sums[:, SQUARED_ERROR] / s.n_times)


def rmse(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """The root of `mse`."""
    return mse(reference, estimate, **compute) ** 0.5


@falls_back_to_cpu
def mae(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """The mean of |reference - estimate|."""
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(sums[:, ABSOLUTE_ERROR] / s.n_times)


@falls_back_to_cpu
def snr(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """10 log10(sum reference^2 / sum (reference - estimate)^2), in dB; infinite if equal."""
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(decibels(sums[:, ENERGY], sums[:, SQUARED_ERROR]))


@falls_back_to_cpu
def psnr(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """10 log10(max |reference|^2 / mse), in dB; infinite if equal."""
    with paired(reference, estimate, compute) as (a, b):
        errors = to_numpy(b.backend.pair_sums(a.rows, b.rows))[:, SQUARED_ERROR] / b.n_times
        peaks = abs(a.summary()[:, [MINIMUM, MAXIMUM]]).max(axis=1)
        return b.give_each(decibels(peaks.repeat(len(errors) // len(peaks)) ** 2, errors))


@falls_back_to_cpu
def correlation(reference: Array, estimate: Array, **compute: Unpack[Compute]) -> Array:
    """Pearson's r; 0 if either signal is flat."""
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(correlation_of(sums))


@falls_back_to_cpu
def energy(x: Array, **compute: Unpack[Compute]) -> Array:
    """The sum of x^2."""
    with signals(x, **compute) as s:
        return s.give_each(s.backend.pair_sums(s.rows, s.rows)[:, ENERGY])


@falls_back_to_cpu
def sd(x: Array, **compute: Unpack[Compute]) -> Array:
    """The standard deviation, dividing by n_times."""
    with signals(x, **compute) as s:
        spread = s.backend.pair_sums(s.rows, s.rows)[:, SPREAD_A]
        return s.give_each((spread.clip(0) / s.n_times) ** 0.5)
