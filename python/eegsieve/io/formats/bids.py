"""Writes one recording of a BIDS derivative: BrainVision's files and their sidecars."""

import tomllib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base.version import __version__
from eegsieve.io.bids import names, tables
from eegsieve.io.bids.electrodes import position_texts
from eegsieve.io.bids.events import event_texts
from eegsieve.io.bids.reading import OWN_KEY, VERSION
from eegsieve.io.destination import Destination
from eegsieve.io.formats.brainvision_writer import one_line, unit_of, write_files
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import Channel, all_bads, all_channels, main_types

_COUNTED = {"EEG": "EEG", "ECOG": "ECOG", "SEEG": "SEEG", "EOG": "EOG", "ECG": "ECG", "EMG": "EMG"}
_COUNTED |= {"TRIG": "Trigger", "MISC": "Misc"}
_BIDS_TYPES = {mne_type: name for name, mne_type in reversed(tables.TYPES.items())}
_CUTOFFS = ("low_cutoff", "high_cutoff")
_STANDARD_COLUMNS = {"name", "type", "units", "description", "sampling_frequency", "reference"}
_STANDARD_COLUMNS |= {*_CUTOFFS, "notch", "status", "status_description"}
# These name files of the source dataset, or are worked out anew.
_OF_THE_SOURCE_ALONE = (
    "IntendedFor",
    "AssociatedEmptyRoom",
    "Sources",
    "RawSources",
    "EpochLength",
)


def _channel_rows(recording: Recording, channels: Sequence[Channel]) -> list[dict[str, Any]]:
    """The source's further columns stay."""
    header, bads, rows = recording._header, all_bads(recording), []
    for channel in channels:
        row: dict[str, Any] = dict(header.bids.get("channels", {}).get(channel.name, {}))
        row["type"] = _type_of(channel, row.get("type", "").upper())
        if channel.row is not None:
            row |= _edges(row, header.band)
        if channel.name in header.references:
            row["reference"] = header.references[channel.name]
        status = "bad" if channel.name in bads else "good"
        if row.get("status", "").lower() == "bad" and status == "good":
            row["status_description"] = "bad in the source; interpolated"
        row |= {"name": one_line(channel.name), "units": unit_of(recording, channel)}
        rows.append(row | {"sampling_frequency": recording.sfreq, "status": status})
    return rows


def _type_of(channel: Channel, stated: str) -> str:
    """The source's word, if that is still true and may say more than MNE's."""
    own = _BIDS_TYPES.get(channel.mne_type, "MISC")
    is_still_true = _BIDS_TYPES[tables.TYPES.get(stated, "misc")] == own
    return stated if stated and is_still_true else own


def _channel_texts(recording: Recording, rows: list[dict[str, Any]], suffix: str) -> dict[str, str]:
    """BIDS allows a further column only if it is described."""
    leading = ["name", "type", "units", *(_CUTOFFS if suffix == "ieeg" else ())]
    standard = {*_STANDARD_COLUMNS, *(["group"] if suffix == "ieeg" else ())}
    given = recording._header.bids.get("channel_columns", {})
    further = {key: None for row in rows for key in row if key not in standard}
    meanings = {key: given.get(key, {"Description": "As in the source"}) for key in further}
    texts = {"channels.tsv": tables.table_text(rows, *leading)}
    return texts | ({"channels.json": tables.json_text(meanings)} if meanings else {})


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


def _reference_of(recording: Recording, steps: list[dict[str, Any]]) -> str | None:
    """That of the scalp channels, if there are any. From a FIF file only the recipe tells it."""
    given = recording._header.references
    pairs = zip(recording.ch_names, main_types(recording), strict=True)
    scalp = [name for name, mne_type in pairs if mne_type == "eeg"]
    if given:
        return next((given[name] for name in scalp if name in given), next(iter(given.values())))
    for step in reversed(steps) if len(scalp) > 1 else ():
        if step["step"] in ("rereference", "common_average"):
            reference = step.get("reference", "average")
            return reference if isinstance(reference, str) else ", ".join(reference)
    return None


def _continuity(recording: Recording, source: dict[str, Any]) -> dict[str, Any]:
    lengths = set(np.diff([0, *recording.gaps, recording.n_times]).tolist())
    if source.get("RecordingType") == "epoched" and len(lengths) == 1 and recording.gaps:
        return {"RecordingType": "epoched", "EpochLength": lengths.pop() / recording.sfreq}
    is_whole = not recording.gaps and source.get("RecordingType", "continuous") == "continuous"
    return {"RecordingType": "continuous" if is_whole else "discontinuous"}


def _settings(
    recording: Recording, types: list[str], entities: dict[str, str], suffix: str
) -> dict[str, Any]:
    header, source = recording._header, recording._header.bids.get("settings", {})
    counts = Counter(_BIDS_TYPES[tables.TYPES.get(each, "misc")] for each in types)
    reference = "iEEGReference" if suffix == "ieeg" else "EEGReference"
    settings = {"TaskName": entities.get("task", tables.NOTHING), reference: tables.NOTHING}
    settings |= {key: value for key, value in source.items() if key not in _OF_THE_SOURCE_ALONE}
    steps = tomllib.loads(recording.recipe or "").get("steps", [])
    earlier = settings.get("SoftwareFilters")
    filters: dict[str, Any] = dict(earlier) if isinstance(earlier, dict) else {}
    filters |= {f"eegsieve {number}: {step['step']}": step for number, step in enumerate(steps, 1)}
    updates: dict[str, Any] = {
        f"{word}ChannelCount": counts[name]
        for name, word in _COUNTED.items()
        if suffix == "ieeg" or name not in ("ECOG", "SEEG")
    }
    return settings | updates | _continuity(recording, source) | {
        reference: _reference_of(recording, steps) or settings[reference],
        "SamplingFrequency": recording.sfreq,
        "RecordingDuration": recording.duration,
        "PowerLineFrequency": header.line_freq or tables.NOTHING,
        "SoftwareFilters": filters or tables.NOTHING,
        "Description": f"Processed by eegsieve {__version__}",
        OWN_KEY: {"version": VERSION, "recipe": recording.recipe, "band": header.band},
    }  # fmt: skip


def write(recording: Recording, destination: Destination) -> list[str]:
    path, channels = destination.path, all_channels(recording)
    entities, suffix = names.entities_of(path.name), names.suffix_of(path)
    if not entities or path.suffix != ".vhdr":
        raise ValueError(f"A BIDS file is named like sub-01_task-rest_eeg.vhdr, not {path.name}.")
    files = names.written_with(path) | {"coordsystem.json": names.shared_frame(path)}
    write_files(recording, channels, destination, files["eeg"], files["vmrk"])
    rows = _channel_rows(recording, channels)
    settings = _settings(recording, [row["type"] for row in rows], entities, suffix)
    texts = {"json": tables.json_text(settings)}
    texts |= _channel_texts(recording, rows, suffix) | event_texts(recording)
    if positions := position_texts(recording, suffix):
        texts["electrodes.tsv"], texts["coordsystem.json"] = positions
    for ending, text in texts.items():
        destination.pending.open(files[ending], text=True).write(text)
    return []
