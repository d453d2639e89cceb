"""A block of EEG, what the stages measure in it, and the subtraction that they share."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve._base.masks import runs
from eegsieve.backends.moments import BandSources, Moments
from eegsieve.backends.native_dct import fast_size
from eegsieve.methods.artifacts.mains import GRIDS
from eegsieve.methods.artifacts.masks import TINY, Times, probes, ranked, spread
from eegsieve.methods.artifacts.sites import Sites

_OCTAVES = (1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0)  # Hz, the edges of the bands that are subtracted
_SLICES = (8.0, 13.0, 19.0, 25.0, 35.0, 46.0, 57.0, 68.0, 79.0, 90.0)  # of those that are compared
HIGHEST_EDGE = 0.45  # of the rate, above which the recorder's filter sets in
_SETTLING_CYCLES = 2.0  # of a filter's edge
_WINDOW_SECONDS = (1.28, 0.64, 0.32)  # the first holds two cycles of the slowest edge
_FEWEST_WINDOWS = 12  # for a covariance to be usable
_MOST_WINDOWS = 64  # more hardly change it
_OUTLYING = 10.0  # times the median window's power, beyond which one would set the covariance
_MAINS_REACH = 2.0  # Hz
_LEAST_RESPONSE = 0.1  # bins in which a band is weaker add under 1% of its power
_BINS_PER_BAND = 16  # about so many are enough
_RINGING_SECONDS = 0.25  # of the bands. The slowest one needs a whole window
_WINDOWS_AT_ONCE = 10  # in one transform, so that it stays in the cache
# A source's power is averaged over about a cycle of its band, but over several samples.
_POWER_CYCLES, _SHORTEST_POWER_SECONDS, _HOPS = 0.8, 0.06, 4
_LONGEST_EPISODE = 2.0  # seconds; a longer stretch marked BAD_ is a break, not a blink or a bite
_THINNING = 7  # of the samples, where a rough size is enough
_N_PARTS = 7  # of a trial or a window, which give its level or its rough power
DENSE = 16  # channels, from which a field tells much
FADE_SECONDS = 0.05  # over which a removal begins and ends
USUAL_RANGE = 3.0  # times its usual power, that the brain's ordinary activity may reach
STRENGTH = 2.0  # of a source's variance during episodes to that outside, beyond chance
MOST_LEFT = 0.5  # of an episode's power, that its artifact's patterns may leave


class Setting(NamedTuple):
    """What the stages know of a block beside its samples."""

    sites: Sites
    eog: np.ndarray  # (n_eog, n_items * n_times), with NaN where there is none
    ecg: np.ndarray
    normal: np.ndarray | None  # only these samples teach what is usual; None stands for all
    is_scalp: bool


class Sources(NamedTuple):
    """A removal of what exceeds the brain's power in the lowest bands; see `BandSources`."""

    span: slice  # within one item
    filters: np.ndarray
    mixing: np.ndarray
    gates: np.ndarray  # (n_bands, n_times), or the same for all bands
    cap: tuple[np.ndarray, np.ndarray] | None = None  # the leaks and the envelopes


class Courses(NamedTuple):
    """A removal whose courses are known."""

    patterns: np.ndarray  # (n_channels, n_sources)
    courses: np.ndarray  # (n_sources, n_items * n_times)


class Decision(NamedTuple):
    """What a stage makes of a block. Each removal is subtracted before the next is asked for."""

    removals: Iterable[Sources | Courses] = ()
    episodes: np.ndarray | None = None  # their mask
    counts: dict[str, np.ndarray] | None = None  # tallies for each item
    lesson: Callable[[], Any] = lambda: None  # what a cleaner would keep, if there is anything


def _octaves_at(sfreq: float) -> list[float]:
    return [edge for edge in _OCTAVES if edge < HIGHEST_EDGE * sfreq]


def slices_at(sfreq: float) -> np.ndarray:
    """The edges of the bands of `Block.densities`."""
    return np.array([edge for edge in _SLICES if edge <= HIGHEST_EDGE * sfreq])


@lru_cache(maxsize=128)
def responses_at(size: int, sfreq: float) -> np.ndarray:
    """Overlapping octave bands at the bins of an FFT. All bands together sum to 1."""
    ratios = np.fft.rfftfreq(size, 1 / sfreq) / np.array([*_octaves_at(sfreq), np.inf])[:, None]
    below = 1 / (1 + np.square(np.square(np.square(ratios))))
    return np.diff(below, axis=0, prepend=0).astype(np.float32)


class Block:
    """`x` has the moments of some `rows` of the samples at a typical amplitude of 1.

    The rows are (n_items, n_channels), and only trials come several at once. The stages change `x`.
    A short stretch that is not normal, such as a blink marked BAD_, is still cleaned. A long one is
    `ignored`.
    """

    def __init__(
        self,
        kernels: Moments,
        samples: np.ndarray,
        rows: np.ndarray,
        sfreq: float,
        setting: Setting,
        unit: float | None = None,
    ) -> None:
        self.kernels, self.setting, self.normal = kernels, setting, setting.normal
        self.times = times = Times(samples.shape[1], sfreq, len(rows))
        self.sfreq, self.n_channels = sfreq, rows.shape[1]
        self.is_dense = self.n_channels >= DENSE
        self.is_trial = times.n_times < SHORTEST_TO_LEARN * sfreq  # it has had no high-pass of ours
        breaks = times.runs(np.zeros(times.size, bool) if self.normal is None else ~self.normal)
        self.ignored = times.mask_of(breaks[np.diff(breaks)[:, 0] > _LONGEST_EPISODE * sfreq])
        self.unit = unit or self._rough_size(samples, rows[0])
        levels = self._levels(samples)[rows] if self.is_trial else np.zeros(rows.shape)
        self._origin = samples, rows, levels, self.unit
        self.x = kernels.to_moments(*self._origin)
        edges = _octaves_at(sfreq)
        self.lows, self.highs = np.array([0.0, *edges]), np.array([*edges, sfreq / 2])
        self.power_seconds = np.maximum(_POWER_CYCLES / self.highs, _SHORTEST_POWER_SECONDS)
        self._hops = [times.samples(each / _HOPS) for each in self.power_seconds.tolist()]
        self._has_changed = False

    def _rough_size(self, samples: np.ndarray, rows: np.ndarray) -> float:
        """The unit only keeps numbers in range."""
        times = np.arange(samples.shape[1])[probes(samples.shape[1], self.normal)][::_THINNING]
        return float(ranked(spread(samples[:, times][rows]), 1 / 2))

    def _levels(self, samples: np.ndarray) -> np.ndarray:
        size = max(samples.shape[1] // _N_PARTS, 1)
        means = self.kernels.frame_sums(samples, np.full((1, size), 1 / size))[..., 0]
        return np.sort(means)[:, means.shape[1] // 2]

    def add_change(self) -> None:
        """Does to the samples what the stages did: exactly nothing where they did nothing."""
        if self._has_changed:
            self.kernels.add_change(*self._origin, self.x)

    def levelled(self, beside: np.ndarray) -> np.ndarray:
        """Channels beside the EEG in its unit and from 0 on. One with a hole is 0 in that item."""
        rows = beside.reshape(-1, self.times.n_times)
        rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0)
        return ((rows - rows[:, :1]) / self.unit).reshape(beside.shape)

    def mixed(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`weights @ x`."""
        if not weights.size or not x.size:
            return np.zeros((*weights.shape[:-1], x.shape[1]), np.float32)
        y = self.kernels.project(x, weights.reshape(-1, len(x)))
        return y[0] if weights.ndim == 1 else y

    def covariance(self, x: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
        """About zero, of the samples in the mask. That may have weights instead."""
        counted = np.ones(x.shape[1], np.float32) if counted is None else counted
        return self.kernels.weighted_products(x, counted) / max(np.count_nonzero(counted), 1)

    def filtered(
        self, x: np.ndarray, edge: float, kind: str, step: int = 1, every: int = 1
    ) -> np.ndarray:
        """`x` holds every `step`-th sample, and the result `every`-th of these.

        The ends are mirrored, since a trial may begin or end in the middle of an artifact.
        """
        share, n_items = edge * step / self.sfreq, self.times.n_items
        margin = min(round(_SETTLING_CYCLES / share), x.shape[1] // n_items)
        settings = n_items, share, kind == "highpass", margin, every
        return self.kernels.butterworth_both_ways(x, *settings)

    def shaped(
        self, x: np.ndarray, times: Times, responses: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        """Each row of each item with its own gains, which `responses` gives for an FFT's size."""
        margin, rows = times.samples(_RINGING_SECONDS), x.reshape(-1, times.n_times)
        padded = np.pad(rows, ((0, 0), (margin, margin)), "symmetric")
        size = fast_size(padded.shape[1])
        y = self.kernels.split_bands(padded, size, responses(size), margin, rows.shape[1])
        return y.reshape(x.shape)

    def jumps(self, x: np.ndarray, lag: int, limits: np.ndarray) -> np.ndarray:
        """Whether any channel changes by more than its limit from each sample to `lag` later."""
        is_beyond = np.zeros(self.times.size, dtype=bool)
        is_beyond[:-lag] = self.kernels.jumps(x, lag, limits)
        is_beyond.reshape(self.times.n_items, -1)[:, -lag:] = False
        return is_beyond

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
        spaced = np.array(starts[:: -(-len(starts) // most)])
        probed = self.x.T[spaced[:, None] + np.arange(0, size, size // _N_PARTS + 1)]
        energies = np.einsum("wtc,wtc->w", probed, probed)
        starts = spaced[energies <= _OUTLYING * np.sort(energies)[len(energies) // 2]].tolist()
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
        products = self.kernels.band_products(self.x, starts, taper, weights_at(size))
        return products * (4 / (size**2 * len(starts))), len(starts), size

    @cached_property
    def densities(self) -> np.ndarray:
        """The covariance per Hz between each two `slices_at`, leaving out where mains may be."""
        edges = slices_at(self.sfreq)[:, None]

        def weights_at(size: int) -> np.ndarray:
            frequencies = np.fft.rfftfreq(size, 1 / self.sfreq)
            inside = (frequencies >= edges[:-1]) & (frequencies < edges[1:])
            inside &= (abs(frequencies - np.c_[list(GRIDS)]) > _MAINS_REACH).all(axis=0)
            return inside * (size / self.sfreq) / inside.sum(axis=1, keepdims=True)

        return self._products(~self.ignored, weights_at, _MOST_WINDOWS // 2)[0]

    def backgrounds(self, quiet: np.ndarray, n_bands: int | None = None) -> np.ndarray:
        """The spatial covariance of the lowest bands, from windows that lie within `quiet`."""

        def weights_at(size: int) -> np.ndarray:
            responses = responses_at(size, self.sfreq)[:n_bands]
            least = np.minimum(_LEAST_RESPONSE, responses.max(axis=1, keepdims=True))
            # The fast bands have far more bins than a covariance needs.
            bins = np.arange(responses.shape[1])
            apart = 1 + np.minimum(bins // _BINS_PER_BAND, _BINS_PER_BAND // 4)
            return np.square(responses) * (responses >= least) * (bins % apart == 0) * apart

        covariances, n_windows, size = self._products(quiet, weights_at, _MOST_WINDOWS)
        n_independent = n_windows * responses_at(size, self.sfreq)[:n_bands].sum(axis=1)
        for band in reversed(range(len(covariances) - 1)):
            # A band with few independent samples borrows the shape of the band above.
            own, above = covariances[band : band + 2]
            doubt = self.n_channels / (self.n_channels + n_independent[band])
            own += above * (doubt * own.trace() / (above.trace() + TINY))
        return covariances

    def subtract(self, removal: Sources | Courses) -> None:
        self._has_changed = True
        if isinstance(removal, Courses):
            return self.kernels.subtract_sources(self.x, removal.patterns.T, removal.courses)
        x, n_bands = self.x[:, removal.span], len(removal.filters)
        n_times, window = x.shape[1], self.times.samples(_WINDOW_SECONDS[0])
        is_long = n_times > _WINDOWS_AT_ONCE * window
        margin = window if is_long else self.times.samples(_RINGING_SECONDS)
        size = fast_size(min(n_times, _WINDOWS_AT_ONCE * window) + 2 * margin)
        sources = BandSources(
            removal.filters,
            removal.mixing,
            responses_at(size, self.sfreq)[:n_bands],
            size,
            margin,
            self._hops[:n_bands],
            np.broadcast_to(removal.gates, (n_bands, n_times)),
            *removal.cap or (np.empty((0, 0, 0)), np.empty((0, n_times))),
        )
        self.kernels.take_sources(x, sources)
