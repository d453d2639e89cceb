"""NPY and NPZ. Pickled objects are never loaded."""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from eegsieve.io import stored
from eegsieve.io.catalogue import is_saved_cleaner
from eegsieve.io.destination import Destination
from eegsieve.io.source import MOST_VALUES, Hints, Source
from eegsieve.io.variables import from_matrix, from_variables
from eegsieve.recording.core import Recording
from eegsieve.recording.samples import Matrix, blocks_of, channels_of

_PICKLED = "pickled objects, which are never loaded because they can run code"
_LARGE_BYTES = 2**24  # a smaller member is read at once, which checks its checksum
_ENTRY = struct.Struct("<26x2H")  # of a ZIP member: the lengths of the two fields before its bytes


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(stream)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)


def _mapped(path: Path, member: zipfile.ZipInfo) -> np.ndarray:
    """A member that is not compressed."""
    with path.open("rb") as stream:
        stream.seek(member.header_offset)
        stream.seek(sum(_ENTRY.unpack(stream.read(_ENTRY.size))), 1)
        shape, is_fortran, dtype = _header(stream)
        return np.memmap(path, dtype, "r", stream.tell(), shape, "F" if is_fortran else "C")


def _holds_objects(stream: IO[bytes], size: int) -> bool:
    """Also refuses a header that claims more than the `size` bytes there are."""
    shape, _, dtype = _header(stream)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > min(size, 8 * MOST_VALUES):
        raise ValueError(
            f"It claims shape {shape}, but has {size} bytes. It is cut off or damaged."
        )
    return dtype.hasobject


def read(path: Path, hints: Hints) -> Source:
    with path.open("rb") as stream:
        if stream.peek(2)[:2] != b"PK":
            if _holds_objects(stream, path.stat().st_size):
                raise ValueError(f"It holds {_PICKLED}. Save a plain array of numbers.")
            return from_matrix(np.load(path, mmap_mode="r", allow_pickle=False), hints.n_channels)
    if is_saved_cleaner(path):
        raise ValueError("It is a saved cleaner. Open it with Cleaner.load, or pass --cleaner.")
    variables: dict[str, Any] = {}
    pickled = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as inner:
                # Deflate packs at most 1,032 to one.
                if _holds_objects(inner, min(member.file_size, 1032 * path.stat().st_size)):
                    pickled.append(member.filename[:-4])
                    continue
                inner.seek(0)
                stays = (
                    member.compress_type == zipfile.ZIP_STORED and member.file_size > _LARGE_BYTES
                )
                array = (
                    _mapped(path, member) if stays else npy.read_array(inner, allow_pickle=False)
                )
                variables[member.filename[:-4]] = array
    notes = [f"The variable {name} was skipped: it holds {_PICKLED}." for name in pickled]
    try:
        source = from_variables(variables, hints)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *notes])) from None
    source.notes += notes
    return source


def _write_matrix(member: IO[bytes], matrix: Matrix) -> None:
    """A block at a time, so that a recording on disk stays there."""
    header = {"descr": matrix.dtype.str, "fortran_order": False, "shape": matrix.shape}
    npy.write_array_header_1_0(member, header)
    for channel in channels_of(matrix):
        for _, block in blocks_of(channel):
            member.write(block.tobytes())


def write(recording: Recording, destination: Destination) -> list[str]:
    with zipfile.ZipFile(destination.open(), "w") as archive:
        for name, value in stored.to_variables(recording).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if name in ("data", "other_data"):
                    _write_matrix(member, value)
                else:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)
    return []
