"""Instantaneous amplitude and frequency of components (Huang et al. 1998)."""

import math
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.signatures import documented
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Backend
from eegsieve.methods.decompositions.emd import EMDResult
from eegsieve.methods.decompositions.ewt import EWTResult
from eegsieve.methods.decompositions.vmd import VMDResult
from eegsieve.methods.signals import signals

_MOST_CELLS_PER_SAMPLE = 1000  # beyond it, the steps were surely given in another unit


@dataclass(frozen=True)
class HilbertSpectrum(Generic[ArrayT]):
    """What `hilbert_spectrum` returns.

    Attributes
    ----------
    amplitude : array or tensor, shape (..., n_components, n_times)
        Each component's envelope, in its unit.
    frequency : array or tensor, shape (..., n_components, n_times)
        Its instantaneous frequency in Hz; 0 where the amplitude is.
    power : array or tensor, shape (..., n_bins, n_frames)
        The components' ``amplitude**2 / 2`` in each bin, averaged over each frame.
    frequencies : ndarray, shape (n_bins,)
        The bins' centres in Hz.
    times : ndarray, shape (n_frames,)
        The frames' centres in seconds.
    marginal : array or tensor, shape (..., n_bins)
        The power averaged over all time.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> spectrum = es.hilbert_spectrum(np.sin(2 * np.pi * 10 * np.arange(1000) / 250), 250)
    >>> float(spectrum.frequencies[spectrum.marginal.argmax()]), spectrum.power.shape
    (10.0, (251, 40))
    """

    amplitude: ArrayT
    frequency: ArrayT
    power: ArrayT
    frequencies: np.ndarray
    times: np.ndarray
    marginal: ArrayT


@dataclass(frozen=True)
class _Grid:
    """Bins centred on the multiples of `freq_step`, and frames of `frame` samples."""

    freq_step: float
    n_bins: int
    frame: int
    n_times: int

    @property
    def frame_sizes(self) -> np.ndarray:
        return np.minimum(self.frame, self.n_times - np.arange(0, self.n_times, self.frame))


def _checked_grid(
    n_times: int, sfreq: float, freq_step: float, time_step: float, max_freq: float | None
) -> _Grid:
    freq_step = checks.positive("freq_step", freq_step)
    highest = sfreq / 2 if max_freq is None else checks.positive("max_freq", max_freq, sfreq / 2)
    frame = min(max(round(checks.positive("time_step", time_step) * sfreq), 1), n_times)
    n_bins = math.floor(highest / freq_step + 0.5) + 1
    if n_bins > _MOST_CELLS_PER_SAMPLE * frame:
        raise ValueError(
            f"freq_step={freq_step:g} Hz gives {n_bins} bins for each {frame} sample(s). Raise it "
            "or time_step, or lower max_freq."
        )
    return _Grid(freq_step, n_bins, frame, n_times)


def _instantaneous(backend: Backend, rows: Array) -> tuple[Array, Array]:
    """Amplitudes, and frequencies in cycles per sample. No phase is summed, so no digit is lost."""
    xp = backend.xp
    quadrature = backend.quadrature(rows)
    turns = xp.diff(xp.arctan2(quadrature, rows)) / (2 * math.pi)
    turns -= xp.round(turns)
    on_both_sides = xp.concatenate([turns[:, :1], turns, turns[:, -1:]], 1)
    amplitude = xp.hypot(rows, quadrature)
    frequency = (on_both_sides[:, 1:] + on_both_sides[:, :-1]) / 2
    return amplitude, xp.where(amplitude > 0, frequency, 0)


def _binned(backend: Backend, amplitude: Array, frequency: Array, grid: _Grid) -> Array:
    """From (n_signals, n_components, n_times), sums of power (n_signals, n_bins, n_frames)."""
    xp, n_frames = backend.xp, len(grid.frame_sizes)
    n_places = grid.n_bins + 1  # the last takes what lies above `max_freq`
    bins = xp.asarray((frequency / grid.freq_step + 0.5).clip(0, grid.n_bins), dtype=xp.int64)
    bins += backend.take(n_places * np.arange(len(bins)))[:, None, None]
    cells = bins * n_frames + backend.take(np.arange(grid.n_times) // grid.frame)
    power = xp.asarray(amplitude, dtype=xp.float64) ** 2 / 2
    sums = xp.bincount(cells.reshape(-1), power.reshape(-1), len(bins) * n_places * n_frames)
    return sums.reshape(len(bins), n_places, n_frames)[:, :-1]


@documented()
@falls_back_to_cpu
def hilbert_spectrum(
    components: ArrayT | Values | EMDResult[ArrayT] | VMDResult[ArrayT] | EWTResult[ArrayT],
    sfreq: float,
    *,
    freq_step: float = 0.5,
    time_step: float = 0.1,
    max_freq: float | None = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> HilbertSpectrum[ArrayT]:
    """Find the instantaneous amplitude and frequency of components, and bin their power.

    Parameters
    ----------
    components : array or tensor of shape (..., n_components, n_times), or a decomposition's result
        Narrow-band signals, such as IMFs or modes. Those of one signal share a spectrum.
    sfreq : float
        The sampling rate in Hz.
    freq_step : float
        The width of a bin in Hz.
    time_step : float
        The length of a frame in seconds.
    max_freq : float
        The centre of the last bin, by default the Nyquist frequency. Faster moments are left out.

    Returns
    -------
    HilbertSpectrum
        `amplitude` and `frequency` for each sample, and the binned `power`.

    See Also
    --------
    eegsieve.plot.hilbert_spectrum : Draws it.

    Notes
    -----
    With z the analytic signal of ``scipy.signal.hilbert``, the amplitude is ``abs(z)`` and the
    frequency the central difference of z's phase (Huang et al. 1998). Where a component is not
    narrow-band that can be negative, and then counts in the first bin.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> spectrum = es.hilbert_spectrum(es.vmd(slow + 2 * fast, 2), 250)
    >>> spectrum.frequency[:, 500].round(), spectrum.amplitude[:, 500].round()
    (array([10., 60.]), array([1., 2.]))
    """
    sfreq = checks.rate(sfreq)
    if isinstance(components, EMDResult | VMDResult | EWTResult):
        components = components.imfs if isinstance(components, EMDResult) else components.modes
    with signals(
        components, "components", backend=backend, device=device, n_threads=n_threads
    ) as s:
        checks.long_enough(s.n_times, 2, "a Hilbert spectrum")
        xp = s.backend.xp
        grid = _checked_grid(s.n_times, sfreq, freq_step, time_step, max_freq)
        sizes = grid.frame_sizes
        n_components = s.shape[-2] if len(s.shape) > 1 else 1
        by_signal = s.rows.reshape(-1, n_components, s.n_times)
        amplitude, frequency = xp.empty_like(by_signal), xp.empty_like(by_signal)
        shape = (len(by_signal), grid.n_bins, len(sizes))
        power = xp.empty(shape, dtype=xp.float64, device=s.rows.device)
        n_signals = s.backend.rows_at_once(n_components * s.n_times)
        for first in range(0, len(by_signal), n_signals):
            block = slice(first, first + n_signals)
            envelopes, turns = _instantaneous(s.backend, by_signal[block].reshape(-1, s.n_times))
            amplitude[block] = envelopes.reshape(-1, n_components, s.n_times)
            frequency[block] = sfreq * turns.reshape(-1, n_components, s.n_times)
            power[block] = _binned(s.backend, amplitude[block], frequency[block], grid)
        marginal = power.sum(2) / s.n_times
        power /= s.backend.take(sizes)
        outer: tuple[int, ...] = s.shape[:-2]
        return HilbertSpectrum(
            amplitude=s.give(amplitude, s.shape),
            frequency=s.give(frequency, s.shape),
            power=s.give(power, (*outer, grid.n_bins, len(sizes))),
            frequencies=grid.freq_step * np.arange(grid.n_bins),
            times=(sizes.cumsum() - (sizes + 1) / 2) / sfreq,
            marginal=s.give(marginal, (*outer, grid.n_bins)),
        )
