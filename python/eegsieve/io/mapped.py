"""Arrays that are only mapped from a file, so that their samples can stay there."""

from pathlib import Path

import numpy as np

from eegsieve.recording.packed import Packed, SharedFile, in_frames, in_rows
from eegsieve.recording.samples import Matrix


def samples_of(matrix: np.ndarray) -> Matrix:
    """`matrix` is (n_channels, n_times). One that is in memory becomes float64."""
    whole = matrix
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    is_plain = matrix.size == whole.size and (
        matrix.flags.c_contiguous or matrix.flags.f_contiguous
    )
    if not (isinstance(whole, np.memmap) and is_plain and matrix.size):
        return np.require(matrix, float, ["C", "W", "E"])
    if matrix.flags.c_contiguous:
        packing = in_rows(matrix.dtype.str, whole.offset, matrix.shape)
    else:
        packing = in_frames(matrix.dtype.str, whole.offset, len(matrix))
    return Packed(SharedFile.open(Path(str(whole.filename))), packing, matrix.shape[1])
