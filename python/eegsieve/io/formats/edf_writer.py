"""Writes EDF+, a block of records at a time."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.io.destination import Destination
from eegsieve.io.formats import edf_extras, edf_identity, edf_rates, edf_scales
from eegsieve.io.formats.edf_annotations import AnnotationSignal, ticks_of
from eegsieve.io.formats.edf_header import ANNOTATION_LABELS, SIGNAL_FIELDS
from eegsieve.io.formats.edf_identity import in_ascii
from eegsieve.io.formats.edf_scales import Extent, Scale, number_text, within_field
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import details_of
from eegsieve.recording.listing import Channel, all_channels, annotations_of
from eegsieve.recording.samples import BLOCK_VALUES, Row, Stack, spans_of
from eegsieve.recording.workspace import Workspace

_ADVISED_BYTES = 61_440  # of a record, by the specification
_ANNOTATION_BYTES = 512  # of those, set aside
_MOST_BYTES = 8_000_000  # EDFlib refuses records above 10 MB
_MOST_RECORDS = 1_000_000  # readers parse each one's time stamp
_MOST_RATE_ERROR, _MOST_DRIFT = 1e-5, 0.25  # relative, and in samples by the end
_COARSE_MICROVOLTS = 65_535


@dataclass(frozen=True)
class _Record:
    count: int  # samples of a channel at the full rate
    seconds: float  # as the header can spell it

    @classmethod
    def of(cls, count: int, sfreq: float) -> "_Record":
        return cls(count, within_field(count / sfreq))

    def rate_error(self, sfreq: float) -> float:
        return abs(self.seconds * sfreq / self.count - 1)


@dataclass
class _Signal:
    channel: Channel
    label: str
    samples: Any  # at its own rate
    count: int  # in a record
    extent: Extent
    scale: Scale


def _choose_record(recording: Recording, n_channels: int) -> _Record:
    """One that divides the length, so that nothing is padded, unless that distorts the rate."""
    n_times, sfreq, header = recording.n_times, recording.sfreq, recording._header
    has_other_rates = any(header.of(channel.name).per_record for channel in recording.other)
    if has_other_rates and header.per_record and n_times % header.per_record == 0:
        return _Record.of(header.per_record, sfreq)
    advised = max((_ADVISED_BYTES - _ANNOTATION_BYTES) // (2 * n_channels), 1)

    def cost(record: _Record) -> tuple[bool, float, float]:
        error = max(record.rate_error(sfreq), 1e-12)
        return record.count > advised, error, abs(math.log(record.count / sfreq))

    def is_usable(record: _Record) -> bool:
        is_true = record.rate_error(sfreq) <= min(_MOST_RATE_ERROR, _MOST_DRIFT / n_times)
        is_small = 2 * n_channels * record.count <= _MOST_BYTES
        return is_true and is_small and n_times / record.count <= _MOST_RECORDS

    small = [d for d in range(1, math.isqrt(n_times) + 1) if n_times % d == 0]
    dividing = (_Record.of(count, sfreq) for count in {*small, *(n_times // d for d in small)})
    usable = list(filter(is_usable, dividing))
    padded = (_Record.of(count, sfreq) for count in range(1, advised + 1))
    return min(usable or padded, key=cost)


def _labels(names: list[str]) -> list[str]:
    def fits(name: str) -> bool:
        plain = name.isascii() and name.isprintable() and name == name.strip()
        return plain and 0 < len(name) <= SIGNAL_FIELDS["label"] and name not in ANNOTATION_LABELS

    return [n if fits(n) else f"{in_ascii(n).strip()[:11]}~{i + 1}" for i, n in enumerate(names)]


def _at_own_rate(
    recording: Recording, channel: Channel, record: _Record, workspace: Workspace
) -> tuple[Any, int]:
    """The samples to write, and how many go into a record."""
    if channel.row is not None:  # as rows of one matrix, these are read in one go
        return Row(recording.data, channel.row), record.count
    header = recording._header
    count = header.of(channel.name).per_record
    is_whole = record.count == header.per_record and recording.n_times % record.count == 0
    if not count or not is_whole:
        return channel.data, record.count
    n_times, own = recording.n_times // record.count * count, None
    if count < record.count:
        is_waveform = channel.kind in VOLTAGE_KINDS
        own = edf_rates.lowered(np.asarray(channel.data), n_times, is_waveform, workspace)
    elif (fast := header.faster.get(channel.name)) is not None and fast.shape[1] == n_times:
        own = edf_rates.unthinned(fast, np.asarray(channel.data), channel.kind == "stim", workspace)
    return (own, count) if own else (channel.data, record.count)


def _by_count(counts: list[int]) -> list[list[int]]:
    groups = defaultdict(list)
    for index, count in enumerate(counts):
        groups[count].append(index)
    return list(groups.values())


def _signals(recording: Recording, record: _Record, workspace: Workspace) -> list[_Signal]:
    channels = all_channels(recording)
    labels = _labels([channel.name for channel in channels])
    rated = [_at_own_rate(recording, channel, record, workspace) for channel in channels]
    extents: dict[int, Extent] = {}
    for group in _by_count([count for _, count in rated]):
        found = edf_scales.extents_of([rated[index][0] for index in group], workspace)
        extents |= zip(group, found, strict=True)
    signals = []
    for index, (channel, (samples, count)) in enumerate(zip(channels, rated, strict=True)):
        details, extent = recording._header.of(channel.name), extents[index]
        if channel.row is not None and recording.recipe:  # cleaned samples lie on no grid
            details = details._replace(calibration=None)
        scale = edf_scales.scale_of(
            channel.name, samples, channel.kind, channel.mne_type, details, extent
        )
        signals.append(_Signal(channel, labels[index], samples, count, extent, scale))
    return signals


def _marks(
    recording: Recording, signals: list[_Signal], record: _Record
) -> list[tuple[Event, list[str]]]:
    """The annotations, each with the labels of its channels."""
    labels, events = {s.channel.name: s.label for s in signals}, annotations_of(recording)
    channels = ([labels[name] for name in each.ch_names] for each in details_of(recording, events))
    own = [
        Event(begin / rate, (end - begin) / rate, f"{edf_extras.MISSING_LABEL}{number}")
        for number, signal in enumerate(signals, start=1)
        for rate in [recording.sfreq * signal.count / record.count]
        for begin, end in signal.extent.missing
    ]
    if renamed := {label: name for name, label in labels.items() if label != name}:
        own.append(edf_extras.names_mark(renamed))
    if n_padded := -recording.n_times % record.count:
        own.append(Event(recording.duration, n_padded / recording.sfreq, edf_extras.PADDING_LABEL))
    return [*zip(events, channels, strict=True), *((event, []) for event in own)]


def _signal_fields(recording: Recording, signal: _Signal) -> list[str]:
    header, channel = recording._header, signal.channel
    details = header.of(channel.name)
    prefiltering = details.prefiltering
    if channel.row is not None:
        band = header.cleaned_band if header.per_record else header.band
        prefiltering = edf_identity.with_band(prefiltering, band)
    return [
        signal.label,
        details.transducer,
        signal.scale.unit,
        *map(number_text, signal.scale.calibration),
        prefiltering,
        str(signal.count),
        edf_extras.type_tag(channel.mne_type),
    ]


def _header(
    recording: Recording,
    signals: list[_Signal],
    record: _Record,
    annotation_bytes: int,
    start: datetime | None,
) -> tuple[bytes, list[str]]:
    """Also the names of the fields whose text had to be changed to fit."""
    own, n_signals = recording._header, len(signals) + 1
    fixed = [
        ("version", 8, "0"),
        ("patient", 80, edf_identity.patient_field(own.edf_patient, own.subject)),
        ("recording", 80, edf_identity.recording_field(own.edf_recording, start)),
        ("start", 16, f"{start:%d.%m.%y%H.%M.%S}" if start else "01.01.8500.00.00"),
        ("length", 8, str(256 * (n_signals + 1))),
        ("reserved", 44, "EDF+C"),
        ("records", 8, str(-(-recording.n_times // record.count))),
        ("duration", 8, number_text(record.seconds)),
        ("signals", 4, str(n_signals)),
    ]
    rows = [_signal_fields(recording, signal) for signal in signals]
    ranges = ["-1", "1", "-32768", "32767"]
    rows.append([ANNOTATION_LABELS[0], "", "", *ranges, "", str(annotation_bytes // 2), ""])
    columns = zip(SIGNAL_FIELDS.items(), zip(*rows, strict=True), strict=True)
    fields = fixed + [(name, width, text) for (name, width), texts in columns for text in texts]
    fitted = [in_ascii(text)[:width].ljust(width) for _, width, text in fields]
    changed = [
        name for (name, _, text), new in zip(fields, fitted, strict=True) if text != new.strip()
    ]
    return "".join(fitted).encode(), list(dict.fromkeys(changed))


def _notes(recording: Recording, signals: list[_Signal], record: _Record) -> list[str]:
    def is_coarse(signal: _Signal) -> bool:
        span = signal.extent.high - signal.extent.low
        return signal.channel.row is not None and span > _COARSE_MICROVOLTS

    faster = recording._header.faster
    found = {
        "The samples have changed, so the file lacks the higher rate of {}.": [
            s.channel.name for s in signals if s.channel.name in faster and s.count == record.count
        ],
        "EDF cannot hold NaN: in {} it is filled and annotated as BAD_NaN.": [
            s.channel.name for s in signals if s.extent.missing
        ],
        "EDF labels are 16 ASCII characters; other programs show {}.": [
            s.label for s in signals if s.label != s.channel.name
        ],
        "EDF's 16 bits give steps above 1 uV in {}. FIF keeps more.": [
            s.channel.name for s in signals if s.scale.loss == "steps" and is_coarse(s)
        ],
        "EDF rounds {} to 65,536 levels. FIF keeps more.": [
            s.channel.name for s in signals if s.scale.loss == "steps" and s.channel.row is None
        ],
        "EDF holds only the low 16 bits of the codes in {}. FIF keeps all.": [
            s.channel.name for s in signals if s.scale.loss == "bits"
        ],
        "EDF's header cannot spell the range of some channels, so their unit changed: {}.": [
            f"{s.channel.name} ({s.scale.unit})"
            for s in signals
            if s.channel.kind not in VOLTAGE_KINDS and s.scale.per_unit != 1
        ],
    }
    notes = [text.format(listed(names)) for text, names in found.items() if names]
    if n_padded := -recording.n_times % record.count:
        notes.append(
            f"No EDF record divides this length, so other programs see {n_padded} more samples, "
            "annotated as BAD_ACQ_SKIP."
        )
    return notes


def _encode(signals: list[_Signal], annotations: AnnotationSignal, records: range) -> np.ndarray:
    counts = [signal.count for signal in signals]
    edges = np.cumsum([0, *counts])
    content = np.empty((len(records), edges[-1] + annotations.n_bytes // 2), "<i2")
    for group in _by_count(counts):
        members, count = [signals[index] for index in group], counts[group[0]]
        rows = Stack([member.samples for member in members])
        block = rows[:, records.start * count : records.stop * count]
        if n_padded := len(records) * count - block.shape[1]:
            block = np.pad(block, ((0, 0), (0, n_padded)), "edge")
        digits = edf_scales.digits_of(
            block, [m.scale for m in members], [m.extent for m in members]
        )
        by_record = digits.reshape(len(group), len(records), count).swapaxes(0, 1)
        if len(group) == len(signals):
            content[:, : edges[-1]].reshape(by_record.shape, copy=False)[:] = by_record
        else:
            for place, index in enumerate(group):
                content[:, edges[index] : edges[index + 1]] = by_record[:, place]
    content[:, edges[-1] :] = annotations.contents(records).view("<i2")
    return content


def write(recording: Recording, destination: Destination) -> list[str]:
    workspace, start = destination.workspace, recording.start
    record = _choose_record(recording, len(recording.data) + len(recording.other))
    with workspace.phase(0, 0.3):
        signals = _signals(recording, record, workspace)
    notes, n_records = _notes(recording, signals, record), -(-recording.n_times // record.count)
    if start and not edf_identity.FIRST_YEAR <= start.year <= edf_identity.LAST_YEAR:
        notes.append("EDF holds no date before 1985 or after 2084, so the start was left out.")
        start = None
    delay = ticks_of(start.microsecond / 1e6) if start else 0
    marks = _marks(recording, signals, record)
    annotations = AnnotationSignal(marks, n_records, ticks_of(record.seconds), delay)
    header, changed = _header(recording, signals, record, annotations.n_bytes, start)
    if changed:
        notes.append(f"EDF's header is short and in ASCII, which changed: {listed(changed)}.")

    stream = destination.open()
    stream.write(header)
    record_values = len(signals) * record.count + annotations.n_bytes
    with workspace.phase(0.3, 1):
        destination.write_blocks(
            stream,
            lambda span: _encode(signals, annotations, range(span.start, span.stop)),
            spans_of(n_records, BLOCK_VALUES // record_values),
            16 * max(BLOCK_VALUES, record_values),
        )
    return notes
