"""A few numbers and one short trace per file, from which the report is drawn."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve._base.masks import segments_at
from eegsieve.backends import host_moments
from eegsieve.backends.native_dct import fast_size
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event
from eegsieve.recording.samples import Row

TRACE_SECONDS = 6
SPECTRUM_STEP = 0.5  # Hz
_SEGMENT_SECONDS = 2
_MOST_SEGMENTS = 24
_MOST_CHANNELS = 16


def packed(rows: np.ndarray) -> list[str]:
    """Rows of float32 in base 64: far quicker to write and read than JSON's numbers."""
    return [
        base64.b64encode(row.tobytes()).decode() for row in rows.clip(-1e38, 1e38).astype("<f4")
    ]


def unpacked(rows: Sequence[str]) -> np.ndarray:
    return np.array([np.frombuffer(base64.b64decode(row), "<f4") for row in rows])


def live_rows(recording: Recording) -> np.ndarray:
    good = [row for row, name in enumerate(recording.ch_names) if name not in recording.bads]
    return np.array(good or range(len(recording.data)))


def typical_components(measures: np.ndarray) -> np.ndarray:
    """Medians over the first axis of (n, n_components, n_measures), whose second measure is energy.

    A component counts only where it has any, and is all zeros if it never does.
    """
    typical = np.zeros(measures.shape[1:])
    for component, values in enumerate(measures.swapaxes(0, 1)):
        if (is_present := values[:, 1] > 0).any():
            typical[component] = np.median(values[is_present], axis=0)
    return typical


def _centred(x: np.ndarray) -> np.ndarray:
    """Less the mean along time, in place if it can be. Missing samples become 0."""
    means = np.einsum("...t->...", x)[..., None] / x.shape[-1]
    if np.isfinite(means).all():
        return np.subtract(x, means, out=x)
    known = np.isfinite(x)
    x = np.where(known, x, 0)
    return known * (x - x.sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True).clip(1))


def centred(x: np.ndarray) -> np.ndarray:
    """A copy less the mean along time. Missing samples stay so."""
    return np.where(np.isfinite(x), _centred(x.astype(float)), np.nan)


@lru_cache(maxsize=4)
def _segments(n_times: int, size: int) -> tuple[list[int], np.ndarray]:
    """The starts of segments spread over the recording, and their window."""
    window = np.hanning(min(size, n_times) + 2)[1:-1]
    count = min(_MOST_SEGMENTS, n_times // len(window))
    return np.linspace(0, n_times - len(window), count).astype(int).tolist(), window


def spectra(recordings: Sequence[Recording], rows: np.ndarray) -> np.ndarray:
    """Of recordings of one shape, in dB re 1 uV^2/Hz, every 0.5 Hz up to 100."""
    sfreq, chosen = recordings[0].sfreq, rows[:: -(-len(rows) // _MOST_CHANNELS)]
    size = max(round(_SEGMENT_SECONDS * sfreq), 4)
    starts, window = _segments(recordings[0].n_times, size)
    size = fast_size(size)
    grid, bins = np.arange(min(int(sfreq), 200) + 1) / 2, np.fft.rfftfreq(size, 1 / sfreq)
    powers = []
    for recording in recordings:
        segments = segments_at(recording.data, starts, len(window), chosen).reshape(-1, len(window))
        if len(window) == size and np.isfinite(segments.sum()):
            parts = host_moments().row_spectra(
                np.ascontiguousarray(segments), window, False, len(bins)
            )
        else:
            parts = np.fft.rfft(_centred(segments) * window, size).view(float)
        squares = np.einsum("sf,sf->f", parts, parts, dtype=float) / len(parts)
        powers.append(np.interp(grid, bins, squares[::2] + squares[1::2]))
    return 10 * np.log10(2 * np.array(powers) / (sfreq * window @ window) + 1e-12)


def excerpts(rows: Sequence[Any], begin: int, sfreq: float) -> tuple[np.ndarray, float]:
    """Without their offsets, and thinned out to about 250 Hz; also that rate."""
    step = max(1, round(sfreq / 250))
    span = slice(begin, begin + round(TRACE_SECONDS * sfreq), step)
    return centred(np.array([row[span] for row in rows])), sfreq / step


def trace(source: Recording, row: int, begin: int, results: Sequence[Any]) -> dict[str, Any]:
    rows, sfreq = excerpts([Row(source.data, row), *results], begin, source.sfreq)
    return {
        "channel": source.ch_names[row],
        "start": begin / source.sfreq,
        "sfreq": sfreq,
        "rows": packed(rows),
    }


def describe(recording: Recording) -> dict[str, Any]:
    return {
        "n_channels": len(recording.data),
        "seconds": recording.duration,
        "sfreq": recording.sfreq,
        "bads": recording.bads,
    }


def trace_start(recording: Recording, moment: int) -> int:
    """So that the second from this sample on is in the middle."""
    size = round(TRACE_SECONDS * recording.sfreq)
    centred = moment - (size - round(recording.sfreq)) // 2
    return max(0, min(centred, recording.n_times - size))


def largest_change(source: Recording, result: Recording, scores: Scores) -> dict[str, Any]:
    """The trace of a live channel where it changed most, beyond its offset."""
    rows = live_rows(result)
    row = int(rows[scores.changes[rows].argmax()])
    begin = trace_start(source, int(scores.moments[row]))
    return trace(source, row, begin, [Row(result.data, row)])


def count_removed(events: Iterable[Event]) -> Counter[str]:
    """By kind, whatever the channel."""
    kinds = ("/".join(event.label.split("/")[:2]) for event in events)
    return Counter(kind for kind in kinds if kind.startswith("removed/"))
