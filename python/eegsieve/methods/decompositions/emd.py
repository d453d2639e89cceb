"""Empirical mode decomposition (Huang et al. 1998). Sifting is sequential, so it is C++ alone."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.defaults import MAX_IMFS
from eegsieve._base.signatures import documented
from eegsieve.methods.signals import Signals, native_signals

MOST_IMFS = 1000
TOL = 1e-3
MAX_SIFTS = 2000


@dataclass(frozen=True)
class EMDResult(Generic[ArrayT]):
    """What `emd`, `eemd` and `ceemdan` return. The IMFs and the residual sum to the input.

    Attributes
    ----------
    imfs : array or tensor, shape (..., max_imfs, n_times)
        The intrinsic mode functions, fastest first, and zeros beyond `n_imfs`.
    residual : array or tensor, shape (..., n_times)
        What they leave.
    n_imfs : array or tensor of int, shape (...)
        How many each signal has.
    n_sifts : array or tensor of int, shape (..., max_imfs)
        The sifts that each IMF took; of an ensemble, their mean over the trials, rounded up.
    converged : array or tensor of bool, shape (...)
        Whether all of a signal's IMFs met the stopping rule.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> result = es.emd(slow + fast)
    >>> bool(np.allclose(result.imfs.sum(axis=0) + result.residual, slow + fast))
    True
    """

    imfs: ArrayT
    residual: ArrayT
    n_imfs: ArrayT
    n_sifts: ArrayT
    converged: ArrayT


class Sifting(NamedTuple):
    """Mirrors EmdOptions in cpp/kernels/emd/emd.hpp."""

    max_imfs: int
    tol: float
    max_sifts: int


def checked_sifting(max_imfs: int, tol: float, max_sifts: int) -> Sifting:
    return Sifting(
        checks.whole("max_imfs", max_imfs, 1, MOST_IMFS),
        checks.number("tol", tol, 0),
        checks.whole("max_sifts", max_sifts),
    )


def result_of(
    s: Signals, imfs: np.ndarray, residual: np.ndarray, n_sifts: np.ndarray, unconverged: np.ndarray
) -> EMDResult:
    max_imfs = n_sifts.shape[1]
    return EMDResult(
        imfs=s.give_each(imfs, max_imfs, s.n_times),
        residual=s.give_each(residual, s.n_times),
        n_imfs=s.give_each((n_sifts > 0).sum(axis=1)),
        n_sifts=s.give_each(n_sifts, max_imfs),
        converged=s.give_each(~unconverged.any(axis=1)),
    )


@documented()
def emd(
    x: ArrayT | Values,
    max_imfs: int = MAX_IMFS,
    *,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> EMDResult[ArrayT]:
    """Sift each signal into intrinsic mode functions (IMFs), by empirical mode decomposition.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    max_imfs : int
        The most IMFs. What is slower stays in the residual.
    tol : float
        An IMF is done when the mean of its envelopes holds at most this share of its energy, and
        its extrema and zero crossings differ in number by at most one. At 0 it runs `max_sifts`
        sifts.
    max_sifts : int
        The most sifts for each IMF.

    Returns
    -------
    EMDResult
        The `imfs` and the `residual`, with counts.

    See Also
    --------
    eemd, ceemdan : Keep a rhythm in one IMF where faster ones come and go.
    hilbert_spectrum : Gives the IMFs' frequencies over time.

    Notes
    -----
    A sift subtracts the mean of two natural cubic splines through the maxima and the minima, two of
    which are mirrored at each end (Huang et al. 1998). It runs in C++ alone, so a tensor goes to
    the CPU and back.

    A long signal nearly always has a small wave somewhere that does not cross zero. So of the
    extrema beyond the first 200,000 samples' worth, one in 500 may lack a crossing.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> imfs = es.emd(slow + fast, 2).imfs
    >>> es.metrics.correlation(imfs, np.array([fast, slow])).round(1)
    array([1., 1.])
    """
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    with native_signals(x, "EMD", backend=backend, device=device, n_threads=n_threads) as (s, core):
        return result_of(s, *core.emd(s.rows, sifting, s.backend.n_threads))
