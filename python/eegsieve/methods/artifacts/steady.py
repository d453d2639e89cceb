"""Drift and mains, which last the whole recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.masks import segment_starts, segments_at
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.backends.moments import kernels
from eegsieve.methods.filters.design import butterworth_sections, notch_section

_NOMINAL = (50.0, 60.0)  # Hz
_SEGMENT_SECONDS = 2.0
_MAINS_SEGMENTS = 30
_PROMINENCE = 4.0  # of a line over the spectrum beside it
_CHANCE_PROMINENCE = 20.0  # that one segment's spectrum may show without a line
_WANDER = 0.6  # Hz, by which a grid or a recorder's clock may be off
_FLANK = (2.5, 7.0)  # times that, between which the spectrum beside a line is measured
_PEAK_BINS = 1.5  # either side; a Hann window spreads a line so far
_DYNAMIC_RANGE = 1e-12  # of a channel's power; below it lies rounding
_LEAST_POWER = 1e-300  # keeps a flat channel from dividing by zero
_LOWEST_LINE = 20.0  # Hz; a slower one may be a rhythm of the brain
_MOST_HARMONICS = 20
_MOST_ALIASED = 5  # higher harmonics are too weak to pass the recorder's filter
_SAME_LINE = 1.0  # Hz; one notch takes both
_HIGHEST_NOTCH = 0.4995  # of the rate; none can be designed at the Nyquist frequency
_NOTCH_WIDTH = 1.5  # Hz
_DRIFT_ORDER = 3
_LEAD_IN_SECONDS = 4.0  # about a cycle of the drift filter's edge
_FIT_SECONDS = 0.5  # next to an end, that count most for its trend and mains
_LEAST_SINGULAR = 1e-8  # of the fit; a line near the Nyquist frequency has no sine


class _Spectra:
    """Each channel's mean power over some segments."""

    def __init__(self, power: np.ndarray, size: int, sfreq: float) -> None:
        self.power = power
        self.sfreq = sfreq
        self.frequencies = np.fft.rfftfreq(size, 1 / sfreq)

    def line_near(self, target: float) -> tuple[float, float]:
        """Its prominence and frequency. Both flanks must be low, or it is a filter's edge."""
        power = self.power
        frequencies = self.frequencies
        nyquist = self.sfreq / 2
        alias = abs((target + nyquist) % self.sfreq - nyquist)
        offset = frequencies - alias
        reach = max(_WANDER, frequencies[1])
        centre = abs(offset) <= reach
        near, far = (reach * edge for edge in _FLANK)
        flanks = [(side * offset > near) & (side * offset <= far) for side in (-1, 1)]
        if not centre.any() or frequencies[centre].min() < _LOWEST_LINE or not flanks[0].any():
            return 0.0, target
        floor = np.max([power[:, flank].mean(axis=1) for flank in flanks if flank.any()], axis=0)
        floor = np.maximum(floor, _DYNAMIC_RANGE * power.max(axis=1) + _LEAST_POWER)
        ratios = power[:, centre] / floor[:, None]
        clearest = power[ratios.max(axis=1).argmax()]
        peak = frequencies[centre][clearest[centre].argmax()]
        around = abs(frequencies - peak) < _PEAK_BINS * frequencies[1]
        weights = clearest[around] + _LEAST_POWER
        return ratios.max(), float(np.average(frequencies[around], weights=weights))


def segments_of(
    x: Any, sfreq: float, normal: np.ndarray | None, longest: int, counted: np.ndarray
) -> np.ndarray | None:
    """(n_counted, n_segments, size), spread over `x` and of at most `longest` samples."""
    size = min(round(_SEGMENT_SECONDS * sfreq), longest)
    if size < sfreq / 2:
        return None
    starts = segment_starts(x.shape[1], size, _MAINS_SEGMENTS, normal)
    return np.ascontiguousarray(segments_at(x, starts, size, np.flatnonzero(counted)))


def trends(x: np.ndarray) -> np.ndarray:
    """The straight line that fits best along the last axis."""
    time = np.linspace(-1, 1, x.shape[-1], dtype=x.dtype) * (x.shape[-1] > 1)
    slopes = np.vecdot(x, time) / max(time @ time, 1)
    return x.mean(axis=-1, keepdims=True) + slopes[..., None] * time


def find_mains(segments: np.ndarray, sfreq: float) -> list[float]:
    """The frequencies at which 50 or 60 Hz mains and its harmonics stand out, aliases included."""
    _, n_segments, size = segments.shape
    n_bins, taper = size // 2 + 1, np.hanning(size + 1)[:-1]
    parts = kernels().row_spectra(segments.reshape(-1, size), taper, False, n_bins)
    parts = parts.reshape(-1, n_segments, 2 * n_bins)
    squares = np.einsum("csf,csf->cf", parts, parts, dtype=float)
    power = (squares[:, ::2] + squares[:, 1::2]) / n_segments
    spectra = _Spectra(power, size, sfreq)
    needed = _PROMINENCE + _CHANCE_PROMINENCE / n_segments

    lines: list[float] = []
    for nominal in _NOMINAL:
        prominence, measured = spectra.line_near(nominal)
        base = measured if prominence > needed and nominal < sfreq / 2 else nominal
        for multiple in range(1, _MOST_HARMONICS + 1):
            is_alias = multiple * base > sfreq / 2
            if is_alias and multiple > 1 and (prominence < needed or multiple > _MOST_ALIASED):
                break
            height, frequency = spectra.line_near(multiple * base)
            if height > needed and all(abs(frequency - line) > _SAME_LINE for line in lines):
                lines.append(min(frequency, _HIGHEST_NOTCH * sfreq))
    return sorted(lines)


def _lead_in(edge: np.ndarray, count: int, sfreq: float, lines: Sequence[float]) -> np.ndarray:
    """`count` samples to put before `edge`: its mirror image, with trend and mains continued."""
    time = np.arange(-count, count + 1) / sfreq
    phases = 2 * np.pi * np.outer(lines, time)
    terms = np.vstack([np.ones_like(time), time, np.sin(phases), np.cos(phases)])
    weighted = terms[:, count:] * np.exp(-time[count:] / _FIT_SECONDS)
    solver = (
        np.linalg.pinv(terms[:, count:] @ weighted.T, _LEAST_SINGULAR, hermitian=True) @ weighted
    )
    # Row by row: BLAS would round a row according to how many there are.
    fit = np.vecdot(np.ascontiguousarray(edge)[:, None], solver)
    waves = np.einsum("rk,kt->rt", fit[:, 2:], terms[2:])
    # The mirror image of a line runs the wrong way, so twice the line is added to it.
    return (edge - waves[:, count:])[:, :0:-1] + waves[:, :count] + 2 * fit[:, 1:2] * time[:count]


def remove(
    backend: Backend,
    x: Array,
    sfreq: float,
    lines: Sequence[float],
    drift_edge: float | None,
    has_ends: bool = True,
    spared: Sequence[float] = (),
) -> Array:
    """A new array. If it `has_ends` that matter, the filters settle on an extension of each.

    The `spared` lines get no notch.
    """
    sections = [notch_section(f, f / _NOTCH_WIDTH, sfreq) for f in lines if f not in spared]
    if drift_edge:
        sections.append(butterworth_sections(_DRIFT_ORDER, (drift_edge, "highpass"), sfreq))
    if not sections:
        return x * 1
    if not has_ends:
        return backend.sosfiltfilt(x, np.vstack(sections), 0)
    count = min(round(_LEAD_IN_SECONDS * sfreq), x.shape[1] - 1)
    head = _lead_in(to_numpy(x[:, : count + 1]).astype(float), count, sfreq, lines)
    tail = _lead_in(to_numpy(x[:, -count - 1 :]).astype(float)[:, ::-1], count, sfreq, lines)
    return backend.sosfiltfilt_between(x, np.vstack(sections), np.hstack([head, tail[:, ::-1]]))
