"""The description that eegsieve stores beside the samples in NPZ, MAT and CSV files."""

import json
from datetime import datetime
from typing import Any

import numpy as np

from eegsieve.io.source import Source
from eegsieve.io.storage import allocate
from eegsieve.recording.core import Event, Recording, all_channels

KEY = "eegsieve"
VERSION = 1


def describe(recording: Recording) -> dict[str, Any]:
    channels = all_channels(recording)
    return {
        "version": VERSION,
        "sfreq": recording.sfreq,
        "names": [name for name, _, _ in channels],
        "kinds": [kind for _, kind, _ in channels],
        "events": recording.events,
        "gaps": recording.gaps,
        "bads": recording.bads,
        "start": recording.start and recording.start.isoformat(),
        "positions": {name: list(map(float, at)) for name, at in recording.positions.items()},
        "recipe": recording.recipe,
    }


def restore(rows: np.ndarray, description: dict[str, Any]) -> Source:
    if description["version"] != VERSION:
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
        details=details,
    )


def to_variables(recording: Recording) -> dict[str, Any]:
    """Plain variables for people, and the whole description for reading back."""
    other = np.array([channel.data for channel in recording.other]).reshape(-1, recording.n_times)
    return {
        "data": recording.data,
        "sfreq": recording.sfreq,
        "ch_names": np.array(recording.ch_names),
        "other_data": other,
        "other_names": np.array([channel.name for channel in recording.other], dtype=str),
        "event_onsets": np.array([event.onset for event in recording.events]),
        "event_durations": np.array([event.duration for event in recording.events]),
        "event_labels": np.array([event.label for event in recording.events], dtype=str),
        KEY: json.dumps(describe(recording)),
    }


def from_variables(variables: dict[str, Any]) -> Source:
    description = json.loads(str(variables[KEY]))
    n_eeg = description.get("kinds", []).count("eeg") or 1
    data = np.reshape(variables["data"], (n_eeg, -1))
    other = np.reshape(variables["other_data"], (-1, data.shape[1]))
    rows = allocate(len(data) + len(other), data.shape[1])
    rows[:n_eeg], rows[n_eeg:] = data, other
    return restore(rows, description)
