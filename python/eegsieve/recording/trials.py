"""Equal cuts from a recording, which are read only when some of them are asked for."""

from dataclasses import dataclass, replace

import numpy as np

from eegsieve.recording.samples import Matrix


@dataclass(frozen=True, eq=False)
class Trials:
    anchors: np.ndarray  # the samples of their events
    offset: int  # of their first sample from the anchor
    size: int
    sfreq: float
    baseline: slice | None = None

    def __len__(self) -> int:
        return len(self.anchors)

    def __getitem__(self, which: slice | np.ndarray) -> "Trials":
        return replace(self, anchors=self.anchors[which])

    @property
    def firsts(self) -> np.ndarray:
        return self.anchors + self.offset

    @property
    def times(self) -> np.ndarray:
        return (self.offset + np.arange(self.size)) / self.sfreq

    def cut(self, matrix: Matrix, is_levelled: bool | np.ndarray = True) -> np.ndarray:
        """(n_trials, n_rows, n_times). The rows that are levelled lose their baseline's mean."""
        x = np.empty((len(self), len(matrix), self.size))
        for trial, first in zip(x, self.firsts.tolist(), strict=True):
            trial[:] = matrix[:, first : first + self.size]
        if self.baseline is not None:
            means = x[..., self.baseline].mean(axis=-1, keepdims=True)
            x -= np.where(np.reshape(is_levelled, (-1, 1)), means, 0)
        return x
