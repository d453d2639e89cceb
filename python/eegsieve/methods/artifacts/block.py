"""A block of EEG, and the one operation that all stages use to take a source out of it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.moments import kernels
from eegsieve.backends.native_dct import fast_size
from eegsieve.methods.artifacts.algebra import mixed, orthonormal
from eegsieve.methods.artifacts.masks import TINY, probes, smooth, spread

_EDGES = (1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0)  # Hz
_UNIT_PROBES = 300
HIGHEST_EDGE = 0.42  # of the rate; a band above that would hold only the anti-alias filter's slope
_SETTLING_CYCLES = 2.0  # of a filter's edge
_WINDOW_SECONDS = (1.28, 0.64, 0.32)  # the first holds two cycles of the slowest edge
_FEWEST_WINDOWS = 12  # for a covariance to be usable
_MOST_WINDOWS = 64  # more hardly change it
_MAINS, _MAINS_REACH = np.array([50.0, 60.0]), 2.0  # Hz
_LEAST_RESPONSE = 0.1  # bins in which a band is weaker add under 1% of its power
_PADDING_SECONDS = 0.25  # keeps the bands' ringing from wrapping around
# A source's power is averaged over about a cycle of its band, but over several samples.
_POWER_CYCLES = 0.8
_SHORTEST_POWER_SECONDS = 0.06
_LONGEST_EPISODE = 2.0  # seconds; a longer stretch marked BAD_ is a break, not a blink or a bite

# From the spatial filters (n_bands, n_sources, n_channels) and the local variance of the sources
# beyond the brain's (n_bands, n_sources, n_times), to the share of each source that is artifact.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _few_probes(n_times: int, normal: np.ndarray | None) -> np.ndarray:
    """The unit only keeps numbers in range, so it may be rough."""
    times = np.arange(n_times)[probes(n_times, normal)]
    return times[:: len(times) // _UNIT_PROBES + 1]


def _edges_at(sfreq: float) -> list[float]:
    return [edge for edge in _EDGES if edge < HIGHEST_EDGE * sfreq]


@lru_cache(maxsize=128)
def responses_at(size: int, sfreq: float) -> np.ndarray:
    """Overlapping octave bands at the bins of an FFT. All bands together sum to 1."""
    ratios = np.fft.rfftfreq(size, 1 / sfreq) / np.array([*_edges_at(sfreq), np.inf])[:, None]
    below = 1 / (1 + np.square(np.square(np.square(ratios))))
    return np.diff(below, axis=0, prepend=0).astype(np.float32)


class Block:
    """`x` has some `rows` of the samples at a typical amplitude of 1. The stages change it.

    It is float32 in Fortran order, so that the channels of each moment lie side by side.

    It `is_calibrated` if a calibration gives that `unit`, and with it all else that is usual.

    Only the `normal` samples, or all if that is None, teach the stages what is usual. A short
    stretch outside them, such as a blink marked BAD_, is still cleaned. A long one is `ignored`.
    """

    def __init__(
        self,
        samples: np.ndarray,
        rows: np.ndarray,
        sfreq: float,
        normal: np.ndarray | None,
        unit: float | None = None,
        is_trial: bool = False,
    ) -> None:
        self.is_trial = is_trial  # it is short, and has had no high-pass of ours
        self.rows = rows.tolist()
        self.sfreq = sfreq
        self.normal = normal
        self.n_channels, self.n_times = len(rows), samples.shape[1]
        self.ignored = np.zeros(self.n_times, dtype=bool)
        for begin, end in () if normal is None else runs(~normal):
            self.ignored[begin:end] = end - begin > _LONGEST_EPISODE * sfreq
        self.is_calibrated = unit is not None
        self.unit = unit or float(
            np.median(spread(samples[:, _few_probes(self.n_times, normal)])[rows])
        )
        self.x = kernels().to_moments(samples, self.rows, self.unit)
        edges = _edges_at(sfreq)
        self.lows = np.array([0.0, *edges])
        self.highs = np.array([*edges, sfreq / 2])

    def add_change(self, samples: np.ndarray) -> None:
        """Does to `samples` what the stages did: exactly nothing where they did nothing."""
        kernels().add_change(self.x, self.unit, samples, self.rows)

    def extended(self, x: np.ndarray, by: float) -> tuple[np.ndarray, slice]:
        """And where `x` lies in that. An epoch may begin or end in the middle of an artifact."""
        count = round(by) * self.is_calibrated
        own = slice(count, count + x.shape[1])
        if not count:
            return x, own
        times = np.arange(-count, own.stop) % (2 * x.shape[1])
        return x.T[np.minimum(times, 2 * x.shape[1] - 1 - times)].T, own

    def filtered(
        self, x: np.ndarray, edge: float, kind: str, step: int = 1, every: int = 1
    ) -> np.ndarray:
        """`x` holds every `step`-th sample, and the result `every`-th of these."""
        share, is_highpass = edge * step / self.sfreq, kind == "highpass"
        if not self.is_calibrated:
            return kernels().butterworth_both_ways(x, share, is_highpass, every)
        x, own = self.extended(x, _SETTLING_CYCLES / share)
        y = kernels().butterworth_both_ways(x, share, is_highpass, 1)
        return np.asfortranarray(y[:, own][:, ::every])

    def among_normal(self, mask: np.ndarray) -> np.ndarray:
        return mask if self.normal is None else mask & self.normal

    def _windows(self, quiet: np.ndarray) -> tuple[list[int], int]:
        """The starts and size of the longest windows of which there are enough."""
        everywhere = np.ones_like(quiet)
        for mask in (self.among_normal(quiet), self.among_normal(everywhere), everywhere):
            stretches = runs(mask).tolist()
            for seconds in _WINDOW_SECONDS:
                size = fast_size(round(seconds * self.sfreq))
                starts = [t for a, b in stretches for t in range(a, b - size + 1, size // 2)]
                if len(starts) >= _FEWEST_WINDOWS:
                    return starts, size
        return starts, size

    def _products(
        self, quiet: np.ndarray, weights_at: Callable[[int], np.ndarray], most: int
    ) -> tuple[np.ndarray, int, int]:
        """The covariances under the weights for an FFT's bins, the windows' number and size."""
        starts, size = self._windows(quiet)
        starts = starts[:: -(-len(starts) // most)]
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
        products = kernels().band_products(self.x, starts, taper, weights_at(size))
        return products * (4 / (size**2 * len(starts))), len(starts), size

    def densities(self, bands: np.ndarray) -> np.ndarray:
        """The covariance per Hz in each of these (n_bands, 2), leaving out where mains may be."""

        def weights_at(size: int) -> np.ndarray:
            frequencies = np.fft.rfftfreq(size, 1 / self.sfreq)
            inside = (frequencies >= bands[:, :1]) & (frequencies < bands[:, 1:])
            inside &= (abs(frequencies - _MAINS[:, None]) > _MAINS_REACH).all(axis=0)
            return inside * (size / self.sfreq) / inside.sum(axis=1, keepdims=True)

        return self._products(~self.ignored, weights_at, _MOST_WINDOWS // 2)[0]

    def backgrounds(self, quiet: np.ndarray) -> np.ndarray:
        """The spatial covariance of each band, from windows that lie within `quiet`."""

        def weights_at(size: int) -> np.ndarray:
            responses = responses_at(size, self.sfreq)
            least = np.minimum(_LEAST_RESPONSE, responses.max(axis=1, keepdims=True))
            return np.square(responses) * (responses >= least)

        covariances, n_windows, size = self._products(quiet, weights_at, _MOST_WINDOWS)
        n_independent = n_windows * responses_at(size, self.sfreq).sum(axis=1)
        above = np.eye(self.n_channels)
        for own, count in zip(covariances[::-1], n_independent[::-1], strict=True):
            # A band with few independent samples borrows the shape of the band above.
            doubt = self.n_channels / (self.n_channels + count)
            own += above * (doubt * own.trace() / (above.trace() + TINY))
            above = own
        return covariances

    def subtract(
        self, span: slice, patterns: np.ndarray, whiteners: np.ndarray, rule: Rule
    ) -> None:
        """Takes sources with these scalp patterns out of the lowest len(whiteners) bands.

        In each band the sources are estimated with least variance: the other channels predict the
        brain's share, which therefore stays. They come out decorrelated, with the brain at unit
        variance, and `rule` says how much of each to remove at each moment.
        """
        x = self.x[:, span]
        n_bands, n_sources = len(whiteners), patterns.shape[1]
        basis, weights = orthonormal(whiteners @ patterns)
        filters = basis.mT @ whiteners
        n_padding = round(_PADDING_SECONDS * self.sfreq)
        sources, own = self.extended(mixed(np.vstack(filters), x), 2 * n_padding)
        size = fast_size(sources.shape[1] + n_padding)
        responses = responses_at(size, self.sfreq)[:n_bands]
        courses = kernels().split_bands(sources, size, responses, own.start, x.shape[1])
        courses = courses.reshape(n_bands, n_sources, -1)
        rotation = np.ones((n_bands, 1, 1))
        if n_sources > 1:
            rotation = np.linalg.eigh(courses @ courses.mT)[1]
            courses = rotation.mT @ courses
        seconds = np.maximum(_POWER_CYCLES / self.highs[:n_bands], _SHORTEST_POWER_SECONDS)
        excess = smooth(courses, seconds.repeat(n_sources) * self.sfreq, of_squares=True)
        excess -= 1
        courses *= rule(rotation.mT @ filters, np.maximum(excess, 0, out=excess))
        mixing = patterns @ weights @ rotation
        kernels().subtract_sources(x, np.vstack(mixing.mT), courses.reshape(-1, x.shape[1]))
