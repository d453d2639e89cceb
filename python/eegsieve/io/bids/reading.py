"""Adds to a recording what its BIDS sidecars say. They win over the file itself."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegsieve._base.text import listed
from eegsieve.io.bids import names, tables
from eegsieve.io.bids.electrodes import apply_electrodes
from eegsieve.io.bids.events import apply_events
from eegsieve.io.channel_types import retype, state_units
from eegsieve.io.source import Source
from eegsieve.recording.events import is_break
from eegsieve.recording.exchange import MNE_LOCK
from eegsieve.recording.header import Band

OWN_KEY, VERSION = "eegsieve", 1  # in the JSON sidecar of what we write
_MOST_RATE_ERROR = 1e-3
_EEG_TYPES = ("EEG", "SEEG", "ECOG", "DBS")
_MEG_SETTINGS = ("crosstalk", "calibration")  # as the `acq` of files that hold no recording


def _apply_channels(table: Path, source: Source) -> dict[str, tables.Row]:
    rows = tables.by_channel(tables.read_table(table, source.notes, "name", "type"), source.names)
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
    state_units(source, {places[name]: row.get("units", "") for name, row in rows.items()})
    statuses = {name: row["status"].lower() for name, row in rows.items() if "status" in row}
    kept = [name for name in source.details.get("bads", ()) if name not in statuses]
    source.details["bads"] = kept + [name for name, status in statuses.items() if status == "bad"]
    return rows


def _assume_contacts(settings: dict[str, Any], source: Source) -> None:
    """In an intracranial recording, a channel whose type nothing states is not on the scalp."""
    is_surface = settings.get("ECOGChannelCount") and not settings.get("SEEGChannelCount")
    pairs = enumerate(zip(source.names, source.kinds, strict=True))
    rows = [
        row for row, (n, kind) in pairs if kind == "eeg" and not source.header.of(n).stated_type
    ]
    retype(source, dict.fromkeys(rows, "ecog" if is_surface else "seeg"), are_stated=True)


def _apply_recording_type(settings: dict[str, Any], source: Source, sfreq: float) -> None:
    """Some give as an epoch's length the time from its first sample to its last."""
    kind, seconds = settings.get("RecordingType"), settings.get("EpochLength")
    if kind not in ("epoched", "discontinuous") or source.gaps:
        return
    n_times = source.rows.shape[1]
    stated = round(seconds * sfreq) if isinstance(seconds, int | float) else 0
    lengths = [each for each in (stated, stated + 1) if stated > 0 and n_times % each == 0]
    if kind == "epoched" and lengths:
        source.gaps = list(range(lengths[0], n_times, lengths[0]))
        source.notes.append(f"The file holds {n_times // lengths[0]} epochs, laid end to end.")
    elif not any(is_break(event.label) for event in source.events):
        source.notes.append(
            f"Its sidecar calls it {kind}, but neither an EpochLength that divides its length nor "
            "an event shows where the breaks are. It is treated as continuous."
        )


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


def _merged(path: Path, ending: str) -> dict[str, Any]:
    return tables.read_merged(names.sidecars(path, ending))


def apply_sidecars(path: Path, source: Source, sfreq: float) -> None:
    """JSON sidecars are merged from the top down, and of the tables the closest counts."""
    settings = _merged(path, f"{names.suffix_of(path)}.json")
    _apply_settings(settings, source, sfreq)
    described: dict[str, Any] = {"settings": settings, "name": path.name}
    if table := names.closest(path, "channels.tsv"):
        described["channels"] = _apply_channels(table, source)
        described["channel_columns"] = _merged(path, "channels.json")
    if names.suffix_of(path) == "ieeg":
        _assume_contacts(settings, source)
    if table := names.closest(path, "events.tsv"):
        described["events"] = _merged(path, "events.json")
        is_ours = OWN_KEY in settings  # then its markers only repeat the table for other programs
        described["markers"] = apply_events(table, described["events"], source, sfreq, is_ours)
    _apply_recording_type(settings, source, sfreq)
    if table := names.closest(path, "electrodes.tsv"):
        described |= apply_electrodes(table, path, source)
    source.header = replace(source.header, bids=described)


def _has_eeg_channels(fif: Path) -> bool:
    import mne

    with MNE_LOCK:
        types = mne.io.read_info(fif, verbose="error").get_channel_types()
    return any(each.upper() in _EEG_TYPES for each in types)


def is_meg_alone(path: Path) -> bool:
    """Whether it is a MEG file of which nothing says that it holds EEG too."""
    if names.suffix_of(path) != "meg":
        return False
    if names.entities_of(path.name).get("acq") in _MEG_SETTINGS:
        return True
    with suppress(Exception):  # then reading it will tell what is wrong
        if table := names.closest(path, "channels.tsv"):
            rows = tables.read_table(table, [], "type")
            return not any(row.get("type", "").upper() in _EEG_TYPES for row in rows)
        settings = _merged(path, "meg.json")
        if "EEGChannelCount" not in settings and path.suffix == ".fif":
            return not _has_eeg_channels(path)
        return not any(settings.get(f"{kind}ChannelCount") for kind in _EEG_TYPES)
    return False
