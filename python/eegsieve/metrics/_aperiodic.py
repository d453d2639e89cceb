"""Takes power spectra apart into a falling line and peaks, as Donoghue et al. 2020 do."""

from typing import NamedTuple

import numpy as np

from eegsieve.backends import native

FEWEST_BINS = 8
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
        """Within a band: its centre, and how far all peaks together rise above the line there."""
        centres, heights, widths = np.moveaxis(self.peaks, 2, 0)
        distances = (centres[:, :, None] - centres[:, None]) / widths[:, None]
        rises = np.nansum(heights[:, None] * np.exp(-(distances**2) / 2), axis=2)
        is_candidate = (centres >= low) & (centres <= high) & (heights > 0)
        best = np.arange(len(centres)), np.where(is_candidate, rises, -1).argmax(axis=1)
        centre, rise = np.where(is_candidate[best], [centres[best], rises[best]], np.nan)
        return centre, rise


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
