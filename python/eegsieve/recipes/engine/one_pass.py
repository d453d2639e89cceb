"""Applies operators to all samples once, a unit of rows or of time on each thread."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.methods.signals import known_finite
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, combined
from eegsieve.recipes.engine.program import need_in_turn
from eegsieve.recipes.engine.scores import WHOLE, Scores, Scoring
from eegsieve.recipes.engine.signal import read_only, threads_of
from eegsieve.recipes.engine.step import (
    Block,
    Operator,
    Traits,
    applied_to_items,
    run_in_of,
    takes_items,
)
from eegsieve.recording.samples import BLOCK_VALUES, Matrix, spans_of
from eegsieve.recording.workspace import UNIT_VALUES, Workspace

Write = Callable[[slice, slice, np.ndarray], None]  # takes the result for these rows and this span

_REACHES_PER_BLOCK = 16  # so that the margins add an eighth at most


@dataclass
class Stage:
    """One operator for each item, None where there is nothing to do, or one that serves all."""

    place: int
    traits: Traits
    operators: Sequence[Operator | None]
    facts: Sequence[Facts]
    compute: Compute
    is_shared: bool
    is_scored: bool = False
    before: Matrix | None = None  # the step's input, if other operators of it came first
    progress: float = 1  # the share of the recipe that is done after it

    @classmethod
    def of(
        cls,
        place: int,
        traits: Traits,
        operators: Sequence[Operator | None],
        facts: Sequence[Facts],
        compute: Compute,
        n_times: int,
    ) -> "Stage":
        first = operators[0]
        may_share = first and (first.by_rows or (operators[1:] and takes_items(first, n_times)))
        is_shared = bool(may_share) and all(each is first for each in operators)
        is_shared &= not (traits.is_foreign and len(operators) > 1)
        if traits.stack and len(operators) > 1 and all(operators):
            operators, is_shared = [traits.stack(operators)], True
        return cls(place, traits, operators, facts, compute, is_shared)

    @property
    def uses_numpy(self) -> bool:
        """Then it takes views as they are, and its small algebra runs on one thread."""
        return self.traits.across_channels and self.traits.on_host

    @property
    def model(self) -> Operator:
        """The items' operators all take the samples in the same cuts."""
        return next(filter(None, self.operators))

    def can_follow(self, last: "Stage") -> bool:
        """Within one pass."""
        own = self.model
        has_margins = not own.by_rows and (own.reach or own.period)
        is_alike = (own.by_rows, self.is_shared) == (last.model.by_rows, last.is_shared)
        return is_alike and not has_margins and self.compute == last.compute


class _Unit(NamedTuple):
    item: int  # the first, if it has several
    rows: slice
    span: slice


@dataclass
class _Yield:
    """Of one unit. Threads make them, and one thread enters them in order."""

    findings: list[tuple[int, Findings]] = field(default_factory=list)  # by stage
    scores: list[tuple[Scores, int]] = field(default_factory=list)  # each with its first sample
    of_items: list[tuple[int, Sequence[Findings]]] = field(default_factory=list)  # by stage
    head: Array = None  # the margins that fade into the neighbours
    tail: Array = None


def _checked(name: str, outcome: object, block: Block) -> tuple[np.ndarray, Findings]:
    """What a user's operator has returned."""
    if not (isinstance(outcome, tuple) and len(outcome) == 2 and isinstance(outcome[1], Findings)):
        raise TypeError(f"{name}.apply must return samples and Findings.")
    y, x = to_numpy(outcome[0]), block.samples
    if y.shape != x.shape or y.dtype.kind not in "fiu":
        raise ValueError(f"{name}.apply must give real numbers of shape {x.shape}, got {y.shape}.")
    y = y.astype(x.dtype, copy=np.may_share_memory(x, y))
    if not np.isfinite(y).all():
        raise ValueError(f"{name}.apply gave NaN or infinity. Have it leave out flat channels.")
    return y, outcome[1]


@dataclass
class Pass:
    stages: Sequence[Stage]
    source: Matrix
    n_items: int
    is_held: bool
    compute: Compute
    scoring: Scoring

    def __post_init__(self) -> None:
        self.n_rows, self.n_times = self.source.shape
        self.width = self.n_rows // self.n_items
        first = self.stages[0] if self.stages else None
        self.by_rows = first is None or first.model.by_rows
        self.is_shared = first is None or first.is_shared
        self.reach = 0 if first is None or self.by_rows else first.model.reach
        self.run_in = run_in_of(first.model) if first and self.reach else 0
        self.period = None if first is None or self.by_rows else first.model.period
        self.compute = first.compute if first else self.compute
        self.result: Matrix = None
        self._found: dict[tuple[int, int], list[Findings]] = defaultdict(list)  # by stage and item

    def _units(self, workspace: Workspace) -> tuple[list[_Unit], float]:
        """And the bytes that each needs."""
        needs = [s.traits.need_in_passes or s.traits.need(self.n_times) for s in self.stages]
        need = need_in_turn(needs, bool(self.scoring.present), select(**self.compute))
        spans = [slice(0, self.n_times)]
        if self.period:
            edges = np.linspace(0, self.n_times, -(-self.n_times // self.period) + 1).astype(int)
            spans = [slice(*pair) for pair in pairwise(edges.tolist())]
        if self.is_held:
            groups = spans_of(self.n_rows, self.n_rows if self.is_shared else self.width)
            return [_Unit(n, rows, span) for n, rows in enumerate(groups) for span in spans], 0
        if self.by_rows:
            groups, n_bytes = workspace.row_groups(self.source.shape, need)
            return [_Unit(0, rows, spans[0]) for rows in groups], n_bytes
        if not self.period:
            usual = workspace.time_blocks(self.source.shape, UNIT_VALUES)[0][0].stop
            spans = spans_of(self.n_times, max(usual, _REACHES_PER_BLOCK * self.reach))
        n_bytes = need.n_bytes(self.n_rows, spans[0].stop + 2 * (self.reach + self.run_in))
        return [_Unit(0, slice(0, self.n_rows), span) for span in spans], n_bytes

    def _apply(self, index: int, x: Array, unit: _Unit, span: slice, n: int, out: _Yield) -> Array:
        """One stage, on the samples of this `span` and with `n` threads."""
        stage = self.stages[index]
        if (operator := stage.operators[unit.item]) is None:
            return x
        compute, is_foreign = threads_of(stage.compute, n), stage.traits.is_foreign
        samples = read_only(x) if stage.uses_numpy else select(**compute).take(x)
        channels = np.arange(unit.rows.start, unit.rows.stop) % self.width
        has_items = stage.is_shared and not operator.by_rows
        items = stage.facts if has_items else [stage.facts[unit.item]]
        block = Block(samples, channels, span, unit.span, items, compute)
        if has_items:
            y, of_items = applied_to_items(operator, block)
            out.of_items.append((index, of_items))
            return y
        with caveats.collected() as said:
            outcome = operator.apply(block)
        y, findings = _checked(type(operator).__name__, outcome, block) if is_foreign else outcome
        out.findings += [(index, Findings(said))] if said else []
        out.findings.append((index, findings))
        return y

    def _carry_on(self, x: Array, y: Array, unit: _Unit, n_threads: int, out: _Yield) -> Array:
        """Scores the first stage, which has made `y` of `x`, and applies and scores the others."""
        scores, present, reference = self.scoring
        part = scores and scores.blank(len(x))
        mask = present(unit.rows, unit.span) if part and present else None
        compute = threads_of(self.compute, n_threads)

        def measure(places: list[int], before: Array) -> None:
            assert part is not None
            part.measure(places, before, y, compute=compute, present=mask, start=unit.span.start)

        owes_the_whole = reference is not None
        for index, stage in enumerate(self.stages):
            if index:
                x, y = y, self._apply(index, y, unit, unit.span, n_threads, out)
            if not (part and stage.is_scored and stage.operators[unit.item]):
                continue
            # If this is the recipe's only change, one comparison serves both.
            origin = self.source if stage.before is None and not index else stage.before
            is_last = not any(later.operators[unit.item] for later in self.stages[index + 1 :])
            is_all = owes_the_whole and is_last and origin is reference
            before = x if stage.before is None else stage.before[unit.rows, unit.span]
            measure([stage.place, *[WHOLE] * is_all], before)
            owes_the_whole &= not is_all
        if part and owes_the_whole:
            measure([WHOLE], reference[unit.rows, unit.span])  # type: ignore[index]
        out.scores += [(part, unit.span.start)] if part else []
        return y

    def _deliver(self, x: Array, y: Array, unit: _Unit, n_threads: int, out: _Yield) -> None:
        """A long block goes on in parts, so that no more copies of it are needed."""
        if self.by_rows or self.is_held:
            return self._write(unit.rows, unit.span, self._carry_on(x, y, unit, n_threads, out))
        for part in spans_of(y.shape[1], 4 * BLOCK_VALUES // len(y)):
            span = slice(unit.span.start + part.start, unit.span.start + part.stop)
            done = self._carry_on(x[:, part], y[:, part], unit._replace(span=span), n_threads, out)
            self._write(unit.rows, span, done)

    def _around(self, span: slice, by: int) -> slice:
        return slice(max(span.start - by, 0), min(span.stop + by + bool(by), self.n_times))

    def _work(self, unit: _Unit, n_threads: int) -> _Yield:
        begin, end, reach, out = unit.span.start, unit.span.stop, self.reach, _Yield()
        span, settled = (self._around(unit.span, by) for by in (reach + self.run_in, reach))
        backend = select(**threads_of(self.compute, n_threads))
        with backend.running():
            x = y = backend.in_precision(self.source[unit.rows, span])
            if self.stages:
                x = x if self.stages[0].uses_numpy else backend.take(x)
                with known_finite(x):
                    y = self._apply(0, x, unit, span, n_threads, out)
            if reach:
                kept = slice(settled.start - span.start, settled.stop - span.start)
                x, y, span = x[:, kept], y[:, kept], settled
                if self.period:
                    begin += (reach + 1) * (begin > 0)
                    end -= reach * (end < self.n_times)
                    out.head = to_numpy(y[:, : begin - span.start]).copy()
                    out.tail = to_numpy(y[:, end - span.start :]).copy()
                x, y = (each[:, begin - span.start : end - span.start] for each in (x, y))
            self._deliver(x, y, unit._replace(span=slice(begin, end)), n_threads, out)
        return out

    def _close_seam(self, unit: _Unit, tail: np.ndarray, out: _Yield) -> None:
        """The last unit's `tail` fades into this one's head."""
        span = slice(unit.span.start - self.reach, unit.span.start + self.reach + 1)
        weights = np.linspace(0, 1, tail.shape[1], dtype=tail.dtype)
        with select(**self.compute).running():
            x, y = self.source[unit.rows, span], tail + weights * (out.head - tail)
            self._deliver(x, y, unit._replace(span=span), 1, out)

    def _enter(self, unit: _Unit, out: _Yield) -> None:
        items = range(self.n_items) if self.is_shared else [unit.item]
        for index, findings in out.findings:
            if findings is NOTHING:
                continue
            for item in items if all(note.row is None for note in findings.notes) else ():
                self._found[index, item].append(findings)
            for note in findings.notes:
                if note.row is not None:
                    item = (unit.rows.start + note.row) // self.width
                    self._found[index, item].append(Findings([note._replace(row=None)]))
        for index, of_items in out.of_items:
            for item, findings in enumerate(of_items):
                if findings is not NOTHING:
                    self._found[index, item].append(findings)
        for part, start in out.scores if self.scoring.scores else ():
            self.scoring.scores.add(part, unit.rows, start)  # type: ignore[union-attr]

    def _target(self, workspace: Workspace, n_units: int) -> Write:
        """Makes room for the result."""
        backend = select(**self.compute)
        if not self.is_held:
            self.result = workspace.store(self.source.shape, dtype=self.source.dtype)
        elif n_units > 1:
            self.result = backend.xp.empty_like(backend.take(self.source))

        def write(rows: slice, span: slice, y: Array) -> None:
            if not self.is_held:
                self.result[rows, span] = y
            elif n_units > 1:
                self.result[rows, span] = backend.take(y)
            else:
                self.result = y

        return write

    def run(self, workspace: Workspace, write: Write | None = None) -> Matrix:
        """Gives the result, unless `write` takes it."""
        units, unit_bytes = self._units(workspace)
        self.result = None
        tail = np.empty(0)
        target = write or self._target(workspace, len(units))
        self._write = target if self.is_held else lambda r, s, y: target(r, s, to_numpy(y))
        for unit, out in zip(units, workspace.map(self._work, units, unit_bytes), strict=True):
            if out.head is not None and unit.span.start:
                self._close_seam(unit, tail, out)
            tail = out.tail
            self._enter(unit, out)
        result, self.result = self.result, None  # a cycle through `_write` would keep it alive
        del self._write
        return result

    def findings(self) -> Iterator[tuple[int, int, Findings]]:
        """Each with its item and its step's place."""
        for (index, item), parts in self._found.items():
            stage = self.stages[index]
            operator = stage.operators[0 if stage.is_shared else item]
            assert operator is not None
            yield item, stage.place, operator.conclude(combined(parts))
