"""The stages of `remove_artifacts` for drift and mains, which last the whole recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import to_numpy
from eegsieve.methods.artifacts import steady
from eegsieve.methods.live import filters as causal
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Live, Operator

DRIFT_EDGE = 0.3  # Hz
LOWEST_RATE = 10.0


@dataclass(frozen=True, eq=False)
class SteadyFilter(Operator):
    by_rows = True
    lines: tuple[float, ...]
    drift_edge: float | None
    is_left_out: np.ndarray  # where such a channel is constant, it becomes exactly 0

    def apply(self, block: Block) -> tuple[Array, Findings]:
        return self.filtered(block), NOTHING

    def filtered(
        self, block: Block, has_ends: bool = True, spared: Sequence[float] = ()
    ) -> np.ndarray:
        """A new array."""
        x, backend, sfreq = block.samples, block.backend, block.facts.sfreq
        settings = sfreq, self.lines, self.drift_edge, has_ends, spared
        y = to_numpy(steady.remove(backend, backend.take(x), *settings))
        for row in np.flatnonzero(self.is_left_out[block.channels]):
            if not np.ptp(x[row]):
                y[row] = 0  # and not what rounding leaves of an offset
        return y

    def _live(self, live: Live) -> list[Form]:
        if not (self.lines or self.drift_edge):
            return []
        edge = self.drift_edge or DRIFT_EDGE
        return [causal.tracker(self.lines, edge, not self.drift_edge, live.sfreq)]

    def describe(self) -> str:
        lines = ", ".join(f"{line:.1f}" for line in self.lines)
        return f"mains at {lines} Hz" if lines else "no mains"


def good_or_all(good: np.ndarray) -> np.ndarray:
    """The channels in which mains and drift are judged."""
    return good if good.any() else ~good


def within_runs(signal: Signal) -> np.ndarray | None:
    """The normal samples, less the last of each run, so that no segment spans two."""
    normal, runs = signal.facts.normal, signal.runs
    if runs[1:]:
        normal = np.ones(signal.shape[1], dtype=bool) if normal is None else normal.copy()
        normal[[span.stop - 1 for span in runs]] = False
    return normal


def segments_of(signal: Signal) -> np.ndarray | None:
    """Of the good channels, or of all if none is good. None if the runs are too short."""
    counted, runs = good_or_all(signal.good), signal.runs
    longest = max(span.stop - span.start for span in runs) - bool(runs[1:])
    return steady.segments_of(
        signal.on_host, signal.facts.sfreq, within_runs(signal), longest, counted
    )


def learn(
    signal: Signal, segments: np.ndarray | None, drift_edge: float | None
) -> tuple[SteadyFilter, Findings]:
    """It looks for mains in the `segments`, if there are any."""
    facts, good = signal.facts, signal.good
    lines = () if segments is None else steady.find_mains(segments, facts.sfreq)
    operator = SteadyFilter(tuple(lines), drift_edge, ~good)
    notes = [Note(f"Removed {operator.describe()}.", is_warning=False)] if operator.lines else []
    texts = {
        "Dead channels were set to zero": signal.is_flat,
        "Bad channels lost only their drift and mains": ~signal.is_flat,
    }
    is_told_later = any(each.mends for each in signal.program.traits)
    for text, mask in () if is_told_later else texts.items():
        if names := facts.names_in(mask & ~facts.with_reference(good)):
            notes.append(Note(f"{text}: {', '.join(names)}."))
    return operator, Findings(notes, band=(drift_edge, None))
