"""Entropies of templates. They run in C++ alone."""

from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.signatures import documented
from eegsieve.features._common import note, too_short, variance, where_defined, zeros
from eegsieve.methods.signals import Signals, native_signals

_LENGTH = 2
_TOLERANCE = 0.2


def _radii(s: Signals, m: int, r: float) -> np.ndarray:
    checks.whole("m", m, 1, 100)
    return checks.positive("r", r) * np.sqrt(variance(s))


def _sample_entropy(s: Signals, core: Any, m: int, scale: int, radii: np.ndarray) -> np.ndarray:
    shorter, longer = core.template_matches(s.rows, m, scale, radii, s.backend.n_threads).T
    if ((longer == 0) & (radii > 0)).any():
        note("In some signals no templates match; their sample entropy is its upper bound.")
    count = s.n_times // scale - m
    return np.log(np.where(longer > 0, shorter / longer.clip(1), count * (count - 1) / 2))


@documented()
def sample_entropy(
    x: ArrayT | Values,
    m: int = _LENGTH,
    r: float = _TOLERANCE,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Measure how seldom stretches that are alike stay so for one more sample.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    m : int
        The samples in a template.
    r : float
        Templates are alike if they differ everywhere by less than `r` times the signal's SD.

    Returns
    -------
    array or tensor, shape (...)
        ``ln(B / A)``, where B counts the pairs that are alike for `m` samples, and A those that are
        for one more (Richman and Moorman 2000). If A is 0 it is the bound, ``ln(number of pairs)``.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> float(es.features.sample_entropy(np.tile([0.0, 1.0, 3.0], 100)))
    0.0
    """
    with native_signals(
        x, "sample_entropy", backend=backend, device=device, n_threads=n_threads
    ) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, m + 2, "Sample entropy"):
            return zeros(s)
        return where_defined(s, _sample_entropy(s, core, m, 1, radii), radii > 0, "Sample entropy")


@documented(sample_entropy)
def approximate_entropy(
    x: ArrayT | Values,
    m: int = _LENGTH,
    r: float = _TOLERANCE,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Measure irregularity as Pincus 1991 does.

    Returns
    -------
    array or tensor, shape (...)
        ``phi(m) - phi(m + 1)``. phi(m) is the mean log of the share of templates that are like each
        template, itself included.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> float(es.features.approximate_entropy(noise).round())
    2.0
    """
    with native_signals(
        x, "approximate_entropy", backend=backend, device=device, n_threads=n_threads
    ) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, m + 2, "Approximate entropy"):
            return zeros(s)
        values = core.approximate_entropy(s.rows, m, radii, s.backend.n_threads)
        return where_defined(s, values, radii > 0, "Approximate entropy")


@documented(sample_entropy)
def multiscale_entropy(
    x: ArrayT | Values,
    m: int = _LENGTH,
    r: float = 0.15,
    *,
    n_scales: int = 20,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Average the sample entropy over coarser and coarser copies of each signal.

    Parameters
    ----------
    n_scales : int
        The copies are means over blocks of 1 to so many samples.

    Returns
    -------
    array or tensor, shape (...)
        The mean over the scales (Costa et al. 2002). At each, `r` refers to the SD of `x` itself.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> bool(es.features.multiscale_entropy(noise) < es.features.sample_entropy(noise))
    True
    """
    with native_signals(
        x, "multiscale_entropy", backend=backend, device=device, n_threads=n_threads
    ) as (s, core):
        radii = _radii(s, m, r)
        if too_short(s, (m + 2) * checks.whole("n_scales", n_scales), "Multiscale entropy"):
            return zeros(s)
        values = [_sample_entropy(s, core, m, scale + 1, radii) for scale in range(n_scales)]
        return where_defined(s, np.mean(values, axis=0), radii > 0, "Multiscale entropy")
