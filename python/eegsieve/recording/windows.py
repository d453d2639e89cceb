"""Chooses a recording's windows without keeping its samples, and reads them one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve._base.text import listed
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import usable, users_events
from eegsieve.recording.events import Event, span_of
from eegsieve.recording.extents import Extent, read_across
from eegsieve.recording.samples import BLOCK_VALUES, Matrix, Samples, spans_of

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


def _holes(data: Matrix, rows: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Which of the rows are missing throughout, and the spans (n, 2) in which any other is."""
    blocks, is_empty = spans_of(data.shape[1], BLOCK_VALUES // len(rows)), np.full(len(rows), True)
    n_incomplete = []
    for block in blocks:
        is_finite = np.isfinite(data[rows, block])
        is_empty &= ~is_finite.any(axis=1)
        n_incomplete.append(len(rows) - is_finite.all(axis=1).sum())
    spans = [np.empty((0, 2), int)]
    for block, count in zip(blocks, n_incomplete, strict=True):
        if count > is_empty.sum():
            spans.append(block.start + runs(~np.isfinite(data[rows[~is_empty], block]).all(axis=0)))
    return np.flatnonzero(is_empty).tolist(), np.vstack(spans)


def _marked(recording: Recording, cutting: Cutting) -> Sequence[tuple[int, int]]:
    """Whoever asks for the windows of a marked stretch wants those."""
    beginnings = tuple(word.lower() for word in cutting.skip)
    return [
        span_of(event, recording.sfreq)
        for event in recording.events
        if event.label.lower().startswith(beginnings) and event.label not in (cutting.events or ())
    ]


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
    empty_rows, holes = _holes(data, rows)
    reasons = {"into a marked stretch": _marked(recording, cutting), "into missing samples": holes}
    is_kept, dropped = usable(recording, firsts, size, reasons)
    notes = [
        f"{count} window(s) were left out: they reach {why}." for why, count in dropped.items()
    ]
    notes += ["It has no window."] * (not len(firsts))
    reader = Reader(extents or data[rows].astype(np.float32), (len(rows), size), empty_rows)
    present = {event.label for event in recording.events}
    return Cut(reader, firsts[is_kept], labels[is_kept].tolist(), present, sfreq, names, notes)
