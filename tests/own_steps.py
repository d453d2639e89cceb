"""Steps as a user would write them."""

from dataclasses import dataclass

import numpy as np

import eegsieve as es


@dataclass(frozen=True)
class Projection(es.steps.Operator):
    matrix: np.ndarray

    def apply(self, block):
        return self.matrix @ block.samples, es.steps.Findings()


@dataclass(frozen=True)
class DropComponents(es.steps.Step):
    name = "drop_components"
    count: int = 1

    def learn(self, signal, facts):
        parts = (signal.good[:, None] * (x - signal.means[:, None]) for x in signal.blocks())
        strongest = np.linalg.eigh(sum(x @ x.T for x in parts))[1][:, -self.count :]
        matrix = np.eye(len(strongest)) - strongest @ strongest.T
        return Projection(matrix), es.steps.Findings([f"Dropped {self.count} component(s)."])


@dataclass(frozen=True)
class Smoothing(es.steps.Operator):
    """It needs its neighbours in time, and reports in each block."""

    half: int

    @property
    def reach(self):
        return self.half

    def apply(self, block):
        x, box = block.samples, np.ones(2 * self.half + 1) / (2 * self.half + 1)
        peaks = block.span.start + np.flatnonzero(x[0] > 1000)
        own = peaks[(peaks >= block.own.start) & (peaks < block.own.stop)] / block.facts.sfreq
        events = [es.Event(at, 0.0, "peak") for at in own.tolist()]
        return np.array([np.convolve(row, box, "same") for row in x]), es.steps.Findings([], events)


@dataclass(frozen=True)
class Smooth(es.steps.Step):
    name = "smooth"
    half: int = 5

    def learn(self, signal, facts):
        return Smoothing(self.half), es.steps.Findings()
