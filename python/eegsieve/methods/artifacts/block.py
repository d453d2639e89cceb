"""A block of EEG, and the one operation that all stages use to take a source out of it."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from eegsieve._base.masks import runs, segments_at
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.methods.artifacts.masks import TINY, smooth, spread
from eegsieve.methods.filters.design import butterworth_sections

_EDGES = (1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0)  # Hz
_LOADING = 2e-3  # of the mean variance, so that no direction counts as free of noise
_HIGHEST_EDGE = 0.42  # of the rate; a band above that would hold only the anti-alias filter's slope
_FILTER_ORDER = 4
_SETTLING_CYCLES = 2.0  # of a filter's edge
_WINDOW_SECONDS = (1.28, 0.64, 0.32)  # the first holds two cycles of the slowest edge
_FEWEST_WINDOWS = 12  # for a covariance to be usable
_MOST_WINDOWS = 64  # more hardly change it
_LEAST_RESPONSE = 0.1  # bins in which a band is weaker add under 1% of its power
_PADDING_SECONDS = 0.25  # keeps the bands' ringing from wrapping around
# A source's power is averaged over about a cycle of its band, but over several samples.
_POWER_CYCLES = 0.8
_SHORTEST_POWER_SECONDS = 0.06
_LONGEST_EPISODE = 2.0  # seconds; a longer stretch marked BAD_ is a break, not a blink or a bite

# From the spatial filters (n_bands, n_sources, n_channels) and the local variance of the sources
# beyond the brain's (n_bands, n_sources, n_times), to the share of each source that is artifact.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def roots(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that whiten activity with these covariances, and that colour it again."""
    loading = _LOADING * np.einsum("...ii->...", covariances) / covariances.shape[-1]
    loaded = covariances + (abs(loading) + TINY)[..., None, None] * np.eye(covariances.shape[-1])
    try:
        colour = np.linalg.cholesky(loaded)
    except np.linalg.LinAlgError:  # rounding has outweighed the loading
        values, vectors = np.linalg.eigh(loaded)
        colour = vectors * np.sqrt(np.maximum(values, abs(loading)[..., None] + TINY))[..., None, :]
    return np.linalg.inv(colour), colour


class Block:
    """`x` is scaled to a typical amplitude of 1, and the stages change it in place.

    It `is_calibrated` if a calibration gives that `unit`, and with it all else that is usual.

    Only the `normal` samples, or all if that is None, teach the stages what is usual. A short
    stretch outside them, such as a blink marked BAD_, is still cleaned. A long one is `ignored`.
    """

    def __init__(
        self,
        backend: Backend,
        samples: np.ndarray,
        sfreq: float,
        normal: np.ndarray | None,
        unit: float | None = None,
    ) -> None:
        self.backend = backend
        self.sfreq = sfreq
        self.normal = normal
        self.n_channels, self.n_times = samples.shape
        self.ignored = np.zeros(self.n_times, dtype=bool)
        for begin, end in () if normal is None else runs(~normal):
            self.ignored[begin:end] = end - begin > _LONGEST_EPISODE * sfreq
        self.is_calibrated = unit is not None
        self.unit = unit or float(np.median(spread(samples, normal)))
        self.x = np.divide(samples, self.unit, dtype=np.float32)
        edges = [edge for edge in _EDGES if edge < _HIGHEST_EDGE * sfreq]
        self.lows = np.array([0.0, *edges])
        self.highs = np.array([*edges, sfreq / 2])

    def change(self, samples: np.ndarray) -> np.ndarray:
        """What the stages did to `samples`: exactly 0 where they did nothing."""
        self.x -= np.divide(samples, self.unit, dtype=np.float32)
        self.x *= np.float32(self.unit)
        return self.x

    def _extended(self, x: np.ndarray, by: float) -> tuple[np.ndarray, slice]:
        """And where `x` lies in that. An epoch may begin or end in the middle of an artifact."""
        count = round(by) * self.is_calibrated
        widths = [(0, 0)] * (x.ndim - 1) + [(count, count)]
        own = slice(count, count + x.shape[-1])
        return np.pad(x, widths, mode="symmetric") if count else x, own

    def filtered(self, x: np.ndarray, edge: float, kind: str, step: int = 1) -> np.ndarray:
        """`x` holds every `step`-th sample."""
        sos = butterworth_sections(_FILTER_ORDER, (edge, kind), self.sfreq / step)
        x, own = self._extended(x, _SETTLING_CYCLES * self.sfreq / step / edge)
        return to_numpy(self.backend.sosfiltfilt(self.backend.take(x), sos, 0))[:, own]

    def _responses(self, size: int, n_bands: int) -> np.ndarray:
        """Overlapping octave bands at the bins of an FFT. All bands together sum to 1."""
        ratios = fft.rfftfreq(size, 1 / self.sfreq) / self.highs[:n_bands, None]
        below = 1 / (1 + np.square(np.square(np.square(ratios))))
        below[len(self.highs) - 1 :] = 1
        return np.diff(below, axis=0, prepend=0).astype(np.float32)

    def among_normal(self, mask: np.ndarray) -> np.ndarray:
        return mask if self.normal is None else mask & self.normal

    def _windows(self, quiet: np.ndarray) -> tuple[list[int], int]:
        """The starts and size of the longest windows of which there are enough."""
        everywhere = np.ones_like(quiet)
        for mask in (self.among_normal(quiet), self.among_normal(everywhere), everywhere):
            stretches = runs(mask).tolist()
            for seconds in _WINDOW_SECONDS:
                size = fft.next_fast_len(round(seconds * self.sfreq), real=True)
                starts = [t for a, b in stretches for t in range(a, b - size + 1, size // 2)]
                if len(starts) >= _FEWEST_WINDOWS:
                    return starts, size
        return starts, size

    def backgrounds(self, quiet: np.ndarray) -> np.ndarray:
        """The spatial covariance of each band, from windows that lie within `quiet`."""
        starts, size = self._windows(quiet)
        starts = starts[:: -(-len(starts) // _MOST_WINDOWS)]
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
        windows = segments_at(self.x, starts, size)
        windows *= taper
        spectra = fft.rfft(windows, overwrite_x=True).view(np.float32)
        covariances = []
        above = np.eye(self.n_channels)
        for response in self._responses(size, len(self.lows))[::-1]:
            strong = np.flatnonzero(response >= min(_LEAST_RESPONSE, response.max()))
            bins = slice(strong[0], strong[-1] + 1)
            part = spectra[..., 2 * bins.start : 2 * bins.stop] * response[bins].repeat(2)
            part = part.reshape(self.n_channels, -1)
            own = (part @ part.T).astype(float) * 4 / (size**2 * len(starts))
            # A band with few independent samples borrows the shape of the band above.
            doubt = self.n_channels / (self.n_channels + len(starts) * response.sum())
            above = own + doubt * above * np.trace(own) / (np.trace(above) + TINY)
            covariances.append(above)
        return np.array(covariances[::-1])

    def subtract(
        self, span: slice, patterns: np.ndarray, whiteners: np.ndarray, rule: Rule
    ) -> None:
        """Takes sources with these scalp patterns out of the lowest len(whiteners) bands.

        In each band the sources are estimated with least variance: the other channels predict the
        brain's share, which therefore stays. They come out decorrelated, with the brain at unit
        variance, and `rule` says how much of each to remove at each moment.
        """
        x = self.x[:, span]
        n_bands = len(whiteners)
        basis, triangle = np.linalg.qr(whiteners @ patterns)
        filters = basis.mT @ whiteners
        n_padding = round(_PADDING_SECONDS * self.sfreq)
        sources, own = self._extended(filters.astype(np.float32) @ x, 2 * n_padding)
        size = fft.next_fast_len(sources.shape[-1] + n_padding, real=True)
        spectra = fft.rfft(sources, size)
        spectra *= self._responses(size, n_bands)[:, None]
        courses = fft.irfft(spectra, size, overwrite_x=True)[..., own]
        rotation = np.linalg.eigh(courses @ courses.mT)[1]
        courses = rotation.mT @ courses
        excess = np.square(courses)
        for power, high in zip(excess, self.highs, strict=False):
            seconds = max(_POWER_CYCLES / high, _SHORTEST_POWER_SECONDS)
            power[:] = smooth(power, seconds * self.sfreq) - 1
        courses *= rule(rotation.mT @ filters, excess.clip(0, out=excess))
        mixing = patterns @ np.linalg.solve(triangle, rotation)
        x -= np.hstack(list(mixing)).astype(np.float32) @ courses.reshape(-1, x.shape[1])
