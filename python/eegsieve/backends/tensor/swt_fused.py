"""Hands undecimated wavelet denoising to the Triton kernel, where that serves."""

from collections.abc import Callable
from functools import partial
from types import ModuleType

import torch
from torch import Tensor

from eegsieve.backends import wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank
from eegsieve.backends.tensor.guarded import GuardedTriton

guard = GuardedTriton("The SWT", "swt_triton")

_TRIAL_TOLERANCES = {torch.float64: 1e-8, torch.float32: 1e-4}  # of values about 1
_TRIAL_THRESHOLD = 0.7


def _trial(
    backend: Backend,
    kernel: ModuleType,
    like: Tensor,
    bank: FilterBank,
    level: int,
    period: int,
    hard: bool,
) -> list[tuple[Tensor, Tensor]]:
    """A made-up row of the same length, so that the very kernels in use are what is tried."""
    times = torch.arange(like.shape[1], dtype=torch.float64, device=like.device)
    x = (times**1.5).sin().to(like.dtype)[None]
    limits = times.new_full((1, level), _TRIAL_THRESHOLD)
    finest = []

    def limits_after(details: Tensor) -> Tensor:
        finest.append(details)
        return limits

    found = kernel.denoise(x, bank, level, period, hard, limits_after)
    transform = "modwt" if period == x.shape[1] else "swt"
    return [
        (found, wavelet_trees.shrunk(backend, x.double(), bank, level, transform, limits, hard)),
        (*finest, wavelet_trees.forward(backend, x.double(), bank, level, transform)[-1]),
    ]


def denoise(
    backend: Backend,
    x: Tensor,
    bank: FilterBank,
    level: int,
    period: int,
    hard: bool,
    limits: Tensor | Callable[[Tensor], Tensor],
) -> Tensor | None:
    """With the arguments of `swt_triton.denoise`. None where plain torch must do it."""

    def work(kernel: ModuleType) -> Tensor | None:
        if not (kernel.fits(bank, x.shape[1], period) and wavelet_trees.reconstructs(bank)):
            return None
        variant = str(x.device), x.dtype, hard, *kernel.variant(len(bank[0]), level, period)
        trial = partial(_trial, backend, kernel, x, bank, level, period, hard)
        guard.require(variant, trial, _TRIAL_TOLERANCES[x.dtype])
        return kernel.denoise(x, bank, level, period, hard, limits)

    return guard.attempt(x, work)
