"""All stages of `remove_artifacts` as one operator, so that a long recording is read once."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import select, to_numpy
from eegsieve.methods.artifacts import SHORTEST, following, steady
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.engine.findings import NOTHING, Findings, combined
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Live, Operator, live_forms_of
from eegsieve.recipes.steps import dropouts
from eegsieve.recipes.steps.dropouts import DropoutMender
from eegsieve.recipes.steps.episodes import EpisodeRemover, InBlocks, block_of
from eegsieve.recipes.steps.steady import DRIFT_EDGE, SteadyFilter, good_or_all

_SETTLING_SECONDS = 10.0  # in which the drift filter forgets all but 1e-4 of its start
_RAW = 3.0  # times the rest of a trial's signal, that its trend reaches only if it is unfiltered
_N_PROBED = 30  # trials


@dataclass(frozen=True, eq=False)
class ArtifactRemover(InBlocks, Operator):
    sfreq: float
    steady: SteadyFilter
    follows_mains: bool = False
    # What a trial loses in place of a high-pass: its "trend", or "nothing". Empty if it gets one.
    trials_lose: str = ""
    dropouts: DropoutMender | None = None
    episodes: EpisodeRemover | None = None
    lines: following.KnownLines | None = None  # without it they are learnt from each block

    @property
    def _run_in(self) -> int:
        return round(_SETTLING_SECONDS * self.sfreq)

    def _is_trial(self, block: Block) -> bool:
        return bool(self.trials_lose) and block.samples.shape[1] < SHORTEST * self.sfreq

    def _levelled(self, block: Block, x: np.ndarray) -> np.ndarray:
        """Without offset and drift."""
        if x.shape[1] < SHORTEST * self.sfreq:
            return x - steady.trends(x)
        backend = block.backend
        return to_numpy(steady.remove(backend, backend.take(x), self.sfreq, (), DRIFT_EDGE))

    def _without_drift_and_mains(self, block: Block) -> np.ndarray:
        """A new array."""
        span, own, filters = block.span, block.own, self.steady
        if self._is_trial(block):
            filters = replace(filters, drift_edge=None)
        can_follow = self.follows_mains and span.stop - span.start >= SHORTEST * self.sfreq
        followed = following.among(filters.lines, self.sfreq) if can_follow else []
        has_ends = min(own.start - span.start, span.stop - own.stop) < self._run_in
        y = filters.filtered(block, has_ends, spared=followed)
        if followed:
            level = y if filters.drift_edge else self._levelled(block, y)
            good = good_or_all(~filters.is_left_out)
            following.remove(y, level, self.sfreq, followed, good, self.lines)
        return y

    def prepared(self, block: Block) -> tuple[np.ndarray, np.ndarray | None, Findings]:
        """A new array for the later stages, and any levels that it must get back after them."""
        x, found, levels = block.samples, NOTHING, None
        if self.dropouts:
            x, found = self.dropouts.mended(block, partial(self._levelled, block))
        if self._is_trial(block) and self.trials_lose == "trend":
            x = x - steady.trends(x)
        elif self._is_trial(block):
            levels = np.median(x, axis=1, keepdims=True)
            x = x - levels
            levels[self.steady.is_left_out & ~x.any(axis=1)] = 0  # a dead channel becomes 0
        return self._without_drift_and_mains(block._replace(samples=x)), levels, found

    def with_known_lines(self, signal: Signal) -> "ArtifactRemover":
        """From a calibration's longest run. If that is too short, the lines get a notch."""
        span = max(signal.runs, key=lambda run: run.stop - run.start)
        followed = following.among(self.steady.lines, self.sfreq)
        if span.stop - span.start < SHORTEST * self.sfreq or not followed:
            return replace(self, follows_mains=False)
        with select(**signal.compute).running():
            level = self._levelled(block_of(signal, span), signal[:, span])
        good = good_or_all(signal.good)
        return replace(self, lines=following.learn(level, self.sfreq, followed, good))

    def apply(self, block: Block) -> tuple[Array, Findings]:
        y, levels, found = self.prepared(block)
        if self.episodes:
            span, own = block.span, block.own
            first = max(own.start - self.reach, span.start)
            last = min(own.stop + self.reach + 1, span.stop)
            settled = y[:, first - span.start : last - span.start]
            inner = block._replace(samples=settled, span=slice(first, last))
            more = self.episodes.remove_from(inner, self._is_trial(block))
            found = combined([found, more])
        return y if levels is None else y + levels, found

    def _live(self, live: Live) -> list[Form]:
        """Every stream mends its own dropouts."""
        is_level = bool(self.steady.drift_edge)
        episodes = self.episodes.forms(live, is_level) if self.episodes else []
        return [*live_forms_of(self.steady)(live), *episodes]

    def conclude(self, findings: Findings) -> Findings:
        of_channels = [event for event in findings.events if dropouts.is_dropout(event)]
        rest = replace(findings, events=[e for e in findings.events if not dropouts.is_dropout(e)])
        rest = self.episodes.conclude(rest) if self.episodes else rest
        return combined([dropouts.concluded(of_channels, self.sfreq), rest])

    def patterns(self) -> dict[str, np.ndarray]:
        return self.episodes.patterns() if self.episodes else {}

    def describe(self) -> str:
        return "; ".join(each.describe() for each in (self.steady, self.episodes) if each)


def loss_of_trials(signal: Signal, drift: bool) -> str:
    """Trials that were filtered or given a baseline keep their level. Raw ones lose their trend."""
    good = good_or_all(signal.good)
    trials = [signal[:, span][good] for span in signal.runs[:: len(signal.runs) // _N_PROBED + 1]]
    trends = [steady.trends(x) for x in trials]
    slow = np.median([abs(trend).max(axis=1) for trend in trends])
    rest = np.median([(x - trend).std(axis=1) for x, trend in zip(trials, trends, strict=True)])
    return "trend" if drift and slow > _RAW * rest else "nothing"
