"""Torch kernels for CUDA and the CPU.

Matrix products and convolutions run in float64 only, so TF32 cannot touch a result.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from eegsieve._base.arrays import Array
from eegsieve.backends import wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank, Threshold
from eegsieve.backends.tensor import dct as cosine
from eegsieve.backends.tensor import (
    filters,
    polyphase,
    rowwise,
    undecimated,
    vmd,
    vmd_gradient,
    wavelets,
)


class TorchBackend(Backend):
    name = "torch"
    xp = torch

    def __init__(self, device: str, n_threads: int) -> None:
        self.device = device
        self.n_threads = n_threads

    @contextmanager
    def running(self) -> Iterator[None]:
        before = torch.get_num_threads()
        torch.set_num_threads(self.n_threads)
        try:
            with torch.no_grad(), torch.autocast(self.device.partition(":")[0], enabled=False):
                yield
        finally:
            torch.set_num_threads(before)

    def free_memory(self) -> int | None:
        if not self.device.startswith("cuda"):
            return None
        try:
            with torch.cuda.device(self.device):
                cached = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
                return torch.cuda.mem_get_info()[0] + cached
        except RuntimeError:  # a card that is full or taken cannot even be asked
            return 0

    def take(self, x: Array) -> Array:
        if isinstance(x, np.ndarray):
            array = np.require(x, requirements=["C", "A", "E"])
            with warnings.catch_warnings():
                # Torch warns of read-only arrays, but no kernel writes to its input.
                warnings.filterwarnings("ignore", "The given NumPy array is not writable")
                x = torch.from_numpy(array.ravel()).view(array.shape)
            if self.device.startswith("cuda"):
                x = x.pin_memory()  # lets the copy overlap with the host's next task
        return x.detach().to(self.device, non_blocking=self.device != "cpu").contiguous()

    def wavelet_denoise(
        self, x: Array, bank: FilterBank, level: int, transform: str, threshold: Threshold
    ) -> Array:
        period = wavelet_trees.period(x.shape[1], level, transform)
        is_undecimated = transform in ("swt", "modwt")
        if is_undecimated and undecimated.suits(self.device, period, bank, level):
            return undecimated.denoise(self, x, bank, level, period, threshold)
        return wavelet_trees.denoise(self, x, bank, level, transform, threshold)

    def swt_shrink(self, x: Array, bank: FilterBank, limits: Array, hard: bool) -> Array:
        return wavelet_trees.shrunk(self, x, bank, limits.shape[1], "modwt", limits, hard)

    swt_shrink_gradients = wavelet_trees.shrink_gradients
    first_nonfinite = staticmethod(rowwise.first_nonfinite)
    summarise = staticmethod(rowwise.summarise)
    pair_sums = staticmethod(rowwise.pair_sums)
    error_sums = staticmethod(rowwise.error_sums)
    quantiles = staticmethod(rowwise.quantiles)
    middle_places = staticmethod(rowwise.middle_places)
    adjust = staticmethod(rowwise.adjust)
    mix = staticmethod(rowwise.mix)
    scatter = staticmethod(rowwise.scatter)
    segment_power = staticmethod(rowwise.segment_power)
    sosfiltfilt = staticmethod(filters.sosfiltfilt)
    sosfiltfilt_adjoint = staticmethod(filters.sosfiltfilt_adjoint)
    lag_products = staticmethod(filters.lag_products)
    convolve = staticmethod(filters.convolve)
    resample = staticmethod(polyphase.resample)
    wiener = staticmethod(filters.wiener)
    dwt_step = staticmethod(wavelets.dwt_step)
    idwt_step = staticmethod(wavelets.idwt_step)
    swt_step = staticmethod(wavelets.swt_step)
    iswt_step = staticmethod(wavelets.iswt_step)
    shrink = staticmethod(wavelets.shrink)
    sure_thresholds = staticmethod(wavelets.sure_thresholds)
    quadrature = staticmethod(filters.quadrature)
    dct = staticmethod(cosine.dct)
    idct = staticmethod(cosine.idct)
    vmd = staticmethod(vmd.vmd)
    vmd_gradients = staticmethod(vmd_gradient.vmd_gradients)
