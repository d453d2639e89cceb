"""Cleans recordings of any number and length, within a workspace's memory and on its threads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from eegsieve._base.checks import TooShortError
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.backends.fallback import (
    is_gpu_failure,
    is_out_of_memory,
    note_for,
    on_cpu,
)
from eegsieve.recipes.engine import gaps, pieces
from eegsieve.recipes.engine.loop import (
    band_of,
    run_stages,
    settled,
    stages_of,
    works_across_channels,
)
from eegsieve.recipes.engine.mixing import threads_of
from eegsieve.recipes.engine.passes import Passage, need_of
from eegsieve.recipes.engine.pieces import Cleaned, Piece
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.base import Context, Note
from eegsieve.recording.core import Recording
from eegsieve.recording.header import Band
from eegsieve.recording.samples import EVERYTHING
from eegsieve.recording.workspace import UNIT_VALUES, Need, Workspace

GPU_VALUES = 2**25  # in a batch; a GPU gains by launching few kernels
_NOTABLE_SHARE = 0.05  # of a recording
_GPU_COPIES = 16  # of a batch, that the torch kernels may hold
_MOST_ACROSS = 2 * UNIT_VALUES  # a larger piece is quicker in passes, which all threads share

# If the result will be rounded to float32 multiples of a step for each row, those steps.
StepsOf = Callable[[Recording], np.ndarray | None]


@dataclass
class _Outcome:
    """Of one batch. Threads make them, and one thread enters them in order."""

    batch: list[Piece]
    context: Context | None = None
    scores: Scores | None = None
    band: Band = field(default_factory=Band)
    notes: list[Note] = field(default_factory=list)
    error: Exception | None = None

    def enter(self) -> None:
        for item, piece in enumerate(self.batch):
            job, n_rows = piece.owner, len(piece.rows)
            job.error, job.band = job.error or self.error, job.band.after(self.band)
            job.notes += self.notes
            if self.context is not None:
                self._enter_context(self.context, item, piece)
            if job.scores and self.scores:
                own = slice(item * n_rows, (item + 1) * n_rows)
                job.scores.add(self.scores, piece.rows, piece.span.start, own)

    @staticmethod
    def _enter_context(context: Context, item: int, piece: Piece) -> None:
        job, start = piece.owner, piece.span.start / context.sfreq
        places = [f"From {start:.1f} s"] if piece.shape[1] < job.source.n_times else []
        places += [f"In the {piece.mne_type} channels"] * (piece.mne_type != "eeg")
        share = piece.shape[1] / job.source.n_times
        for note in context.notes:
            if note.item in (None, item):
                where = places[-1:] * (piece.mne_type != "eeg") if note.is_warning else places
                text = ": ".join([*where, note.text])
                # A skip in a scrap between two gaps is no reason to look at the file.
                is_serious = note.is_serious and share > _NOTABLE_SHARE
                job.notes.append(note._replace(text=text, is_serious=is_serious))
        job.events += [e._replace(onset=e.onset + start) for i, e in context.events if i == item]
        job.n_doubtful += context.n_doubtful[item]
        if context.new_reference:
            job.references |= dict.fromkeys(piece.names(), context.new_reference)
        for times, masks in ((job.bad_time, context.bads), (job.mended_time, context.mended)):
            if masks is not None:
                times[piece.rows] += masks[item] * share
        if (device := context.compute["device"]) != "cpu":
            job.device = device


class Engine:
    def __init__(self, recipe: Recipe, compute: Compute, workspace: Workspace) -> None:
        self.recipe, self.is_across = recipe, works_across_channels(recipe)
        self.asked, self.compute = compute, settled(recipe, compute)
        self.backend = select(**self.compute)
        self.workspace = workspace if self.backend.name == "native" else workspace.serial()

    def _need(self, piece: Piece) -> Need:
        return need_of(self.recipe.steps, piece.shape[1], piece.has_missing, self.backend)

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

    def _in_memory(self, batch: list[Piece], n_threads: int, at_least: int = 0) -> _Outcome:
        x = (
            np.stack([piece.samples() for piece in batch])
            if batch[1:]
            else batch[0].samples()[None]
        )
        if batch[0].is_paused:
            for piece, samples in zip(batch, x, strict=True):
                piece.put(EVERYTHING, EVERYTHING, samples.copy())
            return _Outcome(batch)
        n_times, present = x.shape[2], None
        if any(piece.has_missing for piece in batch):
            x, present = gaps.bridged(x)
        context = pieces.context_of(batch, threads_of(self.compute, n_threads), self.is_across)
        context.workspace, counted = self.workspace.within_unit(n_threads), present
        if at_least:
            counted = np.ones(x.shape, dtype=bool) if present is None else present
            counted = np.pad(counted, ((0, 0), (0, 0), (0, at_least - n_times)))
            x, context.normal = gaps.mirrored_to(x, at_least), None
            context.notes.append(Note("Stretches too short to filter were extended by mirroring."))
        stages, scores = stages_of(self.recipe, context, x.shape[1]), batch[0].owner.scores
        scores = scores and scores.blank(len(x) * x.shape[1])
        observe = (
            partial(scores.measure, compute=context.compute, present=counted) if scores else None
        )
        try:
            with self.backend.running():
                y = to_numpy(run_stages(x, stages, context, observe))[..., :n_times]
        except TooShortError as error:
            if not at_least < error.needed <= min(piece.owner.source.n_times for piece in batch):
                raise
            return self._in_memory(batch, n_threads, error.needed)
        if present is not None and context.mended is not None:
            present = present | context.mended[..., None]
        for piece, result in zip(
            batch, y if present is None else np.where(present, y, np.nan), strict=True
        ):
            piece.put(EVERYTHING, EVERYTHING, result)
        return _Outcome(batch, context, scores, band_of(stages))

    def _in_passes(self, batch: list[Piece], n_threads: int) -> _Outcome:
        [piece] = batch
        context = pieces.context_of(batch, self.compute, self.is_across)
        context.workspace = self.workspace
        stages = stages_of(self.recipe, context, len(piece.rows))
        scores = piece.owner.scores and piece.owner.scores.blank(*piece.shape)
        if not stages:
            return self._in_memory(batch, n_threads)
        try:
            Passage(piece.unread(), piece.has_missing, context, scores, piece.put).run(stages)
        except TooShortError:  # then it is short enough to hold
            return self._in_memory(batch, n_threads)
        return _Outcome(batch, context, scores, band_of(stages))

    def _guarded(self, batch: list[Piece], n_threads: int, is_long: bool = False) -> list[_Outcome]:
        """A batch that fails is halved, until the cause is one piece or is gone."""
        try:
            return [(self._in_passes if is_long else self._in_memory)(batch, n_threads)]
        except Exception as error:
            is_short_of_memory = is_out_of_memory(error)
            if not (is_short_of_memory or is_gpu_failure(error) or isinstance(error, ValueError)):
                raise
            problem = error.with_traceback(None)  # the frames would keep the batch in memory
        piece, half = batch[0], len(batch) // 2
        if half:
            halves = [batch[:half], batch[half:]]
        elif is_short_of_memory and not self.is_across and len(piece.rows) > 1:
            self._make_room(piece.owner)
            halves = [
                [replace(piece, rows=rows)] for rows in np.split(piece.rows, [len(piece.rows) // 2])
            ]
        elif is_gpu_failure(problem):
            return self._on_cpu(piece, problem, is_long)
        else:
            return [_Outcome(batch, error=problem)]
        return [outcome for part in halves for outcome in self._guarded(part, n_threads)]

    def _on_cpu(self, piece: Piece, problem: Exception, is_long: bool) -> list[_Outcome]:
        try:
            note = Note(note_for(problem, self.asked))
        except (MemoryError, ValueError) as error:
            return [_Outcome([piece], error=error)]
        engine = Engine(self.recipe, on_cpu(self.asked), self.workspace)
        outcomes = engine._guarded([piece], engine.backend.n_threads, is_long)
        return [_Outcome([piece], notes=[note]), *outcomes]

    def _make_room(self, job: Cleaned, steps: np.ndarray | None = None) -> None:
        if job.data is None:
            job.data = self.workspace.store(job.source.data.shape, steps, job.source.data.dtype)

    def _cut(self, job: Cleaned, steps_of: StepsOf) -> list[Piece]:
        """A result that comes in one piece needs no room made for it."""
        whole = pieces.pieces_of(job, by_type=self.is_across)
        if len(whole) > 1 or self._is_long(whole[0]) or len(self._parts(whole[0])) > 1:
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
