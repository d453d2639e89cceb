"""Text files: OpenBCI, BrainFlow, OpenSignals, Bonn, and tables of any origin."""

from pathlib import Path

from eegsieve._base.text import decode
from eegsieve.backends import native
from eegsieve.io.formats import own_csv
from eegsieve.io.source import Hints, Source
from eegsieve.io.tables import openbci, openbci_card, opensignals
from eegsieve.io.tables.columns import from_table
from eegsieve.io.tables.table import parse_table


def _bare_column(text: str) -> Source | None:
    """One number on each line, as in the Bonn set, needs no search for a layout."""
    rows = native.parse_numbers(text, ",", [True]) if text.endswith("\n") else None
    return None if rows is None else Source(rows, unit_stated=False)


def parse(text: str, hints: Hints) -> Source:
    if openbci.is_gui_text(text):
        return openbci.parse_gui_text(text, hints)
    if openbci_card.is_card_text(text):
        return openbci_card.parse(text)
    if opensignals.is_opensignals(text):
        return opensignals.parse(text)
    if source := own_csv.parse(text) or _bare_column(text):
        return source
    table = parse_table(text, hints.n_channels)
    return openbci.from_brainflow(table, hints) or from_table(table, hints)


def read(path: Path, hints: Hints) -> Source:
    text, is_guess = decode(path.read_bytes())
    source = parse(text, hints)
    words = [*(source.names), *(event.label for event in source.events)]
    if is_guess and not all(word.isascii() for word in words):
        source.notes.append(
            "The file does not state its encoding and was read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
    return source
