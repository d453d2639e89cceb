"""Runs of True, and segments that lie within them."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def runs(mask: np.ndarray) -> np.ndarray:
    """(n_runs, 2): where each run of True begins and ends."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def middle_span(n_times: int, size: int) -> slice:
    """Of `size` samples around the middle, or of all if there are fewer."""
    first = max(n_times - size, 0) // 2
    return slice(first, first + size)


def segment_starts(n_times: int, size: int, count: int, within: np.ndarray | None) -> list[int]:
    """Of about `count` segments spread over time, inside the mask if any run is long enough."""
    stretches = [[0, n_times]] if within is None else runs(within).tolist()
    hop = max(size // 2, sum(end - begin for begin, end in stretches) // count)
    starts = [t for begin, end in stretches for t in range(begin, end - size + 1, hop)]
    return starts[:: len(starts) // (2 * count) + 1] or segment_starts(n_times, size, count, None)


def segments_at(
    x: Any, starts: Sequence[int], size: int, rows: np.ndarray | None = None
) -> np.ndarray:
    """A new array (n_rows, n_segments, size) from anything that reads as `x[rows, span]`."""
    rows = np.arange(x.shape[0]) if rows is None else rows
    if isinstance(x, np.ndarray):
        return np.lib.stride_tricks.sliding_window_view(x, size, axis=1)[rows[:, None], starts]
    return np.stack([x[rows, start : start + size] for start in starts], axis=1)
