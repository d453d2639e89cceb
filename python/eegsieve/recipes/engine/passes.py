"""Takes a recording that is too long to hold through a recipe that works across channels.

Steps along time take it a few whole rows at a time, and steps across channels a block of time at
a time. Between them it rests in a store.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from eegsieve.backends import select, to_numpy
from eegsieve.backends.fallback import on_cpu
from eegsieve.backends.interface import MEAN, Backend
from eegsieve.recipes.engine import gaps
from eegsieve.recipes.engine.loop import WHOLE, Stage, place_of, run_stages
from eegsieve.recipes.engine.mixing import threads_of
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recipes.steps.base import Context, LongInput, Step
from eegsieve.recipes.steps.channels import InterpolateBads
from eegsieve.recording.samples import EVERYTHING, Matrix
from eegsieve.recording.workspace import Need

_MISSING_COPIES = 3.5  # the bridged samples, their mask, and the masked pair that is scored
_TORCH_COPIES = 4


def need_of(steps: Sequence[Step], n_times: int, has_missing: bool, backend: Backend) -> Need:
    """What steps hold at most, one after the other. The first input stays for the scores."""
    steps = [step for step in steps if not step._only_looks]
    needs = [step._need(n_times) for step in steps] or [Need(copies=1, rows=1)]
    copies = max(need.copies for need in needs) + (len(steps) > 1) + any(s._prepares for s in steps)
    copies += _MISSING_COPIES * has_missing + _TORCH_COPIES * (backend.name != "native")
    return Need(copies, max(need.rows for need in needs))


def _passes(stages: Sequence[Stage]) -> list[list[Stage]]:
    """Each step across channels alone, after a pass by rows that may have no step.

    A step that only looks leaves the rows as they were known. Interpolation joins the pass before
    it, so that a recording without a bad channel pays nothing for it.
    """
    found: list[list[Stage]] = []
    for (is_across, _), group in groupby(stages, lambda s: (s.step._across_channels, s.prepares)):
        if not is_across:
            found.append(list(group))
            continue
        for stage in group:
            last = found[-1][-1].step if found else None
            follows_mixing = last is not None and last._across_channels and not last._only_looks
            if follows_mixing and isinstance(stage.step, InterpolateBads) and len(found[-1]) == 1:
                found[-1].append(stage)
            else:
                found += [[], [stage]] if follows_mixing or last is None else [[stage]]
    return found + [[]] * stages[-1].step._only_looks


@dataclass
class Passage:
    """One piece's way through the stages. `put(rows, span, block)` takes the result."""

    source: Matrix
    has_missing: bool
    context: Context
    scores: Scores | None
    put: gaps.Put

    def __post_init__(self) -> None:
        self.current = self.reference = self.source
        self.good, self.means = np.ones(len(self.source), dtype=bool), np.zeros(len(self.source))

    def _present(self, rows: slice, span: slice) -> np.ndarray | None:
        return np.isfinite(self.source[rows, span]) if self.has_missing else None

    def _finish(self, rows: slice, span: slice, y: np.ndarray, part: Scores | None) -> None:
        """Scores the whole recipe, unless the last step did, and hands the block over."""
        present = self._present(rows, span)
        if part is not None and not part.sums[WHOLE].any():
            before = self.reference[rows, span]
            before = before if present is None else np.where(present, before, 0)
            compute = threads_of(on_cpu(self.context.compute), 1)
            before, start = before.astype(y.dtype, copy=False), span.start or 0
            part.measure([WHOLE], before, y, compute=compute, present=present, start=start)
        if present is not None and self.context.mended is not None:
            present |= self.context.mended[0, rows, None]
        self.put(rows, span, y if present is None else np.where(present, y, np.nan))

    def _by_rows(self, stages: list[Stage], is_first: bool, is_last: bool) -> None:
        """Also learns what a following step across channels must know of each row."""
        workspace, source, shape = self.context.workspace, self.current, self.source.shape
        is_bridging = self.has_missing and is_first
        changes = not is_last and (stages or is_bridging)
        store = workspace.store(shape, dtype=source.dtype) if changes else source
        left_out = self.context.left_out
        marked = np.zeros((1, shape[0]), bool) if left_out is None else left_out.copy()

        def work(rows: slice, n_threads: int) -> Scores | None:
            compute = threads_of(self.context.compute, n_threads)
            context = replace(
                self.context, compute=compute, bads=marked[:, rows], is_reference=None
            )
            on_host = replace(context, compute=on_cpu(compute))
            x, present = source[rows][None], self._present(rows, EVERYTHING)
            x = gaps.bridged(x)[0] if is_bridging else x
            if is_first:  # filters would disguise a dead channel
                marked[:, rows] = ~on_host.good_channels(x)
            part = self.scores and self.scores.blank(x.shape[1])
            if stages:
                observe = partial(part.measure, compute=compute, present=present) if part else None
                with select(**compute).running():
                    x = to_numpy(run_stages(x, stages, context, observe, is_whole=False))
            if is_last:
                self._finish(rows, EVERYTHING, x[0], part)
                return part
            is_known = is_first and not stages
            self.good[rows] = ~marked[0, rows] if is_known else on_host.good_channels(x)[0]
            host = select(**on_host.compute)
            self.means[rows] = to_numpy(host.summarise(host.take(x[0])))[:, MEAN]
            if changes:
                store[rows, :] = x[0]
            return part

        steps, backend = [stage.step for stage in stages], select(**self.context.compute)
        need = need_of(steps, shape[1], self.has_missing, backend)
        groups, unit_bytes = workspace.row_groups(shape, need)
        for rows, part in zip(groups, workspace.map(work, groups, unit_bytes), strict=True):
            if self.scores and part:
                self.scores.add(part, rows)
        self.current, self.context.bads = store, ~self.context.with_reference(~marked)
        if all(stage.prepares for stage in stages) and is_first:
            self.reference = store

    def _look(self, stage: Stage) -> None:
        context = replace(self.context, compute=place_of(stage.step, self.context.compute))
        x = LongInput(self.current, self.good, self.means)
        stage.step._apply_to_long(x, context, lambda *_: None)
        assert context.bads is not None
        self.good &= ~context.bads[0]

    def _across(self, stages: list[Stage], is_last: bool) -> None:
        """One step, and maybe the interpolation that follows it."""
        stage, source, parts = stages[0], self.current, {}
        store = (
            source if is_last else self.context.workspace.store(source.shape, dtype=source.dtype)
        )
        follower = stages[-1].step if stages[1:] else None
        mending = follower._plan(0, self.context) if isinstance(follower, InterpolateBads) else None
        is_all = is_last and source is self.reference and not mending
        on_host = threads_of(on_cpu(self.context.compute), 1)

        def emit(span: slice, y: np.ndarray) -> None:
            part = parts[span.start] = self.scores and self.scores.blank(len(y))
            present = self._present(EVERYTHING, span) if part else None
            options: Any = {"compute": on_host, "present": present, "start": span.start}
            if part:
                part.measure([stage.place, *[WHOLE] * is_all], source[:, span], y, **options)
            if mending:
                y, unmended = to_numpy(mending.apply(select(**on_host), y)), y
                if part:
                    part.measure([stages[-1].place], unmended, y, **options)
            if is_last:
                self._finish(EVERYTHING, span, y, part)
            else:
                store[:, span] = y

        compute, self.context.compute = (
            self.context.compute,
            place_of(stage.step, self.context.compute),
        )
        stage.step._apply_to_long(LongInput(source, self.good, self.means), self.context, emit)
        self.context.compute = compute
        for start, part in sorted(parts.items()):  # in order, so that threads change no digit
            if self.scores and part:
                self.scores.add(part, EVERYTHING, start)
        self.current = store

    def run(self, stages: Sequence[Stage]) -> None:
        passes = _passes(stages)
        shares = np.cumsum(
            [0, *(sum(not s.step._only_looks for s in each) or 0.1 for each in passes)]
        )
        for index, each in enumerate(passes):
            is_last = index == len(passes) - 1
            with self.context.workspace.phase(*shares[index : index + 2] / shares[-1]):
                if each and each[0].step._only_looks:
                    self._look(each[0])
                elif each and each[0].step._across_channels:
                    self._across(each, is_last)
                else:
                    self._by_rows(each, index == 0, is_last)
