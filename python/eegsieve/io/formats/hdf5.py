"""Plain HDF5: arrays in groups, with attributes, or a table."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.io.source import MOST_VALUES, Hints, Source
from eegsieve.io.tables.typed import from_columns
from eegsieve.io.variables import from_variables

_MOST_PACKING = 1032  # to one, by deflate


def check_claim(name: str, shape: tuple[int, ...], path: Path) -> None:
    if math.prod(shape) > min(MOST_VALUES, _MOST_PACKING * path.stat().st_size):
        raise ValueError(f"Its variable {name} claims shape {shape}, more than the file can hold.")


def _decoded(value: Any) -> np.ndarray:
    """With bytes as text. HDF5's references stay objects, which nothing looks into."""
    array = np.asarray(value)
    cells: list[Any] = array.ravel().tolist() if array.dtype.kind in "SO" else [None]
    if not all(isinstance(cell, bytes | str) for cell in cells):
        return array
    texts = [cell if isinstance(cell, str) else cell.decode(errors="replace") for cell in cells]
    return np.array(texts, dtype=str).reshape(array.shape)


def _contents(path: Path) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The arrays and the attributes by their paths, with dots. Other files are never opened."""
    import h5py

    arrays, attributes = {}, {}

    def visit(name: str, item: Any) -> None:
        dotted = name.replace("/", ".")
        attributes.update({f"{dotted}.{k}".lstrip("."): _decoded(v) for k, v in item.attrs.items()})
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.is_virtual or item.external:
                raise ValueError(f"Its array {name} lies in other files. Save it as one file.")
            check_claim(name, item.shape, path)
            arrays[dotted] = _decoded(item[()])

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return arrays, attributes


def _frame_columns(
    key: str, arrays: dict[str, np.ndarray], attributes: dict[str, np.ndarray]
) -> list[tuple[str, np.ndarray]]:
    """pandas keeps the columns of one type in a block. It pickles text, which is refused."""
    columns: dict[str, np.ndarray] = {}
    for number in range(int(attributes[f"{key}.nblocks"])):
        names, block = (arrays[f"{key}.block{number}_{part}"] for part in ("items", "values"))
        if block.dtype == object:
            raise ValueError(
                f"Its columns {listed(names, 3)} are pickled, and pickles are never loaded. "
                "Save the table as Parquet."
            )
        kind = str(attributes.get(f"{key}.block{number}_values.value_type", ""))
        columns |= zip(map(str, names), _as_times(block, kind).T, strict=True)
    index = _as_times(arrays[f"{key}.axis1"], str(attributes.get(f"{key}.axis1.kind", "")))
    timed = [("time", index)] if index.dtype.kind in "fmM" else []
    return timed + [(name, columns[name]) for name in map(str, arrays[f"{key}.axis0"])]


def _as_times(values: np.ndarray, kind: str) -> np.ndarray:
    if not kind.startswith(("datetime64", "timedelta64")):
        return values
    return values.view(kind if "[" in kind else f"{kind}[ns]")


def _tables(arrays: dict[str, np.ndarray], attributes: dict[str, np.ndarray]) -> dict[str, str]:
    """The kind of each by its key: pandas's "frame" or "frame_table", or "records"."""
    marks = (name for name in attributes if name.endswith(".pandas_type"))
    frames = {name.removesuffix(".pandas_type"): str(attributes[name]) for name in marks}
    largest = max(arrays, key=lambda name: arrays[name].nbytes, default=None)
    return frames or ({largest: "records"} if largest and arrays[largest].dtype.names else {})


def read(path: Path, hints: Hints) -> Source:
    arrays, attributes = _contents(path)
    wanted = hints.variable and hints.variable.strip("/").replace("/", ".")
    tables = _tables(arrays, attributes)
    if not tables or (wanted in arrays and wanted not in tables):
        return from_variables(attributes | arrays, replace(hints, variable=wanted))
    if wanted is None and len(tables) > 1:
        raise ValueError(
            f"It holds several tables: {listed(tables)}. Choose with variable= (--variable)."
        )
    key = checks.choice("variable", wanted or next(iter(tables)), tables)
    if tables[key] == "records":
        columns = [(name, arrays[key][name]) for name in arrays[key].dtype.names or ()]
    elif tables[key] == "frame":
        columns = _frame_columns(key, arrays, attributes)
    else:
        raise ValueError(
            f"pandas wrote {key} as a {tables[key]}, whose names are pickled. Save it with "
            'format="fixed", or as Parquet.'
        )
    stated = {name.rpartition(".")[2]: each for name, each in attributes.items() if each.size == 1}
    return from_columns(columns, stated, hints)
