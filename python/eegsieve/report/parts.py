"""What a page is made of. The template escapes all text."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 40
MICROVOLTS = "\u00b5V"


def shown(value: Any) -> str:
    if value is None or value != value:
        return "\u2013"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(words: Sequence[str], link: str = "and") -> str:
    return f" {link} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def duration(seconds: float) -> str:
    minutes = seconds / 60
    length = f"{shown(minutes / 60)} hours" if minutes >= 120 else f"{shown(minutes)} minutes"
    return "1 minute" if length == "1 minutes" else length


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
    views: list[tuple[str, list[dict[str, Any]]]] = field(default_factory=list)  # named charts
    chooser: str = ""  # what the views differ in
    quoted: list[str] = field(default_factory=list)  # paragraphs to copy
    links: list[tuple[str, str]] = field(default_factory=list)  # text and relative address

    def with_figure(self, figure: "Figure") -> "Section":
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


class Report(NamedTuple):
    verdict: list[str]
    sections: list[Section]
    methods: Sequence[str] = ()  # sentences
    needs_a_look: bool = False
