"""Marking stretches of time."""

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.moments import kernels

_SPREAD_SAMPLES = 1500  # they give a spread to about 4%
_SPREAD_QUANTILE = 0.4  # of the magnitudes
_SPREAD_PER_SD = 0.5244  # that quantile of a normal variable's magnitude
TINY = 1e-30  # keeps a flat signal from dividing by zero, also in float32


def smooth(x: np.ndarray, width: float | np.ndarray, of_squares: bool = False) -> np.ndarray:
    """A triangular moving average along time. Each row may have its own `width` at half height."""
    rows = np.ascontiguousarray(x, x.dtype if x.dtype.kind == "f" else float)
    rows = rows.reshape(-1, x.shape[-1])
    widths = width.tolist() if isinstance(width, np.ndarray) else [width] * len(rows)
    sizes = [min(round(each), x.shape[-1]) | 1 for each in widths]
    return kernels().smooth(rows, sizes, of_squares).reshape(x.shape)


def summits(x: np.ndarray, reach: int, among: np.ndarray) -> np.ndarray:
    """The samples in the mask that no other within the reach exceeds."""
    is_top = among.copy()
    is_top[1:] &= x[1:] >= x[:-1]
    is_top[:-1] &= x[:-1] >= x[1:]
    tops = np.flatnonzero(is_top)
    around = x.take(tops[:, None] + np.arange(-reach, reach + 1), mode="clip")
    return tops[x[tops] >= around.max(axis=1)]


def widened(mask: np.ndarray, by: float) -> np.ndarray:
    out = np.zeros_like(mask)
    reach = round(by)
    for begin, end in runs(mask).tolist():
        out[max(begin - reach, 0) : end + reach] = True
    return out


def grown(seeds: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The runs of `allowed` that hold a seed."""
    labels = np.cumsum(~allowed)
    seeded = np.zeros(labels[-1] + 1, dtype=bool)
    seeded[labels[seeds & allowed]] = True
    return allowed & seeded[labels]


def fading(begin: float, end: float, fade: int, n_times: int) -> tuple[slice, np.ndarray]:
    """A stretch and its weights, which cross 1/2 at `begin` and `end`: neighbours sum to 1."""
    span = slice(max(int(begin) - fade, 0), min(int(end) + fade + 1, n_times))
    time = np.arange(span.start, span.stop)
    weights = np.ones(span.stop - span.start)
    if begin > 0:
        weights *= np.clip((time - begin) / (2 * fade) + 0.5, 0, 1)
    if end < n_times:
        weights *= np.clip((end - time) / (2 * fade) + 0.5, 0, 1)
    return span, weights


def probes(n_times: int, counted: np.ndarray | None) -> slice | np.ndarray:
    """Evenly spread samples of those in the mask, enough for a spread."""
    if counted is None:
        return slice(0, n_times, max(1, n_times // _SPREAD_SAMPLES))
    times = np.flatnonzero(counted[:n_times])
    return times[:: max(1, len(times) // _SPREAD_SAMPLES)]


def spread(x: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """The SD along time that `x` would have without outliers, which may fill half of it."""
    sample = np.abs(x[..., probes(x.shape[-1], counted)], order="C")
    rank = int(_SPREAD_QUANTILE * sample.shape[-1])
    sample.partition(rank)
    return sample[..., rank] / _SPREAD_PER_SD + TINY
