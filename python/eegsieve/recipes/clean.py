"""`clean`: any kind of EEG in, the same kind out."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from eegsieve._base.defaults import RECIPE
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.backends import is_tensor, logger
from eegsieve.backends.fallback import cpu_threads, on_cpu, where_it_fits
from eegsieve.methods.filters.resampling import table_at_rate
from eegsieve.methods.signals import as_real, is_table, signals, table_like
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.methods.spatial.referencing import with_added
from eegsieve.recipes import mne_objects
from eegsieve.recipes.engine.loop import place_of, run_stages, settled, stages_of
from eegsieve.recipes.engine.recordings import clean_recordings
from eegsieve.recipes.engine.references import additions_of
from eegsieve.recipes.recipe import Recipe, RecipeLike
from eegsieve.recipes.steps.base import Context, Note
from eegsieve.recording import health
from eegsieve.recording.core import Recording, with_montage
from eegsieve.recording.workspace import Workspace

_Data = TypeVar("_Data")


def _announce(notes: Sequence[Note]) -> None:
    """For data that has no place for notes."""
    for text, is_warning in dict.fromkeys((note.text, note.is_warning) for note in notes):
        if is_warning:
            warnings.warn(text, stacklevel=4)
        else:
            logger.info(text)


def _clean_array(x: Any, recipe: Recipe, context: Context) -> Any:
    """An array has no gaps, types or marks, so it goes straight to the stages, uncopied."""
    shape = tuple(x.shape)
    n_channels = shape[-2] if len(shape) > 1 else 1
    if context.ch_names is not None and len(context.ch_names) != n_channels:
        raise ValueError(f"ch_names has {len(context.ch_names)} names, but data has shape {shape}.")

    def run(compute: Compute) -> Any:
        own = replace(context, compute=settled(recipe, compute, x), notes=[])
        with signals(x, "data", context.ch_names, **place_of(recipe.steps[0], own.compute)) as s:
            own.workspace = Workspace(
                n_threads=s.backend.n_threads if s.backend.name == "native" else 1
            )
            batch = s.rows.reshape(math.prod(shape[:-2]), n_channels, s.n_times)
            result = run_stages(batch, stages_of(recipe, own, n_channels), own)
            return s.give(result, (*shape[:-1], result.shape[-1])), own.notes

    fallbacks: list[str] = []
    result, notes = where_it_fits(run, context.compute, fallbacks.append)
    _announce([*map(Note, fallbacks), *notes])
    return result


def _clean_arrays(arrays: list[Any], recipe: Recipe, context: Context) -> list[Any]:
    """Arrays of one shape, as one batch."""
    if len(arrays) == 1 or arrays[0].ndim == 0:
        return [_clean_array(arrays[0], recipe, context)]
    stack = sys.modules["torch"].stack if is_tensor(arrays[0]) else np.stack
    is_1d = arrays[0].ndim == 1
    cleaned = _clean_array(stack(arrays)[:, None] if is_1d else stack(arrays), recipe, context)
    return list(cleaned[:, 0] if is_1d else cleaned)


def _as_table(table: Any, rows: np.ndarray, recipe: Recipe, sfreq: float | None) -> Any:
    rate = sfreq
    for step in recipe.steps:
        rate = step._rate_after(rate)
    if sfreq is None or rate is None or rate == sfreq:
        return table_like(table, rows)
    return table_at_rate(table, rows, sfreq / rate)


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


@documented()
def clean(
    data: _Data,
    recipe: RecipeLike = RECIPE,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    montage: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> _Data:
    """Apply a recipe, and return a cleaned copy of the same kind.

    Parameters
    ----------
    data : array, tensor, DataFrame, Recording, MNE Raw, Epochs or Evoked, or a list of these
        An array or tensor is (..., n_channels, n_times). A DataFrame has a column per channel.
    recipe : str, path-like, Recipe or steps
        A built-in name, or the path of a TOML file.
    sfreq : float
        The rate in Hz of arrays, tensors and DataFrames. The other kinds carry their own.
    ch_names : sequence of str
        The channel names of arrays and tensors.
    montage : str, path-like or DigMontage
        Where the channels of these names lie: one of MNE's montages, such as "biosemi128", or a
        file of name, x, y, z. It replaces the data's own positions.

    Returns
    -------
    cleaned
        A Recording lists what was adjusted or skipped in its `notes`; the other kinds get
        warnings. Bad channels join the bads of the kinds that have them, and those that were
        interpolated leave them.

    Notes
    -----
    In a Recording or Raw, NaN costs only its own stretch. In the other kinds it is an error.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=(8, 2500))
    >>> es.clean(x, "vmd", sfreq=250).shape
    (8, 2500)
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    recipe = Recipe.load(recipe)
    ch_names = None if ch_names is None else [str(name) for name in ch_names]
    is_list = isinstance(data, list | tuple) and not any(map(np.isscalar, data))
    items: Any = list(data) if is_list else [data]  # type: ignore[call-overload]
    described: dict[int, list[Recording]] = {}
    arrays = defaultdict(list)
    for index, item in enumerate(items):
        if isinstance(item, Recording):
            _check_matches((item.sfreq, [item.ch_names]), sfreq, ch_names)
            described[index] = _with_dead_marked([with_montage(item, montage)], compute)
        elif parts := mne_objects.recordings_of(item):
            _check_matches((parts[0].sfreq, [parts[0].ch_names, item.ch_names]), sfreq, ch_names)
            placed = with_montage(parts[0], montage).positions
            parts = [replace(part, positions=placed) for part in parts]
            described[index] = _with_dead_marked(parts, compute)
        else:
            x = as_real(item, "data")
            names = ch_names or ([str(name) for name in item.columns] if is_table(item) else None)
            reference_rows: tuple[int, ...] = ()
            if additions := additions_of(recipe):
                items[index], names, is_added = with_added(item, names, additions)
                x, reference_rows = as_real(items[index]), tuple(np.flatnonzero(is_added))
            if is_list:  # checked alone, so that an error names its place in the list
                with signals(x, f"data[{index}]", names, **on_cpu(compute)):
                    pass
            kind = tuple(x.shape), x.dtype, str(x.device), reference_rows, names and tuple(names)
            arrays[kind].append((index, x))

    for (shape, _, _, reference_rows, labels), members in arrays.items():
        if montage is not None and labels is None:
            raise ValueError("montage finds channels by name, so pass ch_names too.")
        positions = None if montage is None else montage_positions(labels or (), montage)
        context = Context(sfreq, labels, compute, positions=positions)
        if reference_rows:
            n_items = len(members) * math.prod(shape[:-2])
            is_added = np.isin(np.arange(shape[-2]), reference_rows)
            context.is_reference = np.tile(is_added, (n_items, 1))
        batch = _clean_arrays([x for _, x in members], recipe, context)
        for (index, _), result in zip(members, batch, strict=True):
            given = items[index]
            items[index] = _as_table(given, result, recipe, sfreq) if is_table(given) else result

    recordings = [part for parts in described.values() for part in parts]
    jobs = iter(clean_recordings(recordings, recipe, compute) if recordings else ())
    for index, parts in described.items():
        own = [next(jobs) for _ in parts]
        for job in own:
            if is_list and isinstance(job.error, ValueError):
                raise ValueError(f"data[{index}]: {job.error}") from job.error
        results = [job.recording(recipe) for job in own]
        if isinstance(items[index], Recording):
            items[index] = results[0]
        else:
            items[index] = mne_objects.with_results(items[index], results, own[0].events)
            _announce([note for job in own for note in job.notes])
    items = tuple(items) if isinstance(data, tuple) else items
    return items if is_list else items[0]
