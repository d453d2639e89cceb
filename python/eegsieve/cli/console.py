"""What the commands print."""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import click

_MOST_NOTES = 8


def printable(text: str, stream: TextIO) -> str:
    """Names from files cannot send control codes to the terminal, or fail to encode."""
    encoding, safe = stream.encoding or "utf-8", re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    return safe.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(printable(text, stream), file=stream)


def complain(text: str) -> None:
    say(text, sys.stderr)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        return (
            ("" if value != value else f"{value:.3g}") if isinstance(value, float) else str(value)
        )

    lines = [list(columns), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip())


def show_frame(frame: Any) -> None:
    show_table(list(frame.columns), frame.itertuples(index=False))


def conclude(result: Any, *, quiet: bool, no_report: bool) -> None:
    """Prints the outcome, writes the report, and exits with 1 if any file failed."""
    import eegsieve as es

    for file in result.failed:
        complain(f"Failed: {file.error}")
    report = None if no_report else es.write_report(result.folder)
    if not quiet:
        owners = {
            note: file.name
            for file in result.files
            for note in file.notes
            if "Removed " not in note
        }
        counts = Counter(note for file in result.files for note in file.notes if note in owners)
        for note, count in counts.most_common(_MOST_NOTES):
            say(f"Note ({owners[note] if count == 1 else f'{count} files'}): {note}")
        if len(counts) > _MOST_NOTES:
            say(f"{len(counts) - _MOST_NOTES} more notes are in manifest.json.")
        for note in getattr(result, "notes", ()):
            say(f"Note: {note}")
        if n_flagged := getattr(result, "n_flagged", 0):
            say(f"{n_flagged} file(s) need a look; quality.csv says why.")
        if ignored := getattr(result, "ignored", ()):
            shown = ", ".join(path.name for path in ignored[:5]) + ", ..." * (len(ignored) > 5)
            say(f"Ignored {len(ignored)} file(s) that are not recordings: {shown}")
        reused = (
            f" ({result.n_reused} unchanged from an earlier run)"
            if getattr(result, "n_reused", 0)
            else ""
        )
        n_done = len(result.files) - len(result.failed)
        say(f"{n_done} of {len(result.files)} files done{reused}. Results: {result.folder}")
        if report:
            say(f"Report: {report}")
    if result.failed:
        raise click.exceptions.Exit(1)
