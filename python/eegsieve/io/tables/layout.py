"""Works out how a text table is laid out from its first rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from eegsieve.io.source import microvolts_per

MISSING = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
WHITESPACE = " "

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+]?(?:[.,]?[0-9][0-9.,]*{_EXPONENT}|[iI]nf(?:inity)?)")
_STYLES = {  # by decimal mark and thousands mark
    (".", None): re.compile(rf"[-+]?[0-9]*\.?[0-9]*{_EXPONENT}"),
    (",", None): re.compile(rf"[-+]?[0-9]*,?[0-9]*{_EXPONENT}"),
    (".", ","): re.compile(
        rf"[-+]?(?:[1-9][0-9]{{0,2}}(?:,[0-9]{{3}})+|[0-9]*)(?:\.[0-9]*)?{_EXPONENT}"
    ),
    (",", "."): re.compile(
        rf"[-+]?(?:[1-9][0-9]{{0,2}}(?:\.[0-9]{{3}})+|[0-9]*)(?:,[0-9]*)?{_EXPONENT}"
    ),
}
# Such a column is a channel that cannot be read, and must not pass for one of labels.
_DECORATED = re.compile(r"\(?-?[0-9]+[.,][0-9]+ ?(?:[-)%]|[u\u00b5\u03bcm]?V)")
_DATE = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}")


@dataclass
class Layout:
    delimiter: str
    decimal: str
    thousands: str | None
    first_row: int  # among the lines that were given
    n_columns: int
    numeric: list[int]
    header: list[str] | None
    preamble: list[str]


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return len(cell) < 400 and bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return (
            line.split() if delimiter == WHITESPACE else [c.strip() for c in line.split(delimiter)]
        )
    line = line.replace("\t", " ").strip() if delimiter == WHITESPACE else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """The one that leaves the most numbers, judged on the lines least likely to be titles."""
    body = [line[:4000] for line in lines[len(lines) // 2 :][-12:]]

    def score(delimiter: str) -> tuple[bool, float]:
        rows = [split(line, delimiter) for line in body]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return False, 0.0
        cells = [cell for row in rows for cell in row if cell not in MISSING]
        share = sum(map(is_number, cells)) / max(len(cells), 1)
        # Commas and spaces also occur inside numbers and dates; the other marks do not.
        return delimiter in "\t;|" and share > 0.2, share

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best][1] > 0 else "\t"


def _number_style(cells: list[str], delimiter: str) -> tuple[str, str | None]:
    marked = [cell for cell in dict.fromkeys(cells) if "." in cell or "," in cell]
    if all(map(_STYLES[".", None].fullmatch, marked)):
        return ".", None
    # Thousands marks are believed only on the evidence of a number with two marks.
    grouped = any(cell.count(".") + cell.count(",") > 1 for cell in marked)
    misfits = {
        style: sum(not pattern.fullmatch(cell) for cell in marked)
        for style, pattern in _STYLES.items()
    }
    style = min((s for s in misfits if grouped or not s[1]), key=lambda each: misfits[each])
    if style == (",", None) and not misfits[".", ","] and delimiter != ";":
        example = next(cell for cell in marked if "," in cell)
        raise ValueError(
            f"The comma in {example!r} is ambiguous: it may mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    return style


def _counts_up(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell)]
    return any(numbers == [str(n) for n in range(first, first + len(numbers))] for first in (0, 1))


def _is_data(row: list[str], numeric: list[int]) -> bool:
    cells = [row[column] for column in numeric if column < len(row) and row[column]]
    n_numbers = sum(is_number(c) or c in MISSING or bool(_DECORATED.fullmatch(c)) for c in cells)
    if n_numbers == len(cells):
        return n_numbers > 0 and len(row) > numeric[len(numeric) // 2]
    return n_numbers > len(numeric) / 2 and not _counts_up(cells)  # with a damaged cell


def _is_unit(cell: str) -> bool:
    word = cell.strip("()[] ")
    return microvolts_per(word) is not None or word.lower() in ("", "-", "s", "ms", "sec", "g")


def _header(above: list[list[str]], n_columns: int, numeric: list[int]) -> list[str] | None:
    units = [""] * n_columns
    if len(above) > 1 and len(above[-1]) == n_columns and all(map(_is_unit, above[-1])):
        above, units = above[:-1], [cell.strip("()[] ") for cell in above[-1]]
    if not above:
        return None
    names = [re.sub(r"^[#%]\s*(?=.)", "", above[-1][0]), *above[-1][1:]]
    if len(names) > n_columns and names[0] in "#%":
        names = names[1:]
    if len(names) == n_columns - 1 and len(names) > 1 and numeric[-1] == n_columns - 1:
        names = ["", *names]  # R leaves the column of row names without a heading
    n_named = sum(map(bool, names))
    is_title = n_named < min(2, len(numeric) - 1) or n_named < len(numeric) / 2
    if is_title or len(names) <= numeric[-1] or (n_columns == 1 and re.search("[:=]", names[0])):
        return None
    names = (names + [""] * n_columns)[:n_columns]
    return [f"{n} ({u})" if u.strip("-") else n for n, u in zip(names, units, strict=True)]


def find_layout(lines: list[str], delimiter: str) -> Layout:
    rows = [split(line, delimiter) for line in lines]
    body = rows[len(rows) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    votes = Counter(
        column
        for row in body
        for column, cell in enumerate(row[:width])
        if is_number(cell) or _DECORATED.fullmatch(cell)
    )
    filled = Counter(i for row in body for i, cell in enumerate(row) if cell not in MISSING)
    numeric = sorted(column for column, count in votes.items() if 2 * count > filled[column])
    first = next((i for i, row in enumerate(rows) if numeric and _is_data(row, numeric)), None)
    if first is None:
        raise ValueError("It holds no table of numbers.")
    if (
        width > 2
        and len(rows) > first + 2
        and _counts_up(rows[first])
        and not _counts_up(rows[first + 1])
    ):
        first += 1  # the columns' numbers are their names
    header = _header(rows[:first], max(width, len(rows[first - 1]) if first else 0), numeric)
    n_columns = max(len(header or ()), *map(len, rows[first:]), 1)
    if header:
        header += [""] * (n_columns - len(header))
    cells = [row[i] for row in rows[first:] for i in numeric if i < len(row) and is_number(row[i])]
    style = _number_style(cells, delimiter)
    return Layout(delimiter, *style, first, n_columns, numeric, header, lines[:first])
