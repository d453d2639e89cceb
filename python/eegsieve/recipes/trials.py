"""Trials that are too short to learn from one by one teach a recipe together."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base.options import Compute
from eegsieve.backends import is_tensor
from eegsieve.recipes.engine import recordings as engine
from eegsieve.recipes.engine.batches import StepsOf
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.given import Given, announce
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

_MOST_TAUGHT = 2**24  # samples of a file's first trials. They are held in memory


def _are_trials(lengths: Sequence[int], sfreq: float | None, program: Program) -> bool:
    shortest = max(each.pools_below for each in program.traits) * (sfreq or 0)
    return not program.layout and max(lengths, default=0) < shortest <= sum(lengths)


def _lengths_in(recordings: Sequence[Recording]) -> list[int]:
    edges = (sorted({0, *each.gaps, each.n_times}) for each in recordings)
    return [length for own in edges for length in np.diff(own).tolist()]


def _taught_by(given: Given) -> tuple[Program, list[Note]]:
    from eegsieve.recipes.fitted.learning import knowledge_from
    from eegsieve.recipes.fitted.learnt import program_with
    from eegsieve.recipes.fitted.runs import calibration_of

    knowledge, notes = knowledge_from(calibration_of(given), given.program, given.compute)
    return program_with(given.program, knowledge, is_own=True), notes


def _pooled(batch: Given, recipe: str) -> Any:
    """Each index before the trials' own is a batch of its own, such as one subject's."""
    if batch.arrays and np.ndim(item := batch.data) > 3:
        parts = [_pooled(batch.with_data(each), recipe) for each in item]
        return sys.modules["torch"].stack(parts) if is_tensor(item) else np.stack(parts)
    batch.program, notes = _taught_by(batch)
    announce([note for note in notes if note.is_warning])
    return batch.cleaned(recipe)


def cleaned(given: Given, recipe: str) -> Any:
    """As `Given.cleaned`, but that each batch of trials is learnt from as a whole."""
    pooled = [
        index
        for index, parts in given.recordings.items()
        if _are_trials(_lengths_in(parts), parts[0].sfreq, given.program)
    ]
    for kind, members in given.arrays.items():
        is_batch = len(kind.shape) > 2 and all(kind.shape)
        lengths = [kind.shape[-1]] * kind.shape[-3] if is_batch else []
        pooled += members if _are_trials(lengths, given.sfreq, given.program) else ()
    for index in pooled:
        try:
            given.items[index] = _pooled(given.taken_out(index), recipe)
        except ValueError as error:
            raise given.blamed(index, error) from None
    return given.cleaned(recipe)


def clean_recordings(
    recordings: Sequence[Recording],
    program: Program,
    compute: Compute,
    workspace: Workspace | None = None,
    *,
    scored: bool = False,
    steps_of: StepsOf = engine.no_steps,
) -> list[Cleaned]:
    """As the engine's, but that a file of trials is learnt from as a whole."""

    def run(some: Sequence[Recording], own: Program) -> list[Cleaned]:
        return engine.clean_recordings(
            some, own, compute, workspace, scored=scored, steps_of=steps_of
        )

    def of_trials(recording: Recording) -> Cleaned:
        first = gaps.cropped(recording, _MOST_TAUGHT // len(recording.data))
        try:
            taught, notes = _taught_by(Given(first, program, None, None, None, compute))
        except ValueError as error:
            return Cleaned(recording, None, error=error)
        [job] = run([recording], taught)
        job.notes = [note for note in notes if note.is_warning] + job.notes
        return job

    are_trials = [_are_trials(_lengths_in([each]), each.sfreq, program) for each in recordings]
    pairs = list(zip(recordings, are_trials, strict=True))
    others = iter(run([each for each, is_pooled in pairs if not is_pooled], program))
    return [of_trials(each) if is_pooled else next(others) for each, is_pooled in pairs]
