"""Follows the drifting phase and size of a mains line, so that it can go without the EEG near it.

Each channel's complex amplitude at the line is measured a few times a second. Of that course only
as many slow cosines are kept as stand out from the EEG, which is level around the line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve.methods.artifacts.frames import RATE
from eegsieve.methods.artifacts.mains import LEAST_POWER
from eegsieve.methods.artifacts.mains.slow_part import may_have_one, slow_part
from eegsieve.methods.artifacts.masks import ranked

_LOADING = 0.05  # of each channel's power, so that a misjudged pattern does not cancel the line
_CLEAR = 3.0  # times the EEG's amplitude, from which a line always has a phase
_N_REFINEMENTS = 3  # of the pattern
_OUTLYING = 100.0  # times the median power of an amplitude's change, which chance never reaches
_N_AROUND = 7  # amplitudes, whose median stands in for an outlier

# A cleaner has fixed filters instead, so that a moment does not depend on distant ones.
_WIDTHS = np.array([0.25, 0.35, 0.5, 0.7, 1.0])  # Hz, either side of the line
_GAIN_WIDTH = 0.08  # Hz, of a channel's own swell
_REACH = 32  # amplitudes, either side
_KAISER = 6.0  # the window's shape, with a ripple of 1e-3
_LASTING_LOADING = 1.0  # as the pattern may be another by the time that it is used


@dataclass(frozen=True, eq=False)
class KnownLines:
    weights: np.ndarray  # (n_lines, n_channels), complex; they give each line's common course
    widths: np.ndarray


def among(lines: Sequence[float], sfreq: float) -> list[float]:
    """Those that can be followed. Near another, or near its own image, a line would mix with it."""
    neighbours = [*lines, *(sfreq - line for line in lines)]
    return [line for line in lines if sum(abs(line - each) < RATE for each in neighbours) == 1]


def _common_course(course: np.ndarray) -> np.ndarray:
    """A clear line is fitted again by size and phase, since each changes at its own pace."""
    [rough] = slow_part(course[None])
    if abs(rough).min() <= _CLEAR * np.std(course - rough):
        return rough
    angles = np.unwrap(np.angle(rough)) + (course / rough).imag
    phase = np.exp(1j * slow_part(angles[None])[0].real)
    return phase * slow_part((course / phase).real[None])[0].real


def _bends(amplitudes: np.ndarray) -> np.ndarray:
    """Their second differences. Outliers are first replaced, as one would set a row's whole fit."""
    bends = amplitudes[:, 2:] + amplitudes[:, :-2] - 2 * amplitudes[:, 1:-1]
    power = np.square(bends.real) + np.square(bends.imag)
    rows, times = np.nonzero(power > _OUTLYING * ranked(power[:, ::4].copy(), 1 / 2)[:, None])
    if not len(rows):
        return bends
    rows, times = rows.repeat(3), (times[:, None] + np.arange(3)).ravel()
    firsts = (times - _N_AROUND // 2).clip(0, amplitudes.shape[1] - _N_AROUND)
    around = amplitudes[rows[:, None], firsts[:, None] + np.arange(_N_AROUND)]
    amplitudes[rows, times] = ranked(around.real, 1 / 2) + 1j * ranked(around.imag, 1 / 2)
    return np.diff(amplitudes, 2)


def _common_source(
    amplitudes: np.ndarray, good: np.ndarray, loading: float
) -> tuple[np.ndarray, np.ndarray]:
    """The line's pattern, and the weights that give its course with the least EEG in it.

    One grid sets the phase and most of the swell, so all good channels tell these together.
    """
    bends, good = _bends(amplitudes), good if good.any() else ~good
    noise = bends @ bends.conj().T
    scales = np.sqrt(noise.diagonal().real) + LEAST_POWER**0.5
    gains = good / scales
    course = amplitudes[(np.vecdot(amplitudes, amplitudes).real * gains**2).argmax()]
    for _ in range(_N_REFINEMENTS):
        pattern = gains * (amplitudes @ course.conj())
        pattern /= np.linalg.norm(pattern) + LEAST_POWER
        course = (gains * pattern.conj()) @ amplitudes
    noise = noise * np.outer(gains, gains) + loading * np.eye(len(noise))
    weights = np.linalg.solve(noise, pattern).conj()
    return pattern * scales, weights * gains / (weights @ pattern + LEAST_POWER)


def _line_in(amplitudes: np.ndarray, good: np.ndarray) -> np.ndarray:
    pattern, weights = _common_source(amplitudes, good, _LOADING)
    common = _common_course(weights @ amplitudes)
    shared, phase = np.outer(pattern, common), np.exp(1j * np.angle(common))
    own = (amplitudes - shared) * phase.conj()
    if (rows := may_have_one(own)).any():
        shared[rows] += phase * slow_part(own[rows])
    return shared


def _low_pass(width: float) -> np.ndarray:
    time = np.arange(-_REACH, _REACH + 1)
    taps = np.sinc(2 * width / RATE * time) * np.kaiser(len(time), _KAISER)
    return taps / taps.sum()


def _smoothed(course: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The ends go on with their slope."""
    return np.convolve(np.pad(course, _REACH, "reflect", reflect_type="odd"), taps, "valid")


def _known_line_in(amplitudes: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Each channel is regressed on the common course, within `_REACH` of each moment."""
    common = _smoothed(weights @ amplitudes, _low_pass(width))
    products = np.vstack([amplitudes, common]) * common.conj()
    taps, padded = _low_pass(_GAIN_WIDTH), np.pad(products, ((0, 0), (_REACH, _REACH)))
    nearby = np.array([np.convolve(row, taps, "valid") for row in padded])
    return nearby[:-1] * (common / (nearby[-1].real + LEAST_POWER))


def learn(amplitudes: np.ndarray, good: np.ndarray) -> KnownLines:
    """From (n_lines, n_channels, n_borders)."""
    all_weights, widths = [], []
    for own in amplitudes:
        weights = _common_source(own, good, _LASTING_LOADING)[1]
        course = weights @ own
        left = np.array([np.var(course - _smoothed(course, _low_pass(w))) for w in _WIDTHS])
        shares = 2 * _WIDTHS / RATE  # of the EEG, that each takes
        costs = left + 2 * shares * left[-1] / (1 - shares[-1])
        all_weights.append(weights)
        widths.append(_WIDTHS[costs.argmin()])
    return KnownLines(np.array(all_weights), np.array(widths))


def lines_in(
    amplitudes: np.ndarray, good: np.ndarray, known: KnownLines | None
) -> list[np.ndarray]:
    """Each line's share of its amplitudes, which this may change."""
    if known:
        return list(map(_known_line_in, amplitudes, known.weights, known.widths))
    return [_line_in(own, good) for own in amplitudes]
