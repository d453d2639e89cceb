"""The description that eegsieve stores beside the samples in NPZ, MAT and CSV files."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from eegsieve.io.mapped import samples_of
from eegsieve.io.source import Source
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event
from eegsieve.recording.header import NO_HEADER, Band, ChannelDetails, EventDetails, Header
from eegsieve.recording.listing import Channel, all_channels
from eegsieve.recording.samples import Matrix, Stack, channels_of

KEY = "eegsieve"
VERSION = 2  # version 1 has no "header"
_PLAIN_FIELDS = ("first_sample", "edf_patient", "edf_recording", "per_record")


def _header_to_json(header: Header, with_info: bool) -> dict[str, Any]:
    subject = {k: v.isoformat() if isinstance(v, date) else v for k, v in header.subject.items()}
    return {key: getattr(header, key) for key in _PLAIN_FIELDS} | {
        "channels": {
            name: {key: value for key, value in details._asdict().items() if value}
            for name, details in header.channels.items()
        },
        "events": header.events,
        "implied_events": sorted(header.implied_events),
        "recorded_band": header.recorded_band,
        "cleaned_band": header.cleaned_band,
        "references": header.references,
        "subject": subject,
        "line_freq": header.line_freq,
        "info": header.info.to_json_dict() if with_info and header.info is not None else None,
    }


def _header_from_json(stored: dict[str, Any]) -> Header:
    subject, info = dict(stored["subject"]), stored["info"]
    if "birthday" in subject:
        subject["birthday"] = date.fromisoformat(subject["birthday"])
    if info is not None:
        import mne

        info = mne.Info.from_json_dict(info)
    return Header(
        channels={name: ChannelDetails(**details) for name, details in stored["channels"].items()},
        events=tuple(
            EventDetails(at, label, tuple(n), more) for at, label, n, more in stored["events"]
        ),
        implied_events=frozenset(Event(*event) for event in stored["implied_events"]),
        recorded_band=Band(*stored["recorded_band"]),
        cleaned_band=Band(*stored["cleaned_band"]),
        references=stored.get("references", {}),
        subject=subject,
        line_freq=stored.get("line_freq"),
        info=info,
        **{key: stored[key] for key in _PLAIN_FIELDS},
    )


def describe(recording: Recording, channels: Sequence[Channel], with_info: bool) -> dict[str, Any]:
    """`channels` are in the order in which their samples are stored."""
    return {
        "version": VERSION,
        "sfreq": recording.sfreq,
        "names": [channel.name for channel in channels],
        "kinds": [channel.kind if channel.row is None else "eeg" for channel in channels],
        "events": recording.events,
        "gaps": recording.gaps,
        "bads": recording.bads,
        "start": recording.start and recording.start.isoformat(),
        "positions": {name: list(map(float, at)) for name, at in recording.positions.items()},
        "recipe": recording.recipe,
        "header": _header_to_json(recording._header, with_info),
    }


def restore(rows: Matrix, description: dict[str, Any]) -> Source:
    if description["version"] not in range(1, VERSION + 1):
        raise ValueError(f"It has format version {description['version']}. Upgrade eegsieve.")
    if len(rows) != len(description["names"]):
        raise ValueError(f"It describes {len(description['names'])} channels but has {len(rows)}.")
    details = {key: description[key] for key in ("bads", "positions", "recipe")}
    details["start"] = description["start"] and datetime.fromisoformat(description["start"])
    return Source(
        rows,
        description["sfreq"],
        description["names"],
        description["kinds"],
        events=[Event(*event) for event in description["events"]],
        gaps=description["gaps"],
        header=_header_from_json(description["header"]) if "header" in description else NO_HEADER,
        details=details,
        is_ours=True,
    )


def to_variables(recording: Recording) -> dict[str, Any]:
    """Plain variables for people, and the whole description for reading back.

    "data" and "other_data" may be Samples.
    """
    by_name = {channel.name: channel for channel in all_channels(recording)}
    other_names = [channel.name for channel in recording.other]
    channels = [by_name[name] for name in (*recording.ch_names, *other_names)]
    other = [channel.data for channel in recording.other]
    return {
        "data": recording.data,
        "sfreq": recording.sfreq,
        "ch_names": np.array(recording.ch_names),
        "other_data": Stack(other) if other else np.empty((0, recording.n_times)),
        "other_names": np.array(other_names, dtype=str),
        "event_onsets": np.array([event.onset for event in recording.events]),
        "event_durations": np.array([event.duration for event in recording.events]),
        "event_labels": np.array([event.label for event in recording.events], dtype=str),
        KEY: json.dumps(describe(recording, channels, with_info=True)),
    }


def from_variables(variables: dict[str, Any]) -> Source:
    description = json.loads(str(variables[KEY]))
    n_eeg = description.get("kinds", []).count("eeg") or 1
    data = np.reshape(variables["data"], (n_eeg, -1))
    other = np.reshape(variables["other_data"], (-1, data.shape[1]))
    parts = [samples_of(matrix) for matrix in (data, other) if len(matrix)]
    return restore(Stack([row for part in parts for row in channels_of(part)]), description)
