"""Parquet, with a row for each sample."""

import json
from pathlib import Path

from eegsieve.io.source import Hints, Source, check_size
from eegsieve.io.tables.typed import from_columns

_PANDAS_INDEX = "__index_level_"
_SCHEMAS = (b"pandas", b"ARROW:schema")  # metadata that only describes the columns


def read(path: Path, hints: Hints) -> Source:
    import pyarrow.parquet

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        check_size(1, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read(use_threads=False)
    metadata = table.schema.metadata or {}
    described = json.loads(metadata.get(b"pandas", "{}"))
    attributes = {
        key.decode(errors="replace"): value.decode(errors="replace")
        for key, value in metadata.items()
        if key not in _SCHEMAS
    }
    columns = [
        ("index" if name.startswith(_PANDAS_INDEX) else name, column.to_numpy())
        for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    return from_columns(columns, attributes | described.get("attributes", {}), hints)
