"""SciPy's DCT-II and its inverse through one real FFT of the same length (Makhoul 1980)."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from eegsieve.backends.tensor.blocks import doubles, in_blocks


@lru_cache(maxsize=2)
def _quarter_turn(n: int) -> np.ndarray:
    """From NumPy, whose cosines are accurate to rounding whatever vector library torch has."""
    return np.exp(0.5j * np.pi / n * np.arange(n // 2 + 1)).view(np.float64).reshape(-1, 2)


def _twiddles(x: Tensor, sign: int, scale: float) -> Tensor:
    cosine, sine = doubles(_quarter_turn(x.shape[1]), x).to(x.dtype).unbind(1)
    return torch.complex(scale * cosine, sign * scale * sine)


def dct(x: Tensor) -> Tensor:
    turn, n = _twiddles(x, -1, 2.0), x.shape[1]

    def kernel(rows: Tensor) -> Tensor:
        half = torch.fft.rfft(torch.cat([rows[:, ::2], rows[:, 1::2].flip(1)], 1)).mul_(turn)
        return torch.cat([half.real, -half.imag[:, 1 : (n + 1) // 2].flip(1)], 1)

    return in_blocks(kernel, x)


def idct(spectra: Tensor) -> Tensor:
    n = spectra.shape[1]
    mirrored = torch.cat([torch.zeros_like(spectra[:, :1]), -spectra[:, n - n // 2 :].flip(1)], 1)
    half = torch.complex(spectra[:, : n // 2 + 1], mirrored).mul_(_twiddles(spectra, 1, 0.5))
    folded = torch.fft.irfft(half, n)
    out = torch.empty_like(spectra)
    out[:, ::2], out[:, 1::2] = folded[:, : (n + 1) // 2], folded[:, (n + 1) // 2 :].flip(1)
    return out
