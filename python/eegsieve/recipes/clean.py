"""`clean`: any kind of EEG in, the same kind out."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from eegsieve.backends import Compute, is_tensor, logger
from eegsieve.backends.fallback import on_cpu, where_it_fits
from eegsieve.methods.signals import as_real, signals
from eegsieve.recipes.chain import run_chain, settled
from eegsieve.recipes.engine import Cleaned, clean_recordings
from eegsieve.recipes.recipe import Recipe, RecipeLike
from eegsieve.recipes.step import Context, Note
from eegsieve.recording.core import Recording, main_rows, mne_kinds, mne_positions


def _is_mne(item: Any, module: str, name: str) -> bool:
    return isinstance(item, getattr(sys.modules.get(module), name, ()))


def _announce(notes: Sequence[Note]) -> None:
    """For data that has no place for notes."""
    for text, is_warning in dict.fromkeys((note.text, note.is_warning) for note in notes):
        if is_warning:
            warnings.warn(text, stacklevel=4)
        else:
            logger.info(text)


def _clean_array(x: Any, recipe: Recipe, context: Context) -> Any:
    shape = tuple(x.shape)
    n_channels = shape[-2] if len(shape) > 1 else 1
    if context.ch_names is not None and len(context.ch_names) != n_channels:
        raise ValueError(f"ch_names has {len(context.ch_names)} names, but data has shape {shape}.")

    def run(compute: Compute) -> Any:
        own = replace(context, compute=settled(recipe, compute, x), notes=[])
        first_place = on_cpu(own.compute) if recipe.steps[0]._on_host else own.compute
        with signals(x, "data", context.ch_names, **first_place) as s:
            batch = s.rows.reshape(math.prod(shape[:-2]), n_channels, s.n_times)
            result = run_chain(batch, recipe, own)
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


def _clean_epochs(epochs: Any, recipe: Recipe, compute: Compute) -> Any:
    result = epochs.copy().load_data()
    rows = main_rows(mne_kinds(result))
    names, places = [result.ch_names[row] for row in rows], mne_positions(result.info)
    bads = np.tile(np.isin(names, result.info["bads"]), (len(result), 1))
    context = Context(result.info["sfreq"], names, compute, bads)
    context.positions = places if set(names) <= set(places) else None
    cleaned = _clean_array(result.get_data(rows) * 1e6, recipe, context)
    if cleaned.shape[2] < len(result.times):
        result.crop(tmax=result.times[cleaned.shape[2] - 1], verbose="error")
    return result.apply_function(lambda _: cleaned * 1e-6, rows, channel_wise=False)


def _into_raw(raw: Any, job: Cleaned, recording: Recording) -> Any:
    result = raw.copy()
    if recording.n_times < raw.n_times:
        result.crop(tmax=raw.times[recording.n_times - 1])
    result.load_data(verbose="error")
    result[main_rows(mne_kinds(raw)), :] = recording.data * 1e-6
    for onset, duration, label in job.events:
        result.annotations.append(onset + raw.first_time, duration, label)
    _announce(job.notes)
    return result


def _check_matches(own: tuple[float, list[str]], sfreq: float | None, ch_names: Any) -> None:
    if sfreq is not None and not math.isclose(sfreq, own[0], rel_tol=1e-6):
        raise ValueError(f"sfreq={sfreq:g} contradicts the data's own {own[0]:g} Hz. Leave it out.")
    if ch_names is not None and list(ch_names) != own[1]:
        raise ValueError("ch_names contradicts the data's own names. Rename its channels instead.")


def clean(
    data: Any,
    recipe: RecipeLike = "auto",
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    **compute: Unpack[Compute],
) -> Any:
    """Applies a recipe, and returns a cleaned copy of the same kind.

    data: an array or tensor (..., n_channels, n_times), a Recording, an MNE Raw or Epochs, or a
        list of these of any lengths.
    recipe: a built-in name, the path of a TOML file, a Recipe, or steps.
    sfreq, ch_names: describe arrays and tensors; the other kinds carry their own.

    A Recording lists what was adjusted or skipped in its `notes`; the other kinds get warnings.
    NaN is an error in arrays and Epochs. In a Recording or Raw it costs only its own stretch.

    >>> x = np.random.default_rng(0).normal(size=(8, 2500))
    >>> clean(x, "vmd", sfreq=250).shape
    (8, 2500)
    """
    recipe = Recipe.load(recipe)
    ch_names = None if ch_names is None else [str(name) for name in ch_names]
    is_list = isinstance(data, list | tuple) and not any(map(np.isscalar, data))
    items = list(data) if is_list else [data]
    recordings, arrays = {}, defaultdict(list)
    for index, item in enumerate(items):
        if isinstance(item, Recording) or _is_mne(item, "mne.io", "BaseRaw"):
            recordings[index] = item if isinstance(item, Recording) else Recording.from_mne(item)
            _check_matches((recordings[index].sfreq, recordings[index].ch_names), sfreq, ch_names)
        elif _is_mne(item, "mne.epochs", "BaseEpochs"):
            _check_matches((item.info["sfreq"], item.ch_names), sfreq, ch_names)
            items[index] = _clean_epochs(item, recipe, compute)
        else:
            items[index] = x = as_real(item, "data")
            if is_list:  # checked alone, so that an error names its place in the list
                with signals(x, f"data[{index}]", ch_names, **on_cpu(compute)):
                    pass
            arrays[tuple(x.shape), x.dtype, str(x.device)].append(index)

    for indices in arrays.values():
        batch = _clean_arrays(
            [items[i] for i in indices], recipe, Context(sfreq, ch_names, compute)
        )
        for index, result in zip(indices, batch, strict=True):
            items[index] = result
    jobs = clean_recordings(list(recordings.values()), recipe, compute) if recordings else []
    for index, job in zip(recordings, jobs, strict=True):
        if is_list and isinstance(job.error, ValueError):
            raise ValueError(f"data[{index}]: {job.error}") from job.error
        done = job.recording(recipe)
        items[index] = (
            done if isinstance(items[index], Recording) else _into_raw(items[index], job, done)
        )
    return (tuple(items) if isinstance(data, tuple) else items) if is_list else items[0]
