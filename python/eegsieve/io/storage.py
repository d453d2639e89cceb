"""Where samples live: in memory, or in a scratch file when they must not fill it."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._machine import physical_memory
from eegsieve.io.source import check_size

_spill: ContextVar[tuple[Path, float] | None] = ContextVar("spill", default=None)


@contextmanager
def spilling(folder: Path, above: float) -> Iterator[None]:
    """Within this scope, recordings larger than `above` bytes are kept in `folder`."""
    token = _spill.set((folder, above))
    try:
        yield
    finally:
        _spill.reset(token)


def allocate(n_channels: int, n_times: int) -> np.ndarray:
    check_size(n_channels, n_times)
    size, spill = 8 * n_channels * n_times, _spill.get()
    if spill is None or size <= spill[1]:
        if size > 2**30 and size > physical_memory():
            raise ValueError(
                f"Its samples take {size / 1e9:.1f} GB, more than this machine's memory. "
                "Use `eegsieve clean` or `clean_files`, which work from disk."
            )
        return np.empty((n_channels, n_times))
    with tempfile.TemporaryFile(dir=spill[0]) as scratch:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(scratch.fileno(), 0, size)  # a full disk fails here, not as SIGBUS
        scratch.truncate(size)
        mapping = mmap.mmap(scratch.fileno(), size)
    if hasattr(mmap, "MADV_RANDOM"):
        mapping.madvise(mmap.MADV_RANDOM)  # or touching each channel would map megabytes of it
    return np.ndarray((n_channels, n_times), buffer=mapping)


def _mapping(array: Any) -> mmap.mmap | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, mmap.mmap) else None


def is_spilled(array: np.ndarray) -> bool:
    return _mapping(array) is not None


def release(*arrays: np.ndarray) -> None:
    """Hands the pages of file-backed arrays back to the system. Their contents stay."""
    for array in arrays:
        if (mapping := _mapping(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)


def stretches(rows: np.ndarray, *also: np.ndarray, values: int = 2**21) -> Iterator[slice]:
    """Slices of time through `rows`, each released once the caller is done with it."""
    step = max(1, values // len(rows))
    for begin in range(0, rows.shape[1], step):
        yield slice(begin, min(begin + step, rows.shape[1]))
        release(rows, *also)


def copied(matrix: np.ndarray) -> np.ndarray:
    """A float64 copy of (n_channels, n_times)."""
    rows = allocate(*matrix.shape)
    for span in stretches(rows, matrix):
        rows[:, span] = matrix[:, span]
    return rows
