"""What a page is made of. The template escapes all text."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from matplotlib.figure import Figure

MOST_ROWS = 40


def shown(value: Any) -> str:
    if value is None or value != value:
        return "\u2013"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@dataclass
class Table:
    columns: Sequence[str]
    rows: list[list[str]]
    n_hidden: int
    rest: str  # where the hidden rows are


@dataclass
class FileTable:
    """Every file, to sort and filter. The flagged ones come first."""

    columns: Sequence[str]
    rows: list[list[str]]
    n_flagged: int
    drawings: dict[str, Any]


@dataclass
class Section:
    title: str
    text: str = ""
    images: list[str] = field(default_factory=list)  # PNG in base 64
    tables: list[Table] = field(default_factory=list)
    code: str = ""
    cards: list[tuple[str, str]] = field(
        default_factory=list
    )  # the file table's first: name, reason
    files: FileTable | None = None

    def with_figure(self, figure: Figure) -> "Section":
        stream = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names
            figure.savefig(stream, format="png", dpi=100, pil_kwargs={"compress_level": 3})
        self.images.append(base64.b64encode(stream.getvalue()).decode())
        return self

    def with_table(
        self, columns: Sequence[str], rows: Iterable[Sequence[Any]], rest: str
    ) -> "Section":
        remaining = iter(rows)
        first = [[shown(value) for value in row] for row in islice(remaining, MOST_ROWS)]
        self.tables.append(Table(columns, first, sum(1 for _ in remaining), rest))
        return self
