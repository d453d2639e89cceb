"""Samples that stay where they are until a block of them is asked for.

In a run over files, a long recording's `data` is a `Samples` and not an array. Both are read as
`data[rows, span]`, so most code need not know which it has. Users only ever get arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from eegsieve.recording.extents import Extent

EVERYTHING = slice(None)
BLOCK_VALUES = 2**18  # in float64 they fill about a core's share of the cache
Rows: TypeAlias = slice | Sequence[int] | np.ndarray


class Samples(ABC):
    """(n_channels, n_times) of float64."""

    dtype, ndim = np.dtype(float), 2
    shape: tuple[int, int]
    is_interleaved = False  # reading one channel costs as much as reading all
    steps: np.ndarray | None = None  # if known, each row over its step is exact in float32

    @abstractmethod
    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        """Fills `out` with these rows from sample `start` on. Threads may call it at once."""

    def extents(self, rows: np.ndarray) -> list[Extent] | None:
        """Where these rows lie in files; None unless a window of them can be read from there."""
        return None

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return 8 * self.shape[0] * self.shape[1]

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, span = key if isinstance(key, tuple) else (key, EVERYTHING)
        chosen, (start, stop, step) = np.arange(len(self))[rows], span.indices(self.shape[1])
        out = np.empty((chosen.size, max(stop - start, 0)))
        if out.size:
            self.read_into(chosen.ravel(), start, out)
        return (out if chosen.ndim else out[0])[..., ::step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[:]


Matrix: TypeAlias = Any  # a 2-D array or Samples


@dataclass(frozen=True, eq=False)
class Row:
    """One channel of a matrix, read as `row[span]`."""

    matrix: Matrix
    index: int

    @property
    def shape(self) -> tuple[int]:
        return (self.matrix.shape[1],)

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.matrix[self.index, span]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[:]


def _as_row(channel: Any) -> Row:
    return channel if isinstance(channel, Row) else Row(np.asarray(channel)[None], 0)


class Stack(Samples):
    """A span of channels from anywhere. Neighbours from the same matrix are read together."""

    def __init__(self, channels: Sequence[Any], span: slice = EVERYTHING) -> None:
        self._rows = [_as_row(channel) for channel in channels]
        self._start, stop, _ = span.indices(self._rows[0].shape[0])
        self.shape = len(channels), stop - self._start

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        done, first = 0, self._start + start
        for _, group in groupby((self._rows[row] for row in rows), lambda row: id(row.matrix)):
            neighbours = list(group)
            matrix, indices = neighbours[0].matrix, np.array([row.index for row in neighbours])
            target = out[done : done + len(indices)]
            if isinstance(matrix, Samples):
                matrix.read_into(indices, first, target)
            else:
                target[:] = matrix[compact(indices), first : first + out.shape[1]]
            done += len(indices)

    def extents(self, rows: np.ndarray) -> list[Extent] | None:
        chosen = [self._rows[row] for row in rows]
        matrix = chosen[0].matrix
        if (
            self._start
            or not isinstance(matrix, Samples)
            or any(r.matrix is not matrix for r in chosen)
        ):
            return None
        return matrix.extents(np.array([row.index for row in chosen]))


class Joined(Samples):
    """Parts that follow each other in time. A number stands for so many zeros."""

    def __init__(self, parts: Sequence[Samples | int]) -> None:
        self._parts = parts
        lengths = [part if isinstance(part, int) else part.shape[1] for part in parts]
        self._edges = np.cumsum([0, *lengths])
        real = [part for part in parts if not isinstance(part, int)]
        self.shape = len(real[0]), int(self._edges[-1])
        self.is_interleaved = real[0].is_interleaved
        self.steps = None if any(part.steps is None for part in real) else real[0].steps

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        index, done = int(np.searchsorted(self._edges, start, side="right")) - 1, 0
        while done < out.shape[1]:
            part, within = self._parts[index], start + done - int(self._edges[index])
            target = out[:, done : int(self._edges[index + 1]) - start]
            if isinstance(part, int):
                target[:] = 0
            else:
                part.read_into(rows, within, target)
            index, done = index + 1, done + target.shape[1]

    def extents(self, rows: np.ndarray) -> list[Extent] | None:
        parts = [None if isinstance(part, int) else part.extents(rows) for part in self._parts]
        return [extent for part in parts for extent in part or ()] if all(parts) else None


class Amended(Samples):
    """A matrix whose blocks pass through `amend(block, rows, start)`, which works in place."""

    def __init__(
        self, matrix: Samples, amend: Callable[[np.ndarray, np.ndarray, int], None]
    ) -> None:
        self._matrix, self._amend = matrix, amend
        self.shape, self.is_interleaved = matrix.shape, matrix.is_interleaved

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        self._matrix.read_into(rows, start, out)
        self._amend(out, rows, start)


class Held(Samples):
    """A slower matrix at a higher rate. Each value lasts until the next, so none is invented."""

    def __init__(self, matrix: Matrix, n_times: int) -> None:
        self._matrix, self.shape = matrix, (len(matrix), n_times)

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        times = np.arange(start, start + out.shape[1]) * self._matrix.shape[1] // self.shape[1]
        out[:] = self._matrix[rows, times[0] : times[-1] + 1][:, times - times[0]]


def compact(rows: Rows) -> Rows:
    """A slice if the rows are neighbours, so that an array gives a view."""
    if isinstance(rows, slice) or not len(rows) or (np.diff(rows) != 1).any():
        return rows
    return slice(int(rows[0]), int(rows[-1]) + 1)


def amended(matrix: Matrix, amend: Callable[[np.ndarray, np.ndarray, int], None]) -> Matrix:
    """An array is amended at once and in place, and Samples whenever they are read."""
    if isinstance(matrix, Samples):
        return Amended(matrix, amend)
    amend(matrix, np.arange(len(matrix)), 0)
    return matrix


def channels_of(matrix: Matrix) -> list[Any]:
    """Each row, without reading it."""
    if isinstance(matrix, np.ndarray):
        return list(matrix)
    return [Row(matrix, index) for index in range(len(matrix))]


def stacked(channels: Sequence[Any]) -> Matrix:
    """An array of arrays, but no more than a Stack if any channel is still unread."""
    is_unread = any(isinstance(channel, Row) for channel in channels)
    return Stack(channels) if is_unread else np.array(channels)


def part_of(matrix: Matrix, rows: Rows = EVERYTHING, span: slice = EVERYTHING) -> Matrix:
    """Rows and times of a matrix, neither read nor copied."""
    if isinstance(matrix, np.ndarray) and isinstance(rows := compact(rows), slice):
        return matrix[rows, span]
    return Stack([Row(matrix, index) for index in np.arange(len(matrix))[rows].tolist()], span)


def start_of(channel: Any, n_times: int) -> Any:
    """The first samples of a channel, neither read nor copied."""
    return (
        Row(Stack([channel], slice(n_times)), 0) if isinstance(channel, Row) else channel[:n_times]
    )


def spans_of(n_times: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(begin, min(begin + step, n_times)) for begin in range(0, n_times, step)]


def blocks_of(channel: Any) -> Iterator[tuple[int, np.ndarray]]:
    """A channel a block at a time, each with the number of its first sample."""
    for span in spans_of(channel.shape[0], BLOCK_VALUES):
        yield span.start, channel[span]
