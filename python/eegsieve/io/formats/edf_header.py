"""Checks an EDF or BDF header against its file, which MNE takes on trust."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegsieve._text import decode
from eegsieve.io.source import check_size, shortest_within
from eegsieve.recording.core import Event

_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
}
_ANNOTATION_LIST = re.compile(rb"([+-][0-9.]+)(?:\x15([0-9.]*))?\x14([^\0]*)")


@dataclass
class EdfHeader:
    is_bdf: bool
    is_discontinuous: bool
    length: int
    n_records: int
    duration: str  # of a record, as written
    fields: dict[str, list[str]]
    counts: list[int]  # samples per record
    notes: list[str]

    @property
    def signals(self) -> list[int]:
        labels = enumerate(self.fields["label"])
        return [i for i, label in labels if label not in ("EDF Annotations", "BDF Annotations")]

    def rate(self, count: int) -> float:
        """A duration that fills its field was rounded, so the rate may be rounder than it says."""
        rate, (_, point, decimals) = count / float(self.duration), self.duration.partition(".")
        rounding = 0.5 * 10.0 ** -len(decimals) if point and len(self.duration) == 8 else 0
        return shortest_within(rate, rate * (rounding / float(self.duration) + 1e-12))


def _text(field: bytes) -> str:
    return decode(field.rstrip(b"\0 "))[0].strip()


def _integer(text: str, what: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]+", text):
        raise ValueError(f"Its header gives the {what} as {text!r}, so it is damaged.")
    return int(text)


def _was_sent_as_text(path: Path) -> bool:
    """Binary samples hold many LF bytes; if every one follows a CR, they were converted."""
    with path.open("rb") as stream:
        content = stream.read(2**24)
    return content.count(b"\n") == content.count(b"\r\n") > 3


def _whole_records(
    path: Path, claimed: int, record_bytes: int, length: int
) -> tuple[int, list[str]]:
    available = path.stat().st_size - length
    present, spare = divmod(available, record_bytes)
    if not spare and claimed in (present, -1):
        return present, []
    if _was_sent_as_text(path):
        raise ValueError(
            "It is damaged: its size does not match its header, and every LF byte has become "
            "CRLF, as in a text-mode transfer. Copy the original again in binary mode."
        )
    mismatch = f"The header announces {claimed} records, but the file holds {present}"
    if claimed > 1000 * max(present, 1) or present < 1:
        raise ValueError(f"{mismatch}. It is cut off or damaged.")
    if claimed > 0 and present >= claimed and spare:
        raise ValueError(
            f"It is {available - claimed * record_bytes} bytes longer than its header says, so "
            "its records may be shifted. It is damaged; copy the original again."
        )
    cause = "; it is cut off" if spare or present < claimed else ""
    return present, [f"{mismatch}{cause}. The whole records were read."]


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as stream:
        fixed = stream.read(256)
        n_signals = _integer(_text(fixed[252:256]), "number of signals")
        check_size(n_signals, 1)
        fields = {
            name: [_text(stream.read(width)) for _ in range(n_signals)]
            for name, width in _SIGNAL_FIELDS.items()
        }
    length = _integer(_text(fixed[184:192]), "header length")
    if length != 256 * (n_signals + 1) or length > path.stat().st_size:
        raise ValueError(f"Its header does not hold {n_signals} signals. It is cut off or damaged.")
    counts = [_integer(text, "samples per record") for text in fields["samples per record"]]
    is_bdf, duration = fixed[0] == 255, _text(fixed[244:252])
    if min(counts) < 0 or not sum(counts):
        raise ValueError(f"Its header gives {min(counts)} samples per record, so it is damaged.")
    claimed = _integer(_text(fixed[236:244]), "number of records")
    n_records, notes = _whole_records(path, claimed, sum(counts) * (2 + is_bdf), length)
    discontinuous = fixed[192:197] in (b"EDF+D", b"BDF+D")
    header = EdfHeader(is_bdf, discontinuous, length, n_records, duration, fields, counts, notes)
    if not header.signals:
        raise ValueError("It holds annotations but no signals.")
    if not re.fullmatch(r"\+?[0-9.eE-]+", duration) or float(duration) <= 0:
        raise ValueError(f"Its header gives the record duration as {duration!r}, so it is damaged.")
    check_size(len(header.signals), n_records * max(counts[i] for i in header.signals))
    return header


def read_timeline(path: Path, header: EdfHeader) -> tuple[list[Event], list[int]]:
    """For EDF+D: the events on the time axis with its gaps closed, and the gaps as samples."""
    edges = np.cumsum([0, *header.counts]) * (2 + header.is_bdf)
    records = np.memmap(path, np.uint8, "r", header.length, (header.n_records, edges[-1]))
    columns = [
        slice(*edges[i : i + 2]) for i in range(len(header.counts)) if i not in header.signals
    ]
    starts, marks = [], []
    for number, record in enumerate(records):
        lists = _ANNOTATION_LIST.findall(b"\0".join(record[column].tobytes() for column in columns))
        if not lists:
            raise ValueError(f"It is EDF+D, but record {number + 1} has no time stamp.")
        starts.append(float(lists[0][0]))
        for onset, duration, texts in lists:
            labels = [decode(text)[0] for text in texts.split(b"\x14") if text]
            marks += [Event(float(onset), float(duration or 0), label) for label in labels]

    span, count = float(header.duration), max(header.counts[i] for i in header.signals)

    def closed(time: float) -> float:
        record = max(int(np.searchsorted(starts, time, side="right")) - 1, 0)
        return record * span + min(time - starts[record], span)

    events = [
        Event(closed(at), closed(at + length) - closed(at), label) for at, length, label in marks
    ]
    breaks = np.flatnonzero(abs(np.diff(starts) - span) > 0.5 * span / count) + 1
    return events, (breaks * count).tolist()
