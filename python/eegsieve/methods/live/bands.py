"""The bands in which a stream estimates an artifact's sources.

They are fewer and broader than a finished recording's, as their filters may look ahead so little.
"""

from itertools import pairwise

import numpy as np

from eegsieve.methods.artifacts import block
from eegsieve.methods.artifacts.algebra import least_variance

_EDGES = (4.0, 8.0, 15.0, 26.0, 48.0)  # Hz
_FEWEST_CYCLES = 0.4  # of an edge, within the reach
_SLOW_RATE, _FEWEST_STRIDES = 500.0, 8  # Hz at least, at which the filters work; within a reach
_SPECTRUM_SECONDS = 8.0
_LEVEL_BELOW = 1.0  # Hz; above it the EEG's density is taken to fall as 1 / f


def stride_for(sfreq: float, reach: int) -> int:
    """Of a SlowFilter in C++ that may look so far ahead. It is odd."""
    return max(int(min(sfreq / _SLOW_RATE, reach / _FEWEST_STRIDES)) - 1, 0) | 1


def strides_in(reach: int, stride: int) -> int:
    """How far its taps reach, as the means and the lines between them take some of the delay."""
    return (reach - 3 * (stride - 1) // 2) // stride


class Bands:
    """Their filters sum to 1, so whatever they leak, an artifact is put together again whole."""

    def __init__(self, sfreq: float, reach: int) -> None:
        lowest, highest = _FEWEST_CYCLES * sfreq / max(reach, 1e-9), block.HIGHEST_EDGE * sfreq
        edges = [edge for edge in _EDGES if lowest <= edge < highest]
        self.sfreq, self.reach, self.stride = sfreq, reach, stride_for(sfreq, reach)
        self.lows, self.highs = np.array([0.0, *edges]), np.array([*edges, sfreq / 2])

    def _below(self, reach: int, sfreq: float) -> np.ndarray:
        """The taps that pass what is slower than each band, of which the first has none."""
        time = np.arange(-reach, reach + 1)
        below = np.sinc(2 * self.lows[:, None] / sfreq * time) * np.hanning(2 * reach + 3)[1:-1]
        return below / below.sum(axis=1, keepdims=True) * (self.lows[:, None] > 0)

    def covariances(self, whiteners: np.ndarray) -> np.ndarray:
        """Of the quiet EEG in each band, from the whiteners of the lowest octave bands."""
        size = 2 * round(_SPECTRUM_SECONDS * self.sfreq / 2)
        octaves = block.responses_at(size, self.sfreq)[: len(whiteners)].astype(float)
        density = 1 / np.maximum(np.fft.rfftfreq(size, 1 / self.sfreq), _LEVEL_BELOW)
        whole = np.arange(-self.reach, self.reach + 1) == 0
        taps = np.diff(self._below(self.reach, self.sfreq), axis=0, append=[whole])
        passed = np.square(abs(np.fft.rfft(taps, size)))
        shares = passed @ (octaves * density).T / (np.square(octaves) @ density)
        colours = np.linalg.inv(whiteners)
        return np.tensordot(shares, colours @ colours.mT, 1)

    def least_variance(
        self, patterns: np.ndarray, whiteners: np.ndarray, top: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The filters and the mixing of `Block.subtract`, for each band that begins below `top`."""
        covariances = self.covariances(whiteners)[self.lows < top]
        whiten = np.linalg.inv(np.linalg.cholesky(covariances))
        filters, mixing = least_variance(patterns, whiten)
        return filters, mixing.mT

    def means(self, frequencies: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each band's mean of the line through these points."""
        edges = pairwise([*self.lows, self.highs[-1]])
        return np.array([np.interp(np.linspace(*e), frequencies, values).mean() for e in edges])

    def sources(self, name: str, filters: np.ndarray, mixing: np.ndarray) -> dict[str, object]:
        """For the class Sources in C++. `filters` is (n_bands, n_sources, n_channels)."""
        n_bands, n_sources, _ = filters.shape
        below = self._below(strides_in(self.reach, self.stride), self.sfreq / self.stride)
        taps = np.vstack([np.diff(below, axis=0), below[-1:]])
        return {
            f"{name}_bands": n_bands,
            f"{name}_filters": filters,
            f"{name}_mixing": mixing,
            f"{name}_taps": taps[:n_bands].repeat(n_sources, axis=0).T,
        }
