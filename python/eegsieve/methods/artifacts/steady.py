"""Drift and mains, which last the whole recording."""

from typing import Any

import numpy as np

from eegsieve._masks import segment_starts, segments_at
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Array, Backend
from eegsieve.methods.design import butterworth_sections, notch_section

_NOTCH_WIDTH = 1.5  # Hz
_PROMINENCE = 4.0  # of a line over the spectrum beside it
_MOST_HARMONICS = 20
_MAINS_SEGMENTS = 30


def find_mains(
    backend: Backend, x: Any, counted: np.ndarray, sfreq: float, normal: np.ndarray | None
) -> list[float]:
    """The frequencies at which 50 or 60 Hz mains and its harmonics stand out, aliases included.

    Only some short segments `x[:, span]` are read, and only the rows in the mask `counted` count.
    """
    size = min(round(2 * sfreq), x.shape[1])
    if size < sfreq / 2:
        return []
    starts = segment_starts(x.shape[1], size, _MAINS_SEGMENTS, normal)
    segments = backend.take(
        segments_at(x, starts, size, np.flatnonzero(counted)).reshape(-1, len(starts) * size)
    )
    power = to_numpy(backend.segment_power(segments, np.hanning(size + 1)[:-1], size))
    frequencies, n_segments = np.fft.rfftfreq(size, 1 / sfreq), len(starts)
    needed, reach = _PROMINENCE + 20 / n_segments, max(0.6, frequencies[1])

    def line_near(target: float) -> tuple[float, float]:
        """Its prominence and frequency. Both flanks must be low, or it is a filter's edge."""
        offset = frequencies - abs((target + sfreq / 2) % sfreq - sfreq / 2)
        centre = abs(offset) <= reach
        flanks = [(side * offset > 2.5 * reach) & (side * offset <= 7 * reach) for side in (-1, 1)]
        if not centre.any() or frequencies[centre].min() < 20 or not flanks[0].any():
            return 0.0, target
        floor = np.max([power[:, flank].mean(axis=1) for flank in flanks if flank.any()], axis=0)
        ratios = power[:, centre] / np.maximum(floor, 1e-12 * power.max(axis=1) + 1e-300)[:, None]
        peak = power[ratios.max(axis=1).argmax()]
        around = (
            abs(frequencies - frequencies[centre][peak[centre].argmax()]) < 1.5 * frequencies[1]
        )
        return ratios.max(), float(np.average(frequencies[around], weights=peak[around] + 1e-300))

    lines: list[float] = []
    for nominal in (50.0, 60.0):
        prominence, measured = line_near(nominal)
        base = measured if prominence > needed and nominal < sfreq / 2 else nominal
        for multiple in range(1, _MOST_HARMONICS + 1):
            is_alias = multiple * base > sfreq / 2
            if is_alias and multiple > 1 and (prominence < needed or multiple > 5):
                break
            height, frequency = line_near(multiple * base)
            if height > needed and all(abs(frequency - line) > 1 for line in lines):
                lines.append(min(frequency, 0.4995 * sfreq))
    return sorted(lines)


def _lead_in(edge: np.ndarray, count: int, sfreq: float, lines: list[float]) -> np.ndarray:
    """`count` samples to put before `edge`: its mirror image, with trend and mains continued."""
    time = np.arange(-count, count + 1) / sfreq
    phases = 2 * np.pi * np.outer(lines, time)
    terms = np.vstack([np.ones_like(time), time, np.sin(phases), np.cos(phases)])
    weighted = terms[:, count:] * np.exp(-2 * time[count:])  # the first half second counts most
    solver = np.linalg.pinv(terms[:, count:] @ weighted.T, 1e-8, hermitian=True) @ weighted
    # Row by row: BLAS would round a row according to how many there are.
    fit = np.vecdot(np.ascontiguousarray(edge)[:, None], solver)
    waves = np.einsum("rk,kt->rt", fit[:, 2:], terms[2:])
    # The mirror image of a line runs the wrong way, so twice the line is added to it.
    return (edge - waves[:, count:])[:, :0:-1] + waves[:, :count] + 2 * fit[:, 1:2] * time[:count]


def remove(
    backend: Backend, x: Array, sfreq: float, lines: list[float], drift_edge: float | None
) -> Array:
    """A new array. The ends are extended first, so that the filters have settled on arrival."""
    sections = [notch_section(f, f / _NOTCH_WIDTH, sfreq) for f in lines]
    if drift_edge:
        sections.append(butterworth_sections(3, (drift_edge, "highpass"), sfreq))
    if not sections:
        return x * 1
    count = min(round(4 * sfreq), x.shape[1] - 1)
    head = _lead_in(to_numpy(x[:, : count + 1]).astype(float), count, sfreq, lines)
    tail = _lead_in(to_numpy(x[:, -count - 1 :]).astype(float)[:, ::-1], count, sfreq, lines)
    ends = [backend.take(end.astype(f"f{x.itemsize}")) for end in (head, tail[:, ::-1])]
    extended = backend.take(backend.xp.concatenate([ends[0], x, ends[1]], 1))
    return backend.sosfiltfilt(extended, np.vstack(sections), 0)[:, count : count + x.shape[1]]
