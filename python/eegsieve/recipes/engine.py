"""Cleans many recordings at once: pieces of one shape go through the kernels together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eegsieve._checks import TooShortError
from eegsieve._machine import physical_memory
from eegsieve.backends import Compute, select, to_numpy
from eegsieve.backends.fallback import is_gpu_failure, is_out_of_memory, note_for, on_cpu
from eegsieve.io.storage import allocate, is_spilled, release
from eegsieve.recipes import pieces
from eegsieve.recipes.chain import Scores, run_chain, settled, works_across_channels
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.step import Context, Note
from eegsieve.recipes.steps import Crop
from eegsieve.recording.core import Event, Recording

GROUP_BYTES = 2**28  # larger batches gain nothing on a CPU
COPIES = 8  # of a batch, that a chain of steps may hold


@dataclass
class Cleaned:
    """One recording's passage through a recipe."""

    source: Recording
    sums: np.ndarray  # (n_steps + 1, n_channels, 4), as in Scores
    data: np.ndarray | None = None
    notes: list[Note] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    error: Exception | None = None
    device: str = "cpu"

    def recording(self, recipe: Recipe) -> Recording:
        if self.error is not None or self.data is None:
            raise self.error or ValueError("The recording has not been cleaned.")
        return replace(
            self.source,
            data=self.data,
            notes=list(dict.fromkeys([*self.source.notes, *(note.text for note in self.notes)])),
            events=sorted(self.source.events + self.events, key=lambda event: event.onset),
            other=list(self.source.other),
            recipe=recipe.to_toml(),
        )


@dataclass
class _Piece:
    owner: Cleaned
    rows: slice
    span: slice
    has_missing: bool

    @property
    def samples(self) -> np.ndarray:
        return self.owner.source.data[self.rows, self.span]

    def store(self, result: np.ndarray) -> None:
        owner, source = self.owner, self.owner.source.data
        if result.shape == source.shape:
            owner.data = result
            return
        if owner.data is None:
            owner.data = allocate(*source.shape) if is_spilled(source) else np.empty_like(source)
        owner.data[self.rows, self.span] = result
        release(source, owner.data)


class _Engine:
    def __init__(self, recipe: Recipe, group_bytes: float, compute: Compute) -> None:
        self.recipe, self.across = recipe, works_across_channels(recipe)
        self.asked, self.compute = compute, settled(recipe, compute)
        self.backend = select(**self.compute)
        self.group_bytes = min(group_bytes, (self.backend.free_memory() or np.inf) / (2 * COPIES))

    def cut(self, job: Cleaned) -> list[_Piece]:
        source = job.source
        spans, has_missing = pieces.continuous_spans(source)
        groups = list(pieces.channel_groups(source, self.group_bytes))
        if self.across and len(groups) > 1:
            groups, needed = [slice(0, len(source.data))], 4 * source.data.nbytes
            message = f"The recipe works across channels and needs about {needed / 1e9:.2g} GB"
            if needed > physical_memory():
                raise ValueError(
                    f"{message}, more than there is. Pick fewer channels or another recipe."
                )
            if self.group_bytes < GROUP_BYTES and needed > COPIES * self.group_bytes:
                job.notes.append(Note(f"{message}; max_memory cannot bound it."))
        if has_missing:
            job.notes.append(
                Note("Missing samples were bridged for cleaning and are NaN in the result.")
            )
        return [_Piece(job, rows, span, has_missing) for span in spans for rows in groups]

    def key(self, piece: _Piece) -> Hashable:
        source = piece.owner.source
        layout = (tuple(source.ch_names), repr(source.positions)) if self.across else None
        return source.sfreq, piece.samples.shape, source.data.dtype, layout

    def run(self, batch: list[_Piece]) -> None:
        """A batch that fails is halved, until the cause is one piece or is gone."""
        try:
            return self._run(batch)
        except Exception as error:
            out_of_memory = is_out_of_memory(error)
            if not (out_of_memory or is_gpu_failure(error) or isinstance(error, ValueError)):
                raise
            problem = error.with_traceback(None)  # the frames would keep the batch in memory
        piece, rows = batch[0], batch[0].rows
        if len(batch) > 1:
            self.run(batch[: len(batch) // 2])
            self.run(batch[len(batch) // 2 :])
        elif out_of_memory and not self.across and rows.stop - rows.start > 1:
            middle = (rows.start + rows.stop) // 2
            self.run([replace(piece, rows=slice(rows.start, middle))])
            self.run([replace(piece, rows=slice(middle, rows.stop))])
        elif is_gpu_failure(problem):
            self._hand_to_cpu(piece, problem)
        else:
            piece.owner.error = problem

    def _hand_to_cpu(self, piece: _Piece, problem: Exception) -> None:
        try:
            piece.owner.notes.append(Note(note_for(problem, self.asked)))
        except (MemoryError, ValueError) as error:
            piece.owner.error = error
        else:
            _Engine(self.recipe, self.group_bytes, on_cpu(self.asked)).run([piece])

    def _run(self, batch: list[_Piece], at_least: int = 0) -> None:
        x = np.stack([piece.samples for piece in batch]) if batch[1:] else batch[0].samples[None]
        n_times, present = x.shape[2], None
        if any(piece.has_missing for piece in batch):
            x, present = pieces.bridged(x)
        scores = Scores(self.compute, len(self.recipe.steps), x.shape)
        scores.present = present
        if at_least:
            counted = np.ones(x.shape, dtype=bool) if present is None else present
            scores.present = np.pad(counted, ((0, 0), (0, 0), (0, at_least - n_times)))
            x = pieces.mirrored_to(x, at_least)
        context = self._context(batch)
        try:
            with self.backend.running():
                y = to_numpy(run_chain(x, self.recipe, context, scores))
        except TooShortError as error:
            if not at_least < error.needed <= min(piece.owner.source.n_times for piece in batch):
                raise
            return self._run(batch, error.needed)
        y = y[..., :n_times] if present is None else np.where(present, y[..., :n_times], np.nan)
        if at_least:
            context.notes.append(Note("Stretches too short to filter were extended by mirroring."))
        for item, piece in enumerate(batch):
            self._report(piece, item, context)
            piece.owner.sums[:, piece.rows] += scores.sums[item]
            piece.store(y[item])
            piece.owner.device = self.backend.device

    def _context(self, batch: list[_Piece]) -> Context:
        source = batch[0].owner.source
        if not self.across:
            return Context(source.sfreq, None, self.compute)
        bads = np.array([np.isin(source.ch_names, piece.owner.source.bads) for piece in batch])
        complete = len(source.positions) == len(source.ch_names)
        return Context(
            source.sfreq,
            source.ch_names,
            self.compute,
            bads,
            source.positions if complete else None,
        )

    @staticmethod
    def _report(piece: _Piece, item: int, context: Context) -> None:
        start = piece.span.start / context.sfreq
        is_part = piece.samples.shape[1] < piece.owner.source.n_times
        for note in context.notes:
            if note.item in (None, item):
                located = is_part and not note.is_warning
                piece.owner.notes.append(
                    note._replace(text=f"From {start:.1f} s: {note.text}") if located else note
                )
        piece.owner.events += [
            e._replace(onset=e.onset + start) for i, e in context.events if i == item
        ]


def clean_recordings(
    recordings: Sequence[Recording],
    recipe: Recipe,
    compute: Compute,
    group_bytes: float = GROUP_BYTES,
) -> list[Cleaned]:
    """One recording's failure is kept in its result, and the others go on."""
    engine = _Engine(recipe, group_bytes, compute)
    jobs, alike = [], defaultdict(list)
    for recording in recordings:
        if isinstance(first := recipe.steps[0], Crop):
            recording = pieces.cropped(recording, first._length(recording.sfreq))
        jobs.append(
            job := Cleaned(recording, np.zeros((len(recipe.steps) + 1, len(recording.data), 4)))
        )
        try:
            for piece in engine.cut(job):
                alike[engine.key(piece)].append(piece)
        except ValueError as error:
            job.error = error
    for group in alike.values():
        count = max(1, int(engine.group_bytes // group[0].samples.nbytes))
        for first_piece in range(0, len(group), count):
            engine.run(group[first_piece : first_piece + count])
    return jobs
