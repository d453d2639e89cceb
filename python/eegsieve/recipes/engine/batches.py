"""Cleans recordings of any number and length, within a workspace's memory and on its threads."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from eegsieve._base.checks import TooShortError
from eegsieve._base.options import Compute
from eegsieve.backends import select
from eegsieve.backends.fallback import failure_of, give_up, is_gpu_failure, is_out_of_memory
from eegsieve.recipes.engine import pieces
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.flow import Flow
from eegsieve.recipes.engine.loop import run_steps
from eegsieve.recipes.engine.one_pass import Write
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.pieces import Piece
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recipes.engine.signal import threads_of
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.samples import EVERYTHING, compact
from eegsieve.recording.workspace import UNIT_VALUES, Need, Workspace

GPU_VALUES = 2**25  # in a batch; a GPU gains by launching few kernels
_GPU_COPIES = 16  # of a batch, that the torch kernels may hold
_MOST_ACROSS = 2 * UNIT_VALUES  # a larger piece is quicker in passes, which all threads share
_MIRRORED = Note("Stretches too short to filter were extended by mirroring.")

# If the result will be rounded to float32 multiples of a step for each row, those steps.
StepsOf = Callable[[Recording], np.ndarray | None]


@dataclass
class _Outcome:
    """Of one batch. Threads make them, and one thread enters them in order."""

    batch: list[Piece]
    reports: Sequence[tuple[Findings, Facts]] = ()  # for each piece, if it went through the steps
    scores: Scores | None = None
    device: str = "cpu"
    notes: list[Note] = field(default_factory=list)
    error: Exception | None = None

    def enter(self) -> None:
        for item, piece in enumerate(self.batch):
            job, n_rows = piece.owner, len(piece.rows)
            job.error = job.error or self.error
            job.device = job.device if self.device == "cpu" else self.device
            job.notes += self.notes
            if self.reports:
                piece.report(*self.reports[item])
            if job.scores and self.scores:
                own = slice(item * n_rows, (item + 1) * n_rows)
                job.scores.add(self.scores, piece.rows, piece.span.start, own)


def _writer(batch: list[Piece], flow: Flow) -> Write:
    """A missing sample is missing in the result, unless its channel was interpolated."""
    n_rows, n_times = batch[0].shape

    def write(rows: slice, span: slice, y: np.ndarray) -> None:
        y = y[:, :n_times]
        for item, piece in enumerate(batch):
            own, block = (EVERYTHING, y[item * n_rows :][:n_rows]) if batch[1:] else (rows, y)
            if piece.has_missing:
                is_kept = np.isfinite(piece.unread()[own, span])
                if (mended := flow.findings(item).mended) is not None:
                    is_kept |= mended[own, None]
                block = np.where(is_kept, block, np.nan)
            piece.put(own, span, block)

    return write


class Engine:
    def __init__(self, program: Program, compute: Compute, workspace: Workspace) -> None:
        self.program, self.is_across = program, program.is_across
        self.asked, self.compute = compute, program.pinned(compute)
        self.backend = select(**self.compute)
        self.workspace = workspace.for_backend(self.backend)
        # One batch is on a GPU at a time, while the next is read and the last is written.
        self._device = nullcontext() if self.backend.device == "cpu" else threading.Lock()

    @property
    def _has_lost_its_card(self) -> bool:
        return self.backend.device != "cpu" and failure_of(self.asked) is not None

    def _need(self, piece: Piece) -> Need:
        return self.program.need(piece.shape[1], piece.has_missing, self.backend)

    def _most_rows(self, piece: Piece) -> int:
        """In one batch of pieces like this."""
        n_times, need = piece.shape[1], self._need(piece)
        if self.backend.device == "cpu":
            return self.workspace.rows_at_once(n_times, need)
        on_device = (self.backend.free_memory() or 0) / (8 * _GPU_COPIES)
        on_host = self.workspace.share / (8 * need.copies)
        return max(int(min(on_host, on_device, GPU_VALUES) // n_times), 1)

    def _is_long(self, piece: Piece) -> bool:
        """Whether it must go through a recipe across channels in passes."""
        fits = self.workspace.can_hold(self._need(piece).n_bytes(*piece.shape))
        most = _MOST_ACROSS if self.backend.device == "cpu" else GPU_VALUES
        is_short = fits and math.prod(piece.shape) <= most
        return self.is_across and not piece.is_paused and not is_short

    def _parts(self, piece: Piece) -> list[Piece]:
        return (
            [piece]
            if self.is_across and not piece.is_paused
            else piece.split(self._most_rows(piece))
        )

    def _flow(self, batch: list[Piece], n_threads: int, is_long: bool, at_least: int) -> Flow:
        """With `at_least`, the samples are extended to so many by mirroring."""
        first, n_times = batch[0], batch[0].shape[1]
        if is_long:
            x, compute, workspace = first.unread(), self.compute, self.workspace
        else:
            x = np.vstack([piece.samples() for piece in batch]) if batch[1:] else first.samples()
            x, compute = self.backend.in_precision(x), threads_of(self.compute, n_threads)
            workspace = self.workspace.within_unit(
                n_threads if self.backend.name == "native" else 1
            )
        counted = (
            np.pad(x, ((0, 0), (0, at_least - n_times)), constant_values=np.nan) if at_least else x
        )
        x = gaps.mirrored_to(x, at_least) if at_least else x
        scores = first.owner.scores and first.owner.scores.blank(*x.shape)
        flow = Flow(x, len(batch), len(self.program.steps), compute, workspace, not is_long, scores)
        if first.has_missing or at_least:
            flow.present = lambda rows, span: np.isfinite(counted[rows, span])
        if first.has_missing:
            flow.bridge_holes()
        return flow

    def _cleaned(
        self, batch: list[Piece], n_threads: int, is_long: bool, at_least: int = 0
    ) -> _Outcome | None:
        """None if the card was given up."""
        if batch[0].is_paused:
            for piece in batch:
                piece.put(EVERYTHING, EVERYTHING, piece.samples().copy())
            return _Outcome(batch)
        flow = self._flow(batch, n_threads, is_long, at_least)
        given = [piece.facts(self.is_across) for piece in batch]
        given = [replace(facts, normal=None) for facts in given] if at_least else given
        try:
            with self._device, self.backend.running():
                if self._has_lost_its_card:  # while this batch waited
                    return None
                facts, write = run_steps(self.program, flow, given), _writer(batch, flow)
                result = flow.finish(write)
            if result is not None:
                write(slice(0, len(result)), EVERYTHING, result)
        except TooShortError as error:
            if not at_least < error.needed <= min(piece.owner.source.n_times for piece in batch):
                raise
            outcome = self._cleaned(batch, n_threads, False, error.needed)
            return outcome and replace(outcome, notes=[*outcome.notes, _MIRRORED])
        reports = [(flow.findings(item), own) for item, own in enumerate(facts)]
        failure = failure_of(self.asked) if self.backend.device == "cpu" else None
        notes = [Note(failure)] if failure else []
        return _Outcome(batch, reports, flow.scores, self.backend.device, notes)

    def _guarded(self, batch: list[Piece], n_threads: int, is_long: bool = False) -> list[_Outcome]:
        """A batch that fails is halved, until the cause is one piece or is gone."""
        try:
            outcome = None if self._has_lost_its_card else self._cleaned(batch, n_threads, is_long)
        except Exception as error:
            is_short_of_memory = is_out_of_memory(error)
            if not (is_short_of_memory or is_gpu_failure(error) or isinstance(error, ValueError)):
                raise
            problem = error.with_traceback(None)  # the frames would keep the batch in memory
        else:
            return [outcome] if outcome else self._on_cpu(batch, is_long)
        piece, half = batch[0], len(batch) // 2
        if half and (is_short_of_memory or not is_gpu_failure(problem)):
            halves = [batch[:half], batch[half:]]
        elif is_short_of_memory and not self.is_across and len(piece.rows) > 1:
            self._make_room(piece.owner)
            halves = [
                [replace(piece, rows=rows)] for rows in np.split(piece.rows, [len(piece.rows) // 2])
            ]
        elif is_gpu_failure(problem):
            try:
                give_up(problem, self.asked)
            except (MemoryError, ValueError) as error:
                return [_Outcome(batch, error=error)]
            return self._on_cpu(batch, is_long)
        else:
            return [_Outcome(batch, error=problem)]
        return [outcome for part in halves for outcome in self._guarded(part, n_threads)]

    def _on_cpu(self, batch: list[Piece], is_long: bool) -> list[_Outcome]:
        """A card that was given up stands for the CPU."""
        engine = Engine(self.program, self.asked, self.workspace)
        return engine._guarded(batch, engine.backend.n_threads, is_long)

    def _make_room(self, job: Cleaned, steps: np.ndarray | None = None) -> None:
        if job.data is None:
            job.data = self.workspace.store(job.source.data.shape, steps, job.source.data.dtype)

    def _cut(self, job: Cleaned, steps_of: StepsOf) -> list[Piece]:
        """A result that comes in one piece needs no room made for it."""
        whole = pieces.pieces_of(job, self.program)
        first = whole[0]
        is_in_order = isinstance(compact(first.rows), slice)
        if whole[1:] or not is_in_order or self._is_long(first) or self._parts(first)[1:]:
            self._make_room(job, steps_of(job.source))
        return [part for piece in whole for part in self._parts(piece)]

    def run(self, jobs: Sequence[Cleaned], steps_of: StepsOf) -> None:
        short, long = list[Piece](), list[Piece]()
        for job in jobs:
            try:
                for piece in self._cut(job, steps_of):
                    (long if job.data is not None and self._is_long(piece) else short).append(piece)
            except ValueError as error:
                job.error = error
        batches = pieces.batches_of(short, self.is_across, self._most_rows)
        sizes = [len(batch) * math.prod(batch[0].shape) for batch in batches]
        needs = (self._need(b[0]).n_bytes(len(b) * len(b[0].rows), b[0].shape[1]) for b in batches)
        unit_bytes = max(needs, default=0)
        ends = np.cumsum([sum(sizes), *(math.prod(piece.shape) for piece in long)])
        shares = ends / max(ends[-1], 1)

        with self.workspace.phase(0, shares[0]):
            outcomes = [
                o for found in self.workspace.map(self._guarded, batches, unit_bytes) for o in found
            ]
        for index, piece in enumerate(long):
            with self.workspace.phase(*shares[index : index + 2]):
                outcomes += self._guarded([piece], self.workspace.n_threads, is_long=True)
        for outcome in outcomes:
            outcome.enter()
