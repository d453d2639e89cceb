import pytest
import torch
from scipy import signal

from eegsieve.backends import native


@pytest.fixture
def device(compute, monkeypatch):
    """Every SIMD level, and torch's kernels on the CPU and on CUDA."""
    if compute["backend"] == "torch":
        monkeypatch.setattr(native, "is_built", lambda: False)
    torch.manual_seed(0)
    return compute.get("device", "cpu")


@pytest.fixture
def windows(eeg):
    """Gives real EEG (2, 5, n_times), scaled as for a network.

    The filter undoes the ties among its whole numbers, at which a median has no gradient.
    """
    filtered = signal.lfilter([1], [1, -0.3], eeg[[2, 3, 4, 5, 8]]) / eeg.std()

    def cut(n_times, dtype=torch.float64):
        rows = filtered[:, : 2 * n_times]
        return torch.tensor(rows, dtype=dtype).view(5, 2, n_times).transpose(0, 1).contiguous()

    return cut
