"""A few numbers and one short trace per file, from which the report is drawn."""

from typing import Any

import numpy as np

from eegsieve._recording import Recording
from eegsieve.io.storage import release

_SEGMENT_SECONDS = 2
_MOST_SEGMENTS = 24
_MOST_CHANNELS = 16
TRACE_SECONDS = 6


def compact(values: np.ndarray) -> list[float]:
    """Four digits of the largest value, which keeps the journal small. NaN becomes 0."""
    values = np.nan_to_num(np.asarray(values, dtype=float))
    peak = abs(values).max(initial=0)
    return values.round(int(3 - np.clip(np.floor(np.log10(peak or 1)), -30, 3))).tolist()


def live_rows(recording: Recording) -> np.ndarray:
    good = np.flatnonzero(~np.isin(recording.ch_names, recording.bads))
    return good if len(good) else np.arange(len(recording.data))


def spectrum(data: np.ndarray, rows: np.ndarray, sfreq: float) -> list[float]:
    """In dB re 1 uV^2/Hz, every 0.5 Hz up to 100: from segments spread over channels and time."""
    from scipy import fft

    size = max(round(_SEGMENT_SECONDS * sfreq), 4)
    window = np.hanning(min(size, data.shape[1]) + 2)[1:-1]
    count = min(_MOST_SEGMENTS, data.shape[1] // len(window))
    starts = np.linspace(0, data.shape[1] - len(window), count).astype(int)
    chosen = rows[:: -(-len(rows) // _MOST_CHANNELS), None, None]
    segments = data[chosen, starts[:, None] + np.arange(len(window))]
    release(data)
    segments = np.nan_to_num(segments - segments.mean(axis=2, keepdims=True))
    power = (abs(fft.rfft(segments * window, size)[..., :201]) ** 2).mean(axis=(0, 1))
    return (10 * np.log10(2 * power / (sfreq * window @ window) + 1e-12)).round(2).tolist()


def excerpt(row: np.ndarray, begin: int, sfreq: float) -> list[float]:
    """At about 125 Hz or less, without its offset."""
    samples = row[begin : begin + round(TRACE_SECONDS * sfreq) : excerpt_step(sfreq)]
    known = samples[np.isfinite(samples)]
    return compact(samples - (np.median(known) if len(known) else 0))


def excerpt_step(sfreq: float) -> int:
    return max(1, round(sfreq / 125))


def describe(recording: Recording) -> dict[str, Any]:
    return {
        "n_channels": len(recording.data),
        "seconds": recording.duration,
        "sfreq": recording.sfreq,
        "bads": recording.bads,
    }


def before_and_after(source: Recording, result: Recording, errors: np.ndarray) -> dict[str, Any]:
    """The trace shows the live channel that changed most, where it changed most."""
    rows, sfreq = live_rows(source), source.sfreq
    row = rows[np.nan_to_num(errors[rows]).argmax()]
    size = min(max(round(TRACE_SECONDS * sfreq / 2), 1), source.n_times)
    change = (source.data[row] - result.data[row])[: source.n_times // size * size]
    worst = int(np.nan_to_num(change.reshape(-1, size).std(axis=1)).argmax())
    begin = max(0, min(worst * size - size // 2, source.n_times - 2 * size))
    return {
        "spectra": [spectrum(each.data, rows, sfreq) for each in (source, result)],
        "trace": {
            "channel": source.ch_names[row],
            "start": begin / sfreq,
            "sfreq": sfreq / excerpt_step(sfreq),
            "rows": [excerpt(each.data[row], begin, sfreq) for each in (source, result)],
        },
    }
