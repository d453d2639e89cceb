"""One level of each wavelet transform, as a sum of shifted views."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegsieve.backends.interface import Array, FilterBank
from eegsieve.backends.tensor.blocks import doubles, mirror


def _weighted_sum(views: list[Tensor], weights: Sequence[float], gain: float = 1.0) -> Tensor:
    total = views[0] * (gain * weights[0])
    for view, weight in zip(views[1:], weights[1:], strict=True):
        if weight:
            total.add_(view, alpha=gain * weight)
    return total


def _rotations(x: Tensor, shifts: list[int]) -> list[Tensor]:
    """Views of x[(t + shift) % n] for each shift."""
    n = x.shape[1]
    nearest = [(shift + n // 2) % n - n // 2 for shift in shifts]
    before, after = max(0, -min(nearest)), max(0, *nearest)
    ring = torch.cat([x[:, n - before :], x, x[:, :after]], 1)
    return [ring[:, before + shift : before + shift + n] for shift in nearest]


def dwt_step(x: Tensor, bank: FilterBank) -> tuple[Tensor, Tensor]:
    n_taps = len(bank[0])
    count = (x.shape[1] + n_taps - 1) // 2
    padded = mirror(x, n_taps - 2, 2 * count - x.shape[1], repeat_edge=True)
    phases = [padded[:, parity::2].contiguous() for parity in (0, 1)]
    views = [phases[k % 2][:, k // 2 : k // 2 + count] for k in reversed(range(n_taps))]
    return _weighted_sum(views, bank[0]), _weighted_sum(views, bank[1])


def idwt_step(approx: Tensor, detail: Tensor, bank: FilterBank, length: int) -> Tensor:
    half, count = len(bank[0]) // 2, (length + 1) // 2
    views = [node[:, k : k + count] for node in (approx, detail) for k in reversed(range(half))]
    phases = [_weighted_sum(views, [*bank[2][p::2], *bank[3][p::2]]) for p in (0, 1)]
    return torch.stack(phases, 2).flatten(1)[:, :length].contiguous()


def swt_step(x: Tensor, bank: FilterBank, dilation: int) -> tuple[Tensor, Tensor]:
    n_taps = len(bank[0])
    views = _rotations(x, [(n_taps // 2 - k) * dilation for k in range(n_taps)])
    return _weighted_sum(views, bank[0]), _weighted_sum(views, bank[1])


def iswt_step(approx: Tensor, detail: Tensor, bank: FilterBank, dilation: int) -> Tensor:
    n_taps = len(bank[0])
    shifts = [(n_taps // 2 - 1 - k) * dilation for k in range(n_taps)]
    views = _rotations(approx, shifts) + _rotations(detail, shifts)
    return _weighted_sum(views, [*bank[2], *bank[3]], gain=0.5)


def shrink(x: Tensor, thresholds: Array, hard: bool) -> Tensor:
    limit = doubles(thresholds, x).to(x.dtype)[:, None]
    return x.masked_fill(x.abs() < limit, 0) if hard else x - x.clamp(-limit, limit)
