"""Takes recordings through a whole recipe, from one change of rate to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.options import Compute
from eegsieve.backends.placing import cpu_threads, on_cpu
from eegsieve.recipes.engine.batches import Engine, StepsOf
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.scores import WHOLE, Scores
from eegsieve.recipes.engine.signal import threads_of
from eegsieve.recipes.engine.step import Hook, Resampling
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Need, Workspace

_SCORING_NEED = Need(copies=5)


def _scores_for(recording: Recording, n_steps: int) -> Scores:
    return Scores(n_steps, len(recording.data), recording.sfreq, recording.n_times)


class _Legs:
    """One recording's way through a recipe that changes the rate, a leg at a time.

    `job` gathers the outcome. Its source is what the result is scored against, at the new rate.
    """

    def __init__(
        self, job: Cleaned, program: Program, compute: Compute, workspace: Workspace
    ) -> None:
        self.job, self.program, self.compute, self.workspace = job, program, compute, workspace
        self.current = job.source
        self.sums = None if job.scores is None else job.scores.sums

    def _run(self, first: int, last: int) -> None:
        """The steps in this range, which keep the rate."""
        job, steps = self.job, self.program.steps[first:last]
        if all(each.seconds or each.needs_scores for each in self.program.traits[first:last]):
            return
        scores = job.scores and _scores_for(self.current, len(steps))
        leg = Cleaned(self.current, scores, outside_reference=job.outside_reference)
        Engine(replace(self.program, steps=steps), self.compute, self.workspace).run(
            [leg], no_steps
        )
        if leg.error:
            raise leg.error
        job.notes += leg.notes
        job.events += leg.events
        job.counts += leg.counts
        job.references |= leg.references
        job.has_missing |= leg.has_missing
        job.mended_time = np.maximum(job.mended_time, leg.mended_time)
        job.band = job.band.after(leg.band)
        job.device = job.device if leg.device == "cpu" else leg.device
        if self.sums is not None and leg.scores:
            self.sums[first:last] = leg.scores.sums[:WHOLE]
        self.current = replace(self.current, data=leg.data, bads=leg.bads, _header=leg.header())

    def _resample(self, change: Resampling) -> None:
        job, before, where = self.job, self.current, (self.compute, self.workspace)
        with caveats.collected() as said:
            self.current = source = change.of_recording(before, *where)
            if job.scores and before is not job.source:
                raw = change.of_recording(replace(before, data=job.source.data), *where, True)
                source = replace(source, data=raw.data)
        job.notes += map(Note, dict.fromkeys(said))
        job.source = source

    def _score(self, sums: np.ndarray) -> Scores:
        source, scores = self.job.source, _scores_for(self.current, len(self.program.steps))
        scores.sums[:WHOLE] = sums[:WHOLE]

        def measure(rows: slice, n_threads: int) -> Scores:
            before, after = source.data[rows], self.current.data[rows]
            present, part = np.isfinite(before) & np.isfinite(after), scores.blank(len(after))
            if not present.all():
                before, after = np.nan_to_num(before), np.nan_to_num(after)
            compute = threads_of(on_cpu(self.compute), n_threads)
            counted = None if present.all() else present
            part.measure([WHOLE], before, after, compute=compute, present=counted)
            return part

        groups, unit_bytes = self.workspace.row_groups(source.data.shape, _SCORING_NEED)
        for rows, part in zip(groups, self.workspace.map(measure, groups, unit_bytes), strict=True):
            scores.add(part, rows)
        return scores

    def travel(self) -> None:
        job, steps, done = self.job, self.program.traits, 0
        n_preparing = self.program.n_preparing
        changes = [place for place, step in enumerate(steps) if step.resampling]
        for stop in sorted({*changes, n_preparing, len(steps)}):
            with self.workspace.phase(done / len(steps), stop / len(steps)):
                self._run(done, stop)
            job.source = self.current if stop <= n_preparing else job.source
            done = stop
            if stop < len(steps) and (resampling := steps[stop].resampling):
                with self.workspace.phase(stop / len(steps), (stop + 1) / len(steps)):
                    self._resample(resampling)
                done += 1
        with self.workspace.phase(1, 1):
            job.scores = None if self.sums is None else self._score(self.sums)
        job.bad_time[:] = np.isin(self.current.ch_names, self.current.bads)
        job.source, job.data = replace(job.source, bads=self.current.bads), self.current.data


def _through(hooks: Iterable[Hook | None], job: Cleaned, program: Program) -> Cleaned:
    """Steps of one family share a hook, which then runs once."""
    for hook in filter(None, dict.fromkeys(hooks)):
        try:
            job = job if job.error else hook(job, program)
        except ValueError as error:
            job.error = error
    return job


def _checked(job: Cleaned, program: Program) -> Cleaned:
    if program.layout:
        program.layout.check(job.source.sfreq, job.outside_reference)
    return job


def job_for(recording: Recording, program: Program, is_scored: bool = False) -> Cleaned:
    """With the length and the channels that the steps will see."""
    if seconds := program.traits[0].seconds:
        recording = gaps.cropped(recording, gaps.samples_in(seconds, recording.sfreq))
    hooks = [*(each.opening for each in program.traits), _checked]
    job = _through(hooks, Cleaned(recording, None), program)
    job.scores = _scores_for(job.source, len(program.steps)) if is_scored else None
    return job


def no_steps(_: Recording) -> None:
    return None


def clean_recordings(
    recordings: Sequence[Recording],
    program: Program,
    compute: Compute,
    workspace: Workspace | None = None,
    *,
    scored: bool = False,
    steps_of: StepsOf = no_steps,
) -> list[Cleaned]:
    """One recording's failure is kept in its result, and the others go on."""
    if workspace is None:
        workspace = Workspace(n_threads=cpu_threads(compute))
    compute = program.placed(compute, program.work(each.data.shape for each in recordings))
    scored = scored or any(each.needs_scores for each in program.traits)
    all_jobs = [job_for(recording, program, scored) for recording in recordings]
    jobs = [job for job in all_jobs if not job.error]
    if any(each.resampling for each in program.traits):
        for index, job in enumerate(jobs):
            try:
                with workspace.phase(index / len(jobs), (index + 1) / len(jobs)):
                    _Legs(job, program, compute, workspace).travel()
            except (ValueError, MemoryError) as error:
                job.error = error
    else:
        Engine(program, compute, workspace).run(jobs, steps_of)
    hooks = [each.closing for each in sorted(program.traits, key=lambda each: each.needs_scores)]
    return [_through(hooks, job, program) for job in all_jobs]
