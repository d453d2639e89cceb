"""GDF. MNE reads it, but knows few spellings of a unit and takes all others for volts."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.io.channel_types import rescale
from eegsieve.io.formats import edf_rates
from eegsieve.io.formats.edf_header import field_text
from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source, may_be_voltage, microvolts_per
from eegsieve.io.through_mne import described, from_raw, with_ending
from eegsieve.io.units import assume_volts_if_tiny
from eegsieve.recording.channels import VOLTAGE_KINDS, kind_of, per_si_unit
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import description_of
from eegsieve.recording.header import ChannelDetails
from eegsieve.recording.samples import Stack

_FIXED_BYTES, _BYTES_BEFORE_UNITS = 256, 16 + 80  # the latter for each channel
_FIRST_WITH_CODES = 1.9  # the version
_FIRST_WITH_A_FRACTIONAL_EVENT_RATE = 1.94
_VOLTAGE_CODES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}  # of ISO/IEEE 11073


def _units(path: Path) -> list[str]:
    with path.open("rb") as stream:
        fixed = stream.read(_FIXED_BYTES)
        [count] = struct.unpack_from("<H", fixed, 252)
        has_codes = float(fixed[4:8]) >= _FIRST_WITH_CODES
        stream.seek(count * _BYTES_BEFORE_UNITS, 1)
        texts = [field_text(stream.read(6 if has_codes else 8)) for _ in range(count)]
        codes = np.frombuffer(stream.read(2 * count), "<u2").tolist() if has_codes else [0] * count
    return [_VOLTAGE_CODES.get(code, text) for code, text in zip(codes, texts, strict=True)]


def _event_rate(path: Path, layout: dict[str, Any]) -> float:
    """At which the event table counts its positions; 0 if it does not say."""
    with path.open("rb") as stream:
        stream.seek(
            int(layout["data_offset"]) + int(layout["n_records"]) * int(layout["bytes_tot"])
        )
        head = stream.read(8).ljust(8, b"\0")
    if layout["number"] < _FIRST_WITH_A_FRACTIONAL_EVENT_RATE:
        return int.from_bytes(head[1:4], "little")
    return struct.unpack_from("<f", head, 4)[0]


def _at_a_lower_rate(raw: Any, count: int, event_rate: float, hints: Hints) -> Source:
    """With `count` samples in a record. MNE has raised every channel to the fastest's rate."""
    layout, workspace, fastest = raw._raw_extras[0], hints.workspace, raw.info["sfreq"]
    counts, n_times = layout["n_samps"].tolist(), count * int(layout["n_records"])
    sfreq, info = fastest * n_times / raw.n_times, raw.info.copy()
    with info._unlock():
        info["sfreq"], info["lowpass"] = sfreq, min(info["lowpass"], sfreq / 2)
    description, rows = description_of(raw, info), []
    for row, (own, kind) in enumerate(zip(counts, description["kinds"], strict=True)):
        with quietly():  # in one piece, or MNE's resampling would leave seams
            samples = raw.get_data([row], verbose=False) * per_si_unit([kind])
        if own > count or kind == "stim":
            rows.append(edf_rates.thinned(samples, n_times, kind == "stim", workspace))
        else:
            rows.append(edf_rates.resampled(samples[0], n_times, workspace))
    source, stretch = described(Stack(rows), description), fastest / (event_rate or fastest)
    source.events = [Event(stretch * at, stretch * span, text) for at, span, text in source.events]
    faster = [name for name, own in zip(source.names, counts, strict=True) if own > count]
    source.header = replace(source.header, unread=(f"the higher rate of {listed(faster, 4)}",))
    source.notes += edf_rates.notes_on(counts, source.names, count, sfreq)
    return source


def _source(raw: Any, path: Path, units: list[str], hints: Hints) -> Source:
    """At the rate of the EEG."""
    layout, names = raw._raw_extras[0], raw.ch_names
    pairs = zip(map(kind_of, names), units, strict=True)
    kinds = [kind if may_be_voltage(unit) else "misc" for kind, unit in pairs]
    details = [ChannelDetails()] * len(names)
    count = edf_rates.count_of_the_eeg(layout["n_samps"].tolist(), names, kinds, details, hints)
    if count >= layout["max_samp"]:
        return from_raw(raw, hints)
    return _at_a_lower_rate(raw, count, _event_rate(path, layout), hints)


def read(path: Path, hints: Hints) -> Source:
    with with_ending(path, ".gdf") as named:
        with quietly() as notes:
            import mne

            raw = mne.io.read_raw_gdf(named, verbose="warning")
        units = _units(path)
        source = _source(raw, path, units, hints)
    source.notes += notes
    factors, channels = np.ones(len(units)), dict(source.header.channels)
    for row, (name, unit) in enumerate(zip(source.names, units, strict=True)):
        scale, applied = microvolts_per(unit), 1e6 * raw._raw_extras[0]["units"][row]
        if source.kinds[row] == "misc" and scale:  # in volts, as any sensor from MNE
            factors[row] = scale / applied
        elif source.kinds[row] in VOLTAGE_KINDS:
            factors[row] = (scale or 1) / applied
            channels[name] = channels[name]._replace(unit=unit)
            source.kinds[row] = source.kinds[row] if may_be_voltage(unit) else "misc"
    source.header = replace(source.header, channels=channels)
    source.unit_stated = [microvolts_per(unit) is not None for unit in units]
    rescale(source, factors)
    assume_volts_if_tiny(source, hints)
    return source
