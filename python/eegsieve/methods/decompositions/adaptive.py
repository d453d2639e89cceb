"""Correlation-based adaptive filtering (Kaya 2026)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.defaults import ALPHA, MAX_MODES, SOLVER
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import select, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import SPREAD_B, Backend, correlation_of
from eegsieve.backends.placing import on_cpu
from eegsieve.methods.decompositions.emd import emd
from eegsieve.methods.decompositions.ewt import ewt
from eegsieve.methods.decompositions.memd import memd
from eegsieve.methods.decompositions.svmd import svmd
from eegsieve.methods.decompositions.vmd import SOLVERS, vmd
from eegsieve.methods.decompositions.wavelets import wavelet_bands
from eegsieve.methods.signals import signals

COMPONENTS = {"vmd": 9, "emd": 5, "wavelet": 10, "memd": 5, "svmd": MAX_MODES, "ewt": 9}
NATIVE_ONLY = ("emd", "memd", "svmd")


def _weights(r: np.ndarray, present: np.ndarray) -> np.ndarray:
    """r over its median absolute deviation, among the components that are present."""
    values = np.where(present | ~present.any(axis=1, keepdims=True), r, np.nan)
    deviations = abs(values - np.nanmedian(values, axis=1, keepdims=True))
    spread = np.nanmedian(deviations, axis=1, keepdims=True)
    return np.where(spread > 0, r / np.where(spread > 0, spread, 1), 1.0)


def _weighted_sum(backend: Backend, x: Array, parts: Array, rescale: bool) -> Array:
    sums = to_numpy(backend.pair_sums(x, parts))
    r, present = correlation_of(sums), sums[:, SPREAD_B] > 0
    weights = _weights(r.reshape(len(x), -1), present.reshape(len(x), -1))
    total = backend.mix(parts, weights[:, None])
    if not rescale:
        return total
    both = to_numpy(backend.scatter(_interleaved(backend, x, total), 2, np.zeros(2 * len(x))))
    gains = both[:, 0, 1] / np.where(both[:, 1, 1] > 0, both[:, 1, 1], np.inf)
    return backend.mix(total, gains[:, None, None])


def _interleaved(backend: Backend, a: Array, b: Array) -> Array:
    return backend.xp.stack([a, b], 1).reshape(2 * len(a), -1)


@documented()
@falls_back_to_cpu
def adaptive_filter(
    x: SignalT | Sequence[Any],
    decomposition: str = "vmd",
    *,
    n_components: int | None = None,
    wavelet: Any = "bior3.9",
    alpha: float = ALPHA,
    rescale: bool = False,
    solver: str = SOLVER,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Decompose each signal, and sum its components weighted by their correlation with it.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    decomposition : {"vmd", "emd", "wavelet", "memd", "svmd", "ewt"}
        Into 9 modes, 5 IMFs, or the 10 bands of a 9-level DWT, as in the paper. Or else into 5 IMFs
        of all channels together, up to 12 modes with the remainder, or 9 bands.
    n_components : int
        Changes that count.
    wavelet : str or pywt.Wavelet
        For "wavelet".
    alpha : float
        For "vmd", its bandwidth penalty.
    rescale : bool
        Fits the sum, whose scale is arbitrary, back to `x` by one least-squares factor.
    solver : {"admm", "direct"}
        For "vmd", its solver.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The weighted sum.

    Notes
    -----
    With r the components' correlations with their signal, the weights are
    ``r / median(abs(r - median(r)))``, or all 1 where that median is 0 (Kaya 2026).

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> kept = es.adaptive_filter(slow + 0.5 * fast, "wavelet", rescale=True)
    >>> bool(es.metrics.correlation(slow, kept) > es.metrics.correlation(slow, slow + 0.5 * fast))
    True
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    checks.choice("decomposition", decomposition, COMPONENTS)
    count = COMPONENTS[decomposition] if n_components is None else n_components
    checks.whole("n_components", count, 2)
    checks.choice("solver", solver, SOLVERS)
    if decomposition in NATIVE_ONLY:
        select(x, **compute)  # refuses a device that is not there
        compute = on_cpu(compute)
    with signals(x, **compute) as s:
        group_size = s.n_channels if decomposition == "memd" and len(s.shape) > 1 else 1
        splits: dict[str, Callable[[Array], Array]] = {
            "vmd": lambda rows: vmd(rows, count, alpha, solver=solver, **compute).modes,
            "emd": lambda rows: emd(rows, count, **compute).imfs,
            "wavelet": lambda rows: wavelet_bands(rows, wavelet, count - 1, "dwt", **compute),
            "memd": lambda rows: (
                memd(rows.reshape(-1, group_size, s.n_times), count, **compute).imfs
            ),
            "svmd": lambda rows: svmd(rows, max_modes=count, **compute).modes,
            "ewt": lambda rows: ewt(rows, count, **compute).modes,
        }
        out = s.backend.xp.empty_like(s.rows)
        n_groups = 4 * s.backend.rows_at_once(group_size * s.n_times)
        n_rows = group_size * max(n_groups, s.backend.n_threads)
        for first in range(0, len(s.rows), n_rows):
            rows = s.rows[first : first + n_rows]
            parts = splits[decomposition](rows).reshape(-1, s.n_times)
            out[first : first + n_rows] = _weighted_sum(s.backend, rows, parts, rescale)
        return s.give(out)
