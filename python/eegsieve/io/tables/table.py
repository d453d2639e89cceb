"""Parses delimited text, as people save it, into columns."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from eegsieve.backends import native
from eegsieve.io.source import MOST_CHANNELS
from eegsieve.io.tables.layout import (
    MISSING,
    WHITESPACE,
    Layout,
    find_delimiter,
    find_layout,
    is_number,
    split,
)
from eegsieve.io.tables.wide import channels_into_columns

_SAMPLE_LINES = 120
_FILLED_LINE = re.compile(r'(?m)^[ \t,;|"]*[^\s,;|"].*')
_NUMBERS_ALONE = re.compile(r"(?i)(?=.*\d)(?:[-+.,\deE\t ]|nan)+")
_SPACED_NUMBERS = re.compile(r"(?m)^(?=[-+.,\deE\t ]+$).*\d +[-+.]*\d.*$")
_GROUPED_BY_SPACES = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")  # as in 4 200,5


@dataclass
class Table:
    layout: Layout
    columns: dict[int, np.ndarray]  # float64 with NaN for empty cells, or objects for text
    notes: list[str] = field(default_factory=list)


def _with_tabs_alone(text: str) -> str:
    """Where both tabs and spaces part the numbers, any run of them becomes one tab."""
    if "\t" not in text or " " not in text or not (spaced := _SPACED_NUMBERS.search(text)):
        return text
    if all(map(_GROUPED_BY_SPACES.fullmatch, (c for c in split(spaced[0], "\t") if " " in c))):
        return text
    lines, width = text.split("\n"), len(spaced[0].split())
    is_numeric = [bool(_NUMBERS_ALONE.fullmatch(line)) for line in lines]
    first = is_numeric.index(True)
    for index, line in enumerate(lines):
        if len(cells := line.split()) == width and (is_numeric[index] or index == first - 1):
            lines[index] = "\t".join(cells)
    return "\n".join(lines)


def _normalised(text: str) -> str:
    if "\r" in text:
        text = re.sub(r"\r(?!\n)", "\n", text).replace("\r", "")
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2019](?=\d{3})", "", text)
        text = text.replace("\u2212", "-").replace("\u00a0", " ").replace("\ufeff", "")
    # Programs in some locales write "1,5, 2,5": a space follows the commas that part the cells.
    line = text[-4000:].strip().rpartition("\n")[0].rpartition("\n")[2]
    if len(re.findall(r", -?\d+,\d+(?=, |$)", line)) > 1 and not re.search(r"\d,\d+[,.]\d", line):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return _with_tabs_alone(text.rstrip("\x1a\0"))


def _lines(text: str, start: int = 0) -> Iterator[re.Match[str]]:
    return _FILLED_LINE.finditer(text, start)


def _line_number(text: str, line: re.Match[str]) -> int:
    return text.count("\n", 0, line.start()) + 1


def _is_cut_off(last: str, before: list[list[str]], layout: Layout) -> bool:
    cells = split(last.strip("\n"), layout.delimiter)
    if len(cells) < min(map(len, before)) or last.count('"') % 2:
        return True
    if last.endswith("\n"):
        return False
    column = len(cells) - 1
    usual = [row[column] for row in before if column < len(row)]
    if usual and all(map(is_number, usual)) and not is_number(cells[-1]):
        return True
    # With a fixed number of decimals, fewer show that the last number is incomplete.
    decimals = {len(cell.partition(layout.decimal)[2]) for cell in usual}
    found = len(cells[-1].partition(layout.decimal)[2])
    return len(usual) > 20 and len(decimals) == 1 and found < min(decimals)


def _check_single_decimal_comma(layout: Layout, rows: list[list[str]]) -> bool:
    """Whether "12,5" is one number, not two."""
    if layout.delimiter != "," or layout.n_columns != 2 or layout.header:
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(row)) for row in rows):
        return False
    if len(rows) > 2 and len(set(np.diff([float(row[0]) for row in rows]))) == 1:
        return False  # an index and a channel
    if any(len(row) == 1 or re.match(r"0\d", row[1]) for row in rows):
        return True
    raise ValueError(
        f"The comma in {','.join(rows[0])!r} is ambiguous: it may mark decimals or part two "
        "channels. Add a header row with both names, or use a decimal point."
    )


def _explain(text: str, start: int, end: int, layout: Layout, width: int) -> None:
    """Raises for the first line that does not fit the table."""
    for line in _lines(text[:end], start):
        cells = split(line[0], layout.delimiter)
        if len(cells) < width or any(cells[layout.n_columns :]):
            raise ValueError(
                f"Line {_line_number(text, line)} has {len(cells)} cells where the others have "
                f"{width}: {line[0][:60]!r}. Correct or remove that line."
            )
        for column in layout.numeric:
            cell = cells[column] if column < len(cells) else ""
            plain = cell.replace(layout.thousands or "\0", "").replace(layout.decimal, ".")
            foreign = layout.decimal == "," and not layout.thousands and "." in cell
            if cell not in MISSING and (
                foreign or not is_number(cell) or "," in plain or plain.count(".") > 1
            ):
                raise ValueError(
                    f"Line {_line_number(text, line)}, column {column + 1} holds {cell[:40]!r}, "
                    "which is not a number like the others. Correct it or leave it empty."
                )


def _parse(body: str, layout: Layout, wanted: Sequence[int] | None) -> dict[int, np.ndarray]:
    chosen = range(layout.n_columns) if wanted is None else wanted
    if layout.decimal == "." and not layout.thousands and set(chosen) <= set(layout.numeric):
        marks = [column in chosen for column in range(layout.n_columns)]
        if (rows := native.parse_numbers(body, layout.delimiter, marks)) is not None:
            return dict(zip(sorted(chosen), rows, strict=True))
    import pandas as pd

    frame = pd.read_csv(
        io.BytesIO(body.encode(errors="replace")),
        sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
        names=range(layout.n_columns),
        index_col=False,
        dtype=dict.fromkeys(layout.numeric, float),
        decimal=layout.decimal,
        thousands=layout.thousands,
        skipinitialspace=layout.delimiter != "\t",
        na_values=MISSING,
        keep_default_na=False,
        low_memory=False,
    )
    return {
        int(name): column.to_numpy(float)
        if column.dtype.kind in "fiu"
        else column.fillna("").astype(str).str.strip().to_numpy(object)
        for name, column in frame[list(chosen)].items()
    }


def parse_table(
    text: str,
    n_channels: int | None = None,
    choose: Callable[[Layout], Sequence[int]] | None = None,
) -> Table:
    """`choose` picks the columns to parse, of a table known to have its channels in columns."""
    text = _normalised(text)
    sample = list(islice(_lines(text), _SAMPLE_LINES))
    if not sample:
        raise ValueError("It holds no table of numbers.")
    lines, notes = [line[0] for line in sample], []
    delimiter = find_delimiter(lines)
    width = max(len(split(line, delimiter)) for line in lines[-3:])
    is_wide = width > 8 and not any(islice(_lines(text), 2 * width, 2 * width + 1))
    if choose is None and is_wide:
        all_lines = [line[0] for line in islice(_lines(text), MOST_CHANNELS + 100)]
        if turned := channels_into_columns(all_lines, delimiter, n_channels):
            table = parse_table(turned, choose=lambda layout: range(layout.n_columns))
            table.notes.append("The table was read with its channels in rows.")
            return table
    layout = find_layout(lines, delimiter)
    rows = [split(line, delimiter) for line in lines[layout.first_row :]]
    if _check_single_decimal_comma(layout, rows):
        layout, rows = find_layout(lines, ";"), [[line] for line in lines[layout.first_row :]]
    if layout.n_columns > MOST_CHANNELS:
        raise ValueError(f"It has {layout.n_columns} columns; the limit is {MOST_CHANNELS}.")

    start, end = sample[layout.first_row].start(), len(text)
    last = text.rfind("\n", 0, len(text.rstrip())) + 1
    if (
        len(rows) > 2
        and text[last:].strip(' \t\n,;|"')
        and _is_cut_off(text[last:], rows[:-1], layout)
    ):
        notes.append(f"The last row is cut off and was dropped: {text[last:].strip()[:40]!r}.")
        end = last
    body = text[start:end]
    if re.search(r'\n[,;|"\t ]+(\n|\Z)', body):
        if n_inside := len(re.findall(r'(?m)^[,;|"\t ]+$', body.rstrip(' \t\n,;|"'))):
            notes.append(f"{n_inside} empty row(s) were skipped, not taken as missing samples.")
        body = re.sub(r'(?m)^[,;|"\t ]+$', "", body)
    width = min(max(layout.numeric) + 1, len(rows[0]))
    try:
        columns = _parse(body, layout, choose(layout) if choose else None)
    except ValueError as error:
        _explain(text, start, end, layout, width)
        raise ValueError(f"Its table cannot be parsed: {str(error).strip()}") from None
    if np.isnan(columns[max(set(layout.numeric) & set(columns))]).any():
        _explain(text, start, end, layout, width)  # a short row shifts its cells
    return Table(layout, columns, notes)
