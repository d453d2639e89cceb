"""Places to keep samples between passes. Like arrays, they take `store[rows, span] = block`."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegsieve.backends.packing import decode
from eegsieve.recording.packed import Packed, SharedFile, in_rows
from eegsieve.recording.samples import BLOCK_VALUES, Rows, Samples, spans_of


class NarrowStore(Samples):
    """In memory at half the size: each row as float32 multiples of its step."""

    steps: np.ndarray

    def __init__(self, shape: tuple[int, int], steps: np.ndarray) -> None:
        self.shape, self.steps, self._values = shape, steps, np.empty(shape, np.float32)

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        packing = in_rows("<f4", 0, self.shape)
        packing = replace(packing, offsets=packing.offsets[rows])
        calibration = self.steps[rows], np.zeros(len(rows))
        decode(self._values.view(np.uint8).ravel(), packing, start, calibration, out)

    def __setitem__(self, key: tuple[Rows, slice], block: np.ndarray) -> None:
        for row, values in zip(np.arange(len(self))[key[0]], block, strict=True):
            target = self._values[row, key[1]]
            np.multiply(values, 1 / self.steps[row], out=target, casting="same_kind")


class ScratchStore(Packed):
    """In a nameless file, which vanishes with the process. With `steps` it is narrow too."""

    def __init__(self, shape: tuple[int, int], steps: np.ndarray | None, folder: Path) -> None:
        file = SharedFile(tempfile.TemporaryFile(dir=folder, buffering=0))  # noqa: SIM115
        packing = in_rows("<f8" if steps is None else "<f4", 0, shape)
        super().__init__(file, packing, shape[1], 1.0 if steps is None else steps)

    def __setitem__(self, key: tuple[Rows, slice], block: np.ndarray) -> None:
        first = key[1].start or 0
        for row, values in zip(np.arange(len(self))[key[0]], block, strict=True):
            for span in spans_of(len(values), BLOCK_VALUES):
                part = values[span] if self.steps is None else values[span] * (1 / self.steps[row])
                place = int(self.packing.offsets[row]) + (first + span.start) * self.packing.step
                self.file.write(place, np.ascontiguousarray(part, self.packing.kind))
