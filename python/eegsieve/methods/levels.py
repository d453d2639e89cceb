"""Offsets, trends, ranges and the reference."""

from typing import Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MAXIMUM, MEAN, MINIMUM, SLOPE, Array
from eegsieve.methods.signals import Signals, signals

TRENDS = ("constant", "linear")


def _adjusted(
    s: Signals,
    level: Array = 0.0,
    slope: Array = 0.0,
    gain: Array = 1.0,
    shift: Array = 0.0,
    limits: tuple[Array, Array] = (-np.inf, np.inf),
) -> Array:
    columns = [np.broadcast_to(c, len(s.rows)) for c in (level, slope, gain, shift, *limits)]
    return s.give(s.backend.adjust(s.rows, np.stack(columns, axis=1, dtype=float)))


@falls_back_to_cpu
def detrend(x: Array, kind: str = "constant", **compute: Unpack[Compute]) -> Array:
    """Removes each signal's mean ("constant") or least-squares line ("linear")."""
    linear = _checks.choice("kind", kind, TRENDS) == "linear"
    with signals(x, **compute) as s:
        summary = s.summary()
        return _adjusted(s, level=summary[:, MEAN], slope=summary[:, SLOPE] * linear)


@falls_back_to_cpu
def clip_percentiles(
    x: Array, low: float = 3.0, high: float = 97.0, **compute: Unpack[Compute]
) -> Array:
    """Clips each signal at two of its own percentiles, interpolated as NumPy does."""
    _checks.number("high", high, _checks.number("low", low, 0, 100), 100)
    with signals(x, **compute) as s:
        floor, ceiling = (to_numpy(s.backend.quantiles(s.rows, p / 100)) for p in (low, high))
        return _adjusted(s, limits=(floor, ceiling))


@falls_back_to_cpu
def scale_range(x: Array, low: float = 0.0, high: float = 1.0, **compute: Unpack[Compute]) -> Array:
    """Maps each signal's minimum to `low` and its maximum to `high`; a flat one to the middle."""
    if _checks.number("low", low) >= _checks.number("high", high):
        raise ValueError(f"low={low:g} must lie below high={high:g}.")
    with signals(x, **compute) as s:
        summary = s.summary()
        span = summary[:, MAXIMUM] - summary[:, MINIMUM]
        gain = (high - low) / np.where(span > 0, span, np.inf)
        shift = np.where(span > 0, low, (low + high) / 2)
        return _adjusted(s, summary[:, MINIMUM], gain=gain, shift=shift, limits=(low, high))


def good_channels(s: Signals, bads: Array) -> np.ndarray:
    """A mask (n_items, n_channels) of the channels that are not flat, railed or in `bads`."""
    summary = s.summary()
    low, high = summary[:, MINIMUM, None], summary[:, MAXIMUM, None]
    sample = to_numpy(s.rows[:, :: max(1, s.n_times // 512)])
    railed = (((sample == low) | (sample == high)) & (sample != 0)).mean(axis=1) > 0.5
    good = ((high > low)[:, 0] & ~(railed & (s.n_times > 32))).reshape(*s.shape[:-2], s.n_channels)
    marks = np.asarray(() if bads is None else to_numpy(bads))
    try:
        if marks.dtype == bool:
            good &= ~marks
        elif marks.size:
            good[..., marks] = False
    except (IndexError, ValueError):
        raise ValueError(
            f"bads must be indices of the {s.n_channels} channels, or a mask of them; got {bads!r}."
        ) from None
    return good.reshape(-1, s.n_channels)


def average_matrices(good: np.ndarray) -> np.ndarray:
    """For each mask of (n_items, n_channels), what subtracts the good channels' mean from them."""
    if good.shape[1] < 2:
        raise ValueError("A common average needs at least 2 channels, got 1. Drop this step.")
    shares = good / np.maximum(good.sum(axis=1, keepdims=True), 1)
    return np.eye(good.shape[1]) - good[:, :, None] * shares[:, None, :]


@falls_back_to_cpu
def common_average(x: Array, *, bads: Array = None, **compute: Unpack[Compute]) -> Array:
    """Subtracts the mean over the good channels of `x` (..., n_channels, n_times) from each.

    Flat or railed channels and `bads` (indices or a mask) are left out and come back unchanged.
    """
    with signals(x, **compute) as s:
        return s.give(s.backend.mix(s.rows, average_matrices(good_channels(s, bads))))
