"""How much memory a file takes to read, if its format is parsed whole.

Each factor lies a little above the highest peak that was measured on such files.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from eegsieve.io import catalogue

_PROBE_BYTES = 2**16
_CELL = re.compile(rb"[^\s,;|]+")
_TEXT_COPIES, _PER_CELL, _PER_CELL_IN_ROWS = 5, 30, 90  # the last, with a channel in each row
_STRUCTURE_COPIES = 7  # of a MAT file's structures, whose arrays it does not list
_XDF_COPIES = 8
_SHEET_COPIES = 25  # of the packed file
_PER_PARQUET_CELL = 36
_FLOAT = 8
_MAT_HEADER, _MAT_PACKED = 128, 15


def _text(path: Path) -> float:
    size = path.stat().st_size
    with path.open("rb") as stream:
        stream.seek(max(size - _PROBE_BYTES, 0) // 2)
        probe = stream.read(_PROBE_BYTES)
    n_cells = len(_CELL.findall(probe.replace(b"\0", b""))) * size / len(probe)
    has_short_lines = len(probe.splitlines()) > 2
    return _TEXT_COPIES * size + n_cells * (_PER_CELL if has_short_lines else _PER_CELL_IN_ROWS)


def _hdf5(path: Path) -> float:
    import h5py

    items = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: items.append(item))
        arrays = [each for each in items if isinstance(each, h5py.Dataset) and each.size]
        return sum(2 * each.nbytes + _FLOAT * each.size for each in arrays)


def _unpacked_variables(path: Path) -> Iterator[int]:
    """The bytes of each in a MAT file of version 5 to 7. A packed one begins with that number."""
    with path.open("rb") as stream:
        tag = struct.Struct("<2I" if stream.read(_MAT_HEADER).endswith(b"IM") else ">2I")
        while len(head := stream.read(tag.size)) == tag.size:
            (kind, size), start = tag.unpack(head), stream.tell()
            if kind == _MAT_PACKED:
                head = zlib.decompressobj().decompress(stream.read(_PROBE_BYTES), tag.size)
            yield tag.unpack(head)[1]
            stream.seek(start + size)


def _matlab(path: Path) -> float:
    from scipy.io import whosmat

    with path.open("rb") as stream:
        head = stream.read(16)
    if head.startswith(b"MATLAB 7.3"):
        return _hdf5(path)
    variables = whosmat(path, appendmat=False)
    is_version_4 = not head.startswith(b"MATLAB")
    sizes = [path.stat().st_size] * len(variables) if is_version_4 else _unpacked_variables(path)
    return sum(
        _STRUCTURE_COPIES * size if kind in ("struct", "cell") else size + _FLOAT * math.prod(shape)
        for (_, shape, kind), size in zip(variables, sizes, strict=False)
    )


def _xdf(path: Path) -> float:
    with path.open("rb") as stream:
        is_packed = stream.read(4) != b"XDF:"
        size = stream.seek(-4, 2)
        stated = int.from_bytes(stream.read(), "little") * is_packed  # by gzip, modulo 4 GB
    while is_packed and stated < size / 2:
        stated += 2**32
    return _XDF_COPIES * max(size, stated)


def _parquet(path: Path) -> float:
    import pyarrow.parquet

    described = pyarrow.parquet.read_metadata(path)
    return float(_PER_PARQUET_CELL * described.num_rows * described.num_columns)


_BY_READER: dict[str | None, Callable[[Path], float]] = {
    "text.read": _text,
    "enobio.read": _text,
    "matlab.read": _matlab,
    "hdf5.read": _hdf5,
    "xdf.read": _xdf,
    "parquet.read": _parquet,
    "spreadsheet.read": lambda path: _SHEET_COPIES * path.stat().st_size,
}


def bytes_to_load(path: Path) -> float:
    """Without loading it. 0 if its samples can stay in the file, or if it cannot be read at all."""
    try:
        format = catalogue.format_of(path)
        return _BY_READER[format.reader](path) if format and format.reader in _BY_READER else 0
    except Exception:  # parsers fail in many ways on damaged files, and the reader will say how
        return 0
