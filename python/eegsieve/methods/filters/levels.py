"""Offsets, trends, ranges and the reference."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.masks import middle_span
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MAXIMUM, MEAN, MINIMUM, SLOPE, Backend
from eegsieve.methods.signals import Signals, signals
from eegsieve.methods.spatial.electrodes import find_channels

TRENDS = ("constant", "linear")
_N_PROBES = 1024  # samples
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


def _adjusted(s: Signals, *arguments: Any, **named: Any) -> Any:
    return s.give(adjusted_rows(s.backend, s.rows, *arguments, **named))


def means_of(s: Signals) -> np.ndarray:
    return s.summary()[:, MEAN]


@documented()
@falls_back_to_cpu
def detrend(
    x: SignalT | Sequence[Any],
    kind: str = "constant",
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Remove each signal's mean or straight line.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    kind : {"constant", "linear"}
        The mean, or the least-squares line.

    Returns
    -------
    array or tensor, shape (..., n_times)
        What is left, as from ``scipy.signal.detrend``.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.detrend([1.0, 2.0, 6.0])
    array([-2., -1.,  3.])
    """
    linear = checks.choice("kind", kind, TRENDS) == "linear"
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        summary = s.summary()
        return _adjusted(s, level=summary[:, MEAN], slope=summary[:, SLOPE] * linear)


@documented()
@falls_back_to_cpu
def clip_percentiles(
    x: SignalT | Sequence[Any],
    low: float = 3.0,
    high: float = 97.0,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Clip each signal at two of its own percentiles.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    low : float
        The lower percentile, from 0 to 100.
    high : float
        The upper percentile.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The clipped signals.

    Notes
    -----
    Percentiles are interpolated as by ``numpy.percentile``. The defaults are those of Kaya 2026.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.clip_percentiles([-90.0, 1.0, 2.0, 3.0, 90.0], 25, 75)
    array([1., 1., 2., 3., 3.])
    """
    checks.number("high", high, checks.number("low", low, 0, 100), 100)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        floor, ceiling = (to_numpy(s.backend.quantiles(s.rows, p / 100)) for p in (low, high))
        return _adjusted(s, limits=(floor, ceiling))


@documented()
@falls_back_to_cpu
def scale_range(
    x: SignalT | Sequence[Any],
    low: float = 0.0,
    high: float = 1.0,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Scale and shift each signal so that it spans a range.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    low : float
        What its minimum becomes.
    high : float
        What its maximum becomes.

    Returns
    -------
    array or tensor, shape (..., n_times)
        ``low + (high - low) * (x - min) / (max - min)``. A flat signal goes to the middle.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.scale_range([10.0, 20.0, 50.0])
    array([0.  , 0.25, 1.  ])
    """
    if checks.number("low", low) >= checks.number("high", high):
        raise ValueError(f"low={low:g} must lie below high={high:g}.")
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        summary = s.summary()
        span = summary[:, MAXIMUM] - summary[:, MINIMUM]
        gain = (high - low) / np.where(span > 0, span, np.inf)
        shift = np.where(span > 0, low, (low + high) / 2)
        return _adjusted(s, summary[:, MINIMUM], gain=gain, shift=shift, limits=(low, high))


def dead_rows(s: Signals, summary: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the rows that never change, and of those that are mostly at a limit."""
    summary = s.summary() if summary is None else summary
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


@documented()
@falls_back_to_cpu
def common_average(
    x: SignalT | Sequence[Any],
    *,
    bads: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Subtract the mean over the good channels from each of them.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        The channels, in any unit.
    bads : indices or a mask
        Channels to leave out, beside the flat and railed ones.

    Returns
    -------
    array or tensor, shape (..., n_channels, n_times)
        The channels that were left out come back unchanged.

    See Also
    --------
    rereference : Also takes the median, or named channels.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.common_average([[1.0, 5.0], [3.0, 1.0]])
    array([[-1.,  2.],
           [ 1., -2.]])
    """
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        return s.give(s.backend.mix(s.rows, average_matrices(good_channels(s, bads))))


def typical_step(x: Any) -> float:
    """The median change between samples around the middle, which tells the unit. 0 if flat."""
    steps = abs(np.diff(to_numpy(x[:, middle_span(x.shape[1], _N_PROBES)])))
    moving = steps[steps > 0]
    return float(np.median(moving)) if len(moving) else 0.0
