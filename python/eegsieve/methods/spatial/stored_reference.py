"""Tells a reference electrode that was stored as a row of zeros from a dead channel.

Against the true reference, its neighbours are small and the channels grow with their distance
from it. Around a dead electrode they are as large as anywhere else.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from eegsieve._base.masks import middle_span
from eegsieve.backends import to_numpy
from eegsieve.methods.filters.levels import dead_rows
from eegsieve.methods.signals import Signals
from eegsieve.methods.spatial.electrodes import (
    EARS,
    derivations_of,
    electrode_of,
    is_bipolar,
    words_of,
)
from eegsieve.methods.spatial.positions import known_positions, sites_of

_NAMED_SO = re.compile(r"(?i)(?<![a-z])v?ref(erence)?\d*$")
_N_PROBES, _LAG = 2**14, 8  # samples; differences over this lag leave out offset and drift
_ZERO = 0.1  # of the channels' size; EDF's calibration leaves a zero a little off
_FEWEST_TO_COMPARE = 6  # channels
_LEAST_COMMON = 0.3  # of the channels' size, that their mean has against any one electrode
# The most doubt that is accepted at the customary sites, elsewhere on the midline, and anywhere.
_CUSTOMARY, _NEAR_THE_MASTOIDS = ("cz", "fcz"), ("tp9", "tp10")
_CUSTOMARY_DOUBT, _MIDLINE_DOUBT, _OTHER_DOUBT = 0.9, 0.5, 0.3


def _size(steps: np.ndarray) -> np.ndarray:
    return np.median(abs(steps - np.median(steps, axis=-1, keepdims=True)), axis=-1)


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values))


def _doubt(steps: np.ndarray, distances: np.ndarray) -> float:
    """About 0 for a reference, and about 1 for a dead electrode."""
    sizes, weights = _size(steps), distances.clip(1e-6) ** -4
    neighbourhood = _size(weights @ steps / weights.sum()) / np.median(sizes)
    growth = np.corrcoef(_ranks(distances), _ranks(sizes))[0, 1]
    return float(neighbourhood - growth / 2)


def _is_stated(name: str, statements: Iterable[str]) -> bool:
    own = electrode_of(name)
    is_mentioned = any(own in map(electrode_of, words_of(text)) for text in statements)
    return is_mentioned or bool(_NAMED_SO.search(own))


def _fits_the_signals(
    row: int, steps: np.ndarray, live: np.ndarray, names: Sequence[str], positions: Any
) -> bool:
    site = sites_of(names, positions)[row]
    electrode = site.electrode if site else ""
    if len(steps) < _FEWEST_TO_COMPARE:
        return electrode in (*EARS, *_CUSTOMARY)
    if _size(steps.mean(axis=0)) < _LEAST_COMMON * np.median(_size(steps)):
        return False  # they are against their average
    if electrode in EARS:
        return True
    points = known_positions(names, positions or None, len(names))
    distances = np.linalg.norm(points[live] - points[row], axis=1)
    is_placed = np.isfinite(distances)
    if np.count_nonzero(is_placed) < _FEWEST_TO_COMPARE:
        return electrode in _CUSTOMARY
    limit = _MIDLINE_DOUBT if electrode.endswith("z") else _OTHER_DOUBT
    limit = _CUSTOMARY_DOUBT if electrode in (*_CUSTOMARY, *_NEAR_THE_MASTOIDS) else limit
    return _doubt(steps[is_placed], distances[is_placed]) < limit


def find_stored_reference(
    x: Any,
    is_flat: np.ndarray,
    live: np.ndarray,
    names: Sequence[str] | None,
    positions: Mapping[str, Sequence[float]] | None = None,
    statements: Sequence[str] = (),
    is_scalp: np.ndarray | bool = True,
) -> np.ndarray:
    """The mask of the rows among `is_flat` that stand for the reference.

    `x` is one item, of which only one stretch `x[:, span]` is read. `statements` are whatever its
    source says of the reference, in words. Only they can speak for a row that is not on the scalp.
    """
    found = np.zeros(len(is_flat), dtype=bool)
    if names is None or not is_flat.any() or not live.any():
        return found
    probes = np.nan_to_num(to_numpy(x[:, middle_span(x.shape[1], _N_PROBES)]).astype(float))
    lag = min(_LAG, probes.shape[1] // 2)
    steps = probes[live, lag:] - probes[live, : probes.shape[1] - lag]
    size, derivations = np.median(_size(steps)), derivations_of(names)
    if not size or is_bipolar(derivations):
        return found
    zeros = np.flatnonzero(is_flat & (abs(probes).max(axis=1) < _ZERO * size)).tolist()
    statements = [*statements, *(each.reference for each in derivations if each)]
    stated = [row for row in zeros if _is_stated(names[row], statements)]
    if stated:
        found[stated] = True
        return found
    found[zeros] = [_fits_the_signals(row, steps, live, names, positions) for row in zeros]
    found &= is_scalp
    return found & (np.count_nonzero(found) == 1)


def stored_references(
    s: Signals, good: np.ndarray, names: Sequence[str] | None, positions: Any = None
) -> np.ndarray:
    """For each item of the signals, as `good` is: (n_items, n_channels)."""
    if names is None or good.all():
        return np.zeros_like(good)
    is_flat = dead_rows(s)[0].reshape(good.shape)
    items = zip(s.rows.reshape(*good.shape, s.n_times), is_flat, good, strict=True)
    return np.array([find_stored_reference(*item, names, positions) for item in items])
