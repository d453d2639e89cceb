"""One level of each wavelet transform, and the thresholds."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv_transpose1d
from torch.nn.functional import pad as zero_pad

from eegsieve._base.arrays import Array
from eegsieve.backends.interface import FilterBank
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
    filters = doubles([[taps[::-1]] for taps in bank[:2]], x)
    approx, detail = conv1d(padded.double()[:, None], filters, stride=2).to(x.dtype).unbind(1)
    return approx.contiguous(), detail.contiguous()


def idwt_step(approx: Tensor, detail: Tensor, bank: FilterBank, length: int) -> Tensor:
    delay = len(bank[0]) - 2
    filters = doubles([[taps] for taps in bank[2:]], approx)
    merged = conv_transpose1d(torch.stack([approx, detail], 1).double(), filters, stride=2)
    return merged[:, 0, delay : delay + length].to(approx.dtype).contiguous()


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


def sure_thresholds(x: Tensor, sigmas: Tensor) -> Tensor:
    n = x.shape[1]
    magnitudes = zero_pad(x.abs().sort().values.double(), (1, 0))  # 0 is a candidate too
    squares = (magnitudes / torch.where(sigmas > 0, sigmas, 1)[:, None]).square()
    n_below = torch.arange(n + 1, device=x.device)
    risks = squares.cumsum(1) + (n - n_below) * squares - 2 * n_below
    risks.masked_fill_(squares >= 2 * math.log(n), torch.inf)
    return magnitudes.gather(1, risks.argmin(1, keepdim=True))[:, 0] * (sigmas > 0)
