"""Users' text on its way in and out."""

import codecs
import re
from collections.abc import Iterable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess: Windows-1252 if nothing else fits."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").lstrip("\ufeff"), False
    head = content[:2000]
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[parity::2].count(0) > 0.4 * len(head) > 4 * head[1 - parity :: 2].count(0):
            return content.decode(encoding, errors="replace"), False
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace"), True


def as_text_cell(text: str) -> str:
    """Guards text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def as_words(given: Iterable[object] | str) -> list[str]:
    """One word or several, each once."""
    return [given] if isinstance(given, str) else list(dict.fromkeys(map(str, given)))
