"""A GPU's time for these methods follows the bytes that their operations read and write."""

from functools import partial

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import eegsieve as es


class Traffic(TorchDispatchMode):
    """Counts every operand and result. Views and bare allocations move nothing."""

    n_bytes = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if not function.is_view and "empty" not in str(function):
            leaves = tree_leaves((args, kwargs, result))
            self.n_bytes += sum(leaf.nbytes for leaf in leaves if isinstance(leaf, torch.Tensor))
        return result


@pytest.mark.parametrize("shape", [(4, 25_600), (64, 1280), (1, 88_373)])
@pytest.mark.parametrize(
    ("method", "most"),
    [(es.wavelet_denoise, 96), (partial(es.wavelet_denoise, transform="dwt"), 36), (es.wiener, 36)],
    ids=["swt", "dwt", "wiener"],
)
def test_bytes_moved_for_each_byte_of_input(method, most, shape):
    x = torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    with Traffic() as traffic:
        method(x, backend="torch")
    assert 2 <= traffic.n_bytes / x.nbytes <= most
