"""Measures in the time domain."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import (
    ABSOLUTE_ERROR,
    ENERGY,
    MAXIMUM,
    MINIMUM,
    SPREAD_A,
    SQUARED_ERROR,
    correlation_of,
)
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


@documented()
@falls_back_to_cpu
def mse(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the mean squared error.

    Parameters
    ----------
    reference : array or tensor, shape (..., n_times)
        The true signals. With shape (..., 1, n_times), each serves several estimates.
    estimate : array or tensor, shape (..., n_times)
        What is scored, in the same unit.

    Returns
    -------
    array or tensor, shape (...)
        ``mean((reference - estimate)**2)``, in that unit squared.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.mse([1.0, 2.0], [1.0, 6.0]))
    8.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(sums[:, SQUARED_ERROR] / s.n_times)


@documented(mse)
def rmse(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the root of the mean squared error.

    Returns
    -------
    array or tensor, shape (...)
        ``sqrt(mean((reference - estimate)**2))``, in their unit.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.rmse([1.0, 2.0], [4.0, 5.0]).round(9))
    3.0
    """
    return mse(reference, estimate, backend=backend, device=device, n_threads=n_threads) ** 0.5


@documented(mse)
@falls_back_to_cpu
def mae(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the mean absolute error.

    Returns
    -------
    array or tensor, shape (...)
        ``mean(abs(reference - estimate))``, in their unit.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.mae([1.0, 2.0], [1.0, 6.0]).round(9))
    2.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(sums[:, ABSOLUTE_ERROR] / s.n_times)


@documented(mse)
@falls_back_to_cpu
def snr(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the ratio of signal to error, in dB.

    Returns
    -------
    array or tensor, shape (...)
        ``10 log10(sum(reference**2) / sum((reference - estimate)**2))``; infinite if equal.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.snr([10.0, -10.0], [11.0, -9.0]).round(9))
    20.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(decibels(sums[:, ENERGY], sums[:, SQUARED_ERROR]))


@documented(mse)
@falls_back_to_cpu
def psnr(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the ratio of the signal's peak to the error, in dB.

    Returns
    -------
    array or tensor, shape (...)
        ``10 log10(max(abs(reference))**2 / mse)``; infinite if they are equal.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.psnr([10.0, 0.0], [11.0, 1.0]).round(9))
    20.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    with paired(reference, estimate, compute) as (a, b):
        errors = to_numpy(b.backend.pair_sums(a.rows, b.rows))[:, SQUARED_ERROR] / b.n_times
        peaks = abs(a.summary()[:, [MINIMUM, MAXIMUM]]).max(axis=1)
        return b.give_each(decibels(peaks.repeat(len(errors) // len(peaks)) ** 2, errors))


@documented(mse)
@falls_back_to_cpu
def correlation(
    reference: Array | Values,
    estimate: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give Pearson's correlation.

    Returns
    -------
    array or tensor, shape (...)
        From -1 to 1, and 0 if either signal is flat.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.correlation([1.0, 2.0, 3.0], [9.0, 7.0, 5.0]).round(9))
    -1.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    sums, s = _sums(reference, estimate, compute)
    return s.give_each(correlation_of(sums))


@documented()
@falls_back_to_cpu
def energy(
    x: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give each signal's energy.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.

    Returns
    -------
    array or tensor, shape (...)
        ``sum(x**2)``, in that unit squared.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.energy([3.0, 4.0]))
    25.0
    """
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        return s.give_each(s.backend.pair_sums(s.rows, s.rows)[:, ENERGY])


@documented()
@falls_back_to_cpu
def sd(
    x: ArrayT | Values,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give each signal's standard deviation.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.

    Returns
    -------
    array or tensor, shape (...)
        ``sqrt(mean((x - mean(x))**2))``, in that unit.

    Examples
    --------
    >>> import eegsieve as es
    >>> float(es.metrics.sd([1.0, 5.0]))
    2.0
    """
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        spread = s.backend.pair_sums(s.rows, s.rows)[:, SPREAD_A]
        return s.give_each((spread.clip(0) / s.n_times) ** 0.5)
