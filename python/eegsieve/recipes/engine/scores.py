"""How much each step changed each channel, and how large the result still is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.recording.samples import EVERYTHING, Matrix, Rows

WHOLE = -1  # stands for the whole recipe where a step's index is expected
Present = Callable[[slice, slice], np.ndarray]  # from rows and a span to their mask

_WINDOW_SECONDS = 1.0
_SQUARED_ERROR, _ERROR, _LOWEST, _HIGHEST = 1, 3, 4, 5  # among the columns of `error_sums`


class Scores:
    """Of each step against its own input, and last of the whole recipe.

    `sums` holds the count of samples, then energy, squared error and absolute error. `changes`
    holds each row's largest change within a window beyond its offset, and `moments` the sample at
    which that window begins. `lows` and `highs` hold the result's extremes in every window.
    """

    def __init__(self, n_steps: int, n_rows: int, sfreq: float, n_times: int = 0) -> None:
        self.sums, self.sfreq = np.zeros((n_steps + 1, n_rows, 4)), sfreq
        self.changes, self.moments = np.zeros(n_rows), np.zeros(n_rows, dtype=int)
        self.window = max(round(_WINDOW_SECONDS * sfreq), 1)
        self.lows = np.full((n_rows, -(-n_times // self.window)), np.inf)
        self.highs = -self.lows

    def blank(self, n_rows: int, n_times: int = 0) -> "Scores":
        """To measure with, or with `n_times` to add parts to."""
        return Scores(len(self.sums) - 1, n_rows, self.sfreq, n_times)

    def measure(
        self,
        places: list[int],
        before: Array,
        after: Array,
        *,
        compute: Compute,
        present: np.ndarray | None = None,
        start: int = 0,
    ) -> None:
        """`present` marks the samples that count, if not all do. They follow `start` others."""
        backend = select(after, **compute | Compute(device=None))  # where the step ran
        n_times = after.shape[-1]
        a, b = (backend.take(x).reshape(-1, n_times) for x in (before, after))
        counts = n_times
        if present is not None:
            mask = backend.take(present).reshape(-1, n_times)
            a, b, counts = a * mask, b * mask, present.sum(axis=-1).ravel()
        phase = start % self.window
        sums = to_numpy(backend.error_sums(a, b, self.window, phase))
        self.sums[places, :, 0] = counts
        self.sums[places, :, 1:] = np.einsum("rwc->rc", sums[..., :3])
        if WHOLE in places:
            self._note_windows(sums, n_times, phase)

    def _note_windows(self, sums: np.ndarray, n_times: int, phase: int) -> None:
        edges = (self.window * np.arange(sums.shape[1] + 1) - phase).clip(0, n_times)
        with np.errstate(over="ignore", invalid="ignore"):
            changes = sums[..., _SQUARED_ERROR] - sums[..., _ERROR] ** 2 / np.diff(edges)
        self.changes, self.moments = changes.max(axis=1), edges[changes.argmax(axis=1)]
        self.lows, self.highs = sums[..., _LOWEST].copy(), sums[..., _HIGHEST].copy()

    def add(self, part: "Scores", rows: Rows, start: int = 0, of: slice = EVERYTHING) -> None:
        """Counts the rows `of` a part, which are these `rows` from sample `start` on."""
        self.sums[:, rows] += part.sums[:, of]
        is_larger = part.changes[of] > self.changes[rows]
        self.changes[rows] = np.where(is_larger, part.changes[of], self.changes[rows])
        self.moments[rows] = np.where(is_larger, start + part.moments[of], self.moments[rows])
        first = start // self.window
        count = min(part.lows.shape[1], self.lows.shape[1] - first)
        own = rows, slice(first, first + count)
        self.lows[own] = np.minimum(self.lows[own], part.lows[of, :count])
        self.highs[own] = np.maximum(self.highs[own], part.highs[of, :count])


class Scoring(NamedTuple):
    """What one pass is to measure."""

    scores: Scores | None
    present: Present | None
    reference: Matrix | None  # if the pass ends the recipe
