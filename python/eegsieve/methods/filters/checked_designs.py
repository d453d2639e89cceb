"""From a user's arguments to a filter's coefficients, for a finished signal or a stream."""

import math
from typing import NamedTuple

import numpy as np

from eegsieve._base import checks
from eegsieve.methods.filters import design
from eegsieve.methods.filters.design import Band


def _band(sfreq: float, l_freq: float | None, h_freq: float | None) -> Band:
    """The edges and the band type, as SciPy takes them."""
    checks.rate(sfreq)
    low = None if l_freq is None else checks.frequency("l_freq", l_freq, sfreq)
    high = None if h_freq is None else checks.frequency("h_freq", h_freq, sfreq)
    if low is None:
        if high is None:
            raise ValueError("l_freq and h_freq are both None. Give at least one band edge.")
        return high, "lowpass"
    if high is None:
        return low, "highpass"
    if low >= high:
        raise ValueError(f"l_freq={low:g} Hz must lie below h_freq={high:g} Hz.")
    return (low, high), "bandpass"


class Recursion(NamedTuple):
    sections: np.ndarray
    title: str  # for errors

    @property
    def padding(self) -> int:
        """The samples that a zero-phase filter adds at each end: SciPy's default."""
        sos = self.sections
        first_order = min(np.sum(sos[:, 2] == 0), np.sum(sos[:, 5] == 0))
        return int(3 * (2 * len(sos) + 1 - first_order))


def _stable(sos: np.ndarray, what: str) -> Recursion:
    a1, a2 = sos[:, 4], sos[:, 5]
    if not (np.isfinite(sos).all() and (abs(a2) < 1).all() and (abs(a1) < 1 + a2).all()):
        raise ValueError(
            f"{what} is not stable in float64. Lower the order, widen the band or resample first."
        )
    return Recursion(sos, what)


def butterworth_design(
    sfreq: float, l_freq: float | None, h_freq: float | None, order: int
) -> Recursion:
    band = _band(sfreq, l_freq, h_freq)
    sos = design.butterworth_sections(checks.whole("order", order, 1, 40), band, float(sfreq))
    return _stable(sos, f"a Butterworth filter of order {order}")


def elliptic_design(
    sfreq: float,
    l_freq: float | None,
    h_freq: float | None,
    order: int,
    ripple: float,
    attenuation: float,
) -> Recursion:
    band = _band(sfreq, l_freq, h_freq)
    ripples = checks.positive("ripple", ripple), checks.positive("attenuation", attenuation)
    if ripple >= attenuation:
        raise ValueError(f"attenuation={attenuation:g} dB must exceed ripple={ripple:g} dB.")
    sos = design.elliptic_sections(checks.whole("order", order, 1, 40), band, sfreq, *ripples)
    return _stable(sos, f"an elliptic filter of order {order}")


def notch_design(sfreq: float, freq: float, quality: float) -> Recursion:
    checks.frequency("freq", freq, checks.rate(sfreq))
    sos = design.notch_section(freq, checks.positive("quality", quality), sfreq)
    return _stable(sos, f"a notch of quality {quality:g}")


def _taps_needed(sfreq: float, l_freq: float | None, h_freq: float | None) -> int:
    """A Hamming window's transition is 3.3 / n_taps wide. The widths are MNE's defaults."""
    widths = []
    if l_freq is not None:
        widths.append(min(max(l_freq / 4, 2), l_freq))
    if h_freq is not None:
        widths.append(min(max(h_freq / 4, 2), sfreq / 2 - h_freq))
    return math.ceil(3.3 * sfreq / min(widths)) | 1


def fir_design(
    sfreq: float, l_freq: float | None, h_freq: float | None, n_taps: int | None
) -> np.ndarray:
    band = _band(sfreq, l_freq, h_freq)
    count = _taps_needed(sfreq, l_freq, h_freq) if n_taps is None else n_taps
    checks.whole("n_taps", checks.odd("n_taps", count), 1, 2**22)
    return design.hamming_taps(int(count), band, float(sfreq))
