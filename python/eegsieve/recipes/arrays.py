"""Arrays, tensors and DataFrames on their way into the engine and back.

They have no gaps, types or marks, so they go straight to the steps, uncopied.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import is_tensor
from eegsieve.backends.fallback import where_it_fits
from eegsieve.methods.filters.resampling import table_at_rate
from eegsieve.methods.signals import Signals, as_real, is_table, signals, table_like
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.methods.spatial.referencing import with_added
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.flow import Flow
from eegsieve.recipes.engine.loop import run_steps
from eegsieve.recipes.engine.program import Program, place_of, rate_after
from eegsieve.recording.workspace import Workspace


@dataclass(frozen=True)
class Kind:
    """Arrays of one kind go through the steps as one batch."""

    shape: tuple[int, ...]
    precision: Any
    device: str
    ch_names: tuple[str, ...] | None
    reference_rows: tuple[int, ...]

    @property
    def n_channels(self) -> int:
        return self.shape[-2] if len(self.shape) > 1 else 1

    def facts(self, sfreq: float | None, montage: Any) -> Facts:
        names, rows = self.ch_names, np.arange(self.n_channels)
        if names is not None and len(names) != self.n_channels:
            raise ValueError(f"ch_names has {len(names)} names, but data has shape {self.shape}.")
        if montage is not None and names is None:
            raise ValueError("montage finds channels by name, so pass ch_names too.")
        positions = None if montage is None else montage_positions(names or (), montage)
        is_reference = np.isin(rows, self.reference_rows) if self.reference_rows else None
        return Facts(sfreq, names, np.zeros(len(rows), dtype=bool), is_reference, positions)


def prepared(
    item: Any, ch_names: Sequence[str] | None, program: Program
) -> tuple[Any, Array, Kind]:
    """The item with any reference electrode that the program adds, its samples, and its kind."""
    x, reference_rows = as_real(item, "data"), []
    names = ch_names or ([str(name) for name in item.columns] if is_table(item) else None)
    if program.layout and names is None:
        names = program.layout.names_for(x.shape[-2] if x.ndim > 1 else 1)
    if program.additions:
        item, names, is_added = with_added(item, names, program.additions)
        x, reference_rows = as_real(item), np.flatnonzero(is_added).tolist()
    labels = None if names is None else tuple(names)
    return item, x, Kind(tuple(x.shape), x.dtype, str(x.device), labels, tuple(reference_rows))


def run_on_rows(
    program: Program, rows: Array, facts: Sequence[Facts], compute: Compute, n_threads: int
) -> tuple[Array, list[Note]]:
    """`rows` has the channels of each item in turn, and `compute` is pinned."""
    flow = Flow(rows, len(facts), len(program.steps), compute, Workspace(n_threads=n_threads))
    run_steps(program, flow, facts)
    result = flow.result()
    return result, [note for item in range(len(facts)) for note in flow.findings(item).notes]


def _by_groups(
    s: Signals, facts: Facts, program: Program, compute: Compute
) -> tuple[Array, list[Note]]:
    """A program that is bound to its channels gets them in its own order."""
    width, n_threads = len(facts.bads), s.backend.n_threads if s.backend.name == "native" else 1
    n_items = len(s.rows) // width if program.is_across else 1
    if not program.layout:
        return run_on_rows(program, s.rows, [facts] * n_items, compute, n_threads)
    program.layout.check(facts.given_sfreq, None)
    out, notes = None, []
    for mne_type, rows in program.layout.groups(facts.ch_names, width).items():
        own = [facts.of_rows(rows, mne_type)] * n_items
        if np.array_equal(rows, np.arange(width)):
            return run_on_rows(program, s.rows, own, compute, n_threads)
        chosen = (width * np.arange(n_items)[:, None] + rows).ravel().tolist()
        y, said = run_on_rows(program, s.rows[chosen], own, compute, n_threads)
        y = s.backend.take(y)
        if out is None:
            out = s.backend.xp.empty((len(s.rows), y.shape[1]), dtype=y.dtype, device=y.device)
        out[chosen] = y
        notes += said
    return out, notes


def _cleaned(x: Array, facts: Facts, program: Program, asked: Compute) -> tuple[Any, list[Note]]:
    def run(compute: Compute) -> tuple[Any, list[Note]]:
        compute = program.pinned(compute, x)
        with signals(x, "data", facts.ch_names, **place_of(program.traits[0], compute)) as s:
            result, notes = _by_groups(s, facts, program, compute)
            return s.give(result, (*s.shape[:-1], result.shape[-1])), notes

    fallbacks: list[str] = []
    placed = program.placed(asked, program.work([x.shape]), x)
    result, notes = where_it_fits(run, placed, fallbacks.append)
    return result, [*map(Note, fallbacks), *notes]


def clean_alike(
    arrays: list[Array], facts: Facts, program: Program, compute: Compute
) -> tuple[list[Any], list[Note]]:
    """Arrays of one kind."""
    if len(arrays) == 1 or arrays[0].ndim == 0:
        result, notes = _cleaned(arrays[0], facts, program, compute)
        return [result], notes
    batch = sys.modules["torch"].stack(arrays) if is_tensor(arrays[0]) else np.stack(arrays)
    is_1d = arrays[0].ndim == 1
    results, notes = _cleaned(batch[:, None] if is_1d else batch, facts, program, compute)
    return list(results[:, 0] if is_1d else results), notes


def as_given(item: Any, result: Any, program: Program, sfreq: float | None) -> Any:
    """A DataFrame comes back as one, with its index at the new rate."""
    if not is_table(item):
        return result
    rate = rate_after(program.traits, sfreq)
    if sfreq is None or rate is None or rate == sfreq:
        return table_like(item, result)
    return table_at_rate(item, result, sfreq / rate)
