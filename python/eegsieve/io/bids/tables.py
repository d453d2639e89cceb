"""BIDS's two kinds of sidecar: tables with tabs, and JSON."""

import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from eegsieve._base.text import decode
from eegsieve.io.unfetched import require_fetched

NOTHING = "n/a"
Row = dict[str, str]
_QUOTED = re.compile(r'"([^"]|"")*"')
_STANDARD_COLUMNS = {"name", "type", "units", "status", "onset", "duration", "sample", "value"}
_STANDARD_COLUMNS |= {"trial_type", "status_description", "x", "y", "z"}
# MNE's channel types by BIDS's. Any other of BIDS's is "misc".
TYPES = {"EEG": "eeg", "EOG": "eog", "VEOG": "eog", "HEOG": "eog", "ECG": "ecg", "EMG": "emg"}
TYPES |= {"SEEG": "seeg", "ECOG": "ecog", "DBS": "dbs", "TRIG": "stim", "MISC": "misc"}
TYPES |= {"RESP": "resp", "GSR": "gsr", "TEMP": "temperature"}


def _text_of(path: Path) -> tuple[str, bool]:
    require_fetched(path, "Its sidecar")
    return decode(path.read_bytes())


def _column(heading: str) -> str:
    key = re.sub(r"(?<=[a-z])(?=[A-Z])|[ -]", "_", heading).lower()
    return key if key in _STANDARD_COLUMNS else heading


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell) else cell


def _cells_by_line(text: str) -> list[list[str]]:
    """A quotation mark is part of its cell, unless it holds in a tab or a line break."""
    lines, rows = iter(io.StringIO(text, newline="")), list[list[str]]()
    for line in filter(str.strip, lines):
        cells = line.rstrip("\r\n").split("\t")
        width = len(rows[0] if rows else cells)
        has_its_width = len(cells) >= width and not any(cells[width:])
        if has_its_width or '"' not in line:
            rows.append(list(map(_unquoted, cells)))
        else:
            rows.append(next(csv.reader(chain([line], lines), delimiter="\t")))
    return rows


def by_channel(rows: Iterable[Row], names: Sequence[str]) -> dict[str, Row]:
    """By the name in the file, which the table may spell in another case; or else by its own."""
    exact, spellings = set(names), defaultdict(list)
    for name in names:
        spellings[name.strip().casefold()].append(name)
    rows = list(rows)
    listed = {row.get("name", "") for row in rows}
    found = {}
    for row in rows:
        name = row.get("name", "")
        alike = [each for each in spellings[name.casefold()] if each not in listed]
        found[alike[0] if name not in exact and len(alike) == 1 else name] = row
    return found


def read_table(path: Path, notes: list[str], *required: str) -> list[Row]:
    """Without the cells that are empty or "n/a"."""
    text, is_guess = _text_of(path)
    text = text.replace("\0", "")
    if is_guess or "\ufffd" in text:
        notes.append(f"{path.name} is not sound UTF-8, so names or labels from it may be garbled.")
    try:
        lines = _cells_by_line(text)
    except csv.Error as error:
        raise ValueError(f"Its sidecar {path.name} cannot be parsed: {error}.") from None
    header, *rows = [
        [cell.strip() for cell in line] for line in lines if any(map(str.strip, line))
    ] or [[]]
    header = list(map(_column, header))
    if missing := [name for name in required if name not in header]:
        raise ValueError(
            f"Its sidecar {path.name} has no column {missing[0]!r}. Its first line must name the "
            "columns, parted by tabs."
        )
    for number, row in enumerate(rows, start=2):
        if any(row[len(header) :]) or len(row) < len(header):
            raise ValueError(
                f"Row {number} of its sidecar {path.name} has {len(row)} cells, not {len(header)}."
            )
    pairs = (zip(header, row, strict=False) for row in rows)
    return [{key: cell for key, cell in own if cell.lower() not in ("", NOTHING)} for own in pairs]


def number(row: Row, key: str, path: Path) -> float:
    """NaN if the cell is empty."""
    try:
        return float(row.get(key, math.nan))
    except ValueError:
        raise ValueError(
            f"Its sidecar {path.name} has {row[key]!r} as {key}. Use a number with a decimal point."
        ) from None


def read_merged(paths: Iterable[Path]) -> dict[str, Any]:
    """A later file's keys replace an earlier one's."""
    merged: dict[str, Any] = {}
    for path in paths:
        text, _ = _text_of(path)
        try:
            merged |= json.loads(text)
        except (ValueError, TypeError) as error:
            raise ValueError(f"Its sidecar {path.name} is no JSON object: {error}.") from None
    return merged


def as_cell(value: Any) -> str:
    if value is None or value == "" or value != value:
        return NOTHING
    text = f"{value:.12g}" if isinstance(value, float) else re.sub(r"[\t\r\n]+", " ", str(value))
    # BIDS needs no escape here, but to a CSV reader such a cell would swallow the rows after it.
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def table_text(rows: Sequence[Mapping[str, Any]], *leading: str) -> str:
    columns = list(dict.fromkeys([*leading, *(key for row in rows for key in row)]))
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    return "".join("\t".join(map(as_cell, line)) + "\n" for line in lines)


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"
