"""Events, and what some of their labels mean."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

GAP_LABEL = "EDGE boundary"
PAUSE_LABEL = "BAD_ACQ_SKIP"

# MNE's filters stop at these too.
_MNES_BREAKS = re.compile(rf"(?i)edge|{PAUSE_LABEL}")
# EEGLAB's cut, BrainVision's restart and its reset of the offsets, and Nihon Kohden's restart.
_VENDORS_BREAKS = re.compile(r"(?i)boundary$|new segment/|dc correction/|(segment: )?rec start\b")
# A time that was stored in float32 may fall just short of the half sample that it stands for.
_NUDGE = 0.01


class Event(NamedTuple):
    """Something that happened during a recording.

    Attributes
    ----------
    onset : float
        In seconds from the first sample. Gaps take no time.
    duration : float
        In seconds.
    label : str
        One that begins with "BAD" marks a stretch as bad, as in MNE.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.Event(1.5, 0.0, "cue")
    Event(onset=1.5, duration=0.0, label='cue')
    """

    onset: float
    duration: float
    label: str


def is_break(label: str) -> bool:
    return bool(_MNES_BREAKS.match(label) or _VENDORS_BREAKS.match(label))


def is_pause(label: str) -> bool:
    """Whether the samples that it covers were never recorded, but filled in."""
    return label.upper().startswith(PAUSE_LABEL)


def is_a_finding(label: str) -> bool:
    """Whether it is one of eegsieve's own marks, of an artifact that was removed or remains."""
    return label.startswith(("removed/", "remaining/"))


def is_bad(label: str) -> bool:
    return label[:3].lower() == "bad"


def nearest_sample(seconds: float, sfreq: float) -> int:
    return round(seconds * sfreq + _NUDGE)


def span_of(event: Event, sfreq: float) -> tuple[int, int]:
    return nearest_sample(event.onset, sfreq), nearest_sample(event.onset + event.duration, sfreq)


def gaps_of(events: Iterable[Event], sfreq: float) -> set[int]:
    """The samples that follow a break. The duration of EEGLAB's mark is what was cut out."""
    gaps = set[int]()
    for event in events:
        if _MNES_BREAKS.match(event.label):
            gaps.update(span_of(event, sfreq))
        elif _VENDORS_BREAKS.match(event.label):
            gaps.add(nearest_sample(event.onset, sfreq))
    return gaps


def split_gaps(marks: Sequence[Event], sfreq: float) -> tuple[list[Event], list[int]]:
    """The events and the gaps among annotations. `with_gaps` undoes it."""
    events = [mark for mark in marks if mark.label != GAP_LABEL or mark.duration]
    return events, sorted(gaps_of(marks, sfreq))


def with_gaps(events: Sequence[Event], gaps: Sequence[int], sfreq: float) -> list[Event]:
    """Annotations by which MNE knows every gap."""
    known = gaps_of((event for event in events if _MNES_BREAKS.match(event.label)), sfreq)
    marks = [Event(gap / sfreq, 0.0, GAP_LABEL) for gap in gaps if gap not in known]
    return sorted([*events, *marks], key=lambda event: event.onset)


def outside(events: Iterable[Event], sfreq: float, span: slice) -> np.ndarray | None:
    """The mask of the samples of `span` that none of the events covers; None if that is all."""
    mask = None
    for event in events:
        begin, end = span_of(event, sfreq)
        if max(begin, span.start) < min(end, span.stop):
            mask = np.ones(span.stop - span.start, dtype=bool) if mask is None else mask
            mask[max(begin - span.start, 0) : end - span.start] = False
    return mask


def cut_to(events: Iterable[Event], end: float) -> list[Event]:
    """The events within 0 to `end` seconds, shortened where they reach beyond."""
    kept = []
    for event in events:
        onset, stop = event.onset, event.onset + event.duration
        if onset >= 0 and stop <= end:
            kept.append(event)
        elif onset <= end and stop >= 0:
            kept.append(Event(max(onset, 0.0), min(stop, end) - max(onset, 0.0), event.label))
    return kept


def joined(events: Iterable[Event], sfreq: float) -> list[Event]:
    """In order, with each that ends where another of its label begins made one with that."""
    edges: dict[str, Counter[int]] = defaultdict(Counter)
    for onset, duration, label in events:
        edges[label].update(round(at * sfreq) for at in (onset, onset + duration))
    whole = []
    for label, own in edges.items():
        outer = sorted(edge for edge, count in own.items() if count == 1)
        spans = zip(outer[::2], outer[1::2], strict=True)
        whole += [Event(begin / sfreq, (end - begin) / sfreq, label) for begin, end in spans]
    return sorted(whole)
