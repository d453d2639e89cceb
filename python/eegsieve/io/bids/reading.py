"""Adds to a recording what its BIDS sidecars say. They win over the file itself."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegsieve._text import listed
from eegsieve.io.bids import names, tables
from eegsieve.io.channel_types import retype
from eegsieve.io.frames import in_head_frame
from eegsieve.io.source import Source
from eegsieve.recording.events import Event, cut_to, is_break, split_gaps
from eegsieve.recording.header import Band, EventDetails

OWN_KEY, VERSION = "eegsieve", 1  # in the JSON sidecar of what we write
_LABELS = ("trial_type", "stim_type", "event_type", "value")  # the first that a row has names it
_NOT_EXTRAS = ("onset", "duration", "sample", "trial_type", "description", "ch_names", "channel")
_CODE = re.compile(r"(.*/)?[A-Z]?\s*-?\d+")  # as in "Stimulus/S  1"
_MOST_RATE_ERROR = 1e-3


def _closest(path: Path, ending: str) -> Path | None:
    return next(reversed(names.sidecars(path, ending)), None)


def _apply_channels(table: Path, source: Source) -> dict[str, tables.Row]:
    rows = {
        row.get("name", ""): row for row in tables.read_table(table, source.notes, "name", "type")
    }
    places = {name: row for row, name in enumerate(source.names)}
    if strangers := [name for name in rows if name not in places]:
        source.notes.append(
            f"{table.name} lists channels that the file lacks: {listed(strangers)}."
        )
    rows = {name: row for name, row in rows.items() if name in places}
    given = {name: row["type"].upper() for name, row in rows.items() if "type" in row}
    # A FIF file knows its MEG sensors better than their one word does.
    types = {places[n]: tables.TYPES.get(t, "misc") for n, t in given.items() if t[:3] != "MEG"}
    retype(source, types, are_stated=True)
    statuses = {name: row["status"].lower() for name, row in rows.items() if "status" in row}
    kept = [name for name in source.details.get("bads", ()) if name not in statuses]
    source.details["bads"] = kept + [name for name, status in statuses.items() if status == "bad"]
    return rows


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


def _is_told(event: Event, told: dict[int, list[str]], sfreq: float) -> bool:
    """Whether the table has an event there that has its label, or that puts its code into words."""
    sample = round(event.onset * sfreq)
    cells = [cell for near in (-1, 0, 1) for cell in told.get(sample + near, ())]
    if not cells or is_break(event.label):
        return False
    bare = event.label.partition("/")[2]
    return bool(_CODE.fullmatch(event.label)) or not {event.label, bare}.isdisjoint(cells)


def _apply_events(table: Path, source: Source, sfreq: float) -> None:
    """The file's own events stay, unless the table tells of them."""
    rows, end = tables.read_table(table, source.notes, "onset"), source.rows.shape[1] / sfreq
    events, details = [], []
    told: dict[int, list[str]] = defaultdict(list)  # by sample
    for row, label in zip(rows, _labels(rows), strict=True):
        onset, duration = (tables.number(row, key, table) for key in ("onset", "duration"))
        given = Event(onset, duration if duration > 0 else 0.0, label)
        for event in cut_to([given], end) if math.isfinite(onset) else ():
            extras = {key: _typed(cell) for key, cell in row.items() if key not in _NOT_EXTRAS}
            channels = tuple(filter(None, row.get("channel", "").split(",")))
            events.append(event)
            told[round(event.onset * sfreq)] += [label, *row.values()]
            details += [EventDetails(event.onset, label, channels, extras)] * bool(
                extras or channels
            )
    if len(events) < len(rows):
        source.notes.append(
            f"{len(rows) - len(events)} row(s) of {table.name} have no onset within the samples."
        )
    own = [event for event in source.events if not _is_told(event, told, sfreq)]
    events, gaps = split_gaps(events, sfreq)
    source.events = sorted(events + [e for e in own if e not in events], key=lambda e: e.onset)
    source.gaps = [*source.gaps, *gaps]
    source.header = replace(source.header, events=(*source.header.events, *details))


def _apply_electrodes(table: Path, path: Path, source: Source) -> None:
    beside = table.with_name(table.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    found = beside if beside.is_file() else _closest(path, "coordsystem.json")
    frame = tables.read_merged(filter(None, [found]))
    system, unit = (
        str(frame.get(f"EEGCoordinate{key}", frame.get(f"iEEGCoordinate{key}", "")))
        for key in ("System", "Units")
    )
    rows = tables.read_table(table, source.notes, "name", "x", "y", "z")
    places = {
        row.get("name", ""): [tables.number(row, axis, table) for axis in "xyz"] for row in rows
    }
    if positions := in_head_frame(places, system, unit):
        source.details["positions"] = positions


def _apply_settings(settings: dict[str, Any], source: Source, sfreq: float) -> None:
    stated, mains = settings.get("SamplingFrequency"), settings.get("PowerLineFrequency")
    if isinstance(stated, int | float) and abs(stated / sfreq - 1) > _MOST_RATE_ERROR:
        source.notes.append(
            f"Its sidecar states {stated:g} Hz, but the file's own {sfreq:g} Hz count."
        )
    if re.fullmatch(r"[1-9]\d*(\.\d*)?", str(mains)):
        source.header = replace(source.header, line_freq=float(str(mains)))
    if isinstance(own := settings.get(OWN_KEY), dict):
        if own.get("version") != VERSION:
            raise ValueError(f"It has format version {own.get('version')}. Upgrade eegsieve.")
        source.details["recipe"], source.is_ours = own.get("recipe"), True
        source.header = replace(source.header, recorded_band=Band(*own["band"]))
        source.events = []  # its markers only repeat the table for other programs


def apply_sidecars(path: Path, source: Source, sfreq: float) -> None:
    """JSON sidecars are merged from the top down, and of the tables the closest counts."""
    settings = tables.read_merged(names.sidecars(path, f"{names.suffix_of(path)}.json"))
    _apply_settings(settings, source, sfreq)
    described: dict[str, Any] = {"settings": settings, "name": path.name}
    if table := _closest(path, "channels.tsv"):
        described["channels"] = _apply_channels(table, source)
    if table := _closest(path, "events.tsv"):
        _apply_events(table, source, sfreq)
        described["events"] = tables.read_merged(names.sidecars(path, "events.json"))
    if table := _closest(path, "electrodes.tsv"):
        _apply_electrodes(table, path, source)
    source.header = replace(source.header, bids=described)
