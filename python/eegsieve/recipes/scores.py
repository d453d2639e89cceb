"""How much each step changed each channel."""

import numpy as np

from eegsieve.backends import Compute, select, to_numpy
from eegsieve.backends.interface import Array
from eegsieve.recipes.chain import WHOLE
from eegsieve.recording.samples import EVERYTHING, Rows

CHANGE_SECONDS = 3.0  # the windows in which the largest change is looked for


class Scores:
    """Of each step against its own input, and last of the whole recipe.

    `sums` holds the count of samples, then energy, squared error and absolute error. `changes`
    holds each row's largest change within a window beyond its offset, and `moments` the sample at
    which that window begins.
    """

    def __init__(self, n_steps: int, n_rows: int, sfreq: float) -> None:
        self.sums, self.sfreq = np.zeros((n_steps + 1, n_rows, 4)), sfreq
        self.changes, self.moments = np.zeros(n_rows), np.zeros(n_rows, dtype=int)

    def blank(self, n_rows: int) -> "Scores":
        return Scores(len(self.sums) - 1, n_rows, self.sfreq)

    def measure(
        self,
        places: list[int],
        before: Array,
        after: Array,
        *,
        compute: Compute,
        present: np.ndarray | None = None,
    ) -> None:
        """`present` marks the samples that count, if not all do."""
        backend = select(after, **compute | Compute(device=None))  # where the step ran
        n_times = after.shape[-1]
        a, b = (backend.take(x).reshape(-1, n_times) for x in (before, after))
        counts = n_times
        if present is not None:
            mask = backend.take(present).reshape(-1, n_times)
            a, b, counts = a * mask, b * mask, present.sum(axis=-1).ravel()
        window = min(max(round(CHANGE_SECONDS * self.sfreq), 1), n_times)
        sums = to_numpy(backend.error_sums(a, b, window))
        self.sums[places, :, 0] = counts
        self.sums[places, :, 1:] = sums.sum(axis=1)[:, :3]
        if WHOLE in places:
            whole_windows = sums[:, : n_times // window]
            with np.errstate(over="ignore", invalid="ignore"):
                changes = whole_windows[..., 1] - whole_windows[..., 3] ** 2 / window
            self.changes, self.moments = changes.max(axis=1), window * changes.argmax(axis=1)

    def add(self, part: "Scores", rows: Rows, start: int = 0, of: slice = EVERYTHING) -> None:
        """Counts the rows `of` a part, which are these `rows` from sample `start` on."""
        self.sums[:, rows] += part.sums[:, of]
        is_larger = part.changes[of] > self.changes[rows]
        self.changes[rows] = np.where(is_larger, part.changes[of], self.changes[rows])
        self.moments[rows] = np.where(is_larger, start + part.moments[of], self.moments[rows])
