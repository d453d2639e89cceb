"""Measures, judges and averages a recording's trials, a few channels at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eegsieve.metrics import _rejection as rejection
from eegsieve.recording.samples import Matrix
from eegsieve.recording.trials import Trials
from eegsieve.recording.workspace import Need, Workspace

_COPIES = 4  # of some channels' trials, that the search for a threshold holds


def _moments_of(trials: np.ndarray, measured: slice) -> dict[str, np.ndarray]:
    count, scores = len(trials) or np.nan, trials[..., measured].mean(axis=2)
    return {
        "mean": trials.sum(axis=0) / count,
        "square": np.einsum("trs,trs->rs", trials, trials) / count,
        "score": scores.sum(axis=0) / count,
        "score_square": np.square(scores).sum(axis=0) / count,
    }


class Averaging:
    """If one unit of work has all channels, the trials are cut but once."""

    def __init__(
        self, data: Matrix, is_good: np.ndarray, trials: Trials, workspace: Workspace
    ) -> None:
        self._data, self._is_good, self._trials, self._workspace = data, is_good, trials, workspace
        n_values = max(len(trials), 1) * trials.size
        need = Need(_COPIES + data.shape[1] / n_values)
        self._groups, self._bytes = workspace.row_groups((len(data), n_values), need)
        self._all = trials.cut(data[:]) if len(self._groups) == 1 else None
        ranges = np.hstack(list(self._map(lambda x, _: np.ptp(x, axis=2))))
        self.ranges = np.where(is_good, ranges, 0)  # (n_trials, n_channels), from peak to peak
        self.largest = self.ranges.max(axis=1)

    def _map(self, work: Callable[[np.ndarray, slice], Any]) -> Iterator[Any]:
        """`work` gets (n_trials, n_rows, n_times), and which rows those are."""

        def of_rows(rows: slice, _: int) -> Any:
            x = self._trials.cut(self._data[rows]) if self._all is None else self._all
            return work(x, rows)

        return self._workspace.silent().map(of_rows, self._groups, self._bytes)

    def best_threshold(self) -> float:
        def errors_of(x: np.ndarray, rows: slice) -> np.ndarray:
            good = x if self._is_good[rows].all() else x[:, self._is_good[rows]]
            return rejection.squared_errors(good.reshape(len(x), -1), self.largest)

        return rejection.best_threshold(sum(self._map(errors_of), np.zeros(1)), self.largest)

    def moments(self, members: Sequence[np.ndarray], measured: slice) -> dict[str, np.ndarray]:
        """Over the trials in each mask: the mean and the mean square of the samples, and of the
        score, which is their mean within `measured`.
        """
        parts = list(self._map(lambda x, _: [_moments_of(x[own], measured) for own in members]))
        return {
            name: np.hstack([[each[name] for each in part] for part in parts])
            for name in parts[0][0]
        }
