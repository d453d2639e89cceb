"""Text tables that have a channel in each row."""

import re

from eegsieve.io.source import channels_are_rows
from eegsieve.io.tables.layout import MISSING, is_number, split


def _has_channels_in_rows(body: list[list[str]], n_channels: int | None) -> bool:
    """By the names, if only the rows have them; otherwise by the shape."""
    names = [row[0] for row in body[1:]]
    rows_named = bool(names) and all(re.search("[A-Za-z]", n) and not is_number(n) for n in names)
    if names and not all(is_number(cell) or cell in MISSING for cell in body[0][1:]):
        return rows_named and len(set(names)) == len(names) and len(body) <= len(body[0])
    return rows_named or channels_are_rows(len(body), max(map(len, body)), n_channels)


def channels_into_columns(lines: list[str], delimiter: str, n_channels: int | None) -> str | None:
    """The transposed table, or None if its channels are in columns already."""
    rows = [split(line, delimiter) for line in lines]
    widths = [sum(map(bool, row)) for row in rows]
    half = max(widths) / 2
    body = [row for row, width in zip(rows, widths, strict=True) if width > half]
    if not body or not _has_channels_in_rows(body, n_channels):
        return None
    short = [row for row, width in zip(rows, widths, strict=True) if 3 < width <= half]
    if len(set(map(len, body))) > 1 or any(is_number(row[1]) for row in short):
        raise ValueError("Its channels are in rows of unequal length, so it seems cut off.")
    comments = [line for line in lines[: rows.index(body[0])] if line.startswith(("#", "%"))]
    if len(body) > 2 and not any(map(is_number, body[0][1:])):
        body = body[1:]  # headings of the samples
    elif len(body) > 2 and not body[0][0]:
        body[0][0] = "index"
    separator = ";" if delimiter == ";" else "\t"
    return "\n".join([*comments, *map(separator.join, zip(*body, strict=True)), ""])
