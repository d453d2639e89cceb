"""Between samples as files pack them and rows of float64.

The C++ core does this without the GIL. NumPy does it for rare types, and if the core is missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegsieve.backends import native

INT24 = "<i3"  # BDF's type, which NumPy lacks
_CORE_TYPES = ("i2", "u2", "i3", "i4", "f4", "f8")  # as SampleType in cpp/kernels/rows/packing.hpp


@dataclass(frozen=True)
class Packing:
    """Where each sample lies.

    Sample t of row r is at offsets[r] + t // per_record * record_bytes + t % per_record * step.
    `kind` is a NumPy type string with its byte order, such as "<i2", or INT24.
    """

    kind: str
    offsets: np.ndarray
    step: int
    per_record: int
    record_bytes: int

    @property
    def sample_bytes(self) -> int:
        return int(self.kind[2:])

    @cached_property
    def for_core(self) -> tuple[int, bool, list[int], int, int, int]:
        """The type, whether it is big-endian, and the fields from `offsets` on."""
        layout = self.offsets.tolist(), self.step, self.per_record, self.record_bytes
        return _CORE_TYPES.index(self.kind[1:]), self.kind[0] == ">", *layout


def _digits(content: np.ndarray, packing: Packing, first: int, count: int) -> np.ndarray:
    records, within = np.divmod(np.arange(first, first + count), packing.per_record)
    places = packing.offsets[:, None] + records * packing.record_bytes + within * packing.step
    parts = content[places[..., None] + np.arange(packing.sample_bytes)]
    if packing.kind != INT24:
        return np.ascontiguousarray(parts).view(packing.kind)[..., 0]
    return parts[..., 0] + 256.0 * parts[..., 1] + 65536.0 * parts[..., 2].view(np.int8)


def decode(
    content: np.ndarray,
    packing: Packing,
    first: int,
    calibration: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Fills `out` with the samples from `first` on, times each row's gain plus its shift."""
    gains, shifts = calibration
    if native.is_built() and packing.kind[1:] in _CORE_TYPES:
        native.core().decode(
            content,
            *packing.for_core,
            first,
            gains,
            shifts,
            out,
        )
        return
    with np.errstate(invalid="ignore", over="ignore"):  # non-finite samples get their own note
        out[:] = _digits(content, packing, first, out.shape[1]) * gains[:, None] + shifts[:, None]


def interleave(
    x: np.ndarray, gains: np.ndarray, columns: Sequence[int], frames: np.ndarray
) -> None:
    """Stores each row of `x`, times its gain, in its column of `frames` (n_times, n_channels)."""
    if native.is_built() and frames.dtype == ">f4":
        is_usable = x.dtype == float and x.strides[1] == x.itemsize and x.flags.aligned
        rows = x if is_usable else np.array(x, dtype=float, order="C")
        native.core().interleave(rows, gains, columns, frames.view(np.uint8))
    else:
        frames[:, columns] = (x * gains[:, None]).T


def survey(x: np.ndarray) -> np.ndarray:
    """Each row's minimum (NaN if any sample is not finite), maximum, count at either, and SD."""
    if native.is_built():
        return native.core().survey(np.ascontiguousarray(x), 1)
    low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    counts = ((x == low) | (x == high)).sum(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.column_stack(
            [np.where(np.isinf(low) | np.isinf(high), np.nan, low), high, counts, x.std(axis=1)]
        )
