"""Empirical mode decomposition (Huang et al. 1998). Sifting is sequential, so it is C++ alone."""

from dataclasses import dataclass
from typing import Unpack

from eegsieve import _checks
from eegsieve.backends import Compute
from eegsieve.backends.interface import Array
from eegsieve.methods.signals import native_signals


@dataclass(frozen=True)
class EMDResult:
    """What `emd` returns. The IMFs and the residual sum to the input."""

    imfs: Array  # (..., max_imfs, n_times), fastest first; zeros beyond n_imfs
    residual: Array
    n_imfs: Array
    n_sifts: Array  # (..., max_imfs)
    converged: Array  # whether each of a signal's IMFs met the stopping rule


def emd(
    x: Array,
    max_imfs: int = 10,
    *,
    tol: float = 1e-3,
    max_sifts: int = 2000,
    **compute: Unpack[Compute],
) -> EMDResult:
    """Sifts each signal of `x` (..., n_times) into intrinsic mode functions.

    Envelopes are natural cubic splines through the extrema, two of them mirrored at each end. An
    IMF is done when its counts of extrema and zero crossings differ by at most one and the mean
    envelope holds at most `tol` of its energy. tol=0 runs `max_sifts` sifts for each.
    """
    max_imfs = _checks.whole("max_imfs", max_imfs, 1, 1000)
    rule = _checks.whole("max_sifts", max_sifts), _checks.number("tol", tol, 0)
    with native_signals(x, "EMD", **compute) as (s, core):
        imfs, residual, n_sifts, met = core.emd(s.rows, max_imfs, *rule, s.backend.n_threads)
        return EMDResult(
            s.give_each(imfs, max_imfs, s.n_times),
            s.give_each(residual, s.n_times),
            s.give_each((n_sifts > 0).sum(axis=1)),
            s.give_each(n_sifts, max_imfs),
            s.give_each((met | (n_sifts == 0)).all(axis=1)),
        )
