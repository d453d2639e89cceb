"""Empirical mode decomposition (Huang et al. 1998). Sifting is sequential, so it is C++ alone."""

from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute
from eegsieve.backends.interface import Array
from eegsieve.methods.signals import Signals, native_signals

MOST_IMFS = 1000
MAX_IMFS = 10
TOL = 1e-3
MAX_SIFTS = 2000


@dataclass(frozen=True)
class EMDResult:
    """What `emd` returns. The IMFs and the residual sum to the input."""

    imfs: Array  # (..., max_imfs, n_times), fastest first; zeros beyond n_imfs
    residual: Array
    n_imfs: Array
    n_sifts: Array  # (..., max_imfs)
    converged: Array  # whether each of a signal's IMFs met the stopping rule


class Sifting(NamedTuple):
    """Mirrors EmdOptions in cpp/kernels/emd.hpp."""

    max_imfs: int
    tol: float
    max_sifts: int


def checked_sifting(max_imfs: int, tol: float, max_sifts: int) -> Sifting:
    return Sifting(
        _checks.whole("max_imfs", max_imfs, 1, MOST_IMFS),
        _checks.number("tol", tol, 0),
        _checks.whole("max_sifts", max_sifts),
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


def emd(
    x: Array,
    max_imfs: int = MAX_IMFS,
    *,
    tol: float = TOL,
    max_sifts: int = MAX_SIFTS,
    **compute: Unpack[Compute],
) -> EMDResult:
    """Sifts each signal of `x` (..., n_times) into intrinsic mode functions.

    Envelopes are natural cubic splines through the extrema, two of them mirrored at each end. An
    IMF is done when its counts of extrema and zero crossings differ by at most one and the mean
    envelope holds at most `tol` of its energy. tol=0 runs `max_sifts` sifts for each.
    """
    sifting = checked_sifting(max_imfs, tol, max_sifts)
    with native_signals(x, "EMD", **compute) as (s, core):
        return result_of(s, *core.emd(s.rows, sifting, s.backend.n_threads))
