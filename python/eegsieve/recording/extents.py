"""Where a recording's samples lie on disk, for reading many short windows in any order.

An extent holds no open file. So it can be pickled, outlives a fork, and thousands can exist.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegsieve.backends.packing import Packing, decode

_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)


def stamp_of(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class Extent:
    """Consecutive samples of some rows, in one file."""

    path: str
    stamp: tuple[int, int]  # the file's size and time when it was described
    packing: Packing
    calibration: tuple[np.ndarray, np.ndarray]
    n_times: int

    @cached_property
    def _strip(self) -> tuple[Packing, int, int]:
        """The packing of what is read, its first byte in the file, and its size for one sample."""
        whole, lowest = self.packing, int(self.packing.offsets.min())
        own = Packing(whole.kind, whole.offsets - lowest, whole.step, whole.per_record, 0)
        return own, lowest, int(own.offsets.max()) + whole.sample_bytes

    def read_into(self, start: int, out: np.ndarray) -> None:
        """Reads no more of each record than `out` needs."""
        (own, lowest, least_bytes), done = self._strip, 0
        descriptor = os.open(self.path, _READING)  # a file object would cost as much as the read
        try:
            if stamp_of(descriptor) != self.stamp:
                raise ValueError(f"{self.path} has changed since it was listed. List it again.")
            while done < out.shape[1]:
                record, within = divmod(start + done, own.per_record)
                count = min(own.per_record - within, out.shape[1] - done)
                place = lowest + record * self.packing.record_bytes + within * own.step
                os.lseek(descriptor, place, os.SEEK_SET)
                content = os.read(descriptor, least_bytes + (count - 1) * own.step)
                target = out[:, done : done + count]
                decode(np.frombuffer(content, np.uint8), own, 0, self.calibration, target)
                done += count
        finally:
            os.close(descriptor)


def read_across(extents: Sequence[Extent], start: int, out: np.ndarray) -> None:
    """Fills `out` from extents that follow each other in time."""
    for extent in extents:
        count = min(max(extent.n_times - start, 0), out.shape[1])
        if count:
            extent.read_into(start, out[:, :count])
        if count == out.shape[1]:
            return
        start, out = max(start - extent.n_times, 0), out[:, count:]
