"""Cuts a recording into labelled epochs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.masks import runs
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event, is_a_finding, is_bad, is_break
from eegsieve.recording.exchange import is_mne
from eegsieve.recording.faults import MISSING, marked_spans, usable


class NoEpochsError(ValueError):
    """The recording has none of the wanted events."""


@dataclass(frozen=True, eq=False)
class EpochSet:
    """What `make_epochs` returns.

    Attributes
    ----------
    data : ndarray, shape (n_epochs, n_channels, n_times)
        In microvolts.
    labels : ndarray of str, shape (n_epochs,)
        Those of the events.
    onsets : ndarray, shape (n_epochs,)
        Of the events, in seconds.
    sfreq : float
        The sampling rate in Hz.
    ch_names : list of str
        The channels' names.
    notes : list of str
        How many epochs were dropped, and why.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> es.make_epochs(es.Recording(x, 250), length=4).onsets
    array([0., 4.])
    """

    data: np.ndarray
    labels: np.ndarray
    onsets: np.ndarray
    sfreq: float
    ch_names: list[str]
    notes: list[str]


def without_channels(recording: Recording, exclude: Sequence[str]) -> Recording:
    dropped = find_channels(exclude, recording.ch_names)
    if not (kept := [name for name in recording.ch_names if name not in dropped]):
        raise ValueError("exclude leaves no channel.")
    return recording.pick(kept) if dropped else recording


def users_events(recording: Recording) -> list[Event]:
    marks = (is_a_finding, is_bad, is_break)
    return [e for e in recording.events if not any(is_mark(e.label) for is_mark in marks)]


def windows_of(
    recording: Recording, labels: Sequence[str] | None, length: float, notes: list[str]
) -> list[Event]:
    """Consecutive ones within the events. If none is that long, within the whole recording."""

    def within(spans: list[Event]) -> list[Event]:
        return [
            Event(span.onset + number * length, length, span.label)
            for span in spans
            for number in range(int(span.duration / length + 1e-9))
        ]

    if labels is not None:
        return within(chosen_events(recording, labels))
    events = sorted(users_events(recording))
    if windows := within(events):
        return windows
    if events:
        notes.append(f"None of its events lasts {length:g} s, so the whole recording was cut.")
    return within([Event(0, recording.duration, "")])


def chosen_events(recording: Recording, labels: Sequence[str] | None) -> list[Event]:
    events = users_events(recording)
    wanted = [labels] if isinstance(labels, str) else labels
    chosen = events if wanted is None else [e for e in recording.events if e.label in wanted]
    if not chosen:
        present = listed(sorted({event.label for event in events}), 20) or "none"
        raise NoEpochsError(
            f"It has no events {listed(wanted or ['at all'])}; its events are: {present}."
        )
    return sorted(chosen)


@documented()
def make_epochs(
    recording: Any,
    window: tuple[float, float] | None = None,
    events: Sequence[str] | None = None,
    *,
    exclude: Sequence[str] = (),
    length: float | None = None,
) -> EpochSet:
    """Cut one epoch for each event.

    Parameters
    ----------
    recording : Recording or MNE Raw
        What to cut.
    window : (float, float)
        An epoch's start and end, in seconds from the event's onset. By default it is as long as
        the shortest event.
    events : sequence of str
        The labels to use. By default all but breaks, ``BAD_`` stretches, and the marks "removed/"
        and "remaining/" that `clean` leaves.
    exclude : sequence of str
        Channels to leave out.
    length : float
        In place of `window`, cuts each event into consecutive epochs of this many seconds, which
        suits label columns. If no event is that long, it cuts the whole recording.

    Returns
    -------
    EpochSet
        In microvolts. Epochs that reach beyond the recording, across a gap, into a stretch marked
        ``BAD_`` or into missing samples are dropped with a note. A channel that is missing
        throughout counts as flat.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cues = [es.Event(2, 1, "left"), es.Event(6, 1, "right")]
    >>> epochs = es.make_epochs(es.Recording(x, 250, events=cues), window=(-0.2, 0.8))
    >>> epochs.data.shape, epochs.labels.tolist()
    ((2, 2, 250), ['left', 'right'])
    """
    if is_mne(recording, "Raw"):
        recording = Recording.from_mne(recording)
    if not isinstance(recording, Recording):
        raise ValueError(
            f"recording must be a Recording or an MNE Raw, got {type(recording).__name__}."
        )
    recording, sfreq = without_channels(recording, exclude), recording.sfreq
    notes: list[str] = []
    if length is None:
        chosen = chosen_events(recording, events)
        start, end = (0, min(e.duration for e in chosen)) if window is None else window
    elif window is None:
        start, end = 0, checks.positive("length", length)
        chosen = windows_of(recording, events, end, notes)
    else:
        raise ValueError("Give window or length, not both.")
    size = round((checks.number("window", end) - checks.number("window", start)) * sfreq)
    if size < 1:
        raise ValueError(
            f"The window from {start:g} to {end:g} s holds no sample. Pass window= (--window START "
            "END); the BNCI 004-2015 trials use 5 10."
        )

    empty = np.isnan(recording.data).all(axis=1)
    firsts = np.array([round((event.onset + start) * sfreq) for event in chosen], dtype=int)
    avoided = {
        "into a stretch marked BAD_": marked_spans(recording, ["BAD"], {e.label for e in chosen}),
        MISSING: runs(~np.isfinite(recording.data)[~empty].all(axis=0)),
    }
    is_kept, dropped = usable(recording, firsts, size, avoided)
    notes += [f"{count} epoch(s) were dropped: they reach {why}." for why, count in dropped.items()]
    if not (kept := list(compress(chosen, is_kept))):
        raise ValueError(" ".join([f"No epoch of {size / sfreq:g} s fits the events.", *notes]))
    data = np.stack([recording.data[:, first : first + size] for first in firsts[is_kept]])
    data[:, empty] = 0
    labels, onsets = np.array([e.label for e in kept]), np.array([e.onset for e in kept])
    return EpochSet(data, labels, onsets, sfreq, list(recording.ch_names), notes)
