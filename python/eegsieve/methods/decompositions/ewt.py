"""The empirical wavelet transform (Gilles 2013): a filter bank cut to each signal's peaks."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.defaults import N_MODES
from eegsieve._base.signatures import documented
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.methods.decompositions.spectral_peaks import peak_frequencies
from eegsieve.methods.decompositions.vmd_choice import MOST_MODES
from eegsieve.methods.signals import signals

_NYQUIST = 0.5  # cycles per sample
_TRANSITION = 0.5  # of the way from one peak to the next


@dataclass(frozen=True)
class EWTResult(Generic[ArrayT]):
    """What `ewt` returns. Frequencies are in Hz given `sfreq`, or else in cycles per sample.

    Attributes
    ----------
    modes : array or tensor, shape (..., n_modes, n_times)
        By rising frequency. They sum to the input. A signal with too few peaks ends in zeros.
    boundaries : array or tensor, shape (..., n_modes - 1)
        Where one mode gives way to the next; before a mode of zeros, the Nyquist frequency.
    transitions : array or tensor, shape (..., n_modes - 1)
        The width of the band about each boundary that the two modes share.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> result = es.ewt(slow + fast, 2, sfreq=250)
    >>> result.boundaries.round(), result.transitions.round()
    (array([35.]), array([25.]))
    """

    modes: ArrayT
    boundaries: ArrayT
    transitions: ArrayT


@documented()
@falls_back_to_cpu
def ewt(
    x: ArrayT | Values,
    n_modes: int = N_MODES,
    *,
    sfreq: float | None = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> EWTResult[ArrayT]:
    """Split each signal between the peaks of its spectrum, by the empirical wavelet transform.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    n_modes : int
        The number of modes.
    sfreq : float
        The sampling rate in Hz. Without it, frequencies are in cycles per sample.

    Returns
    -------
    EWTResult
        The `modes`, and the `boundaries` between them.

    See Also
    --------
    vmd, svmd : Give narrow modes, and leave the noise between them out.
    wavelet_bands : Has the same octave bands for every signal.

    Notes
    -----
    The peaks are the most prominent ones of the smoothed amplitude spectrum, and each boundary lies
    midway between two. 0 Hz counts as a peak unless there are `n_modes` distinct others. Across the
    middle half of the way between two peaks, Meyer's wavelets pass from one mode to the next. Each
    is applied twice, to analyse and to synthesise, so that the modes sum to the signal. The signal
    is mirrored at its ends.

    References
    ----------
    Gilles 2013, Empirical wavelet transform, IEEE Trans. Signal Process.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> tones = np.sin(2 * np.pi * np.outer([6, 14, 40], t))
    >>> modes = es.ewt(tones.sum(axis=0), 3).modes
    >>> es.metrics.correlation(modes, tones).round(1)
    array([1., 1., 1.])
    """
    n_modes = checks.whole("n_modes", n_modes, 1, MOST_MODES)
    scale = 1.0 if sfreq is None else checks.rate(sfreq)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        checks.long_enough(s.n_times, 2, "the EWT")
        spectra = s.backend.dct(s.rows)
        step = s.backend.rows_at_once(s.n_times)
        blocks = (spectra[first : first + step] for first in range(0, len(spectra), step))
        peaks = np.concatenate([peak_frequencies(s.backend, each, n_modes) for each in blocks])
        boundaries = np.nan_to_num((peaks[:, :-1] + peaks[:, 1:]) / 2, nan=_NYQUIST)
        transitions = np.nan_to_num(_TRANSITION * np.diff(peaks))
        edges = boundaries[..., None] + transitions[..., None] * [-0.5, 0.5]
        modes = s.backend.idct(s.backend.split_by_meyer_bank(spectra, edges))
        return EWTResult(
            modes=s.give_each(modes, n_modes, s.n_times),
            boundaries=s.give_each(s.in_own_precision(boundaries * scale), n_modes - 1),
            transitions=s.give_each(s.in_own_precision(transitions * scale), n_modes - 1),
        )
