"""Where a recording cannot be used: beyond its ends, and at gaps, marks and missing samples."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.recording.core import Recording
from eegsieve.recording.events import span_of
from eegsieve.recording.samples import BLOCK_VALUES, Matrix, spans_of

# Each completes "it reaches".
BEYOND, GAP = "beyond the recording", "across a gap"
MARKED, MISSING = "into a marked stretch", "into missing samples"


def holes_in(data: Matrix, rows: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Which of the rows are missing throughout, and the spans (n, 2) in which any other is."""
    blocks, is_empty = spans_of(data.shape[1], BLOCK_VALUES // len(rows)), np.full(len(rows), True)
    n_incomplete = []
    for block in blocks:
        is_finite = np.isfinite(data[rows, block])
        is_empty &= ~is_finite.any(axis=1)
        n_incomplete.append(len(rows) - is_finite.all(axis=1).sum())
    spans = [np.empty((0, 2), int)]
    for block, count in zip(blocks, n_incomplete, strict=True):
        if count > is_empty.sum():
            spans.append(block.start + runs(~np.isfinite(data[rows[~is_empty], block]).all(axis=0)))
    return np.flatnonzero(is_empty).tolist(), np.vstack(spans)


def marked_spans(recording: Recording, skip: Sequence[str], wanted: Collection[str]) -> np.ndarray:
    """(n_spans, 2) in samples, of the events whose labels begin as one of `skip` does.

    Whoever asks for the epochs of a marked stretch wants those.
    """
    beginnings = tuple(word.lower() for word in skip)
    spans = [
        span_of(event, recording.sfreq)
        for event in recording.events
        if event.label.lower().startswith(beginnings) and event.label not in wanted
    ]
    return np.array(spans, dtype=int).reshape(-1, 2)


def overlap(firsts: np.ndarray, size: int, spans: Any) -> np.ndarray:
    """A span of no length counts if it lies strictly inside."""
    begins, ends = np.reshape(spans, (-1, 2)).T
    n_begun = np.searchsorted(np.sort(begins), firsts + size)
    return n_begun > np.searchsorted(np.sort(ends), firsts, side="right")


def faults_of(
    recording: Recording, firsts: np.ndarray, size: int, avoided: Mapping[str, Any]
) -> np.ndarray:
    """The first fault of each epoch from these samples on, or "".

    `avoided` has spans of samples (n, 2) by what they are.
    """
    faults = np.full(len(firsts), "", dtype=object)
    faults[(firsts < 0) | (firsts + size > recording.n_times)] = BEYOND
    for why, spans in {GAP: np.repeat(recording.gaps, 2), **avoided}.items():
        faults[(faults == "") & overlap(firsts, size, spans)] = why
    return faults


def usable(
    recording: Recording, firsts: np.ndarray, size: int, avoided: Mapping[str, Any]
) -> tuple[np.ndarray, dict[str, int]]:
    """The mask of the epochs without a fault, and how many have each."""
    faults = faults_of(recording, firsts, size, avoided)
    counts = {why: int((faults == why).sum()) for why in (BEYOND, GAP, *avoided)}
    return faults == "", {why: count for why, count in counts.items() if count}
