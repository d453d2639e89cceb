"""Tables whose columns come with their types, as from Parquet or HDF5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegsieve.io.source import Hints, Source, channels_are_rows
from eegsieve.io.tables.columns import from_table, role_by_name
from eegsieve.io.tables.layout import Layout
from eegsieve.io.tables.table import Table

_TIME = "time (s)"


def _text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _plain(name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """Numbers or text. Dates and durations become seconds."""
    if values.dtype.kind in "mM":
        origin = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
        return _TIME, (values - origin) / np.timedelta64(1, "s")
    if values.ndim > 1 or (len(values) and isinstance(values[0], np.ndarray | list | dict)):
        raise ValueError(
            f"Its column {name!r} holds several values in each row, but a table has one number for "
            "each channel and sample. Load the arrays and pass them to eegsieve.clean."
        )
    if values.dtype.kind in "fiub":
        return name, values.astype(float)
    return name, np.array([_text(cell) for cell in values], dtype=object)


def _turned(columns: list[tuple[str, np.ndarray]], hints: Hints) -> list[tuple[str, np.ndarray]]:
    """With the channels in columns. If they are in rows, a column of text may name them."""
    numeric = [values for _, values in columns if values.dtype != object]
    texts = [values for _, values in columns if values.dtype == object]
    height = len(columns[0][1])
    if len(numeric) <= height or not channels_are_rows(height, len(numeric), hints.n_channels):
        return columns
    numeric = [v for name, v in columns if v.dtype != object and not (name and role_by_name(name))]
    return list(zip(texts[0] if texts else [""] * height, np.transpose(numeric), strict=True))


def from_columns(
    columns: Sequence[tuple[str, np.ndarray]], attributes: Mapping[str, Any], hints: Hints
) -> Source:
    """Names that only count the columns are none. The attributes may state the rate."""
    if not columns or not len(columns[0][1]):
        raise ValueError("It holds no samples.")
    is_numbered = [name for name, _ in columns] == list(map(str, range(len(columns))))
    plain = _turned([_plain("" if is_numbered else name, own) for name, own in columns], hints)
    names, values = zip(*plain, strict=True)
    numeric = [column for column, own in enumerate(values) if own.dtype != object]
    preamble = [f"{key} = {value}" for key, value in attributes.items()]
    layout = Layout("", ".", None, 0, len(names), numeric, list(names), preamble)
    return from_table(Table(layout, dict(enumerate(values))), hints)
