"""What the report shows of a flagged file: a map of channels over time, and a few traces."""

import base64
from typing import Any

import numpy as np

from eegsieve.batch.output.overview import TRACE_SECONDS, excerpts, trace_start
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.steps.remains import Remains
from eegsieve.recording.core import Recording
from eegsieve.recording.samples import Row

_MOST_COLUMNS = 120
_MOST_TRACES, _MOST_BAD_TRACES = 4, 2
_MOST_POINTS = 600  # of a trace
_SHADES = np.array([0.5, 1.0, 2.0])  # times the limit of a large artifact, at which the map darkens
MISSING = -128  # among the bytes of a trace


def as_text(values: np.ndarray) -> str:
    return base64.b64encode(values.astype(np.int8).tobytes()).decode()


def as_rows(text: str, n_rows: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), np.int8).reshape(n_rows, -1)


def pooled(values: np.ndarray, most: int, axis: int) -> np.ndarray:
    """The greatest of each few neighbours, so that at most `most` are left."""
    count = min(most, values.shape[axis])
    return np.maximum.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)


def _traces(job: Cleaned, result: Recording, rows: list[int], begin: int) -> dict[str, Any]:
    """Each row before and after, in steps of its own."""
    channels = [Row(each.data, row) for row in rows for each in (job.source, result)]
    samples, sfreq = excerpts(channels, begin, result.sfreq)
    stride = -(-samples.shape[1] // _MOST_POINTS)
    samples = samples[:, ::stride]
    steps = np.nan_to_num(abs(samples)).max(axis=1, keepdims=True).clip(1e-30, 1e30) / 127
    return {
        "rows": rows,
        "start": begin / result.sfreq,
        "seconds": min(samples.shape[1] * stride / sfreq, TRACE_SECONDS),
        "steps": [float(f"{step:.3g}") for step in steps.ravel().tolist()],
        "samples": as_text(np.nan_to_num((samples / steps).round().clip(-127, 127), nan=MISSING)),
    }


def closeup_of(job: Cleaned, result: Recording, remains: Remains, window: int) -> dict[str, Any]:
    """The traces show the worst second: first the bad channels, then the largest of the rest."""
    names, mended = result.ch_names, job.interpolated
    bad = [row for row, name in enumerate(names) if not remains.good[row] or name in mended]
    sizes = remains.sizes * remains.good[:, None]
    worst = int(sizes.max(axis=0).argmax())
    by_size = np.argsort(-sizes[:, worst], kind="stable").tolist()
    rows = list(dict.fromkeys([*bad[:_MOST_BAD_TRACES], *by_size]))[:_MOST_TRACES]
    return {
        "names": names,
        "map": as_text(np.searchsorted(_SHADES, pooled(remains.sizes, _MOST_COLUMNS, axis=1))),
        "traces": _traces(job, result, rows, trace_start(result, worst * window)),
    }
