"""Helpers that the Torch kernels share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from eegsieve._base.arrays import Array
from eegsieve.backends.interface import rows_at_once
from eegsieve.backends.wavelet_trees import mirrored_indices


def doubles(values: Array, like: Tensor) -> Tensor:
    """`values` in float64 on the device of `like`."""
    if isinstance(values, Tensor):
        return values.to(like.device, torch.float64)
    return torch.tensor(values, dtype=torch.float64).to(like.device, non_blocking=True)


def indices(places: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(places).to(like.device, non_blocking=True)


def in_blocks(
    kernel: Callable[..., Tensor],
    *tensors: Tensor,
    dtype: torch.dtype | None = None,
) -> Tensor:
    """Applies `kernel` to slices of the first axis, which bounds its temporaries."""
    x = tensors[0]
    n_rows = rows_at_once(x.device.type, max(t.shape[1:].numel() for t in tensors))
    first = kernel(*(t[:n_rows] for t in tensors))
    if len(x) <= n_rows and first.is_contiguous():
        return first.to(dtype or x.dtype)
    out = x.new_empty((len(x), *first.shape[1:]), dtype=dtype)
    out[:n_rows] = first
    for begin in range(n_rows, len(x), n_rows):
        out[begin : begin + n_rows] = kernel(*(t[begin : begin + n_rows] for t in tensors))
    return out


def _mirrored(x: Tensor, begin: int, end: int, repeat_edge: bool) -> Tensor:
    places = mirrored_indices(begin, end, x.shape[1], repeat_edge)
    first = places.min(initial=x.shape[1])
    picks = indices(places - first, x)
    return x[:, first : places.max(initial=0) + 1][:, picks]


def mirror(x: Tensor, before: int, after: int, repeat_edge: bool) -> Tensor:
    n = x.shape[1]
    head, tail = _mirrored(x, -before, 0, repeat_edge), _mirrored(x, n, n + after, repeat_edge)
    return torch.cat([head, x, tail], 1)
