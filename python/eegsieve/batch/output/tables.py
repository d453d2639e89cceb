"""Writes CSV in which text stays text, and a value that does not exist is left empty."""

import base64
import csv
import io
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base.text import as_text_cell
from eegsieve.io.atomic import whole_file

_as_text = lru_cache(maxsize=4096)(as_text_cell)
_LINE_END = "\r\n"
_NUMBER = "%.8g"  # finer than a file of float32 samples


class NumberRows(NamedTuple):
    """Rows that begin with a few words and go on with many numbers, which is quicker to write."""

    words: Sequence[Sequence[str]]
    numbers: np.ndarray

    def packed(self) -> list[Any]:
        """For JSON, whose own numbers are slow to write and read."""
        return [self.words, base64.b64encode(self.numbers.astype("<f8").tobytes()).decode()]

    @classmethod
    def unpacked(cls, packed: Sequence[Any]) -> "NumberRows":
        words, numbers = packed
        return cls(words, np.frombuffer(base64.b64decode(numbers), "<f8").reshape(len(words), -1))


Rows = Iterable[Sequence[Any]] | NumberRows


@lru_cache(maxsize=4096)
def _beginning(*words: str) -> str:
    """Of a line, with the comma that follows."""
    return table_lines([[*words, None]]).removesuffix(_LINE_END) if words else ""


def _number_lines(rows: NumberRows, keys: Sequence[str]) -> str:
    start, pattern = _beginning(*keys), ",".join([_NUMBER] * rows.numbers.shape[1])
    numbers = (f"{pattern}\n" * len(rows.numbers)) % tuple(rows.numbers.ravel().tolist())
    pairs = zip(rows.words, numbers.replace("nan", "").splitlines(), strict=True)
    return "".join([f"{start}{_beginning(*words)}{end}{_LINE_END}" for words, end in pairs])


def table_lines(rows: Rows, keys: Sequence[str] = ()) -> str:
    """Each line begins with the `keys`."""
    if isinstance(rows, NumberRows):
        return _number_lines(rows, keys)
    lines = io.StringIO(newline="")
    csv.writer(lines, lineterminator=_LINE_END).writerows(
        [_as_text(v) if isinstance(v, str) else v if v == v else None for v in (*keys, *row)]
        for row in rows
    )
    return lines.getvalue()


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with whole_file(path, text=True) as stream:
        stream.write(table_lines([columns]))
        stream.write(table_lines(rows))
