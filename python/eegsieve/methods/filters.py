"""Temporal filters. Each is designed once; a backend runs it on all signals."""

import math
from functools import lru_cache
from typing import Unpack

import numpy as np

from eegsieve import _caveats, _checks
from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Array
from eegsieve.methods import design
from eegsieve.methods.design import Band
from eegsieve.methods.signals import signals, unchecked_signals

WIENER_OFFSET = (
    "The signal has a large offset, which distorts the Wiener filter's result, as it does SciPy's. "
    "Remove it first, with detrend or a high-pass."
)
_OFFSET_PROBES = 32
_OFFSET_DEVIATIONS = 3
_GOLDEN_RATIO = (1 + 5**0.5) / 2
EDGES = ("zeros", "reflect")


def _band(sfreq: float, l_freq: float | None, h_freq: float | None) -> Band:
    """The edges and the band type, as SciPy takes them."""
    _checks.rate(sfreq)
    low = None if l_freq is None else _checks.frequency("l_freq", l_freq, sfreq)
    high = None if h_freq is None else _checks.frequency("h_freq", h_freq, sfreq)
    if low is None:
        if high is None:
            raise ValueError("l_freq and h_freq are both None. Give at least one band edge.")
        return high, "lowpass"
    if high is None:
        return low, "highpass"
    if low >= high:
        raise ValueError(f"l_freq={low:g} Hz must lie below h_freq={high:g} Hz.")
    return (low, high), "bandpass"


def _zero_phase(x: Array, sos: np.ndarray, what: str, compute: Compute) -> Array:
    a1, a2 = sos[:, 4], sos[:, 5]
    if not (np.isfinite(sos).all() and (abs(a2) < 1).all() and (abs(a1) < 1 + a2).all()):
        raise ValueError(
            f"{what} is not stable in float64. Lower the order, widen the band or resample first."
        )
    first_order = min(np.sum(sos[:, 2] == 0), np.sum(sos[:, 5] == 0))
    pad = int(3 * (2 * len(sos) + 1 - first_order))  # SciPy's default
    with unchecked_signals(x, **compute) as s:
        _checks.long_enough(s.n_times, pad + 1, what, "Use a longer signal or a lower order")
        out = s.backend.sosfiltfilt(s.rows, sos, pad)
        # The C++ recursion carries any NaN or infinity to its row's start, which saves a pass.
        if s.backend.name != "native" or not np.isfinite(out[:, 0]).all():
            s.require_finite()
        return s.give(out)


@falls_back_to_cpu
def butterworth(
    x: Array,
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    order: int = 4,
    **compute: Unpack[Compute],
) -> Array:
    """Zero-phase Butterworth filter of `x` (..., n_times), equal to SciPy's `sosfiltfilt`.

    Edges are in Hz; None leaves that side open. `order` counts per edge.

    >>> butterworth(np.ones((2, 500)), 250, 0.5, 40).shape
    (2, 500)
    """
    band = _band(sfreq, l_freq, h_freq)
    sos = design.butterworth_sections(_checks.whole("order", order, 1, 40), band, float(sfreq))
    return _zero_phase(x, sos, f"a Butterworth filter of order {order}", compute)


@falls_back_to_cpu
def elliptic(
    x: Array,
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    order: int = 10,
    *,
    ripple: float = 0.1,
    attenuation: float = 60.0,
    **compute: Unpack[Compute],
) -> Array:
    """Zero-phase elliptic filter of `x` (..., n_times), as in Kaya 2026.

    `order` counts per edge. `ripple` and `attenuation` are in dB, for each of the two passes.
    """
    band = _band(sfreq, l_freq, h_freq)
    ripples = _checks.positive("ripple", ripple), _checks.positive("attenuation", attenuation)
    if ripple >= attenuation:
        raise ValueError(f"attenuation={attenuation:g} dB must exceed ripple={ripple:g} dB.")
    sos = design.elliptic_sections(_checks.whole("order", order, 1, 40), band, sfreq, *ripples)
    return _zero_phase(x, sos, f"an elliptic filter of order {order}", compute)


@falls_back_to_cpu
def notch(
    x: Array, sfreq: float, freq: float, *, quality: float = 30.0, **compute: Unpack[Compute]
) -> Array:
    """Zero-phase notch at `freq` Hz, `freq / quality` wide: SciPy's `iirnotch` with `filtfilt`."""
    _checks.frequency("freq", freq, _checks.rate(sfreq))
    sos = design.notch_section(freq, _checks.positive("quality", quality), sfreq)
    return _zero_phase(x, sos, f"a notch of quality {quality:g}", compute)


def _taps_needed(sfreq: float, l_freq: float | None, h_freq: float | None) -> int:
    """A Hamming window's transition is 3.3 / n_taps wide. The widths are MNE's defaults."""
    widths = []
    if l_freq is not None:
        widths.append(min(max(l_freq / 4, 2), l_freq))
    if h_freq is not None:
        widths.append(min(max(h_freq / 4, 2), sfreq / 2 - h_freq))
    return math.ceil(3.3 * sfreq / min(widths)) | 1


@falls_back_to_cpu
def fir(
    x: Array,
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    n_taps: int | None = None,
    *,
    edges: str = "zeros",
    **compute: Unpack[Compute],
) -> Array:
    """Hamming-window FIR filter of `x` (..., n_times), with its delay removed.

    The taps are SciPy's `firwin`; by default as many as the band edges need, and they may
    outnumber the samples. Beyond its ends the signal is "zeros", as in SciPy's `convolve`, or
    continues by "reflect". With zeros, remove an offset first: see `detrend`.
    """
    band = _band(sfreq, l_freq, h_freq)
    reflect = _checks.choice("edges", edges, EDGES) == "reflect"
    count = _taps_needed(sfreq, l_freq, h_freq) if n_taps is None else n_taps
    _checks.whole("n_taps", _checks.odd("n_taps", count), 1, 2**22)
    taps = design.hamming_taps(int(count), band, float(sfreq))
    with signals(x, **compute) as s:
        return s.give(s.backend.convolve(s.rows, taps, reflect))


def has_offset(x: Array) -> np.ndarray:
    """Which signals lie far from zero, going by a few samples at uneven distances."""
    places = np.arange(_OFFSET_PROBES) * _GOLDEN_RATIO % 1 * x.shape[-1]
    probes = to_numpy(x[..., places.astype(int).tolist()]).astype(float)
    return abs(probes.mean(axis=-1)) > _OFFSET_DEVIATIONS * probes.std(axis=-1)


@falls_back_to_cpu
def wiener(
    x: Array, window: int = 15, *, noise: float | None = None, **compute: Unpack[Compute]
) -> Array:
    """SciPy's local Wiener filter, along time only (Melinda 2025).

    With local mean m and variance v, y = m + max(0, 1 - noise / v) (x - m). `noise` defaults to
    each signal's mean v. A flat stretch gives its mean.

    Like SciPy it pads with zeros, so an offset changes the result. A large one gets a warning.
    """
    window = _checks.whole("window", _checks.odd("window", window), 1, 2**22)
    floor = None if noise is None else _checks.number("noise", noise, 0)
    with signals(x, **compute) as s:
        if has_offset(s.rows).any():
            _caveats.say(WIENER_OFFSET)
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


@falls_back_to_cpu
def savgol(x: Array, window: int = 47, order: int = 4, **compute: Unpack[Compute]) -> Array:
    """Savitzky-Golay smoothing of `x` (..., n_times) with SciPy's `interp` edges (Melinda 2025).

    Each sample becomes the value of the polynomial fitted to the window around it.
    """
    window = _checks.odd("window", window)
    order = _checks.whole("order", order, 0, window - 1)
    with signals(x, **compute) as s:
        _checks.long_enough(s.n_times, window, f"window={window}", "Use a shorter window")
        basis, half = orthonormal_polynomials(window, order), window // 2
        out = s.backend.convolve(s.rows, basis[:, half] @ basis, reflect=False)
        if half:
            for fitted, edge in ((np.s_[:window], np.s_[:half]), (np.s_[-window:], np.s_[-half:])):
                weights = np.einsum("rt,pt->rp", to_numpy(s.rows[:, fitted]), basis)
                out[:, edge] = s.backend.take(np.einsum("rp,pt->rt", weights, basis[:, edge]))
        return s.give(out)
