"""What steps and operators report."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base.signatures import documented
from eegsieve.recording.events import Event
from eegsieve.recording.header import Band


class Note(NamedTuple):
    text: str
    is_warning: bool = True  # something was not done as the recipe says
    skipped: str = ""  # the step or stage that was left out, if that is what it tells
    is_serious: bool = False  # that skip does not follow from the kind of recording
    row: int | None = None  # of the block, if it holds for that row's recording alone


@documented()
@dataclass(frozen=True, eq=False)
class Findings:
    """What a step found as it learnt, or its operator in a block.

    Parameters
    ----------
    notes : sequence of str
        They join a recording's notes. Other kinds of data get them as warnings.
    events : sequence of Event
        In seconds from the start of the signal.
    bads : ndarray of bool, shape (n_channels,)
        The channels that later steps must leave out.
    mended : ndarray of bool, shape (n_channels,)
        Those that the operator replaces. They are good again unless they are also in `bads`.
    reference : {"average", "median"} or ndarray of bool, shape (n_channels,)
        The new reference, or the channels whose mean it is.
    band : pair of float or None
        The edges in Hz of the high-pass and the low-pass that the operator is.
    counts : mapping of str to int
        Tallies, which are added up over the blocks.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.steps.Findings(events=[es.Event(1.5, 0.2, "spike")]).events
    (Event(onset=1.5, duration=0.2, label='spike'),)
    """

    notes: Sequence[Any] = ()
    events: Sequence[Event] = ()
    bads: np.ndarray | None = None
    mended: np.ndarray | None = None
    reference: str | np.ndarray | None = None
    band: tuple[float | None, float | None] = (None, None)
    counts: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = [self.notes] if isinstance(self.notes, str) else self.notes
        notes = tuple(Note(note) if isinstance(note, str) else note for note in given)
        object.__setattr__(self, "notes", notes)
        object.__setattr__(self, "events", tuple(self.events))
        for name in ("bads", "mended"):
            if (mask := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.asarray(mask))


NOTHING = Findings()


def combined(parts: Iterable[Findings]) -> Findings:
    """Of steps or blocks that follow each other."""
    parts = [part for part in parts if part is not NOTHING]
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    notes, events, counts = list[Note](), list[Event](), Counter[str]()
    bads = mended = reference = None
    band = Band()
    for part in parts:
        notes += part.notes
        events += part.events
        counts.update(part.counts)
        if part.mended is not None:
            mended = part.mended if mended is None else mended | part.mended
            bads = None if bads is None else bads & ~part.mended
        if part.bads is not None:
            bads = part.bads if bads is None else bads | part.bads
        reference = reference if part.reference is None else part.reference
        band = band.after(Band(*part.band))
    return Findings(notes, events, bads, mended, reference, (band.highpass, band.lowpass), counts)
