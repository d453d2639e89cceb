"""Finds the samples, rate and names among the variables of a MAT or NPZ file."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from eegsieve import _checks
from eegsieve._text import listed
from eegsieve.io import stored
from eegsieve.io.mapped import samples_of
from eegsieve.io.source import Hints, Source, channels_are_rows

_RATE = r"fs|sf|sr|sfreq|srate|fsample|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?"
_NAMES = r"(ch|chan|channel|electrode)s?_?(names?|labels?)?|labels?|clab"
_DATA = r"data|eeg|eeg_?data|x|signals?|raw"
_NOT_DATA = r"t|times?|timestamps?|y|labels?|markers?|events?|trig(gers?)?"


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


def _samples(numeric: dict[str, np.ndarray], variable: str | None) -> np.ndarray:
    if variable is not None:
        return numeric[_checks.choice("variable", variable, numeric)]
    unlikely = _called(f"{_NOT_DATA}|{_RATE}", numeric)
    arrays = {name: a for name, a in numeric.items() if a.size > 1 and name not in unlikely}
    if not arrays:
        raise ValueError("It holds no array of real numbers.")
    largest = max(a.size for a in arrays.values())
    large = {name: a for name, a in arrays.items() if 10 * a.size > largest}
    for candidates in (_called(_DATA, large), large):
        if len(candidates) == 1:
            return next(iter(candidates.values()))
    shapes = listed(f"{name} {a.shape}" for name, a in large.items())
    raise ValueError(
        f"Several arrays could be the EEG: {shapes}. Choose with variable= (--variable)."
    )


def from_matrix(matrix: np.ndarray, n_channels: int | None) -> Source:
    if matrix.dtype.kind not in "fiu":
        raise ValueError(f"Its array holds {matrix.dtype}, not real numbers.")
    if (matrix := np.atleast_2d(np.squeeze(matrix))).ndim > 2:
        raise ValueError(
            f"Its array has shape {matrix.shape}, but a recording is channels by samples. "
            "For epochs, load the array and pass it to eegsieve.clean."
        )
    in_rows = channels_are_rows(*matrix.shape, n_channels)  # type: ignore[call-arg]
    return Source(samples_of(matrix if in_rows else matrix.T), unit_stated=False)


def from_variables(variables: dict[str, Any], hints: Hints) -> Source:
    if stored.KEY in variables:
        return stored.from_variables(variables)
    arrays = dict(_leaves(variables))
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "fiu"}
    matrix = _samples(numeric, hints.variable)
    texts = [a.ravel() for a in _called(_NAMES, arrays).values() if a.dtype.kind in "US"]
    names = next((a.astype(str).tolist() for a in texts if len(a) in (*matrix.shape, 1)), None)
    source = from_matrix(matrix, len(names) if names else hints.n_channels)
    if names and len(names) == len(source.rows):
        source.names = [name.strip() for name in names]
    rates = {float(a.item()) for a in _called(_RATE, numeric).values() if a.size == 1}
    if len(rates) > 1 and hints.sfreq is None:
        raise ValueError(f"It states several rates: {listed(rates)}. Pass sfreq= (--sfreq).")
    source.sfreq = rates.pop() if len(rates) == 1 else None
    return source
