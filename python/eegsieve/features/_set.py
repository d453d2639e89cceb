"""The statistics of each band, and the full set of features."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from eegsieve import _caveats, _checks, metrics
from eegsieve.backends import Compute
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.interface import Array
from eegsieve.features import _common
from eegsieve.features._dynamics import HURST_METHODS, correlation_dimension, dfa, hjorth, hurst
from eegsieve.features._entropy import approximate_entropy, multiscale_entropy, sample_entropy
from eegsieve.methods.emd import emd
from eegsieve.methods.filters import elliptic
from eegsieve.methods.levels import scale_range
from eegsieve.methods.signals import native_signals
from eegsieve.methods.wavelets import dwt

_N_IMFS = 5
_DFA_ORDERS = (2, 3, 4)
_STATISTICS = ("mean", "sd", "skewness", "kurtosis", "entropy")
_VIEWS = (
    "psd",
    "wavelet",
    *(f"{kind}{k + 1}" for kind in ("imf", "hilbert") for k in range(_N_IMFS)),
)
_BAND_NAMES = [f"{b}/{v}/{stat}" for b in metrics.BANDS for v in _VIEWS for stat in _STATISTICS]
_WHOLE_NAMES = [
    *(f"entropy/{kind}" for kind in ("approximate", "sample", "multiscale")),
    *(f"hurst/{method}" for method in HURST_METHODS),
    *(f"dfa/order{order}" for order in _DFA_ORDERS),
    "correlation_dimension",
    *(f"hjorth/{name}" for name in ("activity", "mobility", "complexity")),
]
_SAMPLES_AT_ONCE = 2**18


def statistics(x: Array, *, is_power: bool = False, **compute: Unpack[Compute]) -> Array:
    """Mean, SD, skewness, kurtosis and Shannon entropy, as (..., 5).

    The moments divide by n, and a normal distribution has kurtosis 3. The entropy is
    -sum p log2 p, where p is each sample's share of the sum of squares or, with `is_power`, of the
    sum. A flat signal has skewness and kurtosis 0.
    """
    with native_signals(x, "statistics", **compute) as (s, core):
        values = core.describe(s.rows, is_power, s.backend.n_threads)
        if not values[:, 1].all():
            _common.note("Skewness and kurtosis are 0 for a flat signal.")
        return s.give_each(values, len(_STATISTICS))


def _instantaneous_energy(x: np.ndarray, n_threads: int) -> np.ndarray:
    """The squared magnitude of the analytic signal."""
    from scipy import fft

    spectra = fft.rfft(x, workers=n_threads)
    spectra *= -1j  # the inverse ignores what this leaves at 0 Hz and at Nyquist
    energy = fft.irfft(spectra, x.shape[-1], workers=n_threads, overwrite_x=True)
    energy *= energy
    energy += x * x
    return energy


def _one_band(core: Any, x: np.ndarray, sfreq: float, n_threads: int) -> np.ndarray:
    native = Compute(backend="native", n_threads=n_threads)
    imfs = emd(x, _N_IMFS, **native).imfs.reshape(-1, x.shape[1])
    views = [
        (metrics.welch(x, sfreq, **native)[1], True),
        (np.hstack(dwt(x, "db4", 9, **native).coeffs), False),
        (imfs, False),
        (_instantaneous_energy(imfs, n_threads), True),
    ]
    return np.hstack([core.describe(*view, n_threads).reshape(len(x), -1) for view in views])


def band_statistics(x: Array, sfreq: float, **compute: Unpack[Compute]) -> Array:
    """`statistics` of twelve views of each of `metrics.BANDS`, as (..., 5, 12, 5).

    A band is cut out by `elliptic`. Its views are the Welch PSD, all coefficients of a 9-level db4
    DWT, 5 IMFs, and the Hilbert spectrum of each, taken as its instantaneous energy. A band that
    reaches Nyquist is left open at the top; one that begins there gives zeros, as does an IMF
    that a slow band does not have.
    """
    nyquist, shape = _checks.rate(sfreq) / 2, (len(metrics.BANDS), len(_VIEWS), len(_STATISTICS))
    with native_signals(x, "band_statistics", **compute) as (s, core):
        if _common.too_short(s, 64, "Each band statistic"):
            return _common.zeros(s, *shape)
        out, n_threads = np.zeros((len(s.rows), shape[0], shape[1] * shape[2])), s.backend.n_threads
        step = max(n_threads, _SAMPLES_AT_ONCE // s.n_times)
        for band, (name, (low, high)) in enumerate(metrics.BANDS.items()):
            if high >= nyquist:
                _common.note(f"At {sfreq:g} Hz the {name} band does not fit below Nyquist.")
            for first in range(0, len(s.rows) if low < nyquist else 0, step):
                rows = s.rows[first : first + step].astype(float, copy=False)
                top = high if high < nyquist else None
                part = elliptic(rows, sfreq, low, top, backend="native", n_threads=n_threads)
                out[first : first + step, band] = _one_band(core, part, sfreq, n_threads)
        return _common.where_defined(
            s, out.reshape(-1, *shape), _common.variance(s) > 0, "A band statistic"
        )


def names(ch_names: Sequence[str] | None = None) -> list[str]:
    """The 313 names of `extract`'s last axis. With `ch_names`, those of each channel in turn.

    >>> names(["C3"])[122]
    'C3/alpha/psd/skewness'
    """
    own = _BAND_NAMES + _WHOLE_NAMES
    return (
        own if ch_names is None else [f"{channel}/{name}" for channel in ch_names for name in own]
    )


def extract(x: Array, sfreq: float, **compute: Unpack[Compute]) -> Array:
    """The full set (..., 313), of each signal scaled to 0..1. `names` labels it."""
    with native_signals(x, "extract", **compute) as (s, _), serial_blas():
        native = Compute(backend="native", n_threads=s.backend.n_threads)
        with _caveats.collected() as notes:
            scaled = scale_range(s.rows.astype(float, copy=False), **native)
            columns = [
                band_statistics(scaled, sfreq, **native).reshape(len(scaled), -1),
                approximate_entropy(scaled, **native),
                sample_entropy(scaled, **native),
                multiscale_entropy(scaled, **native),
                *(hurst(scaled, method, **native) for method in HURST_METHODS),
                *(dfa(scaled, order, **native) for order in _DFA_ORDERS),
                correlation_dimension(scaled, **native),
                hjorth(scaled, **native),
            ]
        for text in notes:
            _common.note(text)
        return s.give_each(np.column_stack(columns), len(names()))
