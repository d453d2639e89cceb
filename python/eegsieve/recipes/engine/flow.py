"""Signals on their way through operators, in memory or from disk.

Operators wait until their result is needed. Those that take the samples in the same cuts are then
applied in one pass, so that a long recording is read and stored as seldom as can be.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, combined
from eegsieve.recipes.engine.one_pass import Pass, Stage, Write
from eegsieve.recipes.engine.program import place_of
from eegsieve.recipes.engine.scores import Present, Scores, Scoring
from eegsieve.recipes.engine.signal import Survey, survey_of
from eegsieve.recipes.engine.step import Operator, Traits
from eegsieve.recording import gaps
from eegsieve.recording.samples import Matrix
from eegsieve.recording.workspace import Need, Workspace

_BRIDGING_NEED = Need(copies=4)


@dataclass
class Flow:
    """`samples` has the channels of each item in turn. Unless it `is_held`, there is one item."""

    samples: Matrix
    n_items: int
    n_steps: int
    compute: Compute
    workspace: Workspace
    is_held: bool = True  # there is room for all that the steps need, on all of it at once
    scores: Scores | None = None
    present: Present | None = None  # gives the mask of the samples that count, if not all do

    def __post_init__(self) -> None:
        self._reference = self.samples  # against which the whole recipe is scored
        self._has_changed = False
        self._waiting: list[Stage] = []
        self._survey: Survey | None = None
        self._found: dict[int, list[tuple[int, Findings]]] = defaultdict(list)  # by item
        self._progress = 0.0
        self.quiet_workspace = self.workspace.silent()  # only the passes count as progress

    def bridge_holes(self) -> None:
        """Draws straight lines across missing samples."""
        x, workspace = self.samples, self.quiet_workspace
        store = workspace.store(x.shape, dtype=x.dtype)

        def bridge(rows: slice, _: int) -> None:
            store[rows, :] = gaps.bridged(x[rows])[0]

        workspace.run(bridge, *workspace.row_groups(x.shape, _BRIDGING_NEED))
        self.samples = self._reference = store

    def move_to(self, traits: Traits) -> None:
        """Samples in memory go to where such a step runs, and no further."""
        if self.is_held:
            is_reference = self.samples is self._reference
            self.samples = select(**place_of(traits, self.compute)).take(self.samples)
            self._reference = self.samples if is_reference else self._reference

    def _settled(self) -> Matrix:
        if self._waiting:
            self.samples = self._run_waiting()
        return self.samples

    def item(self, index: int) -> Matrix:
        x, width = self._settled(), len(self.samples) // self.n_items
        return x[index * width : (index + 1) * width] if self.n_items > 1 else x

    def survey(self, facts: Sequence[Facts]) -> Survey:
        if self._survey is None:
            self._survey = survey_of(self._settled(), facts, self.compute, self.quiet_workspace)
        return self._survey

    def score_from_here(self) -> None:
        if self.scores:
            self._reference = self._settled()

    def add(
        self,
        place: int,
        traits: Traits,
        lessons: Sequence[tuple[Sequence[Operator], Findings]],
        facts: Sequence[Facts],
        is_scored: bool,
    ) -> None:
        """Queues the operators that one step has learnt for each item."""
        for item, (_, findings) in enumerate(lessons):
            self._note(item, place, findings)
        turns = list(zip_longest(*(operators for operators, _ in lessons)))
        before = self._settled() if turns[1:] else None  # they are scored together
        for count, operators in enumerate(turns, start=1):
            compute, n_times = place_of(traits, self.compute), self.samples.shape[1]
            stage = Stage.of(place, traits, operators, facts, compute, n_times)
            stage.is_scored, stage.before = is_scored and count == len(turns), before
            stage.progress = (place + count / len(turns)) / self.n_steps
            if self._waiting and not stage.can_follow(self._waiting[-1]):
                self._settled()
            self._waiting.append(stage)
            self._survey, self._has_changed = None, True

    def _note(self, item: int, place: int, findings: Findings) -> None:
        if findings is not NOTHING:
            self._found[item].append((place, findings))

    def findings(self, item: int) -> Findings:
        """So far, in the order of the steps."""
        return combined(found for _, found in sorted(self._found[item], key=lambda pair: pair[0]))

    def _run_waiting(self, is_last: bool = False, write: Write | None = None) -> Matrix:
        stages, self._waiting = self._waiting, []
        if stages:
            self.move_to(stages[0].traits)
        begin, self._progress = self._progress, 1 if is_last else stages[-1].progress
        scoring = Scoring(self.scores, self.present, self._reference if is_last else None)
        one = Pass(stages, self.samples, self.n_items, self.is_held, self.compute, scoring)
        blas = serial_blas() if any(stage.uses_numpy for stage in stages) else nullcontext()
        with self.workspace.phase(begin, self._progress), blas:
            result = one.run(self.workspace, write)
        for item, place, findings in one.findings():
            self._note(item, place, findings)
        return result

    def result(self) -> Array:
        """Of a flow that is held. It is never the caller's own array."""
        y = self._run_waiting(is_last=True)
        return y if self._has_changed else y * 1

    def finish(self, write: Write) -> np.ndarray | None:
        """Gives the result on the host if it is held, and otherwise writes it a block at a time."""
        if not self.is_held:
            self._run_waiting(is_last=True, write=write)
            return None
        result = to_numpy(self.result())
        self.samples = self._reference = self._survey = None  # frees the device for the next
        return result
