"""Helpers that the Torch kernels share."""

from collections.abc import Callable

import torch
from torch import Tensor

from eegsieve.backends.interface import Array, rows_at_once
from eegsieve.backends.wavelet_trees import mirrored_indices


def doubles(values: Array, like: Tensor) -> Tensor:
    """`values` in float64 on the device of `like`."""
    if isinstance(values, Tensor):
        return values.to(like.device, torch.float64)
    return torch.tensor(values, dtype=torch.float64).to(like.device, non_blocking=True)


def in_blocks(
    kernel: Callable[..., Tensor], *tensors: Tensor, dtype: torch.dtype | None = None
) -> Tensor:
    """Applies `kernel` to slices of the first axis, which bounds its temporaries."""
    x = tensors[0]
    n_rows = rows_at_once(x.device.type, max(t.shape[1:].numel() for t in tensors))
    first = kernel(*(t[:n_rows] for t in tensors))
    out = x.new_empty((len(x), *first.shape[1:]), dtype=dtype)
    out[:n_rows] = first
    for begin in range(n_rows, len(x), n_rows):
        out[begin : begin + n_rows] = kernel(*(t[begin : begin + n_rows] for t in tensors))
    return out


def mirror(x: Tensor, before: int, after: int, repeat_edge: bool) -> Tensor:
    n = x.shape[1]
    head, tail = (
        x[
            :,
            torch.from_numpy(mirrored_indices(begin, end, n, repeat_edge)).to(
                x.device, non_blocking=True
            ),
        ]
        for begin, end in ((-before, 0), (n, n + after))
    )
    return torch.cat([head, x, tail], 1)
