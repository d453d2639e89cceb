"""Writes one recording of a BIDS derivative: BrainVision's files and their sidecars."""

import tomllib
from collections import Counter
from collections.abc import Sequence
from typing import Any

from eegsieve._version import __version__
from eegsieve.io.bids import names, tables
from eegsieve.io.bids.reading import OWN_KEY, VERSION
from eegsieve.io.destination import Destination
from eegsieve.io.formats.brainvision_writer import one_line, unit_of, write_files
from eegsieve.recording.core import Channel, Recording, all_bads, all_channels, annotations_of
from eegsieve.recording.exchange import details_of

_COUNTED = {"EEG": "EEG", "ECOG": "ECOG", "SEEG": "SEEG", "EOG": "EOG", "ECG": "ECG", "EMG": "EMG"}
_COUNTED |= {"TRIG": "Trigger", "MISC": "Misc"}
_BIDS_TYPES = {mne_type: name for name, mne_type in reversed(tables.TYPES.items())}


def _channel_rows(recording: Recording, channels: Sequence[Channel]) -> list[dict[str, Any]]:
    """The source's further columns stay."""
    header, bads, rows = recording._header, all_bads(recording), []
    for channel in channels:
        row: dict[str, Any] = dict(header.bids.get("channels", {}).get(channel.name, {}))
        if tables.TYPES.get(row.get("type", "").upper(), "misc") != channel.mne_type or not row:
            row["type"] = _BIDS_TYPES.get(channel.mne_type, "MISC")
        if channel.row is not None:
            row |= _edges(row, header.band)
        status = "bad" if channel.name in bads else "good"
        if row.get("status", "").lower() == "bad" and status == "good":
            row["status_description"] = "bad in the source; interpolated"
        row |= {"name": one_line(channel.name), "units": unit_of(recording, channel)}
        rows.append(row | {"sampling_frequency": recording.sfreq, "status": status})
    return rows


def _edges(row: dict[str, Any], band: Any) -> dict[str, float]:
    """The narrower of what the source's table and the recording say."""
    found = {}
    for key, edge, narrower in (
        ("low_cutoff", band.highpass, max),
        ("high_cutoff", band.lowpass, min),
    ):
        stated = str(row.get(key, ""))
        if edge:
            found[key] = (
                narrower(edge, float(stated)) if stated.replace(".", "", 1).isdecimal() else edge
            )
    return found


def _event_rows(recording: Recording) -> list[dict[str, Any]]:
    marks, rows = annotations_of(recording), []
    for (onset, duration, label), details in zip(marks, details_of(recording, marks), strict=True):
        row: dict[str, Any] = {"onset": onset, "duration": duration, "trial_type": label}
        row["sample"] = round(onset * recording.sfreq)
        row |= {"channel": ",".join(details.ch_names)} if details.ch_names else {}
        rows.append({**details.extras, **row})
    return rows


def _reference_of(steps: list[dict[str, Any]]) -> str | None:
    for step in reversed(steps):
        if step["step"] in ("rereference", "common_average"):
            reference = step.get("reference", "average")
            return reference if isinstance(reference, str) else ", ".join(reference)
    return None


def _settings(
    recording: Recording, types: list[str], entities: dict[str, str], suffix: str
) -> dict[str, Any]:
    header, counts = (
        recording._header,
        Counter(_BIDS_TYPES[tables.TYPES.get(t.upper(), "misc")] for t in types),
    )
    reference = "iEEGReference" if suffix == "ieeg" else "EEGReference"
    settings = {"TaskName": entities.get("task", tables.NOTHING), reference: tables.NOTHING}
    settings |= header.bids.get("settings", {})
    steps = tomllib.loads(recording.recipe or "").get("steps", [])
    earlier = settings.get("SoftwareFilters")
    filters: dict[str, Any] = dict(earlier) if isinstance(earlier, dict) else {}
    filters |= {f"eegsieve {number}: {step['step']}": step for number, step in enumerate(steps, 1)}
    updates: dict[str, Any] = {
        f"{word}ChannelCount": counts[name]
        for name, word in _COUNTED.items()
        if suffix == "ieeg" or name not in ("ECOG", "SEEG")
    }
    return settings | updates | {
        reference: _reference_of(steps) or settings[reference],
        "SamplingFrequency": recording.sfreq,
        "RecordingDuration": recording.duration,
        "RecordingType": "discontinuous" if recording.gaps else "continuous",
        "PowerLineFrequency": header.line_freq or tables.NOTHING,
        "SoftwareFilters": filters or tables.NOTHING,
        "Description": f"Processed by eegsieve {__version__}",
        OWN_KEY: {"version": VERSION, "recipe": recording.recipe, "band": header.band},
    }  # fmt: skip


def _positions(recording: Recording, suffix: str) -> dict[str, str]:
    rows = [
        {"name": one_line(name), **dict(zip("xyz", map(float, place), strict=True))}
        for name, place in recording.positions.items()
    ]
    prefix = "iEEG" if suffix == "ieeg" else "EEG"
    frame = {f"{prefix}CoordinateSystem": names.SPACE, f"{prefix}CoordinateUnits": "m"}
    return {"electrodes.tsv": tables.table_text(rows), "coordsystem.json": tables.json_text(frame)}


def write(recording: Recording, destination: Destination) -> list[str]:
    path, channels = destination.path, all_channels(recording)
    entities, suffix = names.entities_of(path.name), names.suffix_of(path)
    if not entities or path.suffix != ".vhdr":
        raise ValueError(f"A BIDS file is named like sub-01_task-rest_eeg.vhdr, not {path.name}.")
    files, rows = names.written_with(path), _channel_rows(recording, channels)
    write_files(recording, channels, destination, files["eeg"], files["vmrk"])
    settings = _settings(recording, [row["type"] for row in rows], entities, suffix)
    texts = {
        "json": tables.json_text(settings),
        "channels.tsv": tables.table_text(rows, "name", "type", "units"),
    }
    if events := _event_rows(recording):
        texts["events.tsv"] = tables.table_text(events, "onset", "duration", "trial_type", "sample")
        if meanings := recording._header.bids.get("events"):
            texts["events.json"] = tables.json_text(meanings)
    if recording.positions:
        texts |= _positions(recording, suffix)
    for ending, text in texts.items():
        destination.pending.open(files[ending], text=True).write(text)
    return []
