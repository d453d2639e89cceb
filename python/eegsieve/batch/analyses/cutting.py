"""Which trials a recording has, and what is known of each before its samples are looked at."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import NoEpochsError, chosen_events, windows_of
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import details_of
from eegsieve.recording.trials import Trials

Span = tuple[float, float]
_LARGEST_CODE = 2**31 - 1
_SLACK = 1e-9  # seconds


def events_to_cut(
    recording: Recording, labels: Sequence[str] | None, length: float | None, notes: list[str]
) -> list[Event]:
    if length is None:
        return chosen_events(recording, labels)
    if not (windows := sorted(windows_of(recording, labels, length, notes))):
        raise NoEpochsError(f"Nothing in it lasts {length:g} s.")
    return windows


def trials_at(
    events: Sequence[Event], sfreq: float, window: Span | None, baseline: Span | None
) -> Trials:
    """As in MNE, a window and a baseline have the samples at both of their ends.

    Without a window, the events are windows already.
    """
    anchors = np.rint(np.array([event.onset for event in events]) * sfreq).astype(int)
    if window is None:
        first, last = 0, round(events[0].duration * sfreq) - 1
    else:
        first, last = (round(edge * sfreq) for edge in window)
    if last <= first:
        raise ValueError(f"At {sfreq:g} Hz an epoch has under two samples. Make it longer.")
    levelling = None
    if baseline is not None:
        times = np.arange(first, last + 1) / sfreq
        start = -np.inf if window and baseline[0] <= window[0] else baseline[0]
        within = np.flatnonzero((times >= start - _SLACK) & (times <= baseline[1] + _SLACK))
        if not len(within):
            raise ValueError(f"At {sfreq:g} Hz the baseline (--baseline) has no sample. Widen it.")
        levelling = slice(within[0], within[-1] + 1)
    return Trials(anchors, first, last - first + 1, sfreq, levelling)


def samples_within(trials: Trials, seconds: Span) -> slice:
    """At least one. As in MNE's measurement error, that at the end is left out."""
    start, stop = (round(edge * trials.sfreq) - trials.offset for edge in seconds)
    start = min(start, trials.size - 1)
    return slice(start, max(stop, start + 1))


def codes_of(labels: Sequence[str]) -> dict[str, int]:
    """Labels that are all trigger codes keep their numbers. Others are counted from 1."""
    numbers = [int(label) if label.isascii() and label.isdigit() else 0 for label in labels]
    are_codes = (
        len(set(numbers)) == len(labels) and 0 < min(numbers) <= max(numbers) < _LARGEST_CODE
    )
    return dict(zip(labels, numbers if are_codes else range(1, len(labels) + 1), strict=True))


def metadata_of(
    recording: Recording, events: Sequence[Event], are_windows: bool
) -> list[dict[str, Any]]:
    """As rows of events.tsv. A window has the further columns of the event that it lies in."""
    owners = sorted(recording.events) if are_windows else events
    extras = [each.extras for each in details_of(recording, owners)]
    if are_windows:
        starts, known = defaultdict(list), defaultdict[str, list[Any]](lambda: [{}])
        for owner, own in zip(owners, extras, strict=True):
            starts[owner.label].append(owner.onset)
            known[owner.label].append(own)
        extras = [known[e.label][bisect_right(starts[e.label], e.onset)] for e in events]
    rows = []
    for event, own in zip(events, extras, strict=True):
        row = {"onset": event.onset, "duration": event.duration, "trial_type": event.label}
        # MNE would take a column of that name for the table's own index.
        rows.append(row | {"index_" if key == "index" else key: own[key] for key in own})
    return rows
