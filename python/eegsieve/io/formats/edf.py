"""Reads EDF, EDF+ and BDF."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np

from eegsieve._base.text import listed
from eegsieve.backends.packing import INT24, Packing
from eegsieve.io.formats import edf_extras, edf_identity, edf_rates, edf_scales
from eegsieve.io.formats.edf_annotations import read_timeline
from eegsieve.io.formats.edf_header import EdfHeader, read_header
from eegsieve.io.source import Hints, Source, distinct, may_be_voltage, microvolts_per
from eegsieve.io.triggers import add_biosemi_restarts, add_trigger_events
from eegsieve.methods.spatial.electrodes import derivation_of
from eegsieve.recording.channels import (
    INTRACRANIAL_TYPES,
    VOLTAGE_KINDS,
    kind_of,
    kind_of_type,
)
from eegsieve.recording.events import split_gaps
from eegsieve.recording.header import ChannelDetails, Header
from eegsieve.recording.packed import Packed, SharedFile
from eegsieve.recording.samples import Amended, Matrix, Row, Samples, Stack
from eegsieve.recording.workspace import Workspace

_STATUS_BITS = 17  # the codes and the restart flag; MNE keeps the same


@dataclass(slots=True)
class _Signal:
    index: int
    kind: str
    details: ChannelDetails
    gain: float
    shift: float
    is_status: bool


@lru_cache(maxsize=4096)
def _kind(label: str, unit: str, is_slower: bool) -> str:
    """A channel without a unit that is slower than the voltages holds states, as of sleep."""
    kind, is_voltage = kind_of(label), microvolts_per(unit) is not None
    holds_states = is_slower and kind == "eeg" and not is_voltage and not derivation_of(label)
    return "misc" if kind in VOLTAGE_KINDS and (holds_states or not may_be_voltage(unit)) else kind


def _signal(header: EdfHeader, index: int, voltage_count: int) -> _Signal:
    label, unit = header.fields["label"][index], header.fields["unit"][index]
    transducer = header.fields["transducer"][index]
    count, prefix = header.counts[index], label.partition(" ")[0].lower()
    tagged = edf_extras.tagged_type(header, index)
    stated = tagged or (prefix if prefix in INTRACRANIAL_TYPES and " " in label else None)
    kind = kind_of_type(stated) if stated else _kind(label, unit, count < voltage_count)
    is_status = header.is_bdf and label.lower() == "status"
    calibration = None if is_status else header.calibrations[index]
    gain, shift = 1.0, 0.0
    if calibration:
        low, high, digital_low, digital_high = calibration
        gain = (high - low or 1) / (digital_high - digital_low or 1)
        shift = low - digital_low * gain
    scale = (kind in VOLTAGE_KINDS and microvolts_per(unit)) or 1
    if tagged and kind not in VOLTAGE_KINDS:
        unit, scale = edf_scales.unit_before(unit, tagged)
        calibration = calibration if scale == 1 else None
    details = ChannelDetails(
        stated_type=stated,
        unit=unit,
        transducer="" if transducer == f"eegsieve {tagged}" else transducer,
        prefiltering=header.fields["prefiltering"][index],
        calibration=calibration,
    )
    return _Signal(index, kind, details, gain * scale, shift * scale, is_status)


def _packed(file: SharedFile, header: EdfHeader, signals: list[_Signal]) -> Samples:
    """Of signals with one rate."""
    count, offsets = header.counts[signals[0].index], header.offsets()
    packing = Packing(
        INT24 if header.is_bdf else "<i2",
        np.array([offsets[signal.index] for signal in signals]),
        header.sample_bytes,
        count,
        header.record_bytes,
    )
    gains, shifts = np.transpose([(signal.gain, signal.shift) for signal in signals])
    samples = Packed(file, packing, header.n_records * count, gains, shifts)
    is_status = np.array([signal.is_status for signal in signals])

    def mask_status(block: np.ndarray, rows: np.ndarray, _: int) -> None:
        for place in np.flatnonzero(is_status[rows]):
            block[place] = block[place].astype(np.int32) & (1 << _STATUS_BITS) - 1

    return Amended(samples, mask_status) if is_status.any() else samples


def _samples(
    file: SharedFile, header: EdfHeader, signals: list[_Signal], workspace: Workspace
) -> Matrix:
    full = _packed(file, header, [each for each in signals if not each.details.per_record])
    if len(full) == len(signals):
        return full
    full_rows = (Row(full, row) for row in range(len(full)))

    def row_of(signal: _Signal) -> Row:
        if not signal.details.per_record:
            return next(full_rows)
        own, n_times = _packed(file, header, [signal]), full.shape[1]
        if own.shape[1] > n_times:
            return edf_rates.thinned(own, n_times, signal.kind == "stim", workspace)
        return edf_rates.raised(own, n_times, signal.kind in VOLTAGE_KINDS, workspace)

    return Stack([row_of(signal) for signal in signals])


def _signals(header: EdfHeader) -> list[_Signal]:
    """Those that have samples."""
    indices = [index for index in header.signals if header.counts[index]]
    if empty := [header.fields["label"][i] for i in header.signals if i not in indices]:
        header.notes.append(f"Signals without samples were left out: {listed(empty)}.")
    units = header.fields["unit"]
    voltage_count = max((header.counts[i] for i in indices if microvolts_per(units[i])), default=0)
    signals = [_signal(header, index, voltage_count) for index in indices]
    ranges = {header.fields["label"][s.index]: s.details.calibration for s in signals}
    if blank := [name for name, r in ranges.items() if r and (r[0] == r[1] or r[2] == r[3])]:
        header.notes.append(f"The header gives no range, and so no scale, for: {listed(blank)}.")
    return signals


def _read_status(source: Source) -> None:
    add_trigger_events(source)
    add_biosemi_restarts(source)
    # Other programs know these events only as annotations, so they are written as such.
    unread = (*source.header.unread, "the amplifier's flags in the top 7 bits of Status")
    source.header = replace(source.header, implied_events=frozenset(), unread=unread)


def read(path: Path, hints: Hints) -> Source:
    header, file = read_header(path), SharedFile.open(path)
    signals = _signals(header)
    names = distinct([header.fields["label"][each.index] for each in signals], header.notes)
    counts = [header.counts[each.index] for each in signals]
    kinds, details = [each.kind for each in signals], [each.details for each in signals]
    count = edf_rates.count_of_the_eeg(counts, names, kinds, details, hints)
    faster = {}
    for name, each, own in zip(names, signals, counts, strict=True):
        if own != count:
            each.details = each.details._replace(per_record=own)
        if own > count:
            faster[name] = hints.workspace.settled(_packed(file, header, [each]))
    sfreq, timeline = header.rate(count), read_timeline(file, header, names, count)
    events, gaps = split_gaps(timeline.marks, sfreq)
    start = edf_identity.start_of(header.recording, header.date, header.time)
    filtered = (each.details.prefiltering for each in signals if not each.is_status)
    source = Source(
        _samples(file, header, signals, hints.workspace),
        sfreq,
        names,
        [each.kind for each in signals],
        [microvolts_per(each.details.unit) is not None for each in signals],
        events=events,
        gaps=gaps + timeline.gaps,
        notes=header.notes,
        header=Header(
            channels={name: each.details for name, each in zip(names, signals, strict=True)},
            events=timeline.details,
            recorded_band=edf_identity.band_of(filtered),
            subject=edf_identity.subject_of(header.patient),
            edf_patient=header.patient,
            edf_recording=header.recording,
            per_record=count,
            faster=faster,
            unread=("how long each pause lasted",) * bool(timeline.gaps),
        ),
        details={"start": start and start + timedelta(seconds=timeline.delay)},
        complete=_read_status if any(each.is_status for each in signals) else None,
    )
    source.is_ours = any(edf_extras.tagged_type(header, each.index) for each in signals)
    edf_extras.restore(source, sfreq)
    if timeline.n_outside:
        source.notes.append(f"{timeline.n_outside} annotation(s) outside the samples were dropped.")
    source.notes += edf_rates.notes_on(counts, names, count, sfreq)
    return source
