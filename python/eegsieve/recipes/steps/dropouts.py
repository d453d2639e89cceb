"""The first stage of `remove_artifacts`: the others stand in for a channel that drops out."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve.methods.artifacts import dropouts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block
from eegsieve.recording.events import Event, joined

_MENDED, _LEFT = "removed/dropout", "remaining/dropout"


@dataclass(frozen=True, eq=False)
class DropoutMender:
    sfreq: float
    good: np.ndarray  # the others have no part in it
    known: dropouts.KnownDropouts

    def mended(
        self, block: Block, levelled: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, Findings]:
        """The block's own samples if nothing drops out. `levelled` takes offset and drift away."""
        rows, offset = np.flatnonzero(self.good), block.span.start
        if not (found := dropouts.find(block.samples, rows, self.sfreq, self.known)):
            return block.samples, NOTHING
        x, events = block.samples.copy(), []
        for channel, begin, end in found:
            dropouts.bridge(x[rows[channel]], begin, end)
        level = levelled(x[rows])
        for channel, begin, end in found:
            is_out = np.zeros(len(rows), dtype=bool)
            is_out[[each.channel for each in found if each.begin < end and each.end > begin]] = True
            if (weights := dropouts.predictor(self.known, channel, is_out)) is not None:
                x[rows[channel], begin:end] += weights @ level[:, begin:end]
            [name] = block.facts.names_in(np.arange(len(x)) == rows[channel])
            first, last = max(offset + begin, block.own.start), min(offset + end, block.own.stop)
            label = f"{_LEFT if weights is None else _MENDED}/{name}"
            if last > first:
                events.append(Event(first / self.sfreq, (last - first) / self.sfreq, label))
        return x, Findings(events=events)


def learn(signal: Signal, segments: np.ndarray | None) -> DropoutMender | None:
    """The `segments` are those of the good channels."""
    if segments is None or np.count_nonzero(signal.good) < 2:  # one cannot be told from a gap
        return None
    return DropoutMender(
        signal.facts.sfreq, signal.good, dropouts.learn(segments, signal.facts.sfreq)
    )


def is_dropout(event: Event) -> bool:
    return event.label.startswith((_MENDED, _LEFT))


def concluded(parts: Sequence[Event], sfreq: float) -> Findings:
    """With one event for each dropout, and one note for each channel."""
    events, durations = joined(parts, sfreq), defaultdict(list)
    for _, duration, label in events:
        durations[label].append(duration)
    notes = []
    for label, own in durations.items():
        outcome = "was mended from the other channels"
        if label.startswith(_LEFT):
            outcome = "was left flat, as the other channels cannot stand in for it"
        told = f"{label.split('/', 2)[2]} dropped out {len(own)} time(s), {sum(own):.1f} s in all"
        notes.append(Note(f"{told}, and {outcome}."))
    return Findings(notes, events)
