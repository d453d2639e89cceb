"""Follows the drifting phase and size of a mains line, so that it can go without the EEG near it.

Each channel's complex amplitude at the line is measured a few times a second. Of that course only
as many slow cosines are kept as stand out from the EEG, which is level around the line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve.backends.native_dct import largest_prime_factor

_RATE = 4.0  # Hz, of the amplitudes. Their slower half may be the line's, and the rest is EEG
_LEEWAY = 0.1  # of the frames' size
_LEAST_POWER = 2.0  # of a cosine over the EEG's, from which it is better removed than left
_FIRST_COST = 4.0  # the same again, once, so that chance alone seldom starts a removal
_LOADING = 0.05  # of each channel's power, so that a misjudged pattern does not cancel the line
_CLEAR = 3.0  # times the EEG's amplitude, from which a line always has a phase
_POOLED, _BEYOND_CHANCE = 12, 2.5  # amplitudes in a mean; standard deviations
_N_REFINEMENTS = 3  # of the pattern
_TINY = 1e-200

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
    return [line for line in lines if sum(abs(line - each) < _RATE for each in neighbours) == 1]


class _Frames:
    """An amplitude is taken at each border of the frames, and is linear between them."""

    def __init__(
        self, lines: Sequence[float], sfreq: float, n_times: int, leeway: float = 0
    ) -> None:
        """Within the `leeway`, the size gives a number of borders that is quick to transform."""
        usual = round(sfreq / _RATE)
        sizes = range(usual - int(leeway * usual), usual + 1)[::-1]
        self.size = size = min(sizes, key=lambda each: largest_prime_factor(n_times // each + 1))
        self.count = n_times // size
        self.turns = turns = 2 * np.pi * np.array(lines)[:, None] / sfreq
        rising = (np.arange(2 * size) + 0.5) / size  # the last frame goes on to the end
        carriers = np.exp(1j * turns * np.arange(2 * size))
        self.waves = np.stack([carriers * (1 - rising), carriers * rising], axis=1)
        self.phases = np.exp(1j * turns * size * np.arange(self.count))
        doubled = (self.waves * carriers[:, None])[..., :size].sum(axis=2).conj()
        self.images = self._at_borders(doubled[..., None] * self.phases[:, None].conj() ** 2)

    def _at_borders(self, sums: np.ndarray) -> np.ndarray:
        """Means, from each frame's sums (..., 2, n_frames) toward its first and last border."""
        means = np.zeros((*sums.shape[:-2], self.count + 1), complex)
        means[..., :-1] = sums[..., 0, :]
        means[..., 1:] += sums[..., 1, :]
        return means / self.size

    def _terms(self, dtype: np.dtype) -> np.ndarray:
        """The waves as real rows, so that weights for them can be viewed as complex numbers."""
        parts = np.stack([self.waves.real, -self.waves.imag], axis=2)
        return parts.reshape(-1, 2 * self.size).astype(dtype)

    def amplitudes(self, x: np.ndarray) -> np.ndarray:
        """(n_channels, n_lines, n_borders)."""
        frames = x[:, : self.count * self.size].reshape(len(x), self.count, self.size)
        sums = (frames @ self._terms(x.dtype)[:, : self.size].T).astype(float, copy=False)
        sums = np.moveaxis(sums.view(complex).reshape(len(x), self.count, -1, 2), 1, 3)
        means = 2 * self._at_borders(sums * self.phases[:, None].conj())
        values = (means - self.images * means.conj()) / (1 - abs(self.images) ** 2)
        values[..., 0] = self._at_an_end(x, 0, 1)
        values[..., -1] = self._at_an_end(x, self.count * self.size - 1, -1)
        values[..., 1:-1] -= np.diff(values, 2) / 6  # means and straight lines each flatten a curve
        return values

    def _at_an_end(self, x: np.ndarray, end: int, direction: int) -> np.ndarray:
        """A mean over one side would lie inward and let other lines in, so all are fitted."""
        inward = np.arange(2 * self.size) / (2 * self.size)
        times = end + direction * np.arange(2 * self.size)
        waves = np.exp(1j * self.turns * times)
        level = np.vstack([waves.real, -waves.imag, np.ones(len(times))])
        terms = np.vstack([level, level * inward])
        weighted = terms * (1 - inward)
        fit = x[:, times] @ np.linalg.solve(weighted @ terms.T, weighted).T
        return fit[:, : len(waves)] + 1j * fit[:, len(waves) : 2 * len(waves)]

    def subtract(self, x: np.ndarray, amplitudes: np.ndarray) -> None:
        weights = np.empty((len(x), self.count, len(self.phases), 2), complex)
        weights[..., 0] = (amplitudes[..., :-1] * self.phases).mT
        weights[..., 1] = (amplitudes[..., 1:] * self.phases).mT
        real = weights.view(float).reshape(len(x), self.count, -1).astype(x.dtype, copy=False)
        terms, end = self._terms(x.dtype), self.count * self.size
        within = np.ascontiguousarray(terms[:, : self.size])
        for row, own in zip(x, real, strict=True):  # a row at a time stays in the cache
            row[:end] -= (own @ within).ravel()
        x[:, end:] -= real[:, -1] @ terms[:, self.size : x.shape[1] - end + self.size]


def _cosines(x: np.ndarray) -> np.ndarray:
    """The DCT-II, by Makhoul's folding. SciPy's would take longer to import than to use."""
    count = x.shape[-1]
    turns = np.exp(-0.5j * np.pi * np.arange(count) / count)
    folded = np.concatenate([x[..., ::2], x[..., 1::2][..., ::-1]], axis=-1)
    half = np.fft.rfft(folded) * turns[: count // 2 + 1]
    return np.concatenate([half.real, -half.imag[..., (count - 1) // 2 : 0 : -1]], axis=-1)


def _from_cosines(weights: np.ndarray) -> np.ndarray:
    count = weights.shape[-1]
    turns = np.exp(0.5j * np.pi * np.arange(count) / count)
    half = weights[..., : count // 2 + 1].astype(complex)
    half.imag[..., 1:] = -weights[..., : count - count // 2 - 1 : -1]
    folded = np.fft.irfft(half * turns[: count // 2 + 1], count)
    x = np.empty_like(folded)
    x[..., ::2], x[..., 1::2] = (
        folded[..., : (count + 1) // 2],
        folded[..., : (count - 1) // 2 : -1],
    )
    return x


def _may_have_a_line(courses: np.ndarray) -> np.ndarray:
    """Whether a row's means over a few seconds are larger than chance makes them."""
    count = courses.shape[1] // _POOLED
    sums = courses[:, : count * _POOLED].reshape(len(courses), count, _POOLED).sum(axis=2)
    chance = np.vecdot(courses, courses).real * (1 + _BEYOND_CHANCE / count**0.5)
    return (np.vecdot(sums, sums).real > chance) | (count < _POOLED)


def _from_here_on(x: np.ndarray) -> np.ndarray:
    """Each value plus every second one after it."""
    sums = np.empty_like(x)
    for first in (0, 1):
        sums[..., first::2] = x[..., first::2][..., ::-1].cumsum(axis=-1)[..., ::-1]
    return sums


def _slow_part(courses: np.ndarray) -> np.ndarray:
    """The least-squares fit of the slowest cosines, a slope and a parabola to each complex row.

    The number of cosines is chosen by Mallows' criterion. Slope and parabola spare the ends. They
    are the odd and the even cosines with weights that fall as the square of the frequency.
    """
    n_rows, count = courses.shape
    parts = _cosines(np.stack([courses.real, courses.imag]))
    half, numbers = count // 2, np.arange(count)
    angles = np.pi / 2 * numbers[1:] / count
    shape = np.r_[0, np.cos(angles) / np.square(np.sin(angles))]
    norms = _from_here_on(np.square(shape))[: half + 1]
    overlaps = _from_here_on(parts * shape)[..., : half + 1]
    power = np.square(parts).sum(axis=0)
    power[:, 0] /= 2  # the transform counts it twice
    floor = power[:, half:].mean(axis=1, keepdims=True) + _TINY

    # Column m is for the cosines up to m, with or without the other two.
    plain = (power[:, : half - 1] / floor - _LEAST_POWER).cumsum(axis=1) - _FIRST_COST
    of_ends = np.square(overlaps).sum(axis=0) / (norms * floor) - _LEAST_POWER
    gains = plain + np.maximum(of_ends[:, 1:-1] + of_ends[:, 2:], 0)
    last, rows = gains.argmax(axis=1), np.arange(n_rows)
    has_ends = gains[rows, last] > plain[rows, last]
    fit = np.zeros_like(parts)
    for parity in (0, 1):
        first = last + 1 + (last + 1 + parity) % 2
        sizes = overlaps[:, rows, first] / norms[first] * has_ends
        fit[..., parity::2] = sizes[..., None] * shape[parity::2]
    np.copyto(fit, parts, where=numbers <= last[:, None])
    fit[:, gains[rows, last] <= 0] = 0
    real, imaginary = _from_cosines(fit)
    return real + 1j * imaginary


def _common_course(course: np.ndarray) -> np.ndarray:
    """A clear line is fitted again by size and phase, since each changes at its own pace."""
    [rough] = _slow_part(course[None])
    if abs(rough).min() <= _CLEAR * np.std(course - rough):
        return rough
    angles = np.unwrap(np.angle(rough)) + (course / rough).imag
    phase = np.exp(1j * _slow_part(angles[None])[0].real)
    return phase * _slow_part((course / phase).real[None])[0].real


def _common_source(
    amplitudes: np.ndarray, good: np.ndarray, loading: float
) -> tuple[np.ndarray, np.ndarray]:
    """The line's pattern, and the weights that give its course with the least EEG in it.

    One grid sets the phase and most of the swell, so all good channels tell these together.
    """
    quick = np.diff(amplitudes, 2)
    scales = np.linalg.norm(quick, axis=1) + _TINY**0.5
    scaled, quick = (each * (good / scales)[:, None] for each in (amplitudes, quick))
    course = scaled[np.linalg.norm(scaled, axis=1).argmax()]
    for _ in range(_N_REFINEMENTS):
        pattern = scaled @ course.conj()
        pattern /= np.linalg.norm(pattern) + _TINY
        course = pattern.conj() @ scaled
    weights = np.linalg.solve(quick @ quick.conj().T + loading * np.eye(len(quick)), pattern).conj()
    return pattern * scales, weights * good / scales / (weights @ pattern + _TINY)


def _line_in(amplitudes: np.ndarray, good: np.ndarray) -> np.ndarray:
    pattern, weights = _common_source(amplitudes, good, _LOADING)
    common = _common_course(weights @ amplitudes)
    shared, phase = np.outer(pattern, common), np.exp(1j * np.angle(common))
    own = (amplitudes - shared) * phase.conj()
    if (rows := _may_have_a_line(own)).any():
        shared[rows] += phase * _slow_part(own[rows])
    return shared


def _low_pass(width: float) -> np.ndarray:
    time = np.arange(-_REACH, _REACH + 1)
    taps = np.sinc(2 * width / _RATE * time) * np.kaiser(len(time), _KAISER)
    return taps / taps.sum()


def _smoothed(course: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The ends go on with their slope."""
    return np.convolve(np.pad(course, _REACH, "reflect", reflect_type="odd"), taps, "valid")


def _known_line_in(amplitudes: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Each channel is regressed on the common course, within `_REACH` of each moment."""
    common = _smoothed(weights @ amplitudes, _low_pass(width))

    def nearby(x: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(x, _REACH), _low_pass(_GAIN_WIDTH), "valid")

    gains = np.array([nearby(row) for row in amplitudes * common.conj()])
    return gains * (common / (nearby(np.square(abs(common))) + _TINY))


def learn(x: np.ndarray, sfreq: float, lines: Sequence[float], good: np.ndarray) -> KnownLines:
    """`x` has neither offset nor drift."""
    all_weights, widths = [], []
    for amplitudes in _Frames(lines, sfreq, x.shape[1]).amplitudes(x).swapaxes(0, 1):
        weights = _common_source(amplitudes, good, _LASTING_LOADING)[1]
        course = weights @ amplitudes
        left = np.array([np.var(course - _smoothed(course, _low_pass(w))) for w in _WIDTHS])
        shares = 2 * _WIDTHS / _RATE  # of the EEG, that each takes
        costs = left + 2 * shares * left[-1] / (1 - shares[-1])
        all_weights.append(weights)
        widths.append(_WIDTHS[costs.argmin()])
    return KnownLines(np.array(all_weights), np.array(widths))


def remove(
    x: np.ndarray,
    level: np.ndarray,
    sfreq: float,
    lines: Sequence[float],
    good: np.ndarray,
    known: KnownLines | None = None,
) -> None:
    """Changes `x`. The lines are measured in `level`, which is the same without offset or drift."""
    frames = _Frames(lines, sfreq, x.shape[1], 0 if known else _LEEWAY)
    amplitudes = frames.amplitudes(level)
    for index, own in enumerate(amplitudes.swapaxes(0, 1)):
        if known:
            own[:] = _known_line_in(own, known.weights[index], known.widths[index])
        else:
            own[:] = _line_in(own, good)
    frames.subtract(x, amplitudes)
