"""Sums power spectra into narrow bands, which are all that must leave a GPU to choose settings."""

from typing import NamedTuple

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend


class Bands(NamedTuple):
    """As BandRows in cpp/kernels/vmd/vmd_choice.hpp."""

    energies: np.ndarray
    centroids: np.ndarray
    sizes: np.ndarray
    width: float


def sum_into_bands(backend: Backend, spectra: Array, size: int, group_size: int = 1) -> Bands:
    """Of `size` DCT bins each, over the square of a group's largest coefficient."""
    xp, n_bins = backend.xp, spectra.shape[1]
    starts = np.arange(0, n_bins, size)
    moments = backend.take(np.stack([np.ones(size), np.arange(size)], axis=1))
    groups = spectra.reshape(-1, group_size, n_bins)
    power = xp.zeros(
        (*groups.shape[:2], len(starts) * size), dtype=xp.float64, device=groups.device
    )
    power[..., :n_bins] = groups
    peak = xp.maximum(xp.amax(power, (1, 2)), -xp.amin(power, (1, 2)))
    power /= xp.where(peak > 0, peak, 1)[:, None, None]  # so that no square overflows
    power *= power
    sums = to_numpy((power.reshape(-1, size) @ moments).reshape(*groups.shape[:2], -1, 2).sum(1))
    energies = sums[..., 0]
    within = sums[..., 1] / np.where(energies > 0, energies, 1)
    sizes = group_size * np.minimum(size, n_bins - starts)
    return Bands(energies, (starts + within) / (2 * n_bins), sizes, size / (2 * n_bins))
