"""Changes the sampling rate with a polyphase filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve._base import caveats, checks
from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MEAN, SLOPE
from eegsieve.methods.filters.levels import adjusted_rows, means_of
from eegsieve.methods.filters.temporal import has_offset
from eegsieve.methods.signals import Signals, signals, table_like

EDGES = ("zeros", "mean")
_OFFSET_NOTE = (
    "The signal has a large offset, so resampling distorts its ends, as resample_poly does. "
    'Use edges="mean", or the step Resample, which also follows a drift.'
)
# SciPy's design: a sinc of ten zero crossings either side, under a Kaiser window.
CROSSINGS, _KAISER_BETA = 10, 5.0
_LARGEST_FACTOR = 50_000  # of up and down; 173.61 to 128 Hz needs 17,361
_MOST_RATE_ERROR = 1e-8  # a third of a millisecond in a night
# An end's level and its spread are measured over so many times the filter's reach.
_LEVEL_REACHES, _SPREAD_REACHES = 2, 10
_FAR = 6.0  # times that spread; EEG itself seldom strays so far


@lru_cache(maxsize=8)
def phases(up: int, down: int, crossings: int = CROSSINGS) -> tuple[np.ndarray, int]:
    """The filter's phases, and its delay at the common rate."""
    factor = max(up, down)
    if factor == 1:
        return np.ones((1, 1)), 0
    delay = crossings * factor
    taps = np.sinc(np.arange(-delay, delay + 1) / factor) * np.kaiser(2 * delay + 1, _KAISER_BETA)
    taps = np.pad(taps * up / taps.sum(), (0, -len(taps) % up))
    return np.ascontiguousarray(taps.reshape(-1, up).T[:, ::-1]), delay


@dataclass(frozen=True)
class Ratio:
    """`up` new samples for every `down` old ones, which gives the rate `sfreq`."""

    up: int
    down: int
    sfreq: float

    @classmethod
    def between(cls, sfreq: float, new_sfreq: float) -> "Ratio":
        """The nearest whose filter has a workable length. If that misses the rate, it says so."""
        old, new = checks.rate(sfreq), checks.positive("new_sfreq", new_sfreq)
        slower, faster = sorted((old, new))
        if faster > _LARGEST_FACTOR * slower:
            raise ValueError(
                f"new_sfreq={new:g} is too far from sfreq={old:g}. Check both; they are in Hz."
            )
        terms = Fraction(slower / faster).limit_denominator(_LARGEST_FACTOR).as_integer_ratio()
        up, down = terms if new <= old else terms[::-1]
        reached = old * up / down
        if abs(reached / new - 1) <= _MOST_RATE_ERROR:
            return cls(up, down, new)
        caveats.say(f"The rate became {reached:.9g} Hz, which is {up}/{down} of {old:.9g} Hz.")
        return cls(up, down, reached)

    def length(self, n_times: int) -> int:
        return -(-n_times * self.up // self.down)

    def apply(self, s: Signals, ends: np.ndarray, n_out: int, lead: int = 0) -> Array:
        """Beyond its ends each row goes on along the line through its two levels in `ends`.

        The first new sample lies `lead` / `up` old samples after the first old one.
        """
        bank, delay = phases(self.up, self.down)
        start = max(delay + lead, 0)
        if not ends.any():
            return s.backend.resample(s.rows, bank, self.down, start, n_out)
        middle, slope = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / max(s.n_times - 1, 1)
        centred = adjusted_rows(s.backend, s.rows, middle, slope)
        result = s.backend.resample(centred, bank, self.down, start, n_out)
        new_middle = (lead + self.down * (n_out - 1) / 2) / self.up  # in old samples
        level = middle + slope * (new_middle - (s.n_times - 1) / 2)
        return adjusted_rows(s.backend, result, -level, -slope * self.down / self.up)

    def resting_ends(self, s: Signals, edges: str) -> np.ndarray:
        """As `edges` says, but at an end that an offset or a drift has carried far from there.

        That end takes the whole row's straight line, or if it is far from that too, its own level.
        """
        reach = math.ceil(CROSSINGS * max(self.down / self.up, 1))
        size, summary = min(_SPREAD_REACHES * reach, s.n_times), s.summary()
        head, tail = to_numpy(s.rows[:, :size]), to_numpy(s.rows[:, s.n_times - size :])
        inwards = np.stack([head, tail[:, ::-1]], axis=1).astype(float)
        own, _ = _start_and_spread(inwards[..., : _LEVEL_REACHES * reach])
        _, spread = _start_and_spread(inwards)
        stated = stated_ends(s, edges)
        line = summary[:, [MEAN]] + summary[:, [SLOPE]] * (s.n_times - 1) * [-0.5, 0.5]
        is_near = [abs(own - levels) <= _FAR * spread for levels in (stated, line)]
        return np.select(is_near, [stated, line], own)


def _start_and_spread(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the least-squares line along the last axis begins, and the SD about it."""
    times, means = np.arange(x.shape[-1]) - (x.shape[-1] - 1) / 2, x.mean(axis=-1)
    slopes = x @ times / max(times @ times, 0.5)
    return means + slopes * times[0], (x - slopes[..., None] * times).std(axis=-1)


def stated_ends(s: Signals, edges: str) -> np.ndarray:
    """(n_rows, 2): the levels at which SciPy takes each row to go on."""
    levels = means_of(s) if edges == "mean" else np.zeros(len(s.rows))
    return np.column_stack([levels, levels])


def table_at_rate(table: Any, rows: np.ndarray, step: float) -> Any:
    """`rows`, which lie `step` of its rows apart, as a DataFrame like `table`.

    An index of times follows, and any other is renumbered.
    """
    index, count = getattr(table, "index", None), rows.shape[1]
    if index is None:
        return table_like(table, rows)
    if index.dtype.kind not in "fmM" or len(index) < 2:
        return type(table)(rows.T, columns=table.columns)
    elapsed = (index - index[0]).to_numpy()
    positions = np.arange(count) * step
    earlier = positions.astype(int).clip(max=len(index) - 2)
    times = index[earlier] + np.diff(elapsed)[earlier] * (positions - earlier)
    return type(table)(rows.T, times.rename(index.name), table.columns)


@documented()
@falls_back_to_cpu
def resample(
    x: SignalT | Sequence[Any],
    sfreq: float,
    new_sfreq: float,
    *,
    edges: str = "zeros",
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Change the sampling rate, as `scipy.signal.resample_poly` does.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals.
    sfreq : float
        The present rate in Hz.
    new_sfreq : float
        The wanted rate in Hz.
    edges : {"zeros", "mean"}
        What the signal is taken to be beyond its ends, as SciPy's `padtype` "constant" and "mean".
        Use "mean" for signals with an offset.

    Returns
    -------
    array or tensor, shape (..., ceil(n_times * new_sfreq / sfreq))
        Its first sample is at the time of the first of `x`.

    Notes
    -----
    The ratio of the rates is taken as a fraction up / down with terms of at most 50,000. If that
    misses `new_sfreq` by more than 1e-8 of it, a warning gives the rate reached. The low-pass is a
    sinc under a Kaiser window, with its half amplitude at half the lower rate.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> es.resample(np.zeros((2, 1000)), 500, 128).shape
    (2, 256)
    """
    checks.choice("edges", edges, EDGES)
    ratio = Ratio.between(sfreq, new_sfreq)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        if edges == "zeros" and ratio.up != ratio.down and has_offset(s.rows).any():
            caveats.say(_OFFSET_NOTE)
        n_out = ratio.length(s.n_times)
        result = s.give_each(ratio.apply(s, stated_ends(s, edges), n_out), n_out)
    if s.table is None:
        return result
    return table_at_rate(s.table, to_numpy(result), ratio.down / ratio.up)
