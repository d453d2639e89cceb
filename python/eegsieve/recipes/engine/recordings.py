"""Takes recordings through a whole recipe: the engine between changes of rate, and the marks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.options import Compute
from eegsieve.backends.fallback import cpu_threads, on_cpu
from eegsieve.methods.filters.resampling import Ratio
from eegsieve.recipes.engine.batches import Engine, StepsOf
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.scores import WHOLE, Scores
from eegsieve.recipes.engine.signal import threads_of
from eegsieve.recipes.steps import rates, references
from eegsieve.recipes.steps.remains import USUAL_LIMITS, Limits, find_remains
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
        if all(each.seconds or each.marks for each in self.program.traits[first:last]):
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

    def _resample(self, new_sfreq: float, edges: str) -> None:
        job, is_unchanged = self.job, self.current is self.job.source
        with caveats.collected() as said:
            ratio = Ratio.between(self.current.sfreq, new_sfreq)
            change = rates.Change(ratio, edges, self.compute, self.workspace)
            before, self.current = self.current, change.of_recording(self.current)
        job.notes += map(Note, said)
        if is_unchanged or not job.scores:
            job.source = self.current
        else:  # the source has its offsets, whatever the steps have done to them
            unfiltered = replace(before, data=job.source.data)
            data = replace(change, edges="mean").of_samples(unfiltered)
            job.source = replace(self.current, data=data)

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
                    self._resample(*resampling)
                done += 1
        with self.workspace.phase(1, 1):
            job.scores = None if self.sums is None else self._score(self.sums)
        job.bad_time[:] = np.isin(self.current.ch_names, self.current.bads)
        job.source, job.data = replace(job.source, bads=self.current.bads), self.current.data


def _note_remains(job: Cleaned, rule: Limits | None) -> None:
    if job.scores and not job.error:
        bads = job.bads
        good = np.array([name not in bads for name in job.source.ch_names])
        job.remains = find_remains(job.scores, good, job.source.n_times, rule or USUAL_LIMITS)
        job.events += job.remains.events if rule else []


def _note_wrong_notch(job: Cleaned, program: Program) -> None:
    mains = job.source._header.line_freq
    notches = [each.notch for each in program.traits if each.notch]
    if mains and notches and all(abs(freq - mains) > 1 for freq in notches):
        job.notes.append(
            Note(
                f"The recording states mains at {mains:g} Hz, but the notch is at {notches[0]:g}. "
                f"Change it with --set notch.freq={mains:g}."
            )
        )


def job_for(recording: Recording, program: Program, is_scored: bool = False) -> Cleaned:
    """With the length and the channels that the steps will see."""
    if seconds := program.traits[0].seconds:
        recording = gaps.cropped(recording, gaps.samples_in(seconds, recording.sfreq))
    try:
        job = references.prepare(recording, program)
        if program.layout:
            program.layout.check(recording.sfreq, job.outside_reference)
    except ValueError as error:
        return Cleaned(recording, None, error=error)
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
    rule = next((each.marks for each in program.traits if each.marks), None)
    all_jobs = [job_for(recording, program, scored or bool(rule)) for recording in recordings]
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
    for job in jobs:
        references.conclude(job)
        _note_remains(job, rule)
        _note_wrong_notch(job, program)
    return all_jobs
