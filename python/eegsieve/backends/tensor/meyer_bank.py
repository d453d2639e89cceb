"""Splits spectra into bands whose gains sum to 1, as cpp/kernels/wavelets/meyer_bank.cpp does."""

import math

import numpy as np
import torch
from torch import Tensor

from eegsieve.backends.tensor.blocks import doubles, in_blocks


def _bands(spectra: Tensor, edges: Tensor) -> Tensor:
    n_bins = spectra.shape[1]
    frequencies = torch.arange(n_bins, dtype=torch.float64, device=spectra.device) / (2 * n_bins)
    bands = spectra.new_empty((len(spectra), edges.shape[1] + 1, n_bins))
    rest = spectra
    for k in range(edges.shape[1]):
        begin, end = edges[:, k, :1], edges[:, k, 1:]
        x = ((frequencies - begin) / (end - begin)).clamp_(0, 1)
        beta = x**4 * (35 + x * (-84 + x * (70 - 20 * x)))
        bands[:, k] = rest * (0.5 + 0.5 * torch.cos(math.pi * beta))
        rest = rest - bands[:, k]
    bands[:, -1] = rest
    return bands


def split(spectra: Tensor, edges: np.ndarray) -> Tensor:
    return in_blocks(_bands, spectra, doubles(edges, spectra)).flatten(0, 1)
