"""Fits the slow part of a complex course, as far as that stands out from a level noise."""

import numpy as np

from eegsieve.methods.artifacts.mains import LEAST_POWER

_WORTHWHILE = 2.0  # of a cosine over the noise's, from which it is better removed than left
_FIRST_COST = 4.0  # the same again, once, so that chance alone seldom starts a removal
_POOLED, _BEYOND_CHANCE = 12, 2.5  # amplitudes in a mean; standard deviations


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


def may_have_one(courses: np.ndarray) -> np.ndarray:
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


def slow_part(courses: np.ndarray) -> np.ndarray:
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
    floor = power[:, half:].mean(axis=1, keepdims=True) + LEAST_POWER

    # Column m is for the cosines up to m, with or without the other two.
    plain = (power[:, : half - 1] / floor - _WORTHWHILE).cumsum(axis=1) - _FIRST_COST
    of_ends = np.square(overlaps).sum(axis=0) / (norms * floor) - _WORTHWHILE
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
