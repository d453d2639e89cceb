"""Gathers whatever `fit` is given into runs: stretches without a gap, on the same channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eegsieve._base.options import Compute
from eegsieve.backends import to_numpy
from eegsieve.backends.placing import on_cpu
from eegsieve.methods.signals import signals
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.pieces import Piece, pieces_of
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.recordings import job_for
from eegsieve.recipes.fitted.knowledge import EXTRA, check_rate, matched
from eegsieve.recipes.given import Given
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import main_types

_FIRST = "the first recording"


class Run(NamedTuple):
    samples: np.ndarray  # (n_channels, n_times), finite
    facts: Facts


@dataclass
class Calibration:
    """The first item sets the rate and the channels. It is the `Layout` that the others follow."""

    sfreq: float | None
    ch_names: Sequence[str] | None  # without those that the recipe adds
    outside_reference: Reference | None
    channels: dict[str, Sequence[str] | int]  # by type: the names, or only how many there are
    runs: dict[str, list[Run]] = field(default_factory=dict)

    def names_for(self, count: int) -> None:
        return None

    def check(self, sfreq: float | None, outside_reference: Reference | None) -> None:
        check_rate(sfreq, self.sfreq, f"{_FIRST} has")
        if outside_reference != self.outside_reference:
            raise ValueError(f"Its reference channels are not of the type that {_FIRST}'s are.")

    def groups(self, ch_names: Sequence[str] | None, count: int) -> dict[str, np.ndarray]:
        found = matched(self.channels, ch_names, count, _FIRST)
        return {mne_type: rows for mne_type, rows in found.items() if mne_type != EXTRA}

    def add(self, run: Run) -> None:
        self.runs.setdefault(run.facts.mne_type, []).append(run)


def _like_recording(recording: Recording, program: Program) -> Calibration:
    job = job_for(recording, program)
    if job.error:
        raise job.error
    channels: dict[str, list[str]] = {}
    for name, mne_type in zip(job.source.ch_names, main_types(job.source), strict=True):
        channels.setdefault(mne_type, []).append(name)
    return Calibration(recording.sfreq, recording.ch_names, job.outside_reference, dict(channels))


def _like_array(facts: Facts, program: Program, given_names: Sequence[str] | None) -> Calibration:
    names = facts.ch_names
    if names is not None and given_names is None:  # a table's
        given_names = [name for name in names if name not in program.additions]
    return Calibration(facts.given_sfreq, given_names, None, {"eeg": names or len(facts.bads)})


def _run_of(piece: Piece) -> Run | None:
    """Missing samples are bridged, and teach nothing of what is normal."""
    facts = piece.facts()
    if not piece.has_missing:
        return Run(piece.samples(), facts)
    samples, present = gaps.bridged(piece.samples())
    if not present.any():
        return None
    normal = present[~facts.bads].all(axis=0)
    normal &= True if facts.normal is None else facts.normal
    return Run(samples, replace(facts, normal=normal))


def _of_recording(recording: Recording, program: Program) -> Iterator[Run]:
    job = job_for(recording, program)
    if job.error:
        raise job.error
    pieces = (piece for piece in pieces_of(job, program) if not piece.is_paused)
    return filter(None, map(_run_of, pieces))


def _of_array(x: np.ndarray, facts: Facts, layout: Calibration, compute: Compute) -> Iterator[Run]:
    with signals(x, "data", facts.ch_names, **on_cpu(compute)) as s:
        epochs = to_numpy(s.rows).reshape(-1, len(facts.bads), s.n_times)
    layout.check(facts.given_sfreq, None)
    for mne_type, rows in layout.groups(facts.ch_names, len(facts.bads)).items():
        own = facts.of_rows(rows, mne_type)
        yield from (Run(epoch[rows], own) for epoch in epochs)


def calibration_of(given: Given) -> Calibration:
    if not given.items:
        raise ValueError("data is an empty list. Give one or more recordings to learn from.")
    arrays = {
        index: (x, kind.facts(given.sfreq, given.montage))
        for kind, members in given.arrays.items()
        for index, x in members.items()
    }
    calibration = None
    for index in range(len(given.items)):
        try:
            if index in arrays:
                x, facts = arrays[index]
                calibration = calibration or _like_array(facts, given.program, given.ch_names)
                runs = list(_of_array(x, facts, calibration, given.compute))
            else:
                parts = given.recordings[index]
                calibration = calibration or _like_recording(parts[0], given.program)
                bound = replace(given.program, layout=calibration)
                runs = [run for part in parts for run in _of_recording(part, bound)]
        except ValueError as error:
            raise given.blamed(index, error) from None
        for run in runs:
            calibration.add(run)
    assert calibration is not None
    every_run = (run for runs in calibration.runs.values() for run in runs)
    if not any(np.ptp(run.samples, axis=1).any() for run in every_run):
        raise ValueError("data is flat throughout, so there is nothing to learn from it.")
    return calibration
