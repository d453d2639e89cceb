"""Reductions, elementwise maps and products across rows."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from eegsieve._base.arrays import Array
from eegsieve.backends.tensor.blocks import doubles, in_blocks


def _centred_time(x: Tensor) -> Tensor:
    return torch.arange(x.shape[1], dtype=torch.float64, device=x.device) - (x.shape[1] - 1) / 2


def _less_mean(x: Tensor) -> Tensor:
    shifted = x - x[..., :1]  # exactly zero for a flat row
    return shifted.sub_(shifted.mean(-1, keepdim=True))


def first_nonfinite(x: Tensor) -> int:
    if torch.isfinite(x.sum()):
        return -1
    bad = ~torch.isfinite(x).ravel()
    return int(bad.byte().argmax()) if bad.any() else -1


def summarise(x: Tensor) -> Tensor:
    time, n = _centred_time(x), x.shape[1]

    def kernel(rows: Tensor) -> Tensor:
        shifted = rows.double() - rows[:, :1]
        slope = shifted @ time / max(n * (n * n - 1) / 12, 0.5)
        columns = [shifted.mean(1) + rows[:, 0], slope, rows.amin(1), rows.amax(1)]
        return torch.stack([column.double() for column in columns], 1)

    return in_blocks(kernel, x, dtype=torch.float64)


def pair_sums(a: Tensor, b: Tensor) -> Tensor:
    def kernel(p: Tensor, q: Tensor) -> Tensor:
        p, q = p.double(), q.double()
        error, dp, dq = p - q, _less_mean(p), _less_mean(q)
        terms = ((p, p), (error, error), (error, error.sign()), (dp, dp), (dq, dq), (dp, dq))
        return torch.stack([(u * v).sum(-1).expand(q.shape[:2]) for u, v in terms], -1)

    grouped = b.view(len(a), len(b) // max(len(a), 1), b.shape[1])
    return in_blocks(kernel, a[:, None], grouped, dtype=torch.float64).view(len(b), 6)


def error_sums(a: Tensor, b: Tensor, window: int, phase: int = 0) -> Tensor:
    padding = phase, -(phase + a.shape[1]) % window

    def windows(rows: Tensor, mode: str = "constant") -> Tensor:
        return pad(rows.double(), padding, mode).unflatten(1, (-1, window))

    def kernel(p: Tensor, q: Tensor) -> Tensor:
        values, results = windows(p), windows(q, "replicate")
        error = values - windows(q)
        terms = (values.square(), error.square(), error.abs(), error)
        return torch.stack([*(term.sum(-1) for term in terms), *results.aminmax(dim=-1)], -1)

    return in_blocks(kernel, a, b, dtype=torch.float64)


def quantiles(x: Tensor, fraction: float, of_magnitudes: bool = False) -> Tensor:
    position = fraction * (x.shape[1] - 1)
    rank = int(position)

    def kernel(rows: Tensor) -> Tensor:
        values = rows.abs() if of_magnitudes else rows
        low = values.kthvalue(rank + 1, keepdim=True).values
        if position == rank:
            return low[:, 0]
        # The next value in order costs two passes, a second selection far more.
        above = values > low
        following = torch.where(above, values, torch.inf).amin(1)
        is_tied = above.sum(1) < x.shape[1] - rank - 1
        low = low[:, 0].double()
        return torch.where(is_tied, low, low + (position - rank) * (following - low))

    return in_blocks(kernel, x, dtype=torch.float64)


def middle_places(x: Tensor) -> Tensor:
    ranks = (x.shape[1] + 1) // 2, x.shape[1] // 2 + 1

    def kernel(rows: Tensor) -> Tensor:
        magnitudes = rows.abs()
        return torch.stack([magnitudes.kthvalue(rank).indices for rank in ranks], 1)

    return in_blocks(kernel, x, dtype=torch.int64)


def adjust(x: Tensor, parameters: np.ndarray) -> Tensor:
    time = _centred_time(x)

    def kernel(rows: Tensor, columns: Tensor) -> Tensor:
        level, slope, gain, shift, low, high = columns.T[..., None]
        return (
            (rows - level).addcmul_(slope, time, value=-1).mul_(gain).add_(shift).clamp_(low, high)
        )

    return in_blocks(kernel, x, doubles(parameters, x))


def mix(x: Tensor, matrices: np.ndarray) -> Tensor:
    groups = x.view(len(matrices), matrices.shape[2], x.shape[1])
    return in_blocks(lambda rows, m: m @ rows.double(), groups, doubles(matrices, x)).flatten(0, 1)


def scatter(x: Tensor, width: int, levels: Array) -> Tensor:
    def kernel(rows: Tensor, level: Tensor) -> Tensor:
        centred = rows - level
        return centred @ centred.mT

    groups, offsets = x.view(-1, width, x.shape[1]), doubles(levels, x).reshape(-1, width, 1)
    return in_blocks(kernel, groups, offsets, dtype=torch.float64)


def segment_power(x: Tensor, window: np.ndarray, hop: int) -> Tensor:
    taper = doubles(window, x)

    def kernel(rows: Tensor) -> Tensor:
        segments = _less_mean(rows.double().unfold(1, len(window), hop))
        return torch.view_as_real(torch.fft.rfft(segments * taper)).square().mean(1).sum(-1)

    return in_blocks(kernel, x, dtype=torch.float64)
