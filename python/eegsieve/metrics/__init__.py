"""Measures of signals (..., n_times), one value per signal, in float64.

Against a method's own input, an error measure shows fidelity, not quality: doing nothing wins.
"""

from eegsieve.metrics._amplitude import correlation, energy, mae, mse, psnr, rmse, sd, snr
from eegsieve.metrics._spectral import BANDS, band_power, kl_distance, psd_distance, welch

__all__ = [
    "BANDS",
    "band_power",
    "correlation",
    "energy",
    "kl_distance",
    "mae",
    "mse",
    "psd_distance",
    "psnr",
    "rmse",
    "sd",
    "snr",
    "welch",
]
