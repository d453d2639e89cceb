"""events.tsv, in and out."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegsieve.io.bids import tables
from eegsieve.io.source import Source
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event, cut_to, is_break, split_gaps
from eegsieve.recording.exchange import details_of
from eegsieve.recording.header import EventDetails
from eegsieve.recording.listing import annotations_of

_LABELS = ("trial_type", "stim_type", "event_type", "value")  # the first that a row has names it
_NOT_EXTRAS = ("onset", "duration", "sample", "trial_type", "description", "ch_names", "channel")
_CODE = re.compile(r"(.*/)?[A-Z]?\s*-?\d+")  # as in "Stimulus/S  1"
# BIDS demands that a dataset holds every stim_file, and a derivative holds none.
_STIMULUS, _SOURCES_STIMULUS = "stim_file", "source_stim_file"
_STIMULUS_MEANING = {"Description": "The stim_file in the source dataset, below its stimuli folder"}
_DELIMITER = ","


def _labels(rows: list[tables.Row]) -> list[str]:
    """As MNE-BIDS, it adds the value to a type that has several."""
    plain = [next((row[key] for key in _LABELS if key in row), "event") for row in rows]
    values = defaultdict(set)
    for label, row in zip(plain, rows, strict=True):
        values[label].add(row.get("value"))
    pairs = zip(plain, rows, strict=True)
    return [
        f"{label}/{row.get('value', 'na')}" if len(values[label]) > 1 else label
        for label, row in pairs
    ]


def _typed(cell: str) -> str | int | float:
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})", cell):
        return int(cell)
    return float(cell) if re.fullmatch(r"-?\d+\.\d+", cell) else cell


def _details(event: Event, row: tables.Row, names: Sequence[str], delimiter: str) -> EventDetails:
    extras = {key: _typed(cell) for key, cell in row.items() if key not in _NOT_EXTRAS}
    if _SOURCES_STIMULUS in extras:
        extras.setdefault(_STIMULUS, extras.pop(_SOURCES_STIMULUS))
    cell = row.get("channel", "")
    listed = [cell] if cell in names else filter(None, cell.split(delimiter))
    channels = tables.by_channel(({"name": name} for name in listed), names) if cell else ()
    return EventDetails(event.onset, event.label, tuple(channels), extras)


def _twin(marker: Event, told: Mapping[int, list[Any]], sfreq: float) -> Event | None:
    """The table's event at that moment which has its label, or which puts its code into words."""
    sample, spellings = round(marker.onset * sfreq), {marker.label, marker.label.partition("/")[2]}
    near = [pair for offset in (0, -1, 1) for pair in told.get(sample + offset, ())]
    if not near or is_break(marker.label):
        return None
    named = (event for event, row in near if spellings & {event.label, *row.values()})
    return next(named, near[0][0] if _CODE.fullmatch(marker.label) else None)


def apply_events(
    table: Path, meanings: Mapping[str, Any], source: Source, sfreq: float, is_complete: bool
) -> dict[tuple[float, str], str]:
    """The file's own markers stay, unless the table tells of them or is known to be complete.

    Returns the labels of the latter, by the onset and the label that the table gives them.
    """
    rows, end = tables.read_table(table, source.notes, "onset"), source.rows.shape[1] / sfreq
    column = meanings.get("channel")
    delimiter = column.get("Delimiter") if isinstance(column, dict) else None
    events, details, told = [], [], defaultdict(list)
    for row, label in zip(rows, _labels(rows), strict=True):
        onset, duration = (tables.number(row, key, table) for key in ("onset", "duration"))
        given = Event(onset, duration if duration > 0 else 0.0, label)
        for event in cut_to([given], end) if math.isfinite(onset) else ():
            events.append(event)
            told[round(event.onset * sfreq)].append((event, row))
            details.append(_details(event, row, source.names, str(delimiter or _DELIMITER)))
    if len(events) < len(rows):
        source.notes.append(
            f"{len(rows) - len(events)} row(s) of {table.name} have no onset within the samples."
        )
    twins = {marker: _twin(marker, told, sfreq) for marker in source.events}
    events, gaps = split_gaps(events, sfreq)
    known = set(events)
    own = [marker for marker in source.events if not twins[marker] and marker not in known]
    if rows:  # the table may have corrected the triggers' delay, or left out false ones
        from_triggers = set(source.trigger_events)
        source.trigger_events = [marker for marker in own if marker in from_triggers]
        own = [marker for marker in own if marker not in from_triggers]
        source.header = replace(source.header, implied_events=frozenset())
    source.events = sorted(events if is_complete else events + own, key=lambda event: event.onset)
    source.gaps, source.has_event_table = [*source.gaps, *gaps], bool(rows)
    filled = (each for each in details if each.ch_names or each.extras)
    source.header = replace(source.header, events=(*source.header.events, *filled))
    return {(twin.onset, twin.label): marker.label for marker, twin in twins.items() if twin}


def _rows(recording: Recording) -> list[dict[str, Any]]:
    marks, rows = annotations_of(recording), []
    for (onset, duration, label), details in zip(marks, details_of(recording, marks), strict=True):
        row = {_SOURCES_STIMULUS if k == _STIMULUS else k: v for k, v in details.extras.items()}
        row |= {"onset": onset, "duration": duration, "trial_type": label}
        row["sample"] = round(onset * recording.sfreq)
        rows.append(
            row | ({"channel": _DELIMITER.join(details.ch_names)} if details.ch_names else {})
        )
    return rows


def _meanings(recording: Recording, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The source's, made true of the new table."""
    given = recording._header.bids.get("events", {})
    meanings = {key: value for key, value in given.items() if key != _STIMULUS}
    columns = {key for row in rows for key in row}
    if _SOURCES_STIMULUS in columns:
        meanings[_SOURCES_STIMULUS] = _STIMULUS_MEANING
    if "channel" in columns:
        meanings["channel"] = {"Description": "The channels concerned", "Delimiter": _DELIMITER}
    types = meanings.get("trial_type")
    if isinstance(types, dict) and isinstance(levels := types.get("Levels"), dict):
        labels = (tables.as_cell(row["trial_type"]) for row in rows)
        added = {label: levels.get(label.rpartition("/")[0], label) for label in labels}
        meanings["trial_type"] = types | {"Levels": added | levels}
    return meanings


def event_texts(recording: Recording) -> dict[str, str]:
    """The sidecars by their endings; none if there is no event."""
    if not (rows := _rows(recording)):
        return {}
    texts = {"events.tsv": tables.table_text(rows, "onset", "duration", "trial_type", "sample")}
    meanings = _meanings(recording, rows)
    return texts | ({"events.json": tables.json_text(meanings)} if meanings else {})
