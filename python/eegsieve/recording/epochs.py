"""Cuts a recording into labelled epochs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve import _checks
from eegsieve._text import listed
from eegsieve.recording.core import BREAK_LABELS, Event, Recording, find_channels


class NoEpochsError(ValueError):
    """The recording has none of the wanted events."""


@dataclass(frozen=True, eq=False)
class EpochSet:
    """What `make_epochs` returns."""

    data: np.ndarray  # (n_epochs, n_channels, n_times), in microvolts
    labels: np.ndarray
    onsets: np.ndarray  # of the events, in seconds
    sfreq: float
    ch_names: list[str]
    notes: list[str]


def without_channels(recording: Recording, exclude: Sequence[str]) -> Recording:
    dropped = find_channels(exclude, recording.ch_names)
    if not (kept := [name for name in recording.ch_names if name not in dropped]):
        raise ValueError("exclude leaves no channel.")
    return recording.pick(kept) if dropped else recording


def _chosen(recording: Recording, labels: Sequence[str] | None) -> list[Event]:
    events = [e for e in recording.events if not e.label.lower().startswith(("removed/", "bad"))]
    events = [event for event in events if event.label not in BREAK_LABELS]
    wanted = [labels] if isinstance(labels, str) else labels
    chosen = events if wanted is None else [e for e in recording.events if e.label in wanted]
    if not chosen:
        present = listed(sorted({event.label for event in events}), 20) or "none"
        raise NoEpochsError(
            f"It has no events {listed(wanted or ['at all'])}; its events are: {present}."
        )
    return sorted(chosen)


def make_epochs(
    recording: Recording,
    window: tuple[float, float] | None = None,
    events: Sequence[str] | None = None,
    *,
    exclude: Sequence[str] = (),
    length: float | None = None,
) -> EpochSet:
    """One epoch for each event.

    window: its start and end, in seconds from the event's onset. By default it is as long as the
        shortest event.
    events: the labels to use; by default all.
    exclude: channels to leave out.
    length: in place of `window`, cuts each event, or a recording that has none, into consecutive
        epochs of this many seconds. It suits label columns.

    Epochs that reach beyond the recording, across a gap or into missing samples are dropped with
    a note. A channel that is missing throughout counts as flat.
    """
    recording, sfreq = without_channels(recording, exclude), recording.sfreq
    if length is None:
        chosen = _chosen(recording, events)
        start, end = (0, min(e.duration for e in chosen)) if window is None else window
    elif window is None:
        start, end = 0, _checks.positive("length", length)
        try:
            spans = _chosen(recording, events)
        except NoEpochsError:
            if events is not None:
                raise
            spans = [Event(0, recording.duration, "")]
        chosen = [
            Event(span.onset + k * end, end, span.label)
            for span in spans
            for k in range(int(span.duration / end + 1e-9))
        ]
    else:
        raise ValueError("Give window or length, not both.")
    size = round((_checks.number("window", end) - _checks.number("window", start)) * sfreq)
    if size < 1:
        raise ValueError(
            f"The window from {start:g} to {end:g} s holds no sample. Pass window= (--window START "
            "END); the BNCI 004-2015 trials use 5 10."
        )

    empty, kept, dropped = np.isnan(recording.data).all(axis=1), [], Counter[str]()
    for event in chosen:
        first = round((event.onset + start) * sfreq)
        if first < 0 or first + size > recording.n_times:
            dropped["beyond the recording"] += 1
        elif any(first < gap < first + size for gap in recording.gaps):
            dropped["across a gap"] += 1
        elif not np.isfinite(recording.data[~empty, first : first + size]).all():
            dropped["into missing samples"] += 1
        else:
            kept.append((event, recording.data[:, first : first + size]))
    notes = [f"{count} epoch(s) were dropped: they reach {why}." for why, count in dropped.items()]
    if not kept:
        raise ValueError(" ".join([f"No epoch of {size / sfreq:g} s fits the events.", *notes]))
    data = np.stack([samples for _, samples in kept])
    data[:, empty] = 0
    labels, onsets = np.array([e.label for e, _ in kept]), np.array([e.onset for e, _ in kept])
    return EpochSet(data, labels, onsets, sfreq, list(recording.ch_names), notes)
