"""Undecimated wavelet denoising by FFT, in which a level costs the same whatever its filters.

Only what the thresholds remove is rebuilt.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from eegsieve._base.arrays import Array
from eegsieve.backends import wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank, Threshold
from eegsieve.backends.native_dct import fast_size
from eegsieve.backends.tensor.blocks import doubles, in_blocks, indices

# A CPU gains by blocks that stay in its cache, and a GPU by moving few halos.
_CPU_BLOCK, _GPU_BLOCK = 2**12, 2**15
_HALOS_PER_BLOCK = 7  # if those are more


@lru_cache(maxsize=2)
def _responses(
    bank: tuple[tuple[float, ...], ...], level: int, size: int, device: torch.device
) -> Tensor:
    """(level, 2, n_bins): from the signal to each level's details, and from those back."""
    first = np.fft.fft(
        np.pad(bank, ((0, 0), (0, -len(bank[0]) % size))).reshape(4, -1, size).sum(1)
    )
    bins, half = np.arange(size), len(bank[0]) // 2
    first[:2] *= np.exp(2j * np.pi * (half * bins % size) / size)  # aligned as in PyWavelets
    first[2:] *= np.exp(2j * np.pi * ((half - 1) * bins % size) / size) / 2
    bins = bins[: size // 2 + 1]
    responses, through = [], np.ones((2, len(bins)), dtype=complex)
    for _ in range(level):
        responses.append(through * first[1::2, bins])
        through, bins = through * first[::2, bins], 2 * bins % size
    return torch.from_numpy(np.array(responses)).to(device, non_blocking=True)


class _Blocks:
    """Circular rows of `period` samples, in overlapping blocks of a size that suits the FFT."""

    def __init__(self, like: Tensor, period: int, halo: int) -> None:
        """Rows like these are reflected out to the period if they are shorter."""
        self.period, self.halo, self.size = period, halo, period
        usual = _CPU_BLOCK if like.device.type == "cpu" else _GPU_BLOCK
        n_blocks = -(-period // max(_HALOS_PER_BLOCK * halo, usual))
        if period <= 2 * halo or (n_blocks == 1 and fast_size(period) == period):
            self.halo = 0  # the row is its own block
        else:
            self.size = 2 * fast_size(-(-period // (2 * n_blocks)) + halo)
        self.hop = self.size - 2 * self.halo
        n_times, end = like.shape[1], -(-period // self.hop) * self.hop + self.halo
        circle = wavelet_trees.mirrored_indices(0, period, n_times, repeat_edge=False)
        self._head, self._tail = (
            indices(circle[np.arange(*span) % period], like)
            for span in ((-self.halo, 0), (n_times, end))
        )

    def of(self, rows: Tensor) -> Tensor:
        if len(self._tail):
            rows = torch.cat([rows[:, self._head], rows, rows[:, self._tail]], 1)
        return rows.double().unfold(1, self.size, self.hop)

    def rows_of(self, blocks: Tensor) -> Tensor:
        return blocks[..., self.halo : self.halo + self.hop].flatten(1)[:, : self.period]


def denoise(
    backend: Backend, x: Tensor, bank: FilterBank, level: int, period: int, threshold: Threshold
) -> Tensor:
    halo = (len(bank[0]) - 1) * (2**level - 1)
    blocks = _Blocks(x, period, halo)
    there, back = _responses(tuple(map(tuple, bank)), level, blocks.size, x.device).unbind(1)

    def details_of(spectra: Tensor, depth: int) -> Tensor:
        return torch.fft.irfft(spectra * there[depth], blocks.size)

    def spectra_removed(details: Tensor, common: Array) -> Tensor:
        limits = common
        if threshold.per_node:
            limits = wavelet_trees.node_limits(backend, blocks.rows_of(details), common, threshold)
        limit = doubles(limits, x)[:, None, None]
        if threshold.hard:
            return torch.fft.rfft(details.mul_(details.abs() < limit))
        return torch.fft.rfft(details.clamp_(-limit, limit))

    def kernel(rows: Tensor) -> Tensor:
        spectra = torch.fft.rfft(blocks.of(rows))
        finest = details_of(spectra, 0)
        common = wavelet_trees.common_limits(backend, blocks.rows_of(finest), threshold)
        removed = spectra_removed(finest, common).mul_(back[0])
        for depth in range(1, level):
            removed.addcmul_(spectra_removed(details_of(spectra, depth), common), back[depth])
        return rows - blocks.rows_of(torch.fft.irfft(removed, blocks.size))[:, : rows.shape[1]]

    return in_blocks(kernel, x)
