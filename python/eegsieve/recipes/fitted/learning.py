"""Each step learns from all runs together, and is then applied to each run alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from eegsieve._base.checks import TooShortError
from eegsieve._base.options import Compute
from eegsieve._base.text import listed
from eegsieve.backends import select, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.methods.live.channels import usual_in
from eegsieve.methods.live.forms import NOMINAL_RATE
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.flow import Flow
from eegsieve.recipes.engine.loop import facts_after, lesson_of, with_dead_marked
from eegsieve.recipes.engine.program import Program, place_of
from eegsieve.recipes.engine.signal import Signal, survey_of
from eegsieve.recipes.engine.step import Operator, Traits
from eegsieve.recipes.fitted.knowledge import Group, Knowledge, typical_size
from eegsieve.recipes.fitted.runs import Calibration, Run
from eegsieve.recording.workspace import Workspace

_OFTEN_BAD = 0.2  # of the time. A channel that is bad less often only loses us those runs
_LEAST_KEPT = 0.5  # of the time, that must be left then


def _marks(run: Run) -> np.ndarray:
    """The mask of its normal samples. Crop and resample may have left fewer."""
    normal, n_times = run.facts.normal, run.samples.shape[1]
    return np.ones(n_times, dtype=bool) if normal is None else np.resize(normal, n_times)


def _joined_rows(of_runs: Sequence[Sequence[Any]]) -> list[np.ndarray]:
    """None unless all runs have as many."""
    if len(set(map(len, of_runs))) > 1:
        return []
    return [np.concatenate([part[:] for part in parts]) for parts in zip(*of_runs, strict=True)]


def _joined_facts(runs: Sequence[Run]) -> Facts:
    normal = np.concatenate([_marks(run) for run in runs])
    eog = _joined_rows([run.facts.eog for run in runs])
    ecg = _joined_rows([run.facts.ecg for run in runs])
    return replace(runs[0].facts, normal=None if normal.all() else normal, eog=eog, ecg=ecg)


class _Learner:
    """For the channels of one type."""

    def __init__(self, program: Program, compute: Compute) -> None:
        self.program, self.compute = program, program.pinned(compute)
        self.workspace = Workspace(n_threads=select(**self.compute).n_threads)
        self.notes: list[Note] = []

    def _signal(self, runs: Sequence[Run], traits: Traits) -> Signal:
        facts, compute = _joined_facts(runs), place_of(traits, self.compute)
        read = cache(lambda: np.hstack([run.samples for run in runs]))
        examine = cache(lambda: survey_of(read(), [facts], compute, self.workspace))
        ends = np.cumsum([0, *(run.samples.shape[1] for run in runs)]).tolist()
        spans = [slice(*pair) for pair in pairwise(ends)]
        return Signal(read, examine, 0, facts, compute, self.workspace, self.program, spans)

    def _with_common_bads(self, runs: Sequence[Run]) -> list[Run]:
        traits = self.program.traits[0]
        own = [with_dead_marked(self._signal([run], traits)) for run in runs]
        lengths = np.array([run.samples.shape[1] for run in runs])
        are_bad = np.array([facts.bads for facts in own])
        bads = np.average(are_bad, axis=0, weights=lengths) >= _OFTEN_BAD
        is_spoilt = (are_bad & ~bads).any(axis=1)
        if lengths[~is_spoilt].sum() < _LEAST_KEPT * lengths.sum():
            bads |= are_bad.any(axis=0)
            is_spoilt[:] = False
        if is_spoilt.any():
            names = listed(own[0].names_in(are_bad.any(axis=0) & ~bads))
            text = f"{is_spoilt.sum()} of {len(runs)} runs were left out for a bad {names}."
            self.notes.append(Note(text))
        is_reference = ~bads & np.any([each.with_reference(bads) for each in own], axis=0)
        return [
            Run(run.samples, replace(run.facts, bads=bads, is_reference=is_reference))
            for run, is_left_out in zip(runs, is_spoilt, strict=True)
            if not is_left_out
        ]

    def _applied(
        self, runs: Sequence[Run], traits: Traits, operators: Sequence[Operator]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each result with its place. Runs of one length go together."""
        alike = defaultdict(list)
        for index, run in enumerate(runs):
            alike[run.samples.shape].append(index)
        for indices in alike.values():
            x = np.vstack([runs[index].samples for index in indices])
            flow = Flow(x, len(indices), 1, self.compute, self.workspace)
            facts = [runs[index].facts for index in indices]
            flow.add(0, traits, [(operators, NOTHING)] * len(facts), facts, is_scored=False)
            yield from zip(indices, np.split(to_numpy(flow.result()), len(facts)), strict=True)

    def _taught_by(self, runs: Sequence[Run]) -> Group:
        program, first = self.program, runs[0].facts
        sfreq = first.given_sfreq or NOMINAL_RATE
        usual = usual_in([run.samples for run in runs], sfreq, program.is_across)
        learnt: list[tuple[tuple[Operator, ...], Findings]] = []
        for step, traits in zip(program.steps, program.traits, strict=True):
            with serial_blas():
                operators, findings = lesson_of(step, traits, self._signal(runs, traits))
            # Events and counts tell of the calibration's own times.
            learnt.append((tuple(operators), replace(findings, events=(), counts={})))
            results = dict(self._applied(runs, traits, operators)) if operators else {}
            after = partial(facts_after, traits=traits, findings=findings)
            runs = [Run(results.get(n, x), after(facts)) for n, (x, facts) in enumerate(runs)]
        names = None if first.ch_names is None else tuple(first.ch_names)
        masks = first.bads, first.with_reference(first.bads) & ~first.bads
        all_operators, all_findings = zip(*learnt, strict=True)
        return Group(first.mne_type, names, *masks, all_operators, all_findings, usual)

    def group_from(self, runs: Sequence[Run]) -> tuple[Group, Sequence[Run]]:
        """And the runs that have taught it: scraps that are too short for a step are left out."""
        with select(**self.compute).running():
            runs = self._with_common_bads(runs) if self.program.is_across else runs
            while True:
                try:
                    return self._taught_by(runs), runs
                except TooShortError as error:
                    kept = [run for run in runs if run.samples.shape[1] >= error.needed]
                    if len(kept) in (0, len(runs)):
                        raise
                self.notes.append(Note(f"{len(runs) - len(kept)} short run(s) were left out."))
                runs = kept


def _as_told_later(group: Group) -> Group:
    """`fit` has warned already."""
    quiet = (
        replace(each, notes=[note._replace(is_warning=False) for note in each.notes])
        for each in group.findings
    )
    return replace(group, findings=tuple(quiet))


def knowledge_from(
    calibration: Calibration, program: Program, compute: Compute
) -> tuple[Knowledge, list[Note]]:
    """And all that there is to tell of the learning."""
    learner = _Learner(program, compute)
    groups, used = zip(*map(learner.group_from, calibration.runs.values()), strict=True)
    names, positions = calibration.ch_names, used[0][0].facts.positions or {}
    has_unit = any(each.learns_sizes for each in program.traits)
    knowledge = Knowledge(
        calibration.sfreq and float(calibration.sfreq),
        None if names is None else tuple(names),
        {name: [float(each) for each in place] for name, place in positions.items()},
        calibration.outside_reference,
        tuple(map(_as_told_later, groups)),
        n_runs=len(used[0]),
        n_times=sum(run.samples.shape[1] for run in used[0]),
        size=typical_size([run.samples for run in used[0]]) if has_unit else 0.0,
        notes=tuple(note.text for note in learner.notes),
    )
    found = [note for group in groups for each in group.findings for note in each.notes]
    return knowledge, learner.notes + found
