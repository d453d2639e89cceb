"""The torch forms of the primitives that backends/moments.py describes."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from eegsieve.backends.moments import BandSources
from eegsieve.backends.tensor.blocks import mirror
from eegsieve.backends.tensor.filters import sosfiltfilt

_POWER_REACH = 4  # hops


def _tensor(value: Any) -> Any:
    """It shares the array's memory where torch can."""
    if isinstance(value, BandSources):
        return BandSources(*map(_tensor, value))
    if not isinstance(value, np.ndarray):
        return value
    can_share = value.flags.writeable and min(value.strides, default=0) >= 0
    return torch.from_numpy(value if can_share else value.copy())


def _on_arrays(kernel: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(kernel)
    def call(*arguments: Any) -> Any:
        result = kernel(*map(_tensor, arguments))
        if isinstance(result, tuple):
            return tuple(each.numpy() for each in result)
        return None if result is None else result.numpy()

    return call


def _as_moments(x: Tensor) -> Tensor:
    return x.T.float().contiguous().T


def _frames(x: Tensor, size: int) -> Tensor:
    return x.unfold(-1, size, size)


@_on_arrays
def frame_steps(x: Tensor, size: int) -> Tensor:
    steps = x.double().diff(prepend=x[:, :1].double()).abs()
    peaks = _frames(steps, size).amax(2)
    peaks[:, -1] = steps[:, (peaks.shape[1] - 1) * size :].amax(1)
    return peaks


@_on_arrays
def frame_sums(x: Tensor, terms: Tensor) -> Tensor:
    return _frames(x.double(), terms.shape[1]) @ terms.T


@_on_arrays
def subtract_frames(x: Tensor, size: int, weights: Tensor, terms: Tensor) -> Tensor:
    parts = (weights @ terms[:, :size]).flatten(1), weights[:, -1] @ terms[:, size:]
    return (x - torch.cat(parts, 1)).to(x.dtype)


def _scaled(x: Tensor, rows: Tensor, levels: Tensor, unit: float) -> Tensor:
    return ((x[rows].double() - levels[..., None]) * (1 / unit)).float()


@_on_arrays
def to_moments(x: Tensor, rows: Tensor, levels: Tensor, unit: float) -> Tensor:
    return _as_moments(_scaled(x, rows, levels, unit).transpose(0, 1).flatten(1))


@_on_arrays
def add_change(x: Tensor, rows: Tensor, levels: Tensor, unit: float, changed: Tensor) -> None:
    change = changed.unflatten(1, (len(rows), -1)).transpose(0, 1) - _scaled(x, rows, levels, unit)
    x[rows] = (x[rows] + change.double() * unit).to(x.dtype)


@_on_arrays
def butterworth_both_ways(
    x: Tensor, n_items: int, edge: float, is_highpass: bool, margin: int, step: int
) -> Tensor:
    from scipy.signal import butter

    sos = butter(4, edge, "highpass" if is_highpass else "lowpass", fs=1, output="sos")
    rows = x.double().reshape(len(x) * n_items, -1)
    y = sosfiltfilt(mirror(rows, margin, margin, repeat_edge=True), sos, 0)
    return _as_moments(y[:, margin : margin + rows.shape[1] : step].reshape(len(x), -1))


@_on_arrays
def project(x: Tensor, weights: Tensor) -> Tensor:
    return _as_moments(weights.float().double() @ x.double())


@_on_arrays
def smooth(x: Tensor, sizes: Sequence[int], of_squares: bool) -> Tensor:
    y = x.double() ** (1 + of_squares)
    for size in set(sizes):
        rows = torch.tensor(sizes) == size
        for _ in range(2):
            y[rows] = avg_pool1d(mirror(y[rows], size // 2, size // 2, repeat_edge=True), size, 1)
    return y.to(x.dtype)


@_on_arrays
def row_spectra(x: Tensor, taper: Tensor, of_steps: bool, n_bins: int) -> Tensor:
    rows = x.double().diff(int(of_steps))
    spectra = torch.fft.rfft((rows - rows.mean(1, keepdim=True)) * taper, x.shape[1])
    return torch.view_as_real(spectra[:, :n_bins]).flatten(1).float()


@_on_arrays
def split_bands(x: Tensor, size: int, responses: Tensor, first: int, count: int) -> Tensor:
    gains = responses.repeat_interleave(len(x) // len(responses), 0)
    y = torch.fft.irfft(torch.fft.rfft(x.double(), size) * gains, size)
    return y[:, first : first + count].float().contiguous()


@_on_arrays
def frame_powers(x: Tensor, fast: Tensor, n_items: int, size: int) -> tuple[Tensor, ...]:
    quick, rest = (
        _frames(y.double().reshape(len(x) * n_items, -1), size) for y in (fast, x - fast)
    )
    powers = quick.square().mean(2), rest.var(2, correction=0)
    fives = (mirror(each, 2, 2, repeat_edge=False).unfold(1, 5, 1) for each in powers)
    return tuple(_as_moments(each.median(2).values.reshape(len(x), -1)) for each in fives)


@_on_arrays
def jumps(x: Tensor, lag: int, limits: Tensor) -> Tensor:
    return ((x[:, lag:] - x[:, :-lag]).abs() > limits.float()[:, None]).any(0)


@_on_arrays
def weighted_products(x: Tensor, weights: Tensor) -> Tensor:
    weighted = x.double() * weights
    return weighted @ weighted.T


@_on_arrays
def band_products(x: Tensor, starts: Sequence[int], taper: Tensor, weights: Tensor) -> Tensor:
    windows = x.unfold(1, len(taper), 1)[:, list(starts)].double()
    spectra = torch.fft.rfft((windows - windows.mean(2, keepdim=True)) * taper).permute(2, 0, 1)
    return torch.tensordot(weights.double(), (spectra @ spectra.mH).real, 1)


@_on_arrays
def subtract_sources(x: Tensor, patterns: Tensor, courses: Tensor) -> None:
    x -= (patterns.double().T @ courses.double()).float()


def _in_band(x: Tensor, response: Tensor, size: int, margin: int) -> Tensor:
    hop, n_times = size - 2 * margin, x.shape[1]
    padded = mirror(x, margin, margin + -n_times % hop, repeat_edge=True)
    parts = torch.fft.irfft(torch.fft.rfft(padded.unfold(1, size, hop)) * response, size)
    return parts[..., margin : margin + hop].flatten(1)[:, :n_times]


def _excess(courses: Tensor, hop: int) -> Tensor:
    powers = avg_pool1d(courses.square(), hop, ceil_mode=True)
    powers = pad(powers, (_POWER_REACH - 1,) * 2, "replicate")
    return (avg_pool1d(avg_pool1d(powers, _POWER_REACH, 1), _POWER_REACH, 1) - 1).clamp(min=0)


@_on_arrays
def take_sources(x: Tensor, given: Any) -> None:
    plain, times = x.double(), torch.arange(x.shape[1])
    for band, hop in enumerate(given.hops):
        courses = given.filters[band].double() @ plain
        courses = _in_band(courses, given.responses[band], given.size, given.margin)
        rotation = torch.linalg.eigh(courses @ courses.T)[1].T
        courses = rotation @ courses
        most = excess = _excess(courses, hop)
        if band < len(given.leaks):
            middles = (times[::hop] + hop // 2).clamp(max=len(times) - 1)
            leaks = (rotation @ given.leaks[band].double()).square()
            most = excess.minimum(leaks @ given.envelopes[:, middles].double())
        gains, place = pad(most / (excess + 1), (1, 1), "replicate"), times + hop - hop // 2
        gains = gains[:, place // hop].lerp(
            gains[:, place // hop + 1], (place % hop).double() / hop
        )
        taken = courses * gains * given.gates[band]
        x -= ((rotation @ given.mixing[band].double()).T @ taken).float()


@_on_arrays
def strongest_directions(matrix: Tensor, least: float, most: int) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(matrix)
    kept = torch.nonzero(values > least)[:, 0].flip(0)[:most]
    return values[kept], vectors.T[kept]


@_on_arrays
def cholesky_and_inverse(matrices: Tensor) -> Tensor | None:
    lower, faults = torch.linalg.cholesky_ex(matrices)
    return None if faults.any() else torch.stack([lower, torch.linalg.inv(lower)])
