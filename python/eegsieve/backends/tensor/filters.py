"""Filters as FFT convolutions: no step runs sample by sample."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d
from torch.nn.functional import pad as zero_pad

from eegsieve.backends.interface import rows_at_once
from eegsieve.backends.native_dct import fast_size
from eegsieve.backends.tensor.blocks import doubles, in_blocks, mirror

_WINDOWS_PER_BLOCK = 4


class _OverlapSave:
    """The `count` outputs of a convolution whose input begins len(taps) - 1 samples earlier."""

    def __init__(self, taps: np.ndarray, count: int, like: Tensor) -> None:
        self.count, self.overlap = count, len(taps) - 1
        self.size = 1 << (self.overlap + min(count, max(3 * self.overlap, 512)) - 1).bit_length()
        self.response = torch.fft.rfft(doubles(taps, like), self.size)

    def __call__(self, x: Tensor, zeros_before: int = 0) -> Tensor:
        hop = self.size - self.overlap
        length = -(-self.count // hop) * hop + self.overlap
        padded = zero_pad(x.double(), (zeros_before, length - zeros_before - x.shape[1]))
        spectra = torch.fft.rfft(padded.unfold(1, self.size, hop)).mul_(self.response)
        blocks = torch.fft.irfft(spectra, self.size)
        return blocks[..., self.overlap :].flatten(1)[:, : self.count]


def convolve(x: Tensor, taps: np.ndarray, reflect: bool) -> Tensor:
    half, run = len(taps) // 2, _OverlapSave(taps, x.shape[1], x)
    if reflect:
        return in_blocks(lambda rows: run(mirror(rows, half, half, repeat_edge=False)), x)
    return in_blocks(lambda rows: run(rows, zeros_before=half), x)


def lag_products(weights: Tensor, x: Tensor, n_taps: int) -> Tensor:
    size = fast_size(max(x.shape[1] + n_taps // 2, n_taps))

    def kernel(some_weights: Tensor, rows: Tensor) -> Tensor:
        first, second = (torch.fft.rfft(each.double(), size) for each in (some_weights, rows))
        return first.mul_(second.conj()).sum(0)

    count = rows_at_once(x.device.type, size)
    cross_spectrum = sum(map(kernel, weights.split(count), x.split(count)))
    return torch.fft.irfft(cross_spectrum, size).roll(n_taps // 2)[:n_taps].clone()


def _impulse_response(sos: np.ndarray, limit: int) -> np.ndarray:
    """Up to `limit` samples, or until it has died away far below rounding."""
    from scipy.signal import sosfilt

    length = 1024
    while True:
        response = sosfilt(sos, np.eye(1, min(length, limit))[0])
        late = np.abs(response[len(response) // 2 :]).sum()
        if length >= limit:
            return response
        if late < 1e-17 * np.abs(response).sum():
            return response[: length // 2]
        length *= 2


def _recursion(sos: np.ndarray, length: int, like: Tensor) -> tuple[Callable[..., Tensor], float]:
    """The filter from rest on rows of this length, and its gain for a constant."""
    response = _impulse_response(sos, length)
    run = partial(_OverlapSave(response, length, like), zeros_before=len(response) - 1)
    return run, float(np.prod(sos[:, :3].sum(1) / sos[:, 3:].sum(1)))


def sosfiltfilt(x: Tensor, sos: np.ndarray, pad: int) -> Tensor:
    """A filter settled on the first sample is a convolution of the signal less that sample."""
    n = x.shape[1]
    run, dc_gain = _recursion(sos, n + 2 * pad, x)

    def kernel(rows: Tensor) -> Tensor:
        rows = rows.double()
        head = 2 * rows[:, :1] - rows[:, 1 : pad + 1].flip(1)
        tail = 2 * rows[:, -1:] - rows[:, n - 1 - pad : -1].flip(1)
        y = torch.cat([head, rows, tail], 1)
        for _ in range(2):
            level = y[:, :1]
            y = run(y - level).add_(level, alpha=dc_gain).flip(1)
        return y[:, pad : pad + n]

    return in_blocks(kernel, x)


def sosfiltfilt_adjoint(x: Tensor, sos: np.ndarray, pad: int) -> Tensor:
    """As LaneFilter::run_adjoint in cpp/kernels/filters/iir.cpp, which explains it."""
    n = x.shape[1]
    run, dc_gain = _recursion(sos, n + 2 * pad, x)

    def kernel(rows: Tensor) -> Tensor:
        y = zero_pad(rows.double(), (pad, pad))
        for _ in range(2):
            due = dc_gain * y.sum(1)
            y = run(y).flip(1)
            y[:, 0] += due - y.sum(1)
        head, middle, tail = y.split([pad, n, pad], 1)
        middle[:, 1 : pad + 1] -= head.flip(1)
        middle[:, n - 1 - pad : -1] -= tail.flip(1)
        middle[:, 0] += 2 * head.sum(1)
        middle[:, -1] += 2 * tail.sum(1)
        return middle

    return in_blocks(kernel, x)


def _local_variance(rows: Tensor, mean: Tensor, window: int) -> Tensor:
    """Each block is taken about its first sample, so that an offset or a drift costs no digits."""
    n, half = rows.shape[1], window // 2
    block = _WINDOWS_PER_BLOCK * window
    n_blocks = -(-n // block)
    padded = zero_pad(rows, (half, n_blocks * block - n + half))
    levels = rows[:, ::block, None]
    squares = (padded.unfold(1, block + 2 * half, block) - levels).square_()
    shifts = zero_pad(mean, (0, n_blocks * block - n)).unflatten(1, (-1, block)).sub_(levels)
    return avg_pool1d(squares, window, 1).addcmul_(shifts, shifts, value=-1).flatten(1)[:, :n]


def wiener(x: Tensor, window: int, noise: float | None) -> Tensor:
    def kernel(rows: Tensor) -> Tensor:
        rows = rows.double()
        mean = avg_pool1d(rows, window, 1, padding=window // 2)
        variance = _local_variance(rows, mean, window)
        floor = variance.mean(1, keepdim=True).clamp_(min=0) if noise is None else noise
        return torch.lerp(rows, mean, torch.where(variance > floor, floor / variance, 1.0))

    return in_blocks(kernel, x)


def quadrature(x: Tensor) -> Tensor:
    n = x.shape[1]
    spectra = torch.fft.rfft(x).mul_(-1j)
    spectra[:, 0] = 0  # cuFFT does not promise to ignore these two
    spectra[:, (n + 1) // 2 :] = 0
    return torch.fft.irfft(spectra, n)
