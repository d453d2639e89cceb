"""NPY and NPZ. Pickled objects are never loaded."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from eegsieve.io import stored
from eegsieve.io.atomic import whole_file
from eegsieve.io.source import MOST_VALUES, Hints, Source
from eegsieve.io.storage import stretches
from eegsieve.io.variables import from_matrix, from_variables
from eegsieve.recording.core import Recording

_PICKLED = "pickled objects, which are never loaded because they can run code"


def _holds_objects(stream: IO[bytes], size: int) -> bool:
    """Also refuses a header that claims more than the `size` bytes there are."""
    major, _ = npy.read_magic(stream)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(
        stream
    )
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
                variables[member.filename[:-4]] = npy.read_array(inner, allow_pickle=False)
    notes = [f"The variable {name} was skipped: it holds {_PICKLED}." for name in pickled]
    try:
        source = from_variables(variables, hints)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *notes])) from None
    source.notes += notes
    return source


def write(recording: Recording, path: Path) -> list[str]:
    variables = stored.to_variables(recording)
    data = variables.pop("data")
    with whole_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)
        with archive.open("data.npy", "w", force_zip64=True) as member:
            header = {"descr": data.dtype.str, "fortran_order": False, "shape": data.shape}
            npy.write_array_header_1_0(member, header)
            for row in data:  # in stretches, so that a recording on disk stays there
                for span in stretches(row[None]):
                    member.write(row[span].tobytes())
    return []
