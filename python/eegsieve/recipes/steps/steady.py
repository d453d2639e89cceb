"""The first operator of `remove_artifacts`: drift and mains, which last the whole recording."""

from dataclasses import dataclass

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array
from eegsieve.backends import select, to_numpy
from eegsieve.methods.artifacts import steady
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Operator

_LOWEST_RATE = 10.0


@dataclass(frozen=True, eq=False)
class SteadyFilter(Operator):
    by_rows = True
    lines: tuple[float, ...]
    drift_edge: float | None
    is_left_out: np.ndarray  # where such a channel is constant, it becomes exactly 0

    def apply(self, block: Block) -> tuple[Array, Findings]:
        x, backend, sfreq = block.samples, block.backend, block.facts.sfreq
        y = to_numpy(steady.remove(backend, backend.take(x), sfreq, self.lines, self.drift_edge))
        for row in np.flatnonzero(self.is_left_out[block.channels]):
            if not np.ptp(x[row]):
                y[row] = 0  # and not what rounding leaves of an offset
        return y, NOTHING

    def describe(self) -> str:
        lines = ", ".join(f"{line:.1f}" for line in self.lines)
        return f"mains at {lines} Hz" if lines else "no mains"


def _mains(signal: Signal) -> list[float]:
    facts, good, runs = signal.facts, signal.good, signal.runs
    normal = facts.normal
    if runs[1:]:  # a segment must not span two runs, so the last sample of each parts them
        normal = np.ones(signal.shape[1], dtype=bool) if normal is None else normal.copy()
        normal[[span.stop - 1 for span in runs]] = False
    longest = max(span.stop - span.start for span in runs) - bool(runs[1:])
    backend, counted = select(**signal.compute), good if good.any() else ~good
    with backend.running():
        return steady.find_mains(backend, signal.on_host, counted, facts.sfreq, normal, longest)


def learn(signal: Signal, mains: bool, drift_edge: float | None) -> tuple[SteadyFilter, Findings]:
    facts, good = signal.facts, signal.good
    checks.number("sfreq", facts.sfreq, _LOWEST_RATE)
    operator = SteadyFilter(tuple(_mains(signal) if mains else ()), drift_edge, ~good)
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
