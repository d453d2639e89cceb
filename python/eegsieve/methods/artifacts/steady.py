"""Drift and mains, which last the whole recording. One pass measures both, and one subtracts."""

from collections.abc import Sequence

import numpy as np

from eegsieve._base.defaults import DRIFT_EDGE, SHORTEST_TO_LEARN
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import MAXIMUM, MEAN, MINIMUM, Backend
from eegsieve.methods.artifacts.dropouts import trends
from eegsieve.methods.artifacts.frames import Frames
from eegsieve.methods.artifacts.mains import fixed, following
from eegsieve.methods.filters.design import butterworth_sections

_DRIFT_ORDER = 3
_LEAD_IN_CYCLES = 4.0  # of the edge, in which the filter forgets its start
_FIT_CYCLES = 0.2  # next to an end, that count most for its slope


def _lead_in(levels: np.ndarray, pace: float) -> np.ndarray:
    """What to put before them: their mirror image, with their slope continued."""
    cycles = pace * np.arange(round(_LEAD_IN_CYCLES / pace) + 1)
    near = cycles[: levels.shape[1]]
    weights = np.exp(-near / _FIT_CYCLES)
    centred = near - np.average(near, weights=weights)
    slopes = np.vecdot(levels[:, : len(near)], weights * centred) / (weights @ centred**2)
    rest = levels[:, : len(near)] - np.outer(slopes, near)
    mirrored = np.pad(rest, ((0, 0), (0, len(cycles) - len(near))), "reflect")
    return (mirrored - np.outer(slopes, cycles))[:, :0:-1]


def _drift_in(backend: Backend, levels: np.ndarray, sfreq: float) -> np.ndarray:
    head, tail = (_lead_in(each, DRIFT_EDGE / sfreq) for each in (levels, levels[:, ::-1]))
    sections = butterworth_sections(_DRIFT_ORDER, (DRIFT_EDGE, "lowpass"), sfreq)
    padded = backend.take(np.hstack([head, levels, tail[:, ::-1]]))
    return to_numpy(backend.sosfiltfilt(padded, sections, 0))[:, head.shape[1] : -tail.shape[1]]


def _measured(backend: Backend, x: np.ndarray, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """The drift, and the amplitudes of the lines."""
    means = frames.measure(backend.moments, x)
    slow = _drift_in(backend, frames.levels(means), frames.sfreq)
    return slow, frames.amplitudes(x, means, slow)


def _without_offsets(backend: Backend, x: np.ndarray, n_items: int) -> None:
    """Changes the trials in which most channels never come near 0. The others have a baseline."""
    summary = to_numpy(backend.summarise(backend.take(x))).reshape(n_items, -1, 4)
    is_far = abs(summary[..., MEAN]) > summary[..., MAXIMUM] - summary[..., MINIMUM]
    if (is_raw := is_far.mean(axis=1) > 1 / 2).any():
        x -= (summary[..., MEAN] * is_raw[:, None]).reshape(-1, 1)


def removed(
    backend: Backend,
    x: np.ndarray,
    sfreq: float,
    lines: Sequence[float],
    drift: bool,
    good: np.ndarray,
    known: following.KnownLines | None = None,
) -> np.ndarray:
    """A new array. `good` is a mask of one item's channels, and only trials come several at once.

    In a trial a slow potential cannot be told from drift, so it loses no more than its offset.
    """
    kernels = backend.moments
    if x.shape[1] < SHORTEST_TO_LEARN * sfreq:
        y = fixed.fitted_out(kernels, x, sfreq, lines)
        if drift:
            _without_offsets(backend, y, len(x) // len(good))
        return y
    followed = following.among(lines, sfreq)
    if others := [line for line in lines if line not in followed]:
        x = fixed.notched(backend, x, sfreq, others)
    if not (drift or followed):
        return np.array(x, order="C")
    frames = Frames(followed, sfreq, x.shape[1], is_fixed=known is not None)
    slow, amplitudes = _measured(backend, x, frames)
    hum = following.lines_in(amplitudes, good, known)
    return frames.subtract(kernels, x, slow * drift, hum)


def learn_lines(
    backend: Backend, x: np.ndarray, sfreq: float, lines: Sequence[float], good: np.ndarray
) -> following.KnownLines | None:
    """None if none can be followed."""
    followed = following.among(lines, sfreq)
    if x.shape[1] < SHORTEST_TO_LEARN * sfreq or not followed:
        return None
    frames = Frames(followed, sfreq, x.shape[1], is_fixed=True)
    return following.learn(_measured(backend, x, frames)[1], good)


def levelled(backend: Backend, x: np.ndarray, sfreq: float) -> np.ndarray:
    """Without offset and drift, even if it is a trial."""
    if x.shape[1] < SHORTEST_TO_LEARN * sfreq:
        return x - trends(x)
    return removed(backend, x, sfreq, (), True, np.ones(len(x), dtype=bool))
