"""How eegsieve notes in an EDF file what EDF has no field for."""

import json
import re
from dataclasses import replace

import numpy as np

from eegsieve.io.formats.edf_header import EdfHeader
from eegsieve.io.source import Source
from eegsieve.recording.channels import KINDS
from eegsieve.recording.events import PAUSE_LABEL, Event, span_of
from eegsieve.recording.samples import amended, part_of

VERSION = 2
PADDING_LABEL = f"{PAUSE_LABEL} padding of the last record"
MISSING_LABEL = "BAD_NaN in channel "
_MISSING = re.compile(rf"{MISSING_LABEL}([0-9]+)")
_TAG = re.compile(r"eegsieve ([0-9]+) (\w+)")
_NAMES_LABEL = "eegsieve format 1 names: "  # unchanged since that version


def type_tag(mne_type: str) -> str:
    """For a signal's reserved field."""
    return f"eegsieve {VERSION} {mne_type}"


def tagged_type(header: EdfHeader, signal: int) -> str | None:
    if match := _TAG.fullmatch(header.fields["reserved"][signal]):
        if int(match[1]) > VERSION:
            raise ValueError(f"It has format version {match[1]}. Upgrade eegsieve.")
        return match[2]
    writer, _, kind = header.fields["transducer"][signal].partition(" ")  # where version 1 had it
    return kind if writer == "eegsieve" and kind in KINDS else None


def names_mark(originals: dict[str, str]) -> Event:
    return Event(0.0, 0.0, _NAMES_LABEL + json.dumps(originals).replace("@", "\\u0040"))


def _blank(source: Source, missing: list[tuple[int, int, int]]) -> None:
    def blank(block: np.ndarray, rows: np.ndarray, start: int) -> None:
        places = {row: place for place, row in enumerate(rows.tolist())}
        for row, begin, end in missing:
            if row in places and end > start:
                block[places[row], max(begin - start, 0) : end - start] = np.nan

    source.rows = amended(source.rows, blank)


def restore(source: Source, sfreq: float) -> None:
    """Takes our annotations out of the events, and acts on them."""
    events, missing = [], []
    for event in source.events:
        if event.label.startswith(_NAMES_LABEL):
            originals = json.loads(event.label.removeprefix(_NAMES_LABEL))
            source.names = [originals.get(name, name) for name in source.names]
            source.header, source.is_ours = source.header.renamed(originals), True
        elif event.label == PADDING_LABEL:
            source.rows = part_of(source.rows, span=slice(span_of(event, sfreq)[0]))
            source.header = replace(source.header, per_record=None)
        elif match := _MISSING.fullmatch(event.label):
            missing.append((int(match[1]) - 1, *span_of(event, sfreq)))
        else:
            events.append(event)
    source.events = events
    if missing:
        _blank(source, missing)
