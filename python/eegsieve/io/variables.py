"""Finds the samples, rate and names among the variables of a MAT, HDF5 or NPZ file."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.io import stored
from eegsieve.io.mapped import samples_of
from eegsieve.io.source import (
    EVENT_STATES,
    Hints,
    Source,
    channels_are_rows,
    events_from_codes,
    microvolts_per,
)
from eegsieve.io.tables import clock
from eegsieve.io.tables.columns import role_by_name
from eegsieve.io.trials import from_trials
from eegsieve.recording.channels import default_names, kind_of
from eegsieve.recording.events import Event
from eegsieve.recording.samples import channels_of, stacked

_RATE = r"fs|sf|sr|sfreq|srate|fsample|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?"
_NAMES = r"(ch|chan|channel|electrode)s?_?(names?|labels?)?|labels?|clab"
_UNIT = r"units?"
_DATA = r"data|eeg|eeg_?data|x|signals?|raw"
_NOT_DATA = r"t|times?|timestamps?|y|labels?|markers?|events?|trig(gers?)?"
_TIMES = r"t|times?|timestamps?"
_TRIAL_LABELS = r"y|y_\w+|(\w*_)?(labels?|class(es|label)?|targets?|conditions?)|trialinfo"


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _leaves(inner, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) and not all(np.isscalar(item) for item in value):
        for number, inner in enumerate(value, start=1):
            yield from _leaves(inner, f"{path}.{number}")
    elif value is not None:
        yield path, np.asarray(value)


def _called(pattern: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {k: a for k, a in arrays.items() if re.fullmatch(pattern, k.rpartition(".")[2].lower())}


def _own(pattern: str, arrays: dict[str, np.ndarray], key: str) -> list[np.ndarray]:
    """Those of such a name on the variable `key`, or else in its group; failing that, all."""
    found, scope = _called(pattern, arrays), key.split(".")
    for depth in range(len(scope), 0, -1):
        if near := [a for name, a in found.items() if name.split(".")[:-1] == scope[:depth]]:
            return near
    return list(found.values())


def _key_of_the_samples(numeric: dict[str, np.ndarray], variable: str | None) -> str:
    if variable is not None:
        return checks.choice("variable", variable, numeric)
    named = _called(f"{_NOT_DATA}|{_RATE}", numeric)
    unlikely = [name for name, a in named.items() if a.size == max(a.shape, default=1)]
    arrays = {name: a for name, a in numeric.items() if a.size > 1 and name not in unlikely}
    if not arrays:
        raise ValueError("It holds no array of real numbers.")
    largest = max(a.size for a in arrays.values())
    large = {name: a for name, a in arrays.items() if 10 * a.size > largest}
    matrices = {name: a for name, a in large.items() if a.size > max(a.shape)}
    for candidates in (_called(_DATA, large), large, matrices):
        if len(candidates) == 1:
            return next(iter(candidates))
    shapes = listed(f"{name} {a.shape}" for name, a in large.items())
    raise ValueError(
        f"Several arrays could be the EEG: {shapes}. Choose with variable= (--variable)."
    )


def records_of(value: Any, key: str) -> list[dict[str, Any]]:
    """The elements of a struct array that have `key`. Version 7.3 gives it as a list by field."""
    if isinstance(value, dict) and isinstance(value.get(key), list):
        value = [dict(zip(value, own, strict=True)) for own in zip(*value.values(), strict=True)]
    records = value if isinstance(value, list) else [value]
    return [each for each in records if isinstance(each, dict) and np.size(each.get(key, []))]


def text_of(value: Any) -> str:
    """A label that MATLAB may hold as text, as a number or as nothing."""
    cells = np.ravel([] if value is None else value).tolist()
    return " ".join(cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in cells)


def from_matrix(matrix: np.ndarray, n_channels: int | None, n_trials: Sequence[int] = ()) -> Source:
    """`n_trials` are the lengths of the lists of labels that the file has."""
    if matrix.dtype.kind not in "fiu":
        raise ValueError(f"Its array holds {matrix.dtype}, not real numbers.")
    if (matrix := np.atleast_2d(np.squeeze(matrix))).ndim == 3:
        return from_trials(matrix, n_channels, n_trials)
    if matrix.ndim > 3:
        raise ValueError(
            f"Its array has shape {matrix.shape}, but a recording is channels by samples, "
            "or trials of such. Load the array and pass it to eegsieve.clean."
        )
    in_rows = channels_are_rows(*matrix.shape, n_channels)  # type: ignore[call-arg]
    return Source(samples_of(matrix if in_rows else matrix.T), unit_stated=False)


def _add_trial_labels(source: Source, candidates: list[np.ndarray], sfreq: float) -> None:
    starts = [0, *source.gaps]
    fitting = (a for a in candidates if len(a) == len(starts))
    labels = next(fitting, ["trial"] * len(starts))
    pairs = zip(starts, labels, strict=True)
    source.events = [Event(start / sfreq, 0.0, text_of(label)) for start, label in pairs]


def _add_vectors(source: Source, vectors: dict[str, np.ndarray], hints: Hints) -> None:
    """Those that are as long as the EEG give its clock, its events and its other channels."""
    own = {
        name.rpartition(".")[2]: a for name, a in vectors.items() if len(a) == source.rows.shape[1]
    }
    own = {name: a.astype(float) for name, a in own.items() if a.dtype.kind in "fiub"}
    for name in _called(_TIMES, own):
        seconds = clock.seconds_of(name, own.pop(name))
        rate, source.gaps = (None, []) if seconds is None else clock.rate_and_gaps(seconds, False)
        if source.sfreq is None and rate and rate >= clock.SLOWEST_RATE:
            source.sfreq, source.rate_stated = rate, False
    if not own:
        return
    names = source.names or default_names(len(source.rows))
    source.names, source.kinds = [*names, *own], [kind_of(name) for name in names]
    for name, values in own.items():
        is_coded = EVENT_STATES.fullmatch(name) or role_by_name(name) in ("label", "marker")
        kind = "stim" if is_coded else kind_of(name)
        source.kinds.append(kind if kind != "eeg" else "misc")
        if is_coded and EVENT_STATES.fullmatch(name):
            rate = source.sfreq or hints.sfreq or 1
            source.events += events_from_codes(np.nan_to_num(values), rate, prefix=f"{name}/")
    parts = [*channels_of(source.rows), *own.values()]
    source.rows, source.events = stacked(parts), sorted(source.events)


def from_variables(variables: dict[str, Any], hints: Hints) -> Source:
    if stored.KEY in variables:
        return stored.from_variables(variables)
    arrays = dict(_leaves(variables))
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "fiu"}
    key = _key_of_the_samples(numeric, hints.variable)
    matrix = numeric[key]
    words = {name: a.ravel() for name, a in arrays.items() if a.dtype.kind in "US"}
    texts = [*_own(_NAMES, words, key), *_called(_NAMES, words).values()]
    names = next((a.astype(str).tolist() for a in texts if len(a) in (*matrix.shape, 1)), None)
    vectors = {
        n: a.ravel()
        for n, a in arrays.items()
        if 1 < a.size == max(a.shape, default=0) and a is not matrix
    }
    n_trials = [len(a) for a in _called(_TRIAL_LABELS, vectors).values() if a.tolist() != names]
    source = from_matrix(matrix, len(names) if names else hints.n_channels, n_trials)
    if names and len(names) == len(source.rows):
        source.names = [name.strip() for name in names]
    rates = {float(a.item()) for a in _own(_RATE, numeric, key) if a.size == 1}
    if len(rates) > 1 and hints.sfreq is None:
        raise ValueError(f"It states several rates: {listed(rates)}. Pass sfreq= (--sfreq).")
    source.sfreq = rates.pop() if len(rates) == 1 else None
    units = {unit for listing in _own(_UNIT, words, key) for unit in listing.astype(str).tolist()}
    if len(units) == 1 and microvolts_per(*units):
        source.open_unit = units.pop()
    if source.gaps:
        labels = [*_own(_TRIAL_LABELS, vectors, key), *_called(_TRIAL_LABELS, vectors).values()]
        _add_trial_labels(source, labels, source.sfreq or hints.sfreq or 1)
    else:
        _add_vectors(source, vectors, hints)
    return source
