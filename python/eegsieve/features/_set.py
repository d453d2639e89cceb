"""The statistics of each band, and the full set of features."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve import metrics
from eegsieve._base import caveats, checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.native import NativeBackend
from eegsieve.features import _common
from eegsieve.features._dynamics import HURST_METHODS, correlation_dimension, dfa, hjorth, hurst
from eegsieve.features._entropy import approximate_entropy, multiscale_entropy, sample_entropy
from eegsieve.methods.decompositions.emd import emd
from eegsieve.methods.decompositions.wavelets import dwt
from eegsieve.methods.filters.levels import scale_range
from eegsieve.methods.filters.temporal import elliptic
from eegsieve.methods.signals import native_signals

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


@documented()
def statistics(
    x: ArrayT | Values,
    *,
    is_power: bool = False,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give mean, SD, skewness, kurtosis and Shannon entropy.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    is_power : bool
        Whether the values are powers already, and so are not squared for the entropy.

    Returns
    -------
    array or tensor, shape (..., 5)
        The moments divide by n. A normal distribution has kurtosis 3, and a flat signal 0. The
        entropy is ``-sum(p * log2(p))``, where p is each sample's share of the power.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.features.statistics([1.0, -1.0, 1.0, -1.0]).round(6)
    array([0., 1., 0., 1., 2.])
    """
    with native_signals(x, "statistics", backend=backend, device=device, n_threads=n_threads) as (
        s,
        core,
    ):
        values = core.describe(s.rows, is_power, s.backend.n_threads)
        if not values[:, 1].all():
            _common.note("Skewness and kurtosis are 0 for a flat signal.")
        return s.give_each(values, len(_STATISTICS))


def _instantaneous_energy(x: np.ndarray, n_threads: int) -> np.ndarray:
    """The squared magnitude of the analytic signal."""
    energy = NativeBackend(n_threads).quadrature(x)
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


@documented()
def band_statistics(
    x: ArrayT | Values,
    sfreq: float,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the `statistics` of twelve views of each EEG band.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    array or tensor, shape (..., 5, 12, 5)
        By band of `eegsieve.metrics.BANDS`, view and statistic.

    Notes
    -----
    As in Kaya 2026, a band is cut out by `eegsieve.elliptic`. Its views are the Welch PSD, all
    coefficients of a 9-level db4 DWT, 5 IMFs, and the Hilbert spectrum of each, taken as its
    instantaneous energy. A band that reaches the Nyquist frequency is left open at the top. One
    that begins there gives zeros, as does an IMF that a slow band does not have.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> es.features.band_statistics(noise, 250).shape
    (5, 12, 5)
    """
    nyquist, shape = checks.rate(sfreq) / 2, (len(metrics.BANDS), len(_VIEWS), len(_STATISTICS))
    with native_signals(
        x, "band_statistics", backend=backend, device=device, n_threads=n_threads
    ) as (s, core):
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


@documented()
def names(ch_names: Sequence[str] | None = None) -> list[str]:
    """Name the features that `extract` gives.

    Parameters
    ----------
    ch_names : sequence of str
        With these, the names of each channel's features in turn.

    Returns
    -------
    list of str
        313 names, or so many for each channel.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.features.names(["C3"])[122]
    'C3/alpha/psd/skewness'
    """
    own = _BAND_NAMES + _WHOLE_NAMES
    return (
        own if ch_names is None else [f"{channel}/{name}" for channel in ch_names for name in own]
    )


def _full_set(rows: np.ndarray, sfreq: float, native: Compute) -> np.ndarray:
    scaled = scale_range(rows.astype(float, copy=False), **native)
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
    return np.column_stack(columns)


@documented()
def extract(
    x: ArrayT | Values,
    sfreq: float,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Give the full set of features of Kaya 2026.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals. Each is first scaled to the range from 0 to 1.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    array or tensor, shape (..., 313)
        The 300 `band_statistics`, then entropies, exponents, the correlation dimension and the
        Hjorth parameters. `names` labels them.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> values = dict(zip(es.features.names(), es.features.extract(noise, 250)))
    >>> float(values["dfa/order2"].round(1))
    0.5
    """
    with (
        native_signals(x, "extract", backend=backend, device=device, n_threads=n_threads) as (s, _),
        serial_blas(),
    ):
        native = Compute(backend="native", n_threads=s.backend.n_threads)
        with caveats.collected() as notes:
            values = _full_set(s.rows, sfreq, native)
        for text in notes:
            _common.note(text)
        return s.give_each(values, len(names()))
