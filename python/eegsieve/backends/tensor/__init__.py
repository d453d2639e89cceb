"""Torch kernels for CUDA and the CPU.

Matrix products and convolutions of torch run in float64 only, so TF32 cannot touch a result.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from eegsieve._base.arrays import Array
from eegsieve.backends import wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank, Threshold, VmdOutput, VmdSettings
from eegsieve.backends.tensor import dct as cosine
from eegsieve.backends.tensor import (
    filters,
    meyer_bank,
    moments,
    polyphase,
    rowwise,
    swt_fused,
    undecimated,
    vmd,
    vmd_gradient,
    wavelets,
)
from eegsieve.backends.tensor.blocks import doubles
from eegsieve.backends.tensor.staging import Staging

_staging = Staging()
_LEAST_STAGED = 2**16  # bytes; CUDA sends fewer without a wait


class TorchBackend(Backend):
    name = "torch"
    xp = torch
    moments = moments

    def __init__(self, device: str, n_threads: int, is_single: bool = False) -> None:
        self.device, self.n_threads, self.is_single = device, n_threads, is_single

    @contextmanager
    def running(self) -> Iterator[None]:
        before = torch.get_num_threads()
        if self.n_threads != before:
            torch.set_num_threads(self.n_threads)
        try:
            with torch.no_grad(), torch.autocast(self.device.partition(":")[0], enabled=False):
                yield
        finally:
            if self.n_threads != before:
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
            if self.device.startswith("cuda") and x.nbytes >= _LEAST_STAGED:
                return _staging.upload(x, self.device)
        return x.detach().to(self.device, non_blocking=self.device != "cpu").contiguous()

    def wavelet_denoise(
        self, x: Array, bank: FilterBank, level: int, transform: str, threshold: Threshold
    ) -> Array:
        if transform in ("dwt", "wpt") or not wavelet_trees.reconstructs(bank):
            return wavelet_trees.denoise(self, x, bank, level, transform, threshold)
        period, result = wavelet_trees.period(x.shape[1], level, transform), None

        def limits_of(finest: Array) -> Array:
            common = wavelet_trees.common_limits(self, finest, threshold)
            return doubles(common, x)[:, None].expand(-1, level)

        if not threshold.per_node:  # those rules need the details of every level
            limits = limits_of if threshold.relative else limits_of(x)
            result = swt_fused.denoise(self, x, bank, level, period, threshold.hard, limits)
        if result is None:
            return undecimated.denoise(self, x, bank, level, period, threshold)
        return result

    def swt_shrink(self, x: Array, bank: FilterBank, limits: Array, hard: bool) -> Array:
        level = limits.shape[1]
        result = swt_fused.denoise(self, x, bank, level, x.shape[1], hard, torch.flip(limits, [1]))
        if result is None:
            return wavelet_trees.shrunk(self, x, bank, level, "modwt", limits, hard)
        return result

    def vmd(self, x: Array, start: np.ndarray, settings: VmdSettings) -> VmdOutput:
        return vmd.vmd(x, start, settings, self.is_single)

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
    split_by_meyer_bank = staticmethod(meyer_bank.split)
    vmd_gradients = staticmethod(vmd_gradient.vmd_gradients)
