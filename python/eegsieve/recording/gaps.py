"""Cuts a recording into pieces that can be processed: no gap inside, and no missing sample."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.packing import survey
from eegsieve.recording.core import Recording
from eegsieve.recording.events import is_pause, outside
from eegsieve.recording.samples import BLOCK_VALUES, part_of, spans_of, start_of

_LONGEST_BRIDGE = 0.1  # seconds in which all channels are missing; any longer is a gap


def samples_in(seconds: float, sfreq: float) -> int:
    return max(1, round(seconds * sfreq))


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
        data=part_of(recording.data, span=slice(n_times)),
        other=[replace(each, data=start_of(each.data, n_times)) for each in recording.other],
        events=events,
        notes=[
            *recording.notes,
            f"Only the first {end:g} s of {recording.duration:g} s were kept.",
        ],
    )


def _all_missing(recording: Recording) -> np.ndarray | None:
    """The mask of the moments at which no channel has a sample. None if no sample is missing."""
    data, mask = recording.data, None
    is_complete = recording._is_complete
    if not is_complete and isinstance(data, np.ndarray) and data.flags.c_contiguous:
        is_complete = not np.isnan(survey(data)[:, 0]).any()
    for span in () if is_complete else spans_of(recording.n_times, 4 * BLOCK_VALUES // len(data)):
        if not (present := np.isfinite(data[:, span])).all():
            mask = np.zeros(recording.n_times, dtype=bool) if mask is None else mask
            mask[span] = ~present.any(axis=0)
    return mask


def continuous_spans(recording: Recording) -> tuple[list[slice], bool]:
    """The stretches between gaps, and whether any sample is missing."""
    edges, missing = {0, recording.n_times, *recording.gaps}, _all_missing(recording)
    if missing is not None:
        if missing.all():
            raise ValueError("All samples are missing (NaN).")
        holes = runs(missing)
        is_long = holes[:, 1] - holes[:, 0] > _LONGEST_BRIDGE * recording.sfreq
        edges.update(holes[is_long].ravel().tolist())
    return [slice(*span) for span in pairwise(sorted(edges))], missing is not None


def paused(recording: Recording, spans: list[slice]) -> list[bool]:
    """Whether each stretch only fills a pause in the acquisition."""
    pauses = [event for event in recording.events if is_pause(event.label)]
    recorded = outside(pauses, recording.sfreq, slice(0, recording.n_times))
    return [recorded is not None and not recorded[span].any() for span in spans]


def longest_span(recording: Recording) -> slice:
    """The stretch without a gap that has the most samples."""
    spans = continuous_spans(recording)[0]
    spans = [
        s for s, skip in zip(spans, paused(recording, spans), strict=True) if not skip
    ] or spans
    return max(spans, key=lambda span: np.isfinite(recording.data[:, span]).sum())


def bridged(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy with straight lines across missing samples, and the mask of those present."""
    present, filled = np.isfinite(x), x.copy()
    for index in zip(*np.nonzero(~present.all(axis=-1)), strict=True):
        known, holes = np.flatnonzero(present[index]), np.flatnonzero(~present[index])
        filled[index][holes] = np.interp(holes, known, x[index][known]) if len(known) else 0
    return filled, present


def mirrored_to(x: np.ndarray, n_times: int) -> np.ndarray:
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, n_times - x.shape[-1])], mode="symmetric")
