"""The memory, scratch folder and threads with which one batch of recordings is worked on."""

import math
import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from eegsieve.backends import native
from eegsieve.backends.interface import Backend
from eegsieve.backends.native_dct import largest_prime_factor
from eegsieve.recording.samples import BLOCK_VALUES, EVERYTHING, Matrix, Samples, spans_of
from eegsieve.recording.stores import NarrowStore, ScratchStore

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

UNIT_VALUES = 2**21  # a unit of work that is any larger only leaves the cache
IN_FLIGHT = 3  # around a GPU: one unit is read, one computed and one written
_MOST_LOADED = 1 / 8  # of the bound, that an input may keep in memory


class Need(NamedTuple):
    """What work on some rows holds at most: copies of them all, and further single rows."""

    copies: float
    rows: float = 0

    def n_bytes(self, n_rows: int, n_times: int) -> float:
        return 8 * n_times * (self.copies * n_rows + self.rows)


def fft_rows(n_times: int) -> int:
    """The scratch space and tables of an FFT of one row, in rows."""
    takes_bluestein = largest_prime_factor(n_times) ** 2 > n_times
    return 24 if takes_bluestein else 4


@dataclass
class Workspace:
    """By default it has no bound, no scratch folder and one thread.

    `limit` is the most bytes to hold, and `comfort` what to stay within unless that would leave
    threads idle. `progress` is told the share of the work that is done.
    """

    limit: float = math.inf
    comfort: float = math.inf
    folder: Path | None = None
    n_threads: int = 1
    progress: Callable[[float], None] | None = None
    stopping: threading.Event = field(default_factory=threading.Event)
    shortfalls: list[float] = field(default_factory=list, init=False)  # units above the limit
    _held: list[int] = field(default_factory=list, init=False)
    _phase: tuple[float, float] = field(default=(0, 1), init=False)

    def within_unit(self, n_threads: int) -> "Workspace":
        """For the inside of a unit of work, whose memory is counted already."""
        return Workspace(n_threads=n_threads, stopping=self.stopping)

    def for_backend(self, backend: Backend) -> "Workspace":
        """Torch has threads of its own. Around a GPU, units are read and written meanwhile."""
        if backend.name == "native":
            return self
        return self._sharing(replace(self, n_threads=1 if backend.device == "cpu" else IN_FLIGHT))

    def silent(self) -> "Workspace":
        """For work that does not count as progress."""
        return self._sharing(replace(self, progress=None))

    def _sharing(self, other: "Workspace") -> "Workspace":
        other._held, other._phase, other.shortfalls = self._held, self._phase, self.shortfalls
        return other

    def _spare(self, budget: float) -> float:
        return min(budget, self.limit) - sum(self._held)

    @property
    def share(self) -> float:
        """The bytes for each thread."""
        return self._spare(self.comfort) / self.n_threads

    def can_hold(self, n_bytes: float) -> bool:
        return n_bytes <= self._spare(self.comfort)

    def store(
        self, shape: tuple[int, int], steps: np.ndarray | None = None, dtype: Any = float
    ) -> Matrix:
        """A place for samples: in memory while half of that stays free, or else on disk.

        With `steps`, the samples need only be exact as float32 multiples of them.
        """
        if self.folder is None:
            return np.empty(shape, dtype)
        size = math.prod(shape) * (8 if steps is None else 4)
        if sum(self._held) + size > min(self.comfort, self.limit) / 2:
            return ScratchStore(shape, steps, self.folder)
        store = np.empty(shape) if steps is None else NarrowStore(shape, steps)
        self._held.append(size)
        weakref.finalize(store, self._held.remove, size)
        return store

    def settled(self, samples: Samples) -> Matrix:
        """A short recording as an array, and a long one so that a channel is quick to read."""
        is_short = samples.nbytes <= 16 * UNIT_VALUES and self.can_hold(8 * samples.nbytes)
        if is_short or self.folder is None:
            return samples[:]
        if not samples.is_interleaved:
            return samples
        by_rows = ScratchStore(samples.shape, samples.steps, self.folder)

        def transpose(span: slice, _: int) -> None:
            by_rows[EVERYTHING, span] = samples[:, span]

        self.run(transpose, *self.time_blocks(samples.shape, UNIT_VALUES))
        return by_rows

    def taken_in(self, loaded: np.ndarray) -> Matrix:
        """Samples that had to be loaded whole go to disk, if they would crowd out the work."""
        if self.folder is None or loaded.nbytes <= _MOST_LOADED * self.limit:
            return loaded
        store = ScratchStore(loaded.shape, None, self.folder)
        for span in self.time_blocks(loaded.shape, UNIT_VALUES)[0]:
            store[EVERYTHING, span] = loaded[:, span]
        return store

    def rows_at_once(self, n_times: int, need: Need) -> int:
        """How many rows make a unit."""
        fitting = (self.share / (8 * n_times) - need.rows) / need.copies
        lanes = native.lanes()  # the recursive filters take so many rows for the price of one
        count = int(max(min(fitting, max(UNIT_VALUES / n_times, lanes)), 1))
        return count - count % lanes if count > lanes else count

    def row_groups(self, shape: Sequence[int], need: Need) -> tuple[list[slice], float]:
        """Units of whole rows, and the bytes that each needs."""
        count = min(self.rows_at_once(shape[1], need), shape[0])
        return spans_of(shape[0], count), need.n_bytes(count, shape[1])

    def time_blocks(
        self, shape: Sequence[int], n_values: int = BLOCK_VALUES
    ) -> tuple[list[slice], float]:
        """Units of all rows, and the bytes that each needs. The threads have no say in the cuts."""
        copies = 4
        n_values = int(max(min(n_values, self.limit / (32 * 8 * copies)), BLOCK_VALUES))
        return spans_of(shape[1], n_values // shape[0]), copies * 8 * n_values

    @contextmanager
    def phase(self, begin: float, end: float) -> Iterator[None]:
        """What is mapped within counts as this part of the present phase."""
        outer = first, last = self._phase
        self._phase = first + begin * (last - first), first + end * (last - first)
        try:
            yield
        finally:
            self._phase = outer

    def map(
        self, work: Callable[[_Item, int], _Result], units: Sequence[_Item], unit_bytes: float = 0
    ) -> Iterator[_Result]:
        """`work(unit, n_threads)` for each unit in order, on as many at once as memory allows."""
        spare = self._spare(self.limit)
        if unit_bytes > spare:
            self.shortfalls.append(unit_bytes + sum(self._held))
        n_workers = int(max(min(self.n_threads, len(units), spare / (unit_bytes or 1)), 1))
        first, last = self._phase
        results = self._results(work, units, n_workers, self.n_threads // n_workers)
        for count, result in enumerate(results, start=1):
            if self.stopping.is_set():
                raise CancelledError
            yield result
            if self.progress:
                self.progress(first + (last - first) * count / len(units))

    def run(
        self, work: Callable[[_Item, int], None], units: Sequence[_Item], unit_bytes: float = 0
    ) -> None:
        deque(self.map(work, units, unit_bytes), maxlen=0)

    @staticmethod
    def _results(
        work: Callable[[_Item, int], _Result], units: Sequence[_Item], n_workers: int, each: int
    ) -> Iterator[_Result]:
        if n_workers == 1:
            yield from (work(unit, each) for unit in units)
        else:
            yield from in_order(lambda unit: work(unit, each), units, n_workers)


def in_order(
    work: Callable[[_Item], _Result], units: Sequence[_Item], n_workers: int
) -> Generator[_Result, None, None]:
    """Maps on threads, which run only a little ahead of whoever takes the results."""
    pool, ahead = ThreadPoolExecutor(n_workers), deque[Future[_Result]]()
    try:
        for unit in units:
            ahead.append(pool.submit(work, unit))
            if len(ahead) > 2 * n_workers:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
