"""Resampling as products of frames of the signal with banded matrices."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad as zero_pad

from eegsieve.backends.tensor.blocks import doubles, in_blocks

_GROUP = 64  # outputs that share a frame; more would fill the matrix with zeros


def _matrix(bank: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From the frame that the outputs at these times read, to those outputs."""
    lasts, phases = np.divmod(times, len(bank))
    rows = (lasts - lasts[0])[:, None] + np.arange(bank.shape[1])
    matrix = np.zeros((rows[-1, -1] + 1, len(times)))
    matrix[rows, np.arange(len(times))[:, None]] = bank[phases]
    return matrix


def resample(x: Tensor, bank: np.ndarray, down: int, start: int, n_out: int) -> Tensor:
    """The phases repeat after `period` outputs, which take `hop` inputs."""
    up, n_taps = bank.shape
    repeats = max(_GROUP // up, 1)
    period, hop = repeats * up, repeats * down
    n_periods = -(-n_out // period)
    times = start + down * np.arange(min(period, n_out))
    groups = np.split(times, range(_GROUP, len(times), _GROUP))
    matrices = [doubles(_matrix(bank, group), x) for group in groups]
    n_after = int(times[-1]) // up + (n_periods - 1) * hop + 1 - x.shape[1]

    def kernel(rows: Tensor) -> Tensor:
        padded = zero_pad(rows.double(), (n_taps - 1, max(n_after, 0)))
        parts = [
            padded[:, int(group[0]) // up :].unfold(1, len(matrix), hop)[:, :n_periods] @ matrix
            for group, matrix in zip(groups, matrices, strict=True)
        ]
        return torch.cat(parts, 2).flatten(1)[:, :n_out]

    return in_blocks(kernel, x)
