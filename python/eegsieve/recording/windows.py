"""Chooses a recording's windows without keeping its samples, and reads them one at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve._base.text import listed
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import users_events
from eegsieve.recording.events import Event, span_of
from eegsieve.recording.extents import Extent, read_across
from eegsieve.recording.faults import MARKED, MISSING, holes_in, marked_spans, usable
from eegsieve.recording.samples import Samples

_SLACK = 1e-9  # of a stride, by which rounding may let the last window end too late


class Cutting(NamedTuple):
    """The arguments of `eegsieve.nn.Windows`."""

    seconds: float
    stride: float | None
    offset: float
    events: list[str] | None
    channels: list[str] | None
    skip: list[str]


@dataclass(frozen=True, eq=False)
class Reader:
    source: list[Extent] | np.ndarray  # the samples themselves, if no extents describe them
    shape: tuple[int, int]
    empty_rows: list[int]

    def window(self, first: int) -> np.ndarray:
        """In float32."""
        if isinstance(self.source, np.ndarray):
            window = self.source[:, first : first + self.shape[1]].copy()
        else:
            window = np.empty(self.shape, np.float32)
            read_across(self.source, first, window)
        if self.empty_rows:
            window[self.empty_rows] = 0
        return window


class Cut(NamedTuple):
    reader: Reader
    firsts: np.ndarray  # each window's first sample
    labels: list[str]
    present: set[str]  # the labels that the recording has
    sfreq: float
    ch_names: list[str]
    notes: list[str]


def _rows_and_names(
    recording: Recording, wanted: list[str] | None, like: Cut | None
) -> tuple[np.ndarray, list[str]]:
    own = recording.ch_names
    if like and recording.sfreq != like.sfreq:
        raise ValueError(
            f"It has {recording.sfreq:g} Hz, and the first file {like.sfreq:g} Hz. Clean them with "
            "a step resample."
        )
    if like and wanted is None and (odd := set(own) ^ set(like.ch_names)):
        raise ValueError(
            f"It differs from the first file in the channels {listed(sorted(odd))}. Pass channels= "
            "with those that all have."
        )
    if wanted == []:
        raise ValueError("channels is empty. Name some, or leave it out.")
    names = find_channels(wanted, own) if wanted else like.ch_names if like else own
    return np.array([own.index(name) for name in names]), list(names)


def _onsets(span: Event, cutting: Cutting, stride: float) -> np.ndarray:
    """Of the windows that end within it."""
    room = span.duration - cutting.offset - cutting.seconds
    return span.onset + cutting.offset + stride * np.arange(np.floor(room / stride + _SLACK) + 1)


def _at_events(recording: Recording, cutting: Cutting) -> tuple[np.ndarray, np.ndarray]:
    """The first samples and the labels. An event that is shorter than a window still gives one."""
    onsets, labels = list[float](), list[str]()
    for event in sorted(e for e in recording.events if e.label in (cutting.events or ())):
        within = _onsets(event, cutting, cutting.stride).tolist() if cutting.stride else []
        onsets += within or [event.onset + cutting.offset]
        labels += [event.label] * (len(onsets) - len(labels))
    return np.rint(np.array(onsets) * recording.sfreq).astype(int), np.array(labels, dtype=object)


def _throughout(recording: Recording, cutting: Cutting, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Of several events that cover a window, the shortest gives its label."""
    onsets = _onsets(Event(0, recording.duration, ""), cutting, cutting.stride or cutting.seconds)
    firsts = np.rint(onsets * recording.sfreq).astype(int)
    labels = np.full(len(firsts), "", dtype=object)
    for event in sorted(users_events(recording), key=lambda event: -event.duration):
        begin, end = span_of(event, recording.sfreq)
        labels[slice(*np.searchsorted(firsts, [begin, end - size + 1]))] = event.label
    return firsts, labels


def cut_windows(recording: Recording, cutting: Cutting, like: Cut | None) -> Cut:
    """With the rate and the channels of `like`."""
    rows, names = _rows_and_names(recording, cutting.channels, like)
    data, sfreq = recording.data, recording.sfreq
    if min(cutting.seconds, cutting.stride or cutting.seconds) * sfreq < 1 - _SLACK:
        raise ValueError(f"seconds and stride must each hold a sample, which is {1 / sfreq:g} s.")
    size = round(cutting.seconds * sfreq)
    if cutting.events is None:
        firsts, labels = _throughout(recording, cutting, size)
    else:
        firsts, labels = _at_events(recording, cutting)
    extents = data.extents(rows) if isinstance(data, Samples) else None
    empty_rows, holes = holes_in(data, rows)
    marks = marked_spans(recording, cutting.skip, cutting.events or ())
    reasons = {MARKED: marks, MISSING: holes}
    is_kept, dropped = usable(recording, firsts, size, reasons)
    notes = [
        f"{count} window(s) were left out: they reach {why}." for why, count in dropped.items()
    ]
    notes += ["It has no window."] * (not len(firsts))
    reader = Reader(extents or data[rows].astype(np.float32), (len(rows), size), empty_rows)
    present = {event.label for event in recording.events}
    return Cut(reader, firsts[is_kept], labels[is_kept].tolist(), present, sfreq, names, notes)
