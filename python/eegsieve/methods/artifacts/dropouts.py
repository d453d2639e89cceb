"""Dropouts: one channel stands still for a while, and the others go on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts.algebra import roots
from eegsieve.methods.artifacts.masks import TINY
from eegsieve.methods.artifacts.wild import LONGEST_WILD, Fault, bridge

MENDED, LEFT = "removed/dropout", "remaining/dropout"

_PROBE_SECONDS = 1 / 20  # between the samples that are looked at first
_FEWEST_STILL = 8  # steps from probe to probe, in the shortest dropout
_STILL = 0.03  # of a channel's usual step
_USUAL_QUANTILE = 0.8  # of the steps, so that it may be out for most of them
_MOST_AT_ONCE = 0.25  # of the channels; more is a gap in the whole recording
_FEWEST_SEGMENTS = 4  # in which all channels work
_LEAST_PREDICTED = 0.5  # of a channel's power, for the others to stand in for it


@dataclass(frozen=True, eq=False)
class KnownDropouts:
    tolerances: np.ndarray  # the range within which each channel counts as still
    covariance: np.ndarray | None  # while all work, if they ever do


class Dropout(NamedTuple):
    channel: int
    begin: int
    end: int


def _step(sfreq: float) -> int:
    return max(round(_PROBE_SECONDS * sfreq), 1)


def _lasts(is_still: np.ndarray) -> np.ndarray:
    """Where `_FEWEST_STILL` in a row begin."""
    for doubling in range(_FEWEST_STILL.bit_length() - 1):
        is_still = is_still[..., 2**doubling :] & is_still[..., : -(2**doubling)]
    return is_still


def trends(x: np.ndarray) -> np.ndarray:
    """The straight line that fits best along the last axis."""
    time = np.linspace(-1, 1, x.shape[-1], dtype=x.dtype) * (x.shape[-1] > 1)
    slopes = np.vecdot(x, time) / max(time @ time, 1)
    return x.mean(axis=-1, keepdims=True) + slopes[..., None] * time


def learn(segments: np.ndarray, sfreq: float) -> KnownDropouts:
    """From (n_channels, n_segments, n_times)."""
    # The probes hold all that is needed, the faster waves as their aliases.
    probed = np.ascontiguousarray(segments[..., :: _step(sfreq)], dtype=float)
    steps = abs(np.diff(probed))
    ordered = np.sort(steps[..., ::3].reshape(len(steps), -1))  # neighbours tell the same
    tolerances = _STILL * ordered[:, int(_USUAL_QUANTILE * ordered.shape[1])]
    is_whole = ~_lasts(steps <= tolerances[:, None, None]).any(axis=(0, 2))
    if np.count_nonzero(is_whole) < _FEWEST_SEGMENTS:
        return KnownDropouts(tolerances, None)
    probed -= trends(probed)
    # Every segment counts alike, so that no single artifact sets the covariance.
    probed *= (is_whole / (np.sqrt(np.vecdot(probed, probed).sum(axis=0)) + TINY))[:, None]
    rows = probed.reshape(len(probed), -1)
    return KnownDropouts(tolerances, rows @ rows.T)


def _find(
    x: np.ndarray, rows: np.ndarray, is_still: np.ndarray, sfreq: float, known: KnownDropouts
) -> list[Dropout]:
    """Among these rows, by which the channels are numbered. `is_still` is from probe to probe."""
    step = _step(sfreq)
    is_shared = np.count_nonzero(is_still, axis=0) > max(_MOST_AT_ONCE * len(rows), 1)
    lasts = _lasts(is_still & ~is_shared)
    found = []
    for channel in np.flatnonzero(lasts.any(axis=1)).tolist():
        row = x[rows[channel]]
        for first, last in (runs(is_still[channel]) * step).tolist():
            if (
                last - first < _FEWEST_STILL * step
                or is_shared[first // step : last // step].mean() > 1 / 2
            ):
                continue
            start = max(first - step, 0)
            near = row[start : last + step + 1]
            is_held = abs(near - np.median(near)) <= known.tolerances[channel]
            spans = (start + runs(is_held)).tolist()
            found += [Dropout(channel, a, b) for a, b in spans if b - a >= LONGEST_WILD * sfreq]
    return found


def _predictor(known: KnownDropouts, channel: int, is_out: np.ndarray) -> np.ndarray | None:
    """The weights by which the channels that are not out give this one, if they do so well."""
    if known.covariance is None or is_out.all():
        return None
    whiten = roots(known.covariance[np.ix_(~is_out, ~is_out)])[0]
    shared = whiten @ known.covariance[~is_out, channel]
    if shared @ shared < _LEAST_PREDICTED * known.covariance[channel, channel]:
        return None
    weights = np.zeros(len(is_out))
    weights[~is_out] = shared @ whiten
    return weights


def mended(
    x: np.ndarray,
    rows: np.ndarray,
    sfreq: float,
    known: KnownDropouts,
    levelled: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, list[Fault]]:
    """`x` itself if nothing drops out. `rows` is (n_items, n_good), and `levelled` takes drift."""
    is_still = abs(np.diff(x[:, :: _step(sfreq)][rows])) <= known.tolerances[:, None]
    y, faults = x, []
    for item in np.flatnonzero(_lasts(is_still).any(axis=(1, 2))):
        own = rows[item]
        if not (found := _find(x, own, is_still[item], sfreq, known)):
            continue
        y = x.copy() if y is x else y
        for channel, begin, end in found:
            bridge(y[own[channel]], begin, end)
        level = levelled(y[own])
        for channel, begin, end in found:
            is_out = np.zeros(len(own), dtype=bool)
            is_out[[each.channel for each in found if each.begin < end and each.end > begin]] = True
            if (weights := _predictor(known, channel, is_out)) is not None:
                y[own[channel], begin:end] += weights @ level[:, begin:end]
            faults.append(Fault(int(own[channel]), begin, end, LEFT if weights is None else MENDED))
    return y, faults
