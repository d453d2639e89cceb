"""Temporal filters. Each is designed once; a backend runs it on all signals."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve._base import caveats, checks
from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.methods.filters.checked_designs import (
    Recursion,
    butterworth_design,
    elliptic_design,
    fir_design,
    notch_design,
)
from eegsieve.methods.signals import signals, unchecked_signals

WIENER_OFFSET = (
    "The signal has a large offset, which distorts the Wiener filter's result, as it does SciPy's. "
    "Remove it first, with detrend or a high-pass."
)
_OFFSET_PROBES = 32
_OFFSET_DEVIATIONS = 3
_GOLDEN_RATIO = (1 + 5**0.5) / 2
EDGES = ("zeros", "reflect")


def zero_phase(x: SignalT | Sequence[Any], recursion: Recursion, compute: Compute) -> SignalT:
    (sos, what), pad = recursion, recursion.padding
    with unchecked_signals(x, **compute) as s:
        checks.long_enough(s.n_times, pad + 1, what, "Use a longer signal or a lower order")
        out = s.backend.sosfiltfilt(s.rows, sos, pad)
        # The C++ recursion carries any NaN or infinity to its row's start, which saves a pass.
        if s.backend.name != "native" or not np.isfinite(out[:, 0]).all():
            s.require_finite()
        return s.give(out)


@documented()
@falls_back_to_cpu
def butterworth(
    x: SignalT | Sequence[Any],
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    order: int = 4,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Filter forward and backward with a Butterworth filter, so that no wave is delayed.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz.
    l_freq : float or None
        The lower edge in Hz. None gives a low-pass.
    h_freq : float or None
        The upper edge in Hz. None gives a high-pass.
    order : int
        The order of each edge in each pass, from 1 to 40.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The filtered signals. An edge has half their amplitude.

    Notes
    -----
    It equals ``scipy.signal.sosfiltfilt`` with its odd padding. The gain of a low-pass is about
    ``1 / (1 + (f / h_freq) ** (2 * order))``.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> kept = es.butterworth(slow + fast, 250, 1, 30)
    >>> bool(abs(kept - slow)[400:600].max() < 0.02)
    True
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return zero_phase(x, butterworth_design(sfreq, l_freq, h_freq, order), compute)


@documented(butterworth)
@falls_back_to_cpu
def elliptic(
    x: SignalT | Sequence[Any],
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    order: int = 10,
    *,
    ripple: float = 0.1,
    attenuation: float = 60.0,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Filter forward and backward with an elliptic filter, whose edges are the steepest.

    Parameters
    ----------
    order : int
        The order of each edge in each pass, from 1 to 40.
    ripple : float
        The most that each pass loses within the band, in dB.
    attenuation : float
        The least that each pass loses in the stop band, in dB.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The filtered signals.

    Notes
    -----
    It equals ``scipy.signal.sosfiltfilt`` with ``scipy.signal.ellip``. The order is that of
    Kaya 2026.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> kept = es.elliptic(slow + fast, 250, None, 30)
    >>> bool(abs(kept - slow)[400:600].max() < 0.03)
    True
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return zero_phase(
        x, elliptic_design(sfreq, l_freq, h_freq, order, ripple, attenuation), compute
    )


@documented()
@falls_back_to_cpu
def notch(
    x: SignalT | Sequence[Any],
    sfreq: float,
    freq: float,
    *,
    quality: float = 30.0,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Take out one frequency, such as that of the mains, without a delay.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz.
    freq : float
        The frequency to remove, in Hz.
    quality : float
        The notch is ``freq / quality`` Hz wide.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The filtered signals.

    Notes
    -----
    It equals ``scipy.signal.filtfilt`` with ``scipy.signal.iirnotch``.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> kept = es.notch(slow + fast, 250, 60)
    >>> bool(abs(kept - slow)[400:600].max() < 0.001)
    True
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return zero_phase(x, notch_design(sfreq, freq, quality), compute)


@documented(butterworth)
@falls_back_to_cpu
def fir(
    x: SignalT | Sequence[Any],
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    n_taps: int | None = None,
    *,
    edges: str = "zeros",
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Filter with a Hamming-window FIR filter, and remove its delay.

    Parameters
    ----------
    n_taps : int
        An odd number, which may exceed that of the samples. By default as many as MNE's
        transition widths need.
    edges : {"zeros", "reflect"}
        How the signal goes on beyond its ends. With zeros, `detrend` should first take off an
        offset.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The filtered signals.

    Notes
    -----
    The taps are those of ``scipy.signal.firwin``, so an edge has half the amplitude. They are
    applied once.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> kept = es.fir(slow + fast, 250, None, 30)
    >>> bool(abs(kept - slow)[400:600].max() < 0.01)
    True
    """
    taps = fir_design(sfreq, l_freq, h_freq, n_taps)
    reflect = checks.choice("edges", edges, EDGES) == "reflect"
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        return s.give(s.backend.convolve(s.rows, taps, reflect))


def has_offset(x: Array) -> np.ndarray:
    """Which signals lie far from zero, going by a few samples at uneven distances."""
    places = np.arange(_OFFSET_PROBES) * _GOLDEN_RATIO % 1 * x.shape[-1]
    probes = to_numpy(x[..., places.astype(int).tolist()]).astype(float)
    return abs(probes.mean(axis=-1)) > _OFFSET_DEVIATIONS * probes.std(axis=-1)


@documented()
@falls_back_to_cpu
def wiener(
    x: SignalT | Sequence[Any],
    window: int = 15,
    *,
    noise: float | None = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Smooth where a signal varies no more than its noise, and leave the rest.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    window : int
        The odd number of samples over which mean and variance are taken.
    noise : float
        The noise's variance, in the unit of `x` squared. By default each signal's mean local
        variance.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The filtered signals.

    Warns
    -----
    UserWarning
        If a signal has a large offset. Like SciPy it pads with zeros, so that changes the result.

    Notes
    -----
    With local mean m and variance v, ``y = m + max(0, 1 - noise / v) * (x - m)``. This is
    ``scipy.signal.wiener`` along time only, as in Melinda 2025. A flat stretch gives its mean.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.wiener([0.0, 3.0, 0.0, -3.0, 0.0], window=3, noise=100).round(9) + 0
    array([ 1.,  1.,  0., -1., -1.])
    """
    window = checks.whole("window", checks.odd("window", window), 1, 2**22)
    floor = None if noise is None else checks.number("noise", noise, 0)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        if has_offset(s.rows).any():
            caveats.say(WIENER_OFFSET)
        return s.give(s.backend.wiener(s.rows, window, floor))


@lru_cache(maxsize=128)
def orthonormal_polynomials(window: int, order: int) -> np.ndarray:
    """Built by Arnoldi's method: powers of time are too ill-conditioned at high orders."""
    time = np.linspace(-1, 1, window)
    basis = np.empty((order + 1, window))
    basis[0] = window**-0.5
    for degree in range(1, order + 1):
        row = time * basis[degree - 1]
        for _ in range(2):
            row -= (basis[:degree] @ row) @ basis[:degree]
        basis[degree] = row / np.linalg.norm(row)
    return basis


@documented()
@falls_back_to_cpu
def savgol(
    x: SignalT | Sequence[Any],
    window: int = 47,
    order: int = 4,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Smooth with a Savitzky-Golay filter, which keeps the height of peaks.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    window : int
        The odd number of samples to which each polynomial is fitted.
    order : int
        The polynomial's degree, below `window`.

    Returns
    -------
    array or tensor, shape (..., n_times)
        At each sample, the value of the polynomial fitted to the window around it.

    Notes
    -----
    It equals ``scipy.signal.savgol_filter`` with its "interp" edges. The defaults are those of
    Melinda 2025.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.savgol([1.0, 4.0, 9.0, 16.0, 25.0], window=5, order=2).round(9)
    array([ 1.,  4.,  9., 16., 25.])
    """
    window = checks.odd("window", window)
    order = checks.whole("order", order, 0, window - 1)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        checks.long_enough(s.n_times, window, f"window={window}", "Use a shorter window")
        basis, half = orthonormal_polynomials(window, order), window // 2
        out = s.backend.convolve(s.rows, basis[:, half] @ basis, reflect=False)
        if half:
            for fitted, edge in ((np.s_[:window], np.s_[:half]), (np.s_[-window:], np.s_[-half:])):
                weights = np.einsum("rt,pt->rp", to_numpy(s.rows[:, fitted]), basis)
                out[:, edge] = s.backend.take(np.einsum("rp,pt->rt", weights, basis[:, edge]))
        return s.give(out)
