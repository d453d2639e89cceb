"""Finds the peaks of a spectrum between which the empirical wavelet transform cuts."""

import math

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.methods.decompositions.spectral_bands import sum_into_bands

# A band's bins, over the root of the number that the spectrum fills. So lines are seen sharply, and
# a long, broad spectrum both finely and steadily.
_BAND_PER_ROOT = 0.3
_SMOOTHINGS = 4  # by the weights 1, 2, 1
_NEAR_ZERO = 4  # bands, which is the width of that smoothing
_ROUNDING_MARGIN = 100  # times the error of a DCT coefficient; a lower peak is none
_DISTINCT = 3  # a peak's amplitude over its valley's, which smoothed noise seldom reaches


def _smoothed(power: np.ndarray) -> np.ndarray:
    for _ in range(_SMOOTHINGS):
        padded = np.pad(power, ((0, 0), (1, 1)), "edge")
        power = (padded[:, :-2] + 2 * power + padded[:, 2:]) / 4
    return power


def _lowest_on_the_way(heights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each point of a row, the least height between it and the row's place."""
    offsets = np.arange(heights.shape[1]) - places[:, None]
    onward = np.minimum.accumulate(np.where(offsets >= 0, heights, np.inf), axis=1)
    backward = np.minimum.accumulate(np.where(offsets <= 0, heights, np.inf)[:, ::-1], axis=1)
    return np.minimum(onward, backward[:, ::-1])


def _most_prominent(heights: np.ndarray, frequencies: np.ndarray, count: int) -> np.ndarray:
    """The frequencies of the peaks that rise furthest above their valleys."""
    rows = np.arange(len(heights))
    valleys = np.zeros_like(heights)  # that part each point from the peaks found so far
    found = np.full((len(heights), count), np.nan)
    for k in range(min(count, heights.shape[1])):
        places = (heights - valleys).argmax(axis=1)
        height, valley = heights[rows, places], valleys[rows, places]
        found[:, k] = np.where(height > valley, frequencies[places], np.nan)
        valleys = np.maximum(valleys, _lowest_on_the_way(heights, places))

    # The paper always gives a mode to 0 Hz. Here a distinct peak may have it instead.
    is_last_distinct = ~np.isnan(found[:, -1]) & (height > _DISTINCT * valley)
    has_slow_peak = (found <= frequencies[:_NEAR_ZERO][-1]).any(axis=1)
    found[~is_last_distinct & ~has_slow_peak, -1] = 0
    return np.sort(found)


def peak_frequencies(backend: Backend, spectra: Array, count: int) -> np.ndarray:
    """`count` for each DCT, rising, in cycles per sample. Those that it lacks are NaN."""
    xp, n_bins = backend.xp, spectra.shape[1]
    amplitudes = abs(spectra)
    rounding = xp.amax(amplitudes, 1) * (xp.finfo(spectra.dtype).eps / math.sqrt(n_bins))
    amplitudes[:, 0] = 0  # an offset is no peak
    largest = xp.maximum(xp.amax(amplitudes, 1), rounding).clip(xp.finfo(spectra.dtype).tiny)
    amplitudes /= largest[:, None]
    floors = _ROUNDING_MARGIN * to_numpy(rounding / largest)
    n_filled = to_numpy(amplitudes.sum(1) ** 2 / (amplitudes**2).sum(1).clip(1))
    sizes = np.rint(_BAND_PER_ROOT * np.sqrt(n_filled)).clip(1).astype(int)

    peaks = np.empty((len(spectra), count))
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        bands = sum_into_bands(backend, amplitudes[rows.tolist()], size)
        heights = np.sqrt(_smoothed(bands.energies / bands.sizes))
        heights[heights < floors[rows, None]] = 0
        middles = np.cumsum(bands.sizes) - (bands.sizes + 1) / 2
        peaks[rows] = _most_prominent(heights, middles / (2 * n_bins), count)
    return peaks
