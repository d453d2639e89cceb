"""XLSX, XLS and ODS workbooks. A sheet becomes text, so that one parser serves all tables."""

import csv
import io
from pathlib import Path

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.io.formats import text
from eegsieve.io.source import Hints, Source


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).split())


def read(path: Path, hints: Hints) -> Source:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names
    if hints.variable is not None:
        names = [checks.choice("sheet", hints.variable, names)]
    sheets = {name: book.get_sheet_by_name(name) for name in names}
    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items()}
    large = [name for name, size in sizes.items() if 10 * size > max(sizes.values())]
    if len(large) > 1:
        raise ValueError(
            f"Several sheets could hold the EEG: {listed(large)}. "
            "Choose with variable= (--variable)."
        )
    if not large:
        raise ValueError("The workbook is empty.")
    lines = io.StringIO()
    rows = sheets[large[0]].to_python()
    csv.writer(lines, delimiter="\t").writerows([_cell(value) for value in row] for row in rows)
    source = text.parse(lines.getvalue(), hints)
    if sum(map(bool, sizes.values())) > 1:
        source.notes.append(f"Only the largest sheet, {large[0]}, was read.")
    return source
