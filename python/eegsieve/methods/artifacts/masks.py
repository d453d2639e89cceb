"""Marking stretches of time."""

from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends import host_moments

ENOUGH_SAMPLES = 1000  # they give a spread or a share to about 5%
_SPREAD_QUANTILE = 0.4  # of the magnitudes
_SPREAD_PER_SD = 0.5244  # that quantile of a normal variable's magnitude
TINY = 1e-30  # keeps a flat signal from dividing by zero, also in float32


class Times(NamedTuple):
    """Of items that lie end to end. Nothing here reaches from one into the next."""

    n_times: int  # of each
    sfreq: float
    n_items: int = 1

    @property
    def size(self) -> int:
        return self.n_items * self.n_times

    def samples(self, seconds: float) -> int:
        return max(round(seconds * self.sfreq), 1)

    def firsts(self, at: np.ndarray) -> np.ndarray:
        """Where the items of these samples begin."""
        return at - at % self.n_times

    def item_at(self, at: int) -> slice:
        first = at - at % self.n_times
        return slice(first, first + self.n_times)

    def counts(self, at: np.ndarray) -> np.ndarray:
        """How many of these samples each item has."""
        return np.bincount(at // self.n_times, minlength=self.n_items)

    def around(self, at: np.ndarray, reach: int) -> np.ndarray:
        """(len(at), 2 * reach + 1) of indices."""
        own = (at % self.n_times)[:, None] + np.arange(-reach, reach + 1)
        return np.minimum(np.maximum(own, 0), self.n_times - 1) + self.firsts(at)[:, None]

    def distances(self, at: np.ndarray) -> np.ndarray:
        """In seconds, between each two of these samples. That to another item is infinite."""
        firsts = self.firsts(at)
        return np.where(firsts[:, None] == firsts, abs(at[:, None] - at) / self.sfreq, np.inf)

    def runs(self, mask: np.ndarray) -> np.ndarray:
        """(n_runs, 2): where each run of True begins and ends."""
        if self.n_items == 1:
            return runs(mask)
        apart = np.zeros((self.n_items, self.n_times + 1), dtype=bool)
        apart[:, :-1] = mask.reshape(self.n_items, -1)
        spans = runs(apart.ravel())
        return spans - spans[:, :1] // apart.shape[1]

    def mask_of(self, spans: np.ndarray) -> np.ndarray:
        """The spans rise, and may overlap."""
        edges = np.maximum.accumulate(np.concatenate([[0], spans.ravel(), [self.size]]))
        return (np.arange(len(edges) - 1) % 2 == 1).repeat(edges[1:] - edges[:-1])

    def widened(self, mask: np.ndarray, seconds: float) -> np.ndarray:
        spans, reach = self.runs(mask), round(seconds * self.sfreq)
        firsts = self.firsts(spans[:, :1])
        wider = np.minimum(
            np.maximum(spans + np.array([-reach, reach]), firsts), firsts + self.n_times
        )
        return self.mask_of(wider)

    def grown(self, seeds: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The runs of `allowed` that hold a seed."""
        spans = self.runs(allowed)
        n_before = seeds.nonzero()[0].searchsorted(spans)
        return self.mask_of(spans[n_before[:, 1] > n_before[:, 0]])

    def smooth(self, x: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
        """A triangular moving average. Each row may have its own width at half height."""
        rows = np.ascontiguousarray(x, x.dtype if x.dtype.kind == "f" else np.float32)
        rows = rows.reshape(-1, self.n_times)
        widths = seconds.tolist() if isinstance(seconds, np.ndarray) else [seconds]
        sizes = [min(round(each * self.sfreq), self.n_times) | 1 for each in widths]
        sizes = [size for size in sizes for _ in range(len(rows) // len(sizes))]
        return host_moments().smooth(rows, sizes, False).reshape(x.shape)

    def summits(self, x: np.ndarray, seconds: float, among: np.ndarray) -> np.ndarray:
        """The samples in the mask that no other within so many seconds exceeds."""
        is_top, own = among.reshape(self.n_items, -1).copy(), x.reshape(self.n_items, -1)
        is_top[:, 1:] &= own[:, 1:] >= own[:, :-1]
        is_top[:, :-1] &= own[:, :-1] >= own[:, 1:]
        tops = is_top.ravel().nonzero()[0]
        return tops[x[tops] >= x[self.around(tops, self.samples(seconds))].max(axis=1)]

    def every(self, step: int) -> "Times":
        """Those of every `step`-th sample of each item."""
        return Times(-(-self.n_times // step), self.sfreq / step, self.n_items)

    def thinned(self, mask: np.ndarray, step: int) -> np.ndarray:
        return mask.reshape(self.n_items, -1)[:, ::step].ravel()

    def stretched(self, x: np.ndarray, step: int) -> np.ndarray:
        """Back from one value for `step` samples. Each item's last value goes on to its end."""
        own = x.reshape(-1, x.shape[-1] // self.n_items)
        counts = np.full(own.shape[1], step)
        counts[-1] += self.n_times - step * len(counts)
        return own.repeat(counts, axis=1).reshape(*x.shape[:-1], self.size)


def probes(n_times: int, counted: np.ndarray | None) -> slice | np.ndarray:
    """Evenly spread samples of those in the mask, enough for a spread."""
    if counted is None:
        return slice(0, n_times, max(1, n_times // ENOUGH_SAMPLES))
    times = np.flatnonzero(counted[:n_times])
    return times[:: max(1, len(times) // ENOUGH_SAMPLES)]


def ranked(x: np.ndarray, share: float) -> np.ndarray:
    """The value of that rank along the last axis. It may reorder `x`."""
    own, rank = np.ascontiguousarray(x), int(share * x.shape[-1])
    own.partition(rank)
    return own[..., rank]


def spread(x: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """The SD along time that `x` would have without outliers, which may fill half of it."""
    sizes = np.abs(x[..., probes(x.shape[-1], counted)], order="C")
    return ranked(sizes, _SPREAD_QUANTILE) / _SPREAD_PER_SD + TINY
