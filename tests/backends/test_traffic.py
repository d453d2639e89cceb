"""A GPU's time for these methods follows the bytes that their operations read and write."""

from functools import partial

import pytest
import torch

import eegsieve as es
from fake_gpu import Traffic, fake_gpu


@pytest.mark.parametrize("shape", [(4, 25_600), (64, 1280), (1, 88_373)])
@pytest.mark.parametrize(
    ("method", "most"),
    [(es.wavelet_denoise, 96), (partial(es.wavelet_denoise, transform="dwt"), 36), (es.wiener, 36)],
    ids=["swt", "dwt", "wiener"],
)
def test_bytes_moved_for_each_byte_of_input(method, most, shape, monkeypatch):
    """Without Triton. test_triton.py counts its kernel's."""
    x = torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    with fake_gpu(monkeypatch):
        resident = x.to("cuda")
        method(resident)  # sends the filters
        with Traffic() as traffic:
            method(resident)
    assert 2 <= traffic.n_bytes / x.nbytes <= most
