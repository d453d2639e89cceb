"""XDF, the format of the Lab Streaming Layer: one stream is the EEG, and others mark events."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source, check_size, distinct, microvolts_per
from eegsieve.io.tables.clock import rate_and_gaps
from eegsieve.recording.channels import VOLTAGE_KINDS, kind_of
from eegsieve.recording.events import Event
from eegsieve.recording.header import ChannelDetails, Header

Stream = dict[str, Any]
_MOST_DRIFT = 0.01  # of the nominal rate, by which a sound device's own may differ
_LONGEST_STEP = 5  # times the nominal one, that a sampled stream usually takes
_STRAIGHT_SECONDS = 10.0
_MARKER_TYPE = re.compile(r"(?i)marker|trigger|event")
_KINDS = {"eeg": "eeg", "eog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg", "trigger": "stim"}
_KINDS |= dict.fromkeys(("marker", "markers", "stim", "trg"), "stim")
_UNTYPED = ("", "exg", "ref", "unknown")


def _field(node: Any, *keys: str) -> Any:
    """pyxdf wraps each element of the XML in a list."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _title(stream: Stream) -> str:
    info = stream["info"]
    return f"{_field(info, 'name')} (id {info['stream_id']}, type {_field(info, 'type') or 'none'})"


def _nominal_rate(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _is_sampled(stream: Stream) -> bool:
    """Whether it keeps anywhere near its rate. Some state one, and send only their few events."""
    steps = np.diff(stream["time_stamps"]) * _nominal_rate(stream)
    return bool(steps.any()) and np.median(steps) < _LONGEST_STEP


def _marks_events(stream: Stream) -> bool:
    info = stream["info"]
    if _field(info, "channel_format") == "string" or _MARKER_TYPE.search(_field(info, "type")):
        return True
    is_eeg = _field(info, "type").upper() == "EEG" and _nominal_rate(stream) > 0
    return _field(info, "channel_count") == "1" and not is_eeg and not _is_sampled(stream)


def _markers_of(stream: Stream) -> tuple[np.ndarray, Any]:
    """The stamps and the values. A sampled trigger line has one wherever a code begins."""
    stamps, values = stream["time_stamps"], stream["time_series"]
    if isinstance(values, np.ndarray) and _is_sampled(stream):
        is_new = np.diff(values, axis=0, prepend=0).any(axis=1) & values.any(axis=1)
        return stamps[is_new], values[is_new]
    return stamps, values


def _choose(signals: list[Stream], wanted: str | None) -> Stream:
    if not signals:
        raise ValueError("None of its streams holds samples of a signal.")
    if wanted is None:
        found = [s for s in signals if _field(s["info"], "type").upper() == "EEG"] or signals
        problem = "Several streams could be the EEG"
    else:
        found = [
            s for s in signals if wanted in (_field(s["info"], "name"), str(s["info"]["stream_id"]))
        ]
        problem = f"There is no single stream {wanted!r}"
    if len(found) != 1:
        raise ValueError(
            f"{problem}. Choose by name or id with variable= (--stream), from: "
            f"{listed(map(_title, found or signals), 20)}."
        )
    return found[0]


def _timing(stream: Stream, notes: list[str]) -> tuple[float | None, list[int], bool]:
    """The rate, the gaps, and whether that rate is the one that the stream states."""
    nominal = _nominal_rate(stream)
    measured, gaps = rate_and_gaps(stream["time_stamps"] - stream["time_stamps"][0], False)
    if nominal and (measured is None or abs(measured / nominal - 1) < _MOST_DRIFT):
        return nominal, gaps, True
    if nominal:
        notes.append(f"The stream states {nominal:g} Hz, but its time stamps show {measured:g} Hz.")
    return measured, gaps, False


def _clock(stamps: np.ndarray, gaps: list[int], sfreq: float) -> tuple[list[float], np.ndarray]:
    """Some samples and their times, between which the clock runs straight.

    A line through a few seconds of stamps evens out their jitter, and still follows a rate that
    creeps.
    """
    knots, times = list[float](), list[float]()
    for begin, end in zip([0, *gaps], [*gaps, len(stamps)], strict=True):
        count = max(min(round((end - begin) / sfreq / _STRAIGHT_SECONDS), (end - begin) // 2), 1)
        for samples in np.array_split(np.arange(begin, end), count):
            middle, own = samples.mean(), stamps[samples]
            step = np.polyfit(samples - middle, own - own[0], 1)[0] if len(own) > 1 else 1 / sfreq
            places = [begin] * (begin in samples) + [middle] + [end] * (end - 1 in samples)
            knots += places
            times += [own.mean() + step * (place - middle) for place in places]
    return knots, np.maximum.accumulate(times)


def _events(
    markers: list[Stream], stamps: np.ndarray, gaps: list[int], sfreq: float, notes: list[str]
) -> list[Event]:
    """One in a gap goes to that gap."""
    knots, rising = _clock(stamps - stamps[0], gaps, sfreq)
    events, n_outside = [], 0
    for own_stamps, series in map(_markers_of, markers):
        moments = own_stamps - stamps[0]
        samples = np.interp(moments, rising, knots)
        is_inside = (moments > rising[0] - 0.5 / sfreq) & (moments < rising[-1] + 0.5 / sfreq)
        n_outside += int(np.count_nonzero(~is_inside))
        for sample, values, inside in zip(samples, series, is_inside, strict=True):
            label = "/".join(v if isinstance(v, str) else f"{v:.15g}" for v in values)
            events += [Event(round(float(sample), 6) / sfreq, 0.0, label)] * bool(inside)
    if n_outside:
        notes.append(f"{n_outside} marker(s) outside the samples were dropped.")
    return sorted(events)


def kind_of_channel(name: str, stated: str) -> str:
    """Many drivers call every channel EEG, so that word alone settles nothing."""
    return kind_of(name) if stated in ("eeg", *_UNTYPED) else _KINDS.get(stated, "misc")


def _describe_channels(source: Source, stream: Stream) -> None:
    described = _field(stream["info"], "desc", "channels")
    channels = described.get("channel", []) if isinstance(described, dict) else []
    if len(channels) != len(source.rows):
        return
    source.names = distinct([_field(each, "label") for each in channels], source.notes)
    source.kinds, stated, details, positions = [], [], {}, {}
    for row, (name, channel) in enumerate(zip(source.names, channels, strict=True)):
        given, unit = _field(channel, "type").lower(), _field(channel, "unit")
        kind = kind_of_channel(name, given)
        scale = microvolts_per(unit) if kind in VOLTAGE_KINDS else 1
        per_count = float(_field(channel, "scaling_factor") or 1)  # as Brain Products send it
        source.rows[row] *= (scale or 1) * (per_count if per_count and kind != "stim" else 1)
        source.kinds.append(kind)
        stated.append(scale is not None)
        details[name] = ChannelDetails(unit=unit)
        if all(place := [_field(channel, "location", axis) for axis in "XYZ"]):
            positions[name] = [float(millimetres) / 1000 for millimetres in place]
    source.unit_stated, source.header = stated, Header(details)
    source.details["positions"] = {name: at for name, at in positions.items() if any(at)}


def read(path: Path, hints: Hints) -> Source:
    with quietly() as notes:
        import pyxdf

        # Its smoothing would hide short gaps.
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signals = [stream for stream in streams if not _marks_events(stream)]
    chosen = _choose(signals, hints.variable)
    check_size(*np.shape(chosen["time_series"])[::-1])
    sfreq, gaps, is_stated = _timing(chosen, notes)
    if others := [_title(stream) for stream in signals if stream is not chosen]:
        notes.append(f"Only the stream {_title(chosen)} was read, and not: {listed(others)}.")
    if "footer" not in chosen:
        notes.append("The stream has no footer, so the file may be cut off.")
    markers = [stream for stream in streams if _marks_events(stream)]
    events = _events(markers, chosen["time_stamps"], gaps, sfreq or hints.sfreq or 1, notes)
    rows = np.array(chosen["time_series"].T, dtype=float, order="C")
    source = Source(rows, sfreq, unit_stated=False, rate_stated=is_stated)
    source.events, source.gaps, source.notes = events, gaps, notes
    _describe_channels(source, chosen)
    return source
