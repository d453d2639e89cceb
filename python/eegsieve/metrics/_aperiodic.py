"""Takes power spectra apart into a falling line and peaks, as Donoghue et al. 2020 do."""

from typing import NamedTuple

import numpy as np

from eegsieve.backends import native

FEWEST_BINS = 8
_SUMMIT_STEP = 0.2  # Hz
_SLACK = 1e-9  # of a frequency, by which rounding may put a bin beyond an edge


class PeakSearch(NamedTuple):
    most_peaks: int = 6
    narrowest: float = 0.5  # a peak's standard deviation in Hz, which is half its width
    widest: float = 4.0
    least_height: float = 0.1  # in log10 of power
    threshold: float = 2.0  # in standard deviations of the flattened spectrum


SEARCH = PeakSearch()


class SpectralFit(NamedTuple):
    """For each spectrum. NaN stands for a peak that is absent, or a spectrum without power."""

    offset: np.ndarray  # log10 of the line's density at 1 Hz
    slope: np.ndarray  # in log-log axes
    r_squared: np.ndarray  # of the line and the peaks together
    peaks: np.ndarray  # (n_spectra, most_peaks, 3): centre, height and standard deviation

    def highest_peak(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Where within a band all peaks together have their highest summit, and its height.

        One rhythm is often fitted by two Gaussians, and which of those is taller means little.
        """
        grid = np.arange(low - _SUMMIT_STEP, high + 1.5 * _SUMMIT_STEP, _SUMMIT_STEP)
        centres, heights, widths = np.moveaxis(self.peaks, 2, 0)[..., None]
        rises = np.nansum(heights * np.exp(-(((grid - centres) / widths) ** 2) / 2), axis=1)
        left, middle, right = rises[:, :-2], rises[:, 1:-1], rises[:, 2:]
        is_summit = (middle > left) & (middle >= right) & (middle >= SEARCH.least_height)
        best = np.arange(len(rises)), np.where(is_summit, middle, 0).argmax(axis=1)
        # The top of the parabola through the three highest points.
        tilt, bend = (right - left)[best] / 2, (2 * middle - left - right)[best]
        shift = tilt / np.where(is_summit[best], bend, np.nan)
        return grid[1:][best[1]] + _SUMMIT_STEP * shift, middle[best] + tilt * shift / 2


def bins_within(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    return (frequencies >= low * (1 - _SLACK)) & (frequencies <= high * (1 + _SLACK))


def fit_spectra(frequencies: np.ndarray, density: np.ndarray, n_threads: int = 1) -> SpectralFit:
    """`density` is (n_spectra, n_frequencies). The frequencies are evenly spaced and above 0."""
    core, step = native.core_for("The aperiodic fit"), frequencies[1] - frequencies[0]
    has_power = ((density > 0) & np.isfinite(density)).all(axis=1)
    fitted = core.fit_spectra(np.log10(density[has_power]), frequencies[0], step, SEARCH, n_threads)
    values = np.full((len(density), fitted.shape[1]), np.nan)
    values[has_power] = fitted
    offset, slope, r_squared = values[:, :3].T
    return SpectralFit(offset, slope, r_squared, values[:, 3:].reshape(-1, SEARCH.most_peaks, 3))
