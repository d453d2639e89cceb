"""A few numbers and one short trace per file, from which the report is drawn."""

import base64
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve.io.storage import release
from eegsieve.recording.core import Recording

TRACE_SECONDS = 6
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


def _centred(x: np.ndarray) -> np.ndarray:
    """Less the mean along time. Missing samples become 0."""
    known = np.isfinite(x)
    if known.all():
        return x - x.mean(axis=-1, keepdims=True)
    x = np.where(known, x, 0)
    return known * (x - x.sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True).clip(1))


@lru_cache(maxsize=4)
def _segments(n_times: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples of segments spread over the recording, and their window."""
    window = np.hanning(min(size, n_times) + 2)[1:-1]
    count = min(_MOST_SEGMENTS, n_times // len(window))
    starts = np.linspace(0, n_times - len(window), count).astype(int)
    return starts[:, None] + np.arange(len(window)), window


def _sampled(recording: Recording, rows: Sequence[int], samples: np.ndarray) -> np.ndarray:
    values = np.array([recording.data[row].take(samples) for row in rows])
    release(recording.data)
    return _centred(values)


def spectra(recordings: Sequence[Recording], rows: np.ndarray) -> np.ndarray:
    """Of recordings of one shape, in dB re 1 uV^2/Hz, every 0.5 Hz up to 100."""
    from scipy import fft

    sfreq, chosen = recordings[0].sfreq, rows[:: -(-len(rows) // _MOST_CHANNELS)].tolist()
    size = max(round(_SEGMENT_SECONDS * sfreq), 4)
    samples, window = _segments(recordings[0].n_times, size)
    segments = np.array([_sampled(each, chosen, samples) for each in recordings])
    size = fft.next_fast_len(size, real=True)
    parts = fft.rfft(segments * window, size)
    grid, bins = np.arange(min(int(sfreq), 200) + 1) / 2, fft.rfftfreq(size, 1 / sfreq)
    power = np.array(
        [np.interp(grid, bins, p) for p in (parts.real**2 + parts.imag**2).mean(axis=(1, 2))]
    )
    return 10 * np.log10(2 * power / (sfreq * window @ window) + 1e-12)


def excerpts(rows: Sequence[np.ndarray], begin: int, sfreq: float) -> tuple[np.ndarray, float]:
    """Without their offsets, and thinned out to about 250 Hz; also that rate."""
    step = max(1, round(sfreq / 250))
    span = slice(begin, begin + round(TRACE_SECONDS * sfreq), step)
    samples = np.array([row[span] for row in rows])
    return np.where(np.isfinite(samples), _centred(samples), np.nan), sfreq / step


def trace(source: Recording, row: int, begin: int, results: Sequence[np.ndarray]) -> dict[str, Any]:
    rows, sfreq = excerpts([source.data[row], *results], begin, source.sfreq)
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


def before_and_after(source: Recording, result: Recording) -> dict[str, Any]:
    """The trace shows the largest change of a live channel, beyond its offset and drift."""
    rows = live_rows(source)
    size = min(max(round(TRACE_SECONDS * source.sfreq / 2), 1), source.n_times)
    count, step = source.n_times // size, max(1, size // 48)
    changes = np.empty((len(rows), count))
    for index, row in enumerate(rows):
        before, after = (
            each.data[row, : count * size].reshape(count, size)[:, ::step]
            for each in (source, result)
        )
        changes[index] = np.square(_centred(before - after)).sum(axis=1)
        release(source.data, result.data)
    index, worst = divmod(int(changes.argmax()), count)
    begin = max(0, min(worst * size - size // 2, source.n_times - 2 * size))
    return {
        "spectra": packed(spectra([source, result], rows)),
        "trace": trace(source, rows[index], begin, [result.data[rows[index]]]),
    }
