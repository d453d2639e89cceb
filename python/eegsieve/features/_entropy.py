"""Entropies of templates. They run in C++ alone."""

from typing import Any, Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute
from eegsieve.backends.interface import Array
from eegsieve.features._common import note, too_short, variance, where_defined, zeros
from eegsieve.methods.signals import Signals, native_signals


def _radii(s: Signals, m: int, r: float) -> np.ndarray:
    _checks.whole("m", m, 1, 100)
    return _checks.positive("r", r) * np.sqrt(variance(s))


def _sample_entropy(s: Signals, core: Any, m: int, scale: int, radii: np.ndarray) -> np.ndarray:
    shorter, longer = core.template_matches(s.rows, m, scale, radii, s.backend.n_threads).T
    if ((longer == 0) & (radii > 0)).any():
        note("In some signals no templates match; their sample entropy is its upper bound.")
    count = s.n_times // scale - m
    return np.log(np.where(longer > 0, shorter / longer.clip(1), count * (count - 1) / 2))


def sample_entropy(x: Array, m: int = 2, r: float = 0.2, **compute: Unpack[Compute]) -> Array:
    """ln(B / A) (Richman and Moorman 2000).

    B counts the pairs of templates of `m` samples that differ everywhere by less than `r` times the
    signal's SD, and A those that still do so one sample later. If A is 0 the value is the upper
    bound, ln(number of pairs).

    >>> float(sample_entropy(np.tile([0.0, 1.0, 3.0], 100)))
    0.0
    """
    with native_signals(x, "sample_entropy", **compute) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, m + 2, "Sample entropy"):
            return zeros(s)
        return where_defined(s, _sample_entropy(s, core, m, 1, radii), radii > 0, "Sample entropy")


def approximate_entropy(x: Array, m: int = 2, r: float = 0.2, **compute: Unpack[Compute]) -> Array:
    """phi(m) - phi(m + 1) (Pincus 1991).

    phi(m) is the mean log of the share of templates of `m` samples that lie within `r` times the
    signal's SD of each template, itself included.
    """
    with native_signals(x, "approximate_entropy", **compute) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, m + 2, "Approximate entropy"):
            return zeros(s)
        values = core.approximate_entropy(s.rows, m, radii, s.backend.n_threads)
        return where_defined(s, values, radii > 0, "Approximate entropy")


def multiscale_entropy(
    x: Array, m: int = 2, r: float = 0.15, *, n_scales: int = 20, **compute: Unpack[Compute]
) -> Array:
    """The mean sample entropy of `x` averaged in blocks of 1 to `n_scales` (Costa et al. 2002).

    The tolerance is `r` times the SD of `x` itself at every scale.
    """
    with native_signals(x, "multiscale_entropy", **compute) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, (m + 2) * _checks.whole("n_scales", n_scales), "Multiscale entropy"):
            return zeros(s)
        values = [_sample_entropy(s, core, m, scale + 1, radii) for scale in range(n_scales)]
        return where_defined(s, np.mean(values, axis=0), radii > 0, "Multiscale entropy")
