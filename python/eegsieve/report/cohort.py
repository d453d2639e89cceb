"""Reads back what a run over files has left: its journal and its tables."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eegsieve._base.text import from_text_cell
from eegsieve.batch.output.done_log import Journal
from eegsieve.report.methods.paragraph import Tally
from eegsieve.report.parts import counted, duration

Overview = dict[str, Any]
_WORDS = ("file", "subject", "task", "condition", "channel", "remark", "reason")


def overviews_of(journal: Journal, files: list[dict[str, Any]]) -> Iterator[Overview]:
    names = {file["source"]: file["name"] for file in files if file["status"] == "done"}
    for entry in journal.entries(names):
        yield entry["overview"] | {"name": names[entry["source"]], "entry": entry}


def scope(verb: str, seconds: list[float], n_channels: int, n_files: int) -> str:
    """`seconds` has the length of each file that was used."""
    files = f"{len(seconds):,} of {counted(n_files, 'file')}"
    return (
        f"{verb} {files}: {counted(n_channels, 'channel')}, {duration(sum(seconds))} of recording."
    )


def survey(folder: Path, manifest: dict[str, Any]) -> tuple[Tally, dict[str, list[float]]]:
    """Of the files that an analysis has used: their counts, and their channels' positions."""
    tally, positions = Tally(), dict[str, list[float]]()
    for each in overviews_of(Journal(folder), manifest["files"]):
        if each["entry"]["rows"]:
            tally.add(each, each["entry"]["notes"])
            positions = each["positions"] | positions
    return tally, positions


def rows_in(folder: Path, table: str) -> Iterator[dict[str, Any]]:
    """With numbers as floats, and NaN for an empty one."""
    if not (folder / table).is_file():
        raise ValueError(f"{folder} has no {table}. Run its command again, to finish it.")
    with (folder / table).open(encoding="utf-8", newline="") as stream:
        lines = csv.reader(stream)
        columns = list(map(from_text_cell, next(lines)))
        parsers = [from_text_cell if name in _WORDS else _number for name in columns]
        for cells in lines:
            yield {n: parse(cell) for n, parse, cell in zip(columns, parsers, cells, strict=True)}


def _number(cell: str) -> float:
    return float(cell or "nan")
