"""Offsets, trends, ranges and the reference."""

from collections.abc import Sequence, Set
from typing import Any, Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MAXIMUM, MEAN, MINIMUM, SLOPE, Array, Backend
from eegsieve.methods.electrodes import find_channels
from eegsieve.methods.signals import Signals, signals

TRENDS = ("constant", "linear")
_RAIL_PROBES, _FEWEST_FOR_RAILS = 512, 32  # samples


def adjusted_rows(
    backend: Backend,
    rows: Array,
    level: Array = 0.0,
    slope: Array = 0.0,
    gain: Array = 1.0,
    shift: Array = 0.0,
    limits: tuple[Array, Array] = (-np.inf, np.inf),
) -> Array:
    """clip((rows - level - slope * centred time) * gain + shift), with one value or one per row."""
    columns = [np.broadcast_to(c, len(rows)) for c in (level, slope, gain, shift, *limits)]
    return backend.adjust(rows, np.stack(columns, axis=1, dtype=float))


def _adjusted(s: Signals, *arguments: Any, **named: Any) -> Array:
    return s.give(adjusted_rows(s.backend, s.rows, *arguments, **named))


def means_of(s: Signals) -> np.ndarray:
    return s.summary()[:, MEAN]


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


def dead_rows(s: Signals) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the rows that never change, and of those that are mostly at a limit."""
    summary = s.summary()
    low, high = summary[:, MINIMUM, None], summary[:, MAXIMUM, None]
    sample = to_numpy(s.rows[:, :: max(1, s.n_times // _RAIL_PROBES)])
    at_limit = ((sample == low) | (sample == high)) & (sample != 0)
    is_railed = (at_limit.mean(axis=1) > 0.5) & (s.n_times > _FEWEST_FOR_RAILS)
    return (high <= low)[:, 0], is_railed


def mask_of(bads: Any, shape: Sequence[int], ch_names: Sequence[str] | None = None) -> np.ndarray:
    """A mask of this shape, which ends in the channels, from indices, names or a mask."""
    mask = np.zeros(shape, dtype=bool)
    given = [bads] if isinstance(bads, str) else list(bads) if isinstance(bads, Set) else bads
    marks = np.asarray(() if given is None else to_numpy(given))
    if marks.dtype.kind in "UO" and marks.size and ch_names is not None:
        marks = np.array([list(ch_names).index(n) for n in find_channels(marks.tolist(), ch_names)])
    try:
        if marks.dtype == bool:
            mask |= marks
        elif marks.size:
            mask[..., marks] = True
    except (IndexError, ValueError):
        raise ValueError(
            f"bads must be indices of the {shape[-1]} channels, or a mask of them; got {bads!r}."
        ) from None
    return mask


def good_channels(s: Signals, bads: Array) -> np.ndarray:
    """A mask (n_items, n_channels) of the channels that are not flat, railed or in `bads`."""
    marked = mask_of(bads, (*s.shape[:-2], s.n_channels)).ravel()
    is_flat, is_railed = dead_rows(s)
    return ~(marked | is_flat | is_railed).reshape(-1, s.n_channels)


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
