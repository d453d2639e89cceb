"""Marking stretches of time."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from eegsieve._base.masks import runs

_SPREAD_SAMPLES = 1500  # they give a spread to about 4%
_SPREAD_QUANTILE = 0.4  # of the magnitudes
_SPREAD_PER_SD = 0.5244  # that quantile of a normal variable's magnitude
TINY = 1e-30  # keeps a flat signal from dividing by zero, also in float32


def smooth(x: np.ndarray, width: float) -> np.ndarray:
    """A triangular moving average along time, `width` samples at half height."""
    size = min(round(width), x.shape[-1]) | 1
    once = uniform_filter1d(x, size, output=float)
    return uniform_filter1d(once, size, output=once)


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


def spread(x: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """The SD along time that `x` would have without outliers, which may fill half of it."""
    if counted is None:
        sample = abs(x[..., :: max(1, x.shape[-1] // _SPREAD_SAMPLES)])
    else:
        times = np.flatnonzero(counted[: x.shape[-1]])
        sample = abs(x[..., times[:: max(1, len(times) // _SPREAD_SAMPLES)]])
    rank = int(_SPREAD_QUANTILE * sample.shape[-1])
    return np.partition(sample, rank)[..., rank] / _SPREAD_PER_SD + TINY
