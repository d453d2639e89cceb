"""Takes out lines that cannot be followed: those of a trial, and those that lie near another."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.backends.moments import Moments
from eegsieve.methods.filters.design import notch_section

_NOTCH_WIDTH = 1.5  # Hz
_LEAD_IN_SECONDS = 2.0  # in which a notch forgets all but 1e-4 of its start
_FIT_SECONDS = 0.5  # next to an end, that count most for its trend and mains
_LEAST_SINGULAR = 1e-8  # of a fit; a line near the Nyquist frequency has no sine
_FEWEST_CYCLES = 4  # of a line, in which it can be told from the EEG


@lru_cache(maxsize=8)
def _fit_of(lines: tuple[float, ...], sfreq: float, n_times: int) -> tuple[np.ndarray, np.ndarray]:
    """The lines times polynomials, which span about a notch's width, and the rows that fit them."""
    degree = math.ceil(_NOTCH_WIDTH * n_times / sfreq)
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree).T
    phases = 2 * np.pi / sfreq * np.outer(lines, np.arange(n_times))
    waves = (np.vstack([np.sin(phases), np.cos(phases)])[:, None] * slow).reshape(-1, n_times)
    # It fits the steps, so that a blink or an offset, which is far larger, does not leak into it.
    steps = np.diff(waves)
    of_steps = np.linalg.pinv(steps @ steps.T, _LEAST_SINGULAR, hermitian=True) @ steps
    return waves, -np.diff(of_steps, prepend=0, append=0)


def fitted_out(kernels: Moments, x: np.ndarray, sfreq: float, lines: Sequence[float]) -> np.ndarray:
    """A new array."""
    n_times = x.shape[1]
    if not (lines := tuple(line for line in lines if line * n_times >= _FEWEST_CYCLES * sfreq)):
        return np.array(x, order="C")
    waves, solver = _fit_of(lines, sfreq, n_times)
    return kernels.subtract_frames(x, n_times, kernels.frame_sums(x, solver), waves)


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


def notched(backend: Backend, x: np.ndarray, sfreq: float, lines: Sequence[float]) -> np.ndarray:
    """A new array. The filters settle on an extension of each end."""
    sections = np.vstack([notch_section(line, line / _NOTCH_WIDTH, sfreq) for line in lines])
    count = round(_LEAD_IN_SECONDS * sfreq)
    head = _lead_in(x[:, : count + 1].astype(float), count, sfreq, lines)
    tail = _lead_in(x[:, : -count - 2 : -1].astype(float), count, sfreq, lines)
    ends = np.hstack([head, tail[:, ::-1]])
    return to_numpy(backend.sosfiltfilt_between(backend.take(x), sections, ends))
