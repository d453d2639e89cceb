"""Dropouts: one channel stands still for a while, and the others go on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts.block import roots
from eegsieve.methods.artifacts.masks import TINY
from eegsieve.methods.artifacts.steady import trends

_FRAME_SECONDS = 0.25
_SHORTEST = 0.5  # seconds; clipping and coarse steps can hold a value for less
_STILL = 0.02  # of a channel's usual range within a frame
_USUAL_QUANTILE = 0.75  # of the frames, so that it may be out for most of them
_PROBES_PER_FRAME = 4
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


def learn(segments: np.ndarray, sfreq: float) -> KnownDropouts:
    """From (n_channels, n_segments, n_times)."""
    n_channels, n_segments, n_times = segments.shape
    size = min(max(round(_FRAME_SECONDS * sfreq), 2), n_times)
    frames = segments[..., : n_times // size * size].reshape(n_channels, n_segments, -1, size)
    ranges = np.ptp(frames[..., :: max(size // _PROBES_PER_FRAME, 1)], axis=3)
    ordered = np.sort(ranges.reshape(n_channels, -1))
    tolerances = _STILL * ordered[:, int(_USUAL_QUANTILE * ordered.shape[1])]
    is_whole = (ranges > tolerances[:, None, None]).all(axis=(0, 2))
    if np.count_nonzero(is_whole) < _FEWEST_SEGMENTS:
        return KnownDropouts(tolerances, None)
    # Every segment counts alike, so that no single artifact sets the covariance.
    segments = segments - trends(segments)
    sizes = np.sqrt(np.einsum("cst,cst->s", segments, segments, dtype=float))
    weights = is_whole / (sizes + TINY)
    weighted = (segments * weights[:, None].astype(segments.dtype)).reshape(n_channels, -1)
    return KnownDropouts(tolerances, (weighted @ weighted.T).astype(float))


def find(x: np.ndarray, rows: np.ndarray, sfreq: float, known: KnownDropouts) -> list[Dropout]:
    """Among these rows, by which the channels are numbered."""
    step = max(round(_FRAME_SECONDS * sfreq / _PROBES_PER_FRAME), 1)
    is_still = abs(np.diff(x[:, ::step][rows])) <= known.tolerances[:, None]
    is_shared = is_still.sum(axis=0) > max(_MOST_AT_ONCE * len(rows), 1)
    count = 2 * _PROBES_PER_FRAME - 2  # of the intervals between probes, in the shortest dropout
    lasts = is_still & ~is_shared
    for _ in range(count - 1):
        lasts = lasts[:, 1:] & lasts[:, :-1]
    found = []
    for channel in np.flatnonzero(lasts.any(axis=1)).tolist():
        row = x[rows[channel]]
        for first, last in (runs(is_still[channel]) * step).tolist():
            if (
                last - first < count * step
                or is_shared[first // step : last // step].mean() > 1 / 2
            ):
                continue
            start = max(first - step, 0)
            near = row[start : last + step + 1]
            is_held = abs(near - np.median(near)) <= known.tolerances[channel]
            spans = (start + runs(is_held)).tolist()
            found += [Dropout(channel, a, b) for a, b in spans if b - a >= _SHORTEST * sfreq]
    return found


def bridge(row: np.ndarray, begin: int, end: int) -> None:
    """A straight line from one side to the other, since a step would ring in the drift filter."""
    sides = [row[at] for at in (begin - 1, end) if 0 <= at < len(row)] or [0]
    row[begin:end] = np.linspace(sides[0], sides[-1], end - begin)


def predictor(known: KnownDropouts, channel: int, is_out: np.ndarray) -> np.ndarray | None:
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
