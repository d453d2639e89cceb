"""Sorts whatever a caller passes into recordings and arrays, and gives back the same kinds."""

import copy
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import numpy as np

from eegsieve._base.options import Compute
from eegsieve._base.text import listed
from eegsieve.backends import logger
from eegsieve.backends.placing import cpu_threads, on_cpu
from eegsieve.methods.signals import signals
from eegsieve.recipes import arrays, mne_objects
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.recordings import clean_recordings
from eegsieve.recording import health
from eegsieve.recording.core import Recording, with_montage
from eegsieve.recording.samples import Matrix
from eegsieve.recording.workspace import Workspace


def announce(notes: Sequence[Note]) -> None:
    """For data that has no place for notes. A warning points to the line that called us."""
    names = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    stacklevel = 1 + len(list(takewhile(lambda name: name.startswith("eegsieve."), names)))
    for text, is_warning in dict.fromkeys((note.text, note.is_warning) for note in notes):
        if is_warning:
            warnings.warn(text, stacklevel=stacklevel)
        else:
            logger.info(text)


def _with_dead_marked(trials: list[Recording], compute: Compute) -> list[Recording]:
    """As reading a file does, so that the route makes no difference."""
    workspace = Workspace(n_threads=cpu_threads(compute))
    all_dead, reference = health.dead_and_reference(trials, workspace)
    marked = []
    for trial, found in zip(trials, all_dead, strict=True):
        dead, notes = [name for name in found if name not in trial.bads], list(trial.notes)
        if dead:
            notes.append(f"Flat, railed or empty channels were marked bad: {listed(dead, 256)}.")
        if reference:
            notes.append(health.reference_note(reference))
        if dead or reference or trial._header.stored_reference:
            header = replace(trial._header, stored_reference=reference)
            trial = replace(trial, bads=[*trial.bads, *dead], notes=notes, _header=header)
        marked.append(trial)
    return marked


def _check_matches(own: tuple[float, list[list[str]]], sfreq: float | None, ch_names: Any) -> None:
    if sfreq is not None and not math.isclose(sfreq, own[0], rel_tol=1e-6):
        raise ValueError(f"sfreq={sfreq:g} contradicts the data's own {own[0]:g} Hz. Leave it out.")
    if ch_names is not None and list(ch_names) not in own[1]:
        raise ValueError("ch_names contradicts the data's own names. Rename its channels instead.")


class Given:
    """One item or a list. Each is in `recordings` or in `arrays`, with its place in the list."""

    def __init__(
        self,
        data: Any,
        program: Program,
        sfreq: float | None,
        ch_names: Sequence[str] | None,
        montage: Any,
        compute: Compute,
    ) -> None:
        self.data, self.program, self.compute = data, program, compute
        self.sfreq, self.montage = sfreq, montage
        self.ch_names = None if ch_names is None else [str(name) for name in ch_names]
        self.is_list = isinstance(data, list | tuple) and not any(map(np.isscalar, data))
        self.items = list(data) if self.is_list else [data]
        self.labels = [f"data[{index}]" for index in range(len(self.items))]  # for errors
        self.recordings: dict[int, list[Recording]] = {}  # MNE's Epochs give one for each epoch
        self.arrays: dict[arrays.Kind, dict[int, Any]] = defaultdict(dict)
        for index, item in enumerate(self.items):
            self._enter(index, item)

    def _enter(self, index: int, item: Any) -> None:
        if isinstance(item, Recording):
            _check_matches((item.sfreq, [item.ch_names]), self.sfreq, self.ch_names)
            parts = [with_montage(item, self.montage)]
        elif parts := mne_objects.recordings_of(item):
            own = parts[0].sfreq, [parts[0].ch_names, item.ch_names]
            _check_matches(own, self.sfreq, self.ch_names)
            placed = with_montage(parts[0], self.montage).positions
            parts = [replace(part, positions=placed) for part in parts]
        else:
            self.items[index], x, kind = arrays.prepared(item, self.ch_names, self.program)
            if self.is_list:  # checked alone, so that an error names its place in the list
                with signals(x, self.labels[index], kind.ch_names, **on_cpu(self.compute)):
                    pass
            self.arrays[kind][index] = x
            return
        self.recordings[index] = _with_dead_marked(parts, self.compute)

    def with_data(self, data: Any) -> "Given":
        """Other data, with the same arguments."""
        return Given(data, self.program, self.sfreq, self.ch_names, self.montage, self.compute)

    def taken_out(self, index: int) -> "Given":
        """That item alone. This one then leaves it as it is."""
        alone = copy.copy(self)
        alone.data, alone.items, alone.is_list = (
            self.data[index] if self.is_list else self.data,
            [self.items[index]],
            False,
        )
        alone.recordings = {0: self.recordings.pop(index)} if index in self.recordings else {}
        alone.arrays = {k: {0: own.pop(index)} for k, own in self.arrays.items() if index in own}
        self.arrays = {kind: own for kind, own in self.arrays.items() if own}
        return alone

    def parts(self) -> Iterator[tuple[int, Sequence[Matrix]]]:
        """Each item's place, and the samples of its epochs."""
        for kind, members in self.arrays.items():
            for index, x in members.items():
                yield (
                    index,
                    x.reshape(-1, kind.n_channels, x.shape[-1]) if math.prod(x.shape) > 1 else [],
                )
        for index, recordings in self.recordings.items():
            yield index, [each.data for each in recordings]

    def blamed(self, index: int, error: Exception) -> Exception:
        """In a list, the error names the item's place."""
        is_named = self.is_list and isinstance(error, ValueError)
        return ValueError(f"{self.labels[index]}: {error}") if is_named else error

    def cleaned(self, recipe: str) -> Any:
        """`recipe` is the TOML text that a Recording will state."""
        results, program = list(self.items), self.program
        sfreq = program.layout.sfreq if program.layout and self.sfreq is None else self.sfreq
        for kind, members in self.arrays.items():
            facts = kind.facts(sfreq, self.montage)
            batch, notes = arrays.clean_alike([*members.values()], facts, program, self.compute)
            announce(notes)
            for index, result in zip(members, batch, strict=True):
                results[index] = arrays.as_given(results[index], result, program, sfreq)
        recordings = [part for parts in self.recordings.values() for part in parts]
        jobs = iter(clean_recordings(recordings, program, self.compute) if recordings else ())
        for index, parts in self.recordings.items():
            own, item = [next(jobs) for _ in parts], results[index]
            if error := next((job.error for job in own if job.error), None):
                raise self.blamed(index, error)
            done = [job.recording(recipe) for job in own]
            if isinstance(item, Recording):
                results[index] = done[0]
            else:
                results[index] = mne_objects.with_results(item, done, own[0].events)
                announce([note for job in own for note in job.notes])
        if not self.is_list:
            return results[0]
        return tuple(results) if isinstance(self.data, tuple) else results
