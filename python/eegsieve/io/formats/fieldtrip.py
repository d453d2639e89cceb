"""FieldTrip's raw, epoched and time-locked structures."""

from typing import Any

import numpy as np

from eegsieve.io.channel_types import rescale
from eegsieve.io.source import Hints, Source, distinct, microvolts_per, shortest_within
from eegsieve.io.units import assume_volts_if_tiny
from eegsieve.io.variables import records_of, text_of
from eegsieve.methods.spatial.frames import Frame, in_head_frame
from eegsieve.recording.channels import VOLTAGE_KINDS, kind_of, kind_of_type
from eegsieve.recording.events import Event
from eegsieve.recording.header import ChannelDetails, Header

_TYPES = {"trigger": "stim", "digital trigger": "stim", "analog trigger": "stim", "headloc": "misc"}
_TYPES |= {name: name for name in ("eog", "ecg", "emg", "misc", "seeg", "ecog", "dbs")}


def is_structure(value: Any) -> bool:
    is_labelled = isinstance(value, dict) and "label" in value
    return (
        is_labelled
        and bool(value.keys() & {"trial", "avg"})
        and bool(value.keys() & {"time", "fsample"})
    )


def _texts(value: Any) -> list[str]:
    return [str(each).strip() for each in np.ravel(value if value is not None else [])]


def _by_label(structure: Any, field: str) -> dict[str, Any]:
    """One of the fields of `hdr`, `elec` or `grad` that has an entry for each of its labels."""
    if not isinstance(structure, dict) or field not in structure:
        return {}
    labels = _texts(structure.get("label"))
    values = np.reshape(structure[field], (-1, 3)) if "pos" in field else _texts(structure[field])
    return dict(zip(labels, values, strict=True)) if len(labels) == len(values) else {}


def _trials(data: dict[str, Any], n_channels: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each trial's samples and, if they are given, its times."""
    trials, times = data["trial" if "trial" in data else "avg"], data.get("time", [])
    if not isinstance(trials, list):  # one trial, or all in one array
        is_stacked = str(data.get("dimord", "")).startswith(("rpt", "subj")) or np.ndim(trials) == 3
        trials = list(trials) if is_stacked else [trials]
    if any(np.ndim(trial) == 2 and len(trial) != n_channels for trial in trials):
        raise ValueError(
            f"Its FieldTrip structure has {n_channels} labels, and trials of other sizes."
        )
    is_each = isinstance(times, list) and len(times) == len(trials)
    own_times = times if is_each else [times] * len(trials)
    matrices = [np.reshape(trial, (n_channels, -1)) for trial in trials]
    return matrices, [np.ravel(each).astype(float) for each in own_times]


def _channels(source: Source, data: dict[str, Any], hints: Hints) -> None:
    names, hdr, elec = source.names, data.get("hdr"), data.get("elec")
    types = (
        dict.fromkeys(_texts(data["grad"].get("label")), "misc")
        if isinstance(data.get("grad"), dict)
        else {}
    )
    for name, given in (_by_label(elec, "chantype") | _by_label(hdr, "chantype")).items():
        if stated := "misc" if given.startswith(("meg", "ref")) else _TYPES.get(given):
            types[name] = stated
    types |= {name: "misc" for name in names if name.startswith("MEG")}
    source.kinds = [kind_of_type(types[n]) if n in types else kind_of(n) for n in names]

    # `elec` says volts whatever the samples are in, so only the header is believed.
    is_voltage, units = np.isin(source.kinds, VOLTAGE_KINDS), _by_label(hdr, "chanunit")
    scales = np.array([microvolts_per(units.get(name, "")) or 0 for name in names]) * is_voltage
    source.unit_stated = (scales > 0).tolist()
    known = {name: units[name] for name, scale in zip(names, scales, strict=True) if scale}
    source.header = Header({n: ChannelDetails(types.get(n), unit=known.get(n, "")) for n in names})
    rescale(source, np.where(scales > 0, scales, 1.0))
    assume_volts_if_tiny(source, hints)
    if places := _by_label(elec, "chanpos") or _by_label(elec, "elecpos"):
        system, unit = (str(data["elec"].get(key, "")) for key in ("coordsys", "unit"))
        source.details["positions"] = in_head_frame(places, Frame(system, unit))[0]


def _listed_events(data: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that ft_definetrial left in `cfg`."""
    events = data["cfg"].get("event", []) if isinstance(data.get("cfg"), dict) else []
    return records_of(events, "sample")


def _events(
    data: dict[str, Any], times: list[np.ndarray], edges: list[int], sfreq: float
) -> list[Event]:
    """One at each trial's time zero, and those of the original file that fall within a trial."""
    n_trials, events = len(times), []
    codes = np.ravel(data.get("trialinfo", []))
    has_codes = codes.dtype.kind in "fiu" and len(codes) and len(codes) % n_trials == 0
    for index, own in enumerate(times if has_codes or n_trials > 1 else ()):
        label = f"{codes[index * len(codes) // n_trials]:.15g}" if has_codes else "trial"
        zero = int(abs(own).argmin()) if len(own) else 0
        events.append(Event((edges[index] + zero) / sfreq, 0.0, label))
    spans = np.reshape(data.get("sampleinfo", []), (-1, 2)).astype(float)
    if len(spans) != n_trials or (abs(np.diff(spans)[:, 0] + 1 - np.diff(edges)) > 0.5).any():
        return events  # after resampling, the events' samples mean nothing
    for event in _listed_events(data):
        label = "/".join(filter(None, (text_of(event.get(key)) for key in ("type", "value"))))
        sample = float(event["sample"])
        for index in np.flatnonzero((spans[:, 0] <= sample) & (sample <= spans[:, 1])).tolist():
            events.append(Event((edges[index] + sample - spans[index, 0]) / sfreq, 0.0, label))
    return sorted(events)


def from_structure(data: dict[str, Any], hints: Hints) -> Source:
    """The trials end to end, with a gap between each two."""
    names, notes = _texts(data["label"]), list[str]()
    trials, times = _trials(data, len(names))
    stated = np.ravel(data.get("fsample", []))
    if not len(stated) and len(times[0]) < 2:
        raise ValueError("Its FieldTrip structure has neither fsample nor two times.")
    sfreq = float(stated[0]) if len(stated) else shortest_within(1 / np.diff(times[0]).mean(), 1e-6)
    edges = np.cumsum([0, *(trial.shape[1] for trial in trials)]).tolist()
    rows = np.hstack(trials).astype(float, order="C", copy=False)
    source = Source(rows, sfreq, distinct(names, notes), rate_stated=bool(len(stated)), notes=notes)
    source.events, source.gaps = _events(data, times, edges, sfreq), edges[1:-1]
    if trials[1:]:
        notes.append(f"The file holds {len(trials)} epochs, which were laid end to end.")
    _channels(source, data, hints)
    return source
