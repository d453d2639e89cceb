"""Multivariate EMD (Rehman and Mandic 2010), whose IMFs line up across the channels."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.defaults import MAX_IMFS, N_DIRECTIONS
from eegsieve._base.signatures import documented
from eegsieve.backends.native_dct import largest_prime_factor
from eegsieve.methods.decompositions.emd import (
    MAX_SIFTS,
    TOL,
    EMDResult,
    checked_sifting,
    result_of,
)
from eegsieve.methods.signals import native_signals

_MOST_DIRECTIONS = 10_000


def _primes() -> Iterator[int]:
    return (number for number in count(2) if largest_prime_factor(number) == number)


def _mirrored_digits(numbers: np.ndarray, base: int) -> np.ndarray:
    """Van der Corput's sequence: each number's digits, in reverse order, after the point."""
    fractions, weight = np.zeros(len(numbers)), 1 / base
    while numbers.any():
        numbers, digits = np.divmod(numbers, base)
        fractions += weight * digits
        weight /= base
    return fractions


def directions(n_channels: int, n_directions: int) -> np.ndarray:
    """Rows of weights for the channels. From three channels on they are the authors' own.

    Their lengths differ, which moves no extremum.
    """
    numbers = np.arange(1, n_directions + 1)
    evenly = (numbers + 0.5) / n_directions
    if n_channels == 1:
        return np.ones((1, 1))
    if n_channels == 2:  # half the circle is enough, since the minima give the other half
        return np.column_stack([np.cos(np.pi * evenly), np.sin(np.pi * evenly)])
    if n_channels == 3:
        heights, angles = (2 * evenly - 1).clip(max=1), 2 * np.pi * _mirrored_digits(numbers, 2)
        radii = np.sqrt(1 - heights**2)
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    others = [_mirrored_digits(numbers, base) for base in islice(_primes(), n_channels - 1)]
    points = 2 * np.column_stack([evenly, *others]) - 1  # Hammersley's, in a cube
    points[:, -1] = abs(points[:, -1])
    return points


@documented()
def memd(
    x: ArrayT | Values,
    max_imfs: int = MAX_IMFS,
    *,
    n_directions: int = N_DIRECTIONS,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> EMDResult[ArrayT]:
    """Sift all channels together by multivariate EMD, so that a rhythm has one IMF in them all.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        The signals, all in one unit. A channel counts by its size.
    max_imfs : int
        The most intrinsic mode functions (IMFs). What is slower stays in the residual.
    n_directions : int
        The number of weighted sums of the channels whose extrema place the envelopes. The time
        grows in proportion. The authors advise at least twice the number of channels.
    tol : float
        An IMF is done when the mean of its envelopes holds at most this share of its energy, over
        all channels. At 0 it runs `max_sifts` sifts.
    max_sifts : int
        The most sifts for each IMF.

    Returns
    -------
    EMDResult
        `imfs` of shape (..., n_channels, max_imfs, n_times) and the `residual`, as `emd` gives
        them. The counts are the same for all channels.

    See Also
    --------
    emd : Sifts each channel alone.
    hilbert_spectrum : Gives the IMFs' frequencies over time.

    Notes
    -----
    For each direction, two natural cubic splines pass through all channels at the times of the
    weighted sum's maxima and minima. A sift subtracts the mean of all these envelopes. The ends and
    `tol` are treated as in `emd`. It runs in C++ alone, so a tensor goes to the CPU and back.

    References
    ----------
    Rehman and Mandic 2010, Multivariate empirical mode decomposition, Proc. R. Soc. A.

    Examples
    --------
    The second channel lacks the fast rhythm, and still has the slow one in its second IMF.

    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 5 * t), np.sin(2 * np.pi * 40 * t)
    >>> imfs = es.memd([slow + fast, slow, slow - fast], 2).imfs
    >>> es.metrics.correlation(imfs[:2, 1], np.array([slow, slow])).round(1)
    array([1., 1.])
    """
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    n_directions = checks.whole("n_directions", n_directions, 1, _MOST_DIRECTIONS)
    with native_signals(x, "MEMD", backend=backend, device=device, n_threads=n_threads) as (
        s,
        core,
    ):
        weights = directions(s.n_channels, n_directions)
        return result_of(s, *core.memd(s.rows, weights, sifting, s.backend.n_threads))
