"""Cuts a recording into pieces that can be processed: no gap inside, and no missing sample."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eegsieve.io.storage import release
from eegsieve.recording.core import Recording

_LONGEST_BRIDGE = 0.1  # seconds in which all channels are missing; any longer is a gap


def cropped(recording: Recording, n_times: int) -> Recording:
    if n_times >= recording.n_times:
        return recording
    end = n_times / recording.sfreq
    events = [
        e._replace(duration=min(e.duration, end - e.onset))
        for e in recording.events
        if e.onset < end
    ]
    return replace(
        recording,
        data=recording.data[:, :n_times],
        other=[replace(channel, data=channel.data[:n_times]) for channel in recording.other],
        events=events,
        notes=[
            *recording.notes,
            f"Only the first {end:g} s of {recording.duration:g} s were kept.",
        ],
    )


def continuous_spans(recording: Recording) -> tuple[list[slice], bool]:
    """The stretches between gaps, and whether any sample is missing."""
    all_missing, any_missing = np.ones(recording.n_times, dtype=bool), False
    for row in recording.data:
        missing = ~np.isfinite(row)
        all_missing &= missing
        any_missing = any_missing or bool(missing.any())
        release(recording.data)
    runs = np.flatnonzero(np.diff(all_missing, prepend=False, append=False)).reshape(-1, 2)
    long_runs = runs[runs[:, 1] - runs[:, 0] > _LONGEST_BRIDGE * recording.sfreq]
    edges = sorted({0, recording.n_times, *recording.gaps, *long_runs.ravel().tolist()})
    if all_missing.all():
        raise ValueError("All samples are missing (NaN).")
    return [slice(*span) for span in pairwise(edges)], any_missing


def longest_span(recording: Recording) -> slice:
    """The stretch without a gap that has the most samples."""
    spans = continuous_spans(recording)[0]
    return max(spans, key=lambda span: np.isfinite(recording.data[:, span]).sum())


def channel_groups(recording: Recording, most_bytes: float) -> Iterator[slice]:
    count = int(np.clip(most_bytes // (8 * recording.n_times), 1, len(recording.data)))
    for first in range(0, len(recording.data), count):
        yield slice(first, min(first + count, len(recording.data)))


def bridged(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy with straight lines across missing samples, and the mask of those present."""
    present, filled = np.isfinite(x), x.copy()
    for index in zip(*np.nonzero(~present.all(axis=-1)), strict=True):
        known, holes = np.flatnonzero(present[index]), np.flatnonzero(~present[index])
        filled[index][holes] = np.interp(holes, known, x[index][known]) if len(known) else 0
    return filled, present


def mirrored_to(x: np.ndarray, n_times: int) -> np.ndarray:
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, n_times - x.shape[-1])], mode="symmetric")
