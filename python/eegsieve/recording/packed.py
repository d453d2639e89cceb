"""Samples that lie in a file as plain numbers."""

import os
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from eegsieve.backends import native
from eegsieve.backends.packing import Packing, decode
from eegsieve.recording.extents import Extent, stamp_of
from eegsieve.recording.samples import Samples

CHUNK_BYTES = 2**20  # read at a time: decoding finds them still in the cache
_FRAMES_PER_RECORD = 256
_EXACT_IN_FLOAT32 = ("i2", "u2", "i3", "f4")


class SharedFile:
    """An open file that threads read and write at given places.

    It is not mapped into memory. Mapped pages would count against the memory bound, and a file
    that shrinks or whose server drops out would end the whole run with SIGBUS.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._lock = stream, threading.Lock()
        weakref.finalize(self, stream.close)

    @classmethod
    def open(cls, path: Path) -> "SharedFile":
        return cls(path.open("rb", buffering=0))

    def identity(self) -> tuple[str, tuple[int, int]]:
        """Its path, and what tells whether the file there is still this one."""
        return os.path.abspath(self._stream.name), stamp_of(self._stream.fileno())

    def _read_in_turn(self, starts: np.ndarray, out: np.ndarray) -> int:
        total = 0
        with self._lock:
            for start, strip in zip(starts.tolist(), out, strict=True):
                self._stream.seek(start)
                total += self._stream.readinto(strip)  # type: ignore[attr-defined]
        return total

    def strips(self, starts: np.ndarray, n_bytes: int) -> np.ndarray:
        """`n_bytes` from each of `starts`, as rows."""
        out = np.empty((len(starts), n_bytes), np.uint8)
        if native.is_built() and hasattr(native.core(), "read_strips"):
            count = native.core().read_strips(self._stream.fileno(), starts, out)
        else:
            count = self._read_in_turn(starts, out)
        if count < 0:
            raise OSError(-count, os.strerror(-count))
        if count < out.size:
            raise ValueError("It became shorter while it was being read. Run again.")
        return out

    def write(self, start: int, values: np.ndarray) -> None:
        rest = values.data.cast("B")
        with self._lock:
            self._stream.seek(start)
            while rest:
                rest = rest[self._stream.write(rest) :]


class Packed(Samples):
    """A value is the stored number times its row's gain, plus its shift."""

    def __init__(
        self,
        file: SharedFile,
        packing: Packing,
        n_times: int,
        gains: np.ndarray | float = 1.0,
        shifts: np.ndarray | float = 0.0,
    ) -> None:
        self.file, self.packing, self.shape = file, packing, (len(packing.offsets), n_times)
        self._gains, self._shifts = (np.zeros(len(self)) + each for each in (gains, shifts))
        self.is_interleaved = packing.step > packing.sample_bytes
        if packing.kind[1:] in _EXACT_IN_FLOAT32 and self._gains.all() and not self._shifts.any():
            self.steps = self._gains

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        packing = replace(self.packing, offsets=self.packing.offsets[rows])
        calibration = self._gains[rows], self._shifts[rows]
        # Of each record, only the strip from the first wanted row to the last is read.
        reach = (packing.per_record - 1) * packing.step + packing.sample_bytes
        strip_bytes = int(np.ptp(packing.offsets)) + reach
        by_records = self.is_interleaved or strip_bytes <= CHUNK_BYTES
        read = self._read_records if by_records else self._read_within_record
        done = 0
        while done < out.shape[1]:
            done += read(packing, strip_bytes, calibration, start + done, out[:, done:])

    def extents(self, rows: np.ndarray) -> list[Extent] | None:
        packing = replace(self.packing, offsets=self.packing.offsets[rows])
        if np.ptp(packing.offsets) > CHUNK_BYTES:  # a window would bring all between its rows
            return None
        calibration = self._gains[rows], self._shifts[rows]
        return [Extent(*self.file.identity(), packing, calibration, self.shape[1])]

    def _read_records(
        self,
        packing: Packing,
        strip_bytes: int,
        calibration: tuple[np.ndarray, np.ndarray],
        start: int,
        out: np.ndarray,
    ) -> int:
        """Reads a chunk of short records, and returns how many samples that gave."""
        record, within = divmod(start, packing.per_record)
        n_left = self.shape[1] - record * packing.per_record
        if n_left < packing.per_record:  # the last record of frames may be incomplete
            n_records, strip_bytes = 1, strip_bytes - (packing.per_record - n_left) * packing.step
        else:
            n_wanted = -(-(within + out.shape[1]) // packing.per_record)
            n_fitting = max(CHUNK_BYTES // strip_bytes, 1)
            n_records = min(n_wanted, n_fitting, n_left // packing.per_record)
        lowest = packing.offsets.min()
        starts = lowest + packing.record_bytes * np.arange(record, record + n_records)
        content = self.file.strips(starts, strip_bytes).ravel()
        as_read = replace(packing, offsets=packing.offsets - lowest, record_bytes=strip_bytes)
        target = out[:, : n_records * packing.per_record - within]
        decode(content, as_read, within, calibration, target)
        return target.shape[1]

    def _read_within_record(
        self,
        packing: Packing,
        _: int,
        calibration: tuple[np.ndarray, np.ndarray],
        start: int,
        out: np.ndarray,
    ) -> int:
        """Reads a piece of each row of a long record, and returns how many samples that gave."""
        record, within = divmod(start, packing.per_record)
        n_fitting = max(4 * CHUNK_BYTES // (len(out) * packing.step), 1)
        count = min(packing.per_record - within, out.shape[1], n_fitting)
        starts = packing.offsets + record * packing.record_bytes + within * packing.step
        content = self.file.strips(starts, count * packing.step)
        as_read = replace(packing, offsets=np.arange(len(out)) * content.shape[1])
        decode(content.ravel(), as_read, 0, calibration, out[:, :count])
        return count


def in_frames(kind: str, start: int, n_channels: int, frame_bytes: int | None = None) -> Packing:
    """One sample of every channel after the other, from byte `start` on."""
    size = int(kind[2:])
    step = frame_bytes or n_channels * size
    per_record = max(min(_FRAMES_PER_RECORD, CHUNK_BYTES // step), 1)
    return Packing(kind, start + size * np.arange(n_channels), step, per_record, per_record * step)


def in_rows(kind: str, start: int, shape: tuple[int, ...]) -> Packing:
    """One whole channel after the other, from byte `start` on."""
    size = int(kind[2:])
    return Packing(kind, start + size * shape[1] * np.arange(shape[0]), size, shape[1], 0)
