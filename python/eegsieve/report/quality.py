"""The files that need a look, and the table of all files."""

import base64
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.batch.finding.subjects import entities_in
from eegsieve.batch.output.closeup import as_rows, as_text, pooled
from eegsieve.batch.output.done_log import Journal
from eegsieve.batch.output.quality import Quality
from eegsieve.report.parts import FileTable, Section, counted

_N_OPEN = 10
# The page stays under 10 MB for 5,000 files, even if all are flagged: the worst keep every detail
# while this lasts, and the rest get a coarser map and one trace.
_DETAIL_BYTES = 1_500_000
_FINE_ROWS, _COARSE_ROWS, _COARSE_COLUMNS, _COARSE_POINTS = 128, 16, 32, 150
_LONGEST_NAME = 24  # of a channel
_COLUMNS = [
    "File",
    "Flag",
    "Bad",
    "Mended",
    "Changed (%)",
    "Artifacts left (%)",
    "Mains before (\u00b5V)",
    "Mains after (\u00b5V)",
    "Skipped",
    "Seconds",
]


@dataclass(slots=True)
class FileState:
    name: str
    seconds: float
    quality: Quality
    source: str  # its key in the journal


def _two_bits_each(shades: np.ndarray) -> str:
    fours = np.pad(shades.ravel(), (0, -shades.size % 4)).astype(np.uint8).reshape(-1, 4)
    return base64.b64encode((fours @ np.array([1, 4, 16, 64], np.uint8)).tobytes()).decode()


def _drawing(file: FileState, closeup: dict[str, Any], is_fine: bool) -> dict[str, Any]:
    """What files.js draws. A row's state is 0 if good, 1 if interpolated and 2 if bad."""
    names, traces, quality = closeup["names"], closeup["traces"], file.quality
    shades = pooled(as_rows(closeup["map"], len(names)), _FINE_ROWS if is_fine else _COARSE_ROWS, 0)
    states = [1 if n in quality.interpolated else 2 * (n in quality.bads) for n in names]
    samples, rows = as_rows(traces["samples"], 2 * len(traces["rows"])), traces["rows"]
    if not is_fine:
        shades = pooled(shades, _COARSE_COLUMNS, axis=1)
        samples, rows = samples[:2, :: -(-samples.shape[1] // _COARSE_POINTS)], rows[:1]
    return {
        "names": [name[:_LONGEST_NAME] for name in names],
        "states": "".join(map(str, pooled(np.array(states), len(shades), 0))),
        "width": shades.shape[1],
        "map": _two_bits_each(shades),
        "end": round(file.seconds, 1),
        "rows": rows,
        "span": [round(traces["start"], 2), round(traces["seconds"], 2)],
        "steps": traces["steps"][: len(samples)],
        "traces": as_text(samples),
    }


def _drawings(files: list[FileState], journal: Journal) -> dict[str, Any]:
    """By the file's place in the table. Files share their lists of names.

    The close-ups are read again one by one, since thousands of them are too much to hold.
    """
    montages: dict[tuple[str, ...], int] = {}
    drawings, spent = {}, 0
    entries = journal.entries(file.source for file in files)
    for place, (file, entry) in enumerate(zip(files, entries, strict=True)):
        if closeup := entry["overview"].get("closeup"):
            drawing = _drawing(file, closeup, is_fine=spent < _DETAIL_BYTES)
            drawing["names"] = montages.setdefault(tuple(drawing["names"]), len(montages))
            spent += len(json.dumps(drawing))
            drawings[place] = drawing
    return {"montages": list(montages), "files": drawings}


def _cells(file: FileState) -> Iterator[str]:
    quality = file.quality

    def number(value: float | None, scale: float = 1) -> str:
        return "" if value is None else f"{value * scale:.1f}"

    yield from (file.name, quality.verdict()[1])
    yield from (str(len(quality.bads)), str(len(quality.interpolated)))
    yield from (number(quality.changed, 100), number(quality.remaining, 100))
    yield from (number(quality.mains_before), number(quality.mains_after))
    yield from (listed(quality.skipped), f"{file.seconds:.0f}")


def sections_of(files: list[FileState], journal: Journal) -> tuple[str, Section, Section]:
    """A sentence for the verdict, the flagged files, and all files."""
    files = sorted(files, key=lambda file: -file.quality.verdict()[0])
    flagged = [file for file in files if file.quality.verdict()[0]]
    rows = [list(_cells(file)) for file in files]
    table = FileTable(_COLUMNS, rows, len(flagged), _drawings(flagged, journal))
    everything = Section(
        "All files",
        "The worst first; mended channels were interpolated. Click a heading to sort, "
        "and a flagged file's name to see it. "
        "quality.csv has the same, with the channels' names.",
        files=table,
    )
    if not flagged:
        text = "None: no file has bad channels, or much that is left of artifacts or mains."
        return "No file is flagged.", Section("Flagged files", text), everything
    sentence = f"{counted(len(flagged), 'file')} {'need' if flagged[1:] else 'needs'} a look."
    text = (
        "The map shows each channel's range over time after cleaning. "
        "The traces show the worst moment, the bad channels first."
    )
    if flagged[_N_OPEN:]:
        text += f" These are the worst {_N_OPEN}; the table has all {len(flagged):,}."
    cards = [(file.name, file.quality.verdict()[1]) for file in flagged[:_N_OPEN]]
    return sentence, Section("Flagged files", text, cards=cards), everything


def by_task_and_subject(files: list[FileState]) -> list[Section]:
    """For a BIDS dataset. The subjects with the most flagged files come first."""
    groups: dict[str, dict[str, list[Quality]]] = {
        "task": defaultdict(list),
        "sub": defaultdict(list),
    }
    for file in files:
        for key, value in entities_in(file.name).items():
            if key in groups:
                groups[key][f"{key}-{value}"].append(file.quality)
    if not groups["sub"]:
        return []

    def summary(name: str, own: list[Quality]) -> list[Any]:
        shares = ([q.changed for q in own], [q.remaining for q in own])
        known = ([100 * share for share in each if share is not None] for each in shares)
        counts = len(own), sum(bool(q.verdict()[0]) for q in own), sum(len(q.bads) for q in own)
        return [name, *counts, *(float(np.median(each)) if each else None for each in known)]

    section = Section("Tasks and subjects", "Shares are medians over files.")
    for title, named in zip(("Task", "Subject"), groups.values(), strict=True):
        rows = sorted((summary(*item) for item in named.items()), key=lambda row: (-row[2], row[0]))
        columns = [title, "Files", "Flagged", "Bad channels", "Changed (%)", "Artifacts left (%)"]
        section.with_table(columns, rows, "quality.csv")
    return [section]
