"""The common filters in closed form: importing SciPy's designs takes longer than most runs."""

import math
from functools import lru_cache

import numpy as np

Band = tuple[float | tuple[float, float], str]  # the edges in Hz and the type, as SciPy takes them


def _analogue_poles(order: int, warped: np.ndarray, kind: str) -> list[np.ndarray]:
    """The poles of each section: a conjugate pair, two real ones, or a single real one."""
    angles = np.pi * (2 * np.arange(order // 2) + 1) / (2 * order)
    upper = -np.sin(angles) + 1j * np.cos(angles)
    if kind != "bandpass":
        pairs = [np.array([pole, pole.conjugate()]) for pole in upper]
        return [warped[0] * poles for poles in pairs + [np.array([-1 + 0j])] * (order % 2)]

    def split(pole: complex) -> np.ndarray:
        """A band-pass has two poles for each of the prototype's; their product is low * high."""
        half = pole * (warped[1] - warped[0]) / 2
        root = np.sqrt(half**2 - warped.prod())
        larger = max(half + root, half - root, key=abs)
        return np.array([larger, warped.prod() / larger])

    pairs = [np.array([pole, pole.conjugate()]) for each in upper for pole in split(each)]
    return pairs + [split(-1 + 0j)] * (order % 2)


def _with_nearest_zeros(sections: list[np.ndarray], zeros: list[float]) -> np.ndarray:
    """The sharpest section has first choice of zeros and runs last, which keeps rounding low."""
    rows = []
    for poles in sorted(sections, key=lambda poles: -abs(poles).max()):
        chosen = []
        for pole in poles:
            chosen.append(min(zeros, key=lambda zero: abs(zero - pole)))
            zeros.remove(chosen[-1])
        padding = [0.0] * (2 - len(poles))
        rows.append([*np.poly(chosen), *padding, *np.poly(poles).real, *padding])
    return np.array(rows[::-1])


@lru_cache(maxsize=128)
def butterworth_sections(order: int, band: Band, sfreq: float) -> np.ndarray:
    """Second-order sections with the response of `scipy.signal.butter`."""
    edges, kind = band
    warped = np.tan(np.pi * np.atleast_1d(edges) / sfreq)
    analogue = _analogue_poles(order, warped, kind)
    zeros = [1.0] * order * (kind != "lowpass") + [-1.0] * order * (kind != "highpass")
    sos = _with_nearest_zeros([(1 + poles) / (1 - poles) for poles in analogue], zeros)
    scale = {"lowpass": warped[0], "highpass": 1.0, "bandpass": np.ptp(warped)}[kind]
    sos[0, :3] *= scale**order / np.prod(1 - np.concatenate(analogue)).real
    return sos


@lru_cache(maxsize=128)
def elliptic_sections(
    order: int, band: Band, sfreq: float, ripple: float, attenuation: float
) -> np.ndarray:
    from scipy.signal import ellip

    return ellip(order, ripple, attenuation, *band, fs=sfreq, output="sos")


def notch_section(freq: float, quality: float, sfreq: float) -> np.ndarray:
    """As `scipy.signal.iirnotch` (Orfanidis 1996, equation 11.3.7), in shape (1, 6)."""
    angle = 2 * math.pi * freq / sfreq
    gain = 1 / (1 + math.tan(angle / quality / 2))
    middle = -2 * gain * math.cos(angle)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


@lru_cache(maxsize=8)
def hamming_taps(n_taps: int, band: Band, sfreq: float) -> np.ndarray:
    """As `scipy.signal.firwin`: a windowed ideal response, with gain 1 in the pass band."""
    edges, kind = band
    given = (2 * np.atleast_1d(edges) / sfreq).tolist()
    low, high = {"lowpass": [0, *given], "highpass": [*given, 1], "bandpass": given}[kind]
    lags = np.arange(n_taps) - (n_taps - 1) / 2
    taps = (high * np.sinc(high * lags) - low * np.sinc(low * lags)) * np.hamming(n_taps)
    centre = {"lowpass": 0, "highpass": 1, "bandpass": (low + high) / 2}[kind]
    return taps / np.sum(taps * np.cos(np.pi * lags * centre))
