"""Finds lost samples and gaps in a stream's time stamps."""

from collections.abc import Iterator

import numpy as np

from eegsieve.live.source import Chunk

GAP_SECONDS = 1.0  # a longer loss, or a clock that goes back as far, starts the filters anew
_JITTER = 0.5  # of a sample
_STEADY_SECONDS = 1.0  # without jitter, after which a late stamp means a loss
_FEWEST_LOST = 2


class Clock:
    """Many drivers stamp a sample when it arrives. Their losses look like late samples."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self.reset()

    def reset(self) -> None:
        self._last: float | None = None
        self._n_steady = 0

    def stretches(self, chunk: Chunk) -> Iterator[Chunk | None]:
        """The chunk in parts, with None at a gap. Lost samples come as NaN, also in the stamps."""
        (samples, stamps), sfreq = chunk, self._sfreq
        if not len(stamps):
            return
        before = stamps[0] - 1 / sfreq if self._last is None else self._last
        excess = np.diff(stamps, prepend=before) * sfreq - 1
        first, steady_from = 0, -self._n_steady
        for at in np.flatnonzero(abs(excess) > _JITTER).tolist():
            was_steady, steady_from = at - steady_from >= _STEADY_SECONDS * sfreq, at
            is_gap, n_lost = abs(excess[at]) > GAP_SECONDS * sfreq, round(min(excess[at], sfreq))
            if is_gap or (was_steady and n_lost >= _FEWEST_LOST):
                yield Chunk(samples[:, first:at], stamps[first:at])
                yield None if is_gap else _missing(len(samples), n_lost)
                first = at
        yield Chunk(samples[:, first:], stamps[first:])
        self._last, self._n_steady = stamps[-1], len(stamps) - steady_from


def _missing(n_channels: int, count: int) -> Chunk:
    return Chunk(np.full((n_channels, count), np.nan), np.full(count, np.nan))
