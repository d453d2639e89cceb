"""The causal forms of the methods that treat each channel alone.

Each takes the delay that it is `allowed`, in samples, and gives up quality to keep within that.
"""

from collections.abc import Sequence

import numpy as np

from eegsieve.backends.interface import FilterBank
from eegsieve.methods.filters import resampling
from eegsieve.methods.filters.temporal import orthonormal_polynomials
from eegsieve.methods.live.forms import Form, require_delay, taps_of, widened

MEMORY_SECONDS = 60.0  # over which a stream measures what a finished signal would give as a whole
_CAUSAL = "runs forward only, so it shifts the phase, and its gain is the root of the usual one"
_OVERSAMPLING = 16  # of a spectrum, so that its cepstrum does not wrap around
_LEAST_GAIN = 1e-8  # keeps the logarithm finite
_GAIN_ERROR, _HURRIED_GAIN_ERROR = 1e-3, 0.05  # RMS, that cutting off a response may cause
_LONGEST_REACH = 2.0  # seconds
_FEWEST_CROSSINGS = 2  # of a resampler's sinc
_PROBE_RATE, _N_PROBES = 50.0, 1500  # Hz, and how many count for a percentile

_LINE_REACH = 0.75  # Hz either side of a line, at which half the power passes
# A causal filter bends slow potentials five times as much as one that looks both ways.
LIVE_DRIFT_EDGE = 0.02  # Hz
_TRACKER_SECONDS = 60.0  # after which its gains no longer change
_FIRST_DOUBT = 1e4  # of a level and a line, over the EEG's variance


def recursive(sections: np.ndarray) -> Form:
    return Form("recursive", {"sections": sections}, note=_CAUSAL)


def _minimum_phase(taps: np.ndarray) -> np.ndarray:
    """With the same gains, by folding the cepstrum (Oppenheim and Schafer)."""
    size = 1 << (_OVERSAMPLING * taps.shape[-1]).bit_length()
    cepstrum = np.fft.irfft(np.log(np.maximum(abs(np.fft.rfft(taps, size)), _LEAST_GAIN)))
    cepstrum[..., 1 : size // 2] *= 2
    cepstrum[..., size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[..., : taps.shape[-1]]


def _convolution(taps: np.ndarray, delay: int, dc_gains: np.ndarray, note: str = "") -> Form:
    numbers = {"taps": taps.T, "n_taps": taps.shape[-1], "delay": delay, "dc_gains": dc_gains}
    return Form("convolution", numbers, delay, note)


def symmetric(taps: np.ndarray, dc_gains: np.ndarray, allowed: float) -> Form:
    """`taps` is (n_taps,) or (n_channels, n_taps), and `dc_gains` has one for each channel."""
    if (reach := taps.shape[-1] // 2) <= allowed:
        return _convolution(taps, reach, dc_gains)
    note = "has minimum phase to keep within max_delay, so it shifts the phase"
    return _convolution(_minimum_phase(taps), 0, dc_gains, note)


def from_gains(gains: np.ndarray, dc_gains: np.ndarray, sfreq: float, allowed: float) -> Form:
    """`gains` is (n_channels, n_points), from 0 Hz to half the rate."""
    energies = np.square(np.fft.irfft(gains)[:, 1 : gains.shape[1] - 1])
    errors = np.sqrt(2 * energies[:, ::-1].cumsum(axis=1).max(axis=0))[::-1]  # for each reach
    reach = min(int(np.count_nonzero(errors > _GAIN_ERROR)), round(_LONGEST_REACH * sfreq))
    if reach > allowed and (error := errors[int(allowed)]) <= _HURRIED_GAIN_ERROR:
        note = f"has a shorter filter to keep within max_delay, so its gains are off by {error:.1%}"
        return _convolution(taps_of(gains, int(allowed)), int(allowed), dc_gains, note)
    return symmetric(taps_of(gains, reach), dc_gains, allowed)


def _window_delay(window: int, allowed: float) -> tuple[int, str]:
    if window // 2 <= allowed:
        return window // 2, ""
    return int(allowed), "looks further back than ahead to keep within max_delay"


def savgol(window: int, order: int, width: int, allowed: float) -> Form:
    basis, (delay, note) = orthonormal_polynomials(window, order), _window_delay(window, allowed)
    return _convolution(basis[:, delay] @ basis, delay, np.ones(width), note)


def wiener(window: int, noise: float | None, sfreq: float, allowed: float) -> Form:
    delay, note = _window_delay(window, allowed)
    numbers = {"window": window, "delay": delay, "memory": round(MEMORY_SECONDS * sfreq)}
    return Form("wiener", numbers | {"noise": -1 if noise is None else noise}, delay, note)


def wavelets(
    bank: FilterBank,
    level: int,
    transform: str,
    thresholds: np.ndarray,
    mode: str,
    width: int,
    sfreq: float,
    allowed: float,
) -> Form:
    """`thresholds` is (n_channels, n_nodes), from the slowest details on."""
    delays = (len(bank[0]) - 1) * (2 ** np.arange(1, level + 1) - 1)
    require_delay(delays[-1 if transform == "wpt" else 0], allowed, sfreq)
    kept = int(np.count_nonzero(delays <= allowed))
    of_details = widened(thresholds.T[level - kept :], width)
    numbers = {
        "bank": bank,
        "level": kept,
        "thresholds": np.vstack([np.zeros(width), of_details]),
        "is_decimated": transform in ("dwt", "wpt"),
        "splits_details": transform == "wpt",
        "is_hard": mode == "hard",
    }
    note = f"shrinks {kept} of its {level} levels to keep within max_delay" * (kept < level)
    return Form("wavelets", numbers, int(delays[kept - 1]), note)


def resampler(ratio: resampling.Ratio, sfreq: float, allowed: float) -> Form:
    per_crossing = max(ratio.down / ratio.up, 1) if ratio.up != ratio.down else 0
    require_delay(_FEWEST_CROSSINGS * per_crossing, allowed, sfreq)
    is_whole = resampling.CROSSINGS * per_crossing <= allowed
    crossings = resampling.CROSSINGS if is_whole else int(allowed / per_crossing)
    bank, start = resampling.phases(ratio.up, ratio.down, crossings)
    numbers = {"bank": bank[:, ::-1], "up": ratio.up, "down": ratio.down, "start": start}
    note = "" if is_whole else "has a shorter filter to keep within max_delay, so more aliases pass"
    return Form("resampler", numbers, start / ratio.up, note)


def holding(form: Form) -> Form:
    """A resampler's form for codes, which must not be filtered."""
    return Form(form.kind, {**form.numbers, "bank": np.ones(form.numbers["up"]), "start": 0})


def detrend(kind: str, sfreq: float) -> Form:
    numbers = {"is_linear": kind == "linear", "memory": max(round(MEMORY_SECONDS * sfreq), 2)}
    return Form("detrend", numbers, note=f"follows about the last {MEMORY_SECONDS:g} s")


def clip(low: float, high: float, sfreq: float) -> Form:
    every = max(round(sfreq / _PROBE_RATE), 1) | 1  # an odd step seldom keeps time with the mains
    numbers = {"low": low / 100, "high": high / 100, "every": every, "n_probes": _N_PROBES}
    note = f"takes its percentiles from the last {_N_PROBES * every / sfreq:.0f} s"
    return Form("clip", numbers | {"fewest": max(round(sfreq / every), 1)}, note=note)


def tracker(lines: Sequence[float], drift: bool, sfreq: float) -> Form:
    """Takes out the lines, which are in Hz, and with `drift` what is slower than its edge.

    It passes 1 / (1 + (edge / f)^4 + sum of (reach / (f - line))^4) of the power.
    """
    angles = 2 * np.pi * np.array([0, *lines]) / sfreq
    reaches = 2 * np.pi * np.array([LIVE_DRIFT_EDGE, *[_LINE_REACH] * len(lines)]) / sfreq
    # A line has two parts, of which the signal shows one.
    parts = np.array([[1, 0], *[[2, 2]] * len(lines)])
    numbers = {
        "angles": angles,
        "wander": np.hstack([0 * parts, parts * reaches[:, None] ** 4]),
        "doubts": np.hstack([parts * _FIRST_DOUBT, parts * reaches[:, None] ** 3]),
        "keeps_level": not drift,
        "n_settling": round(_TRACKER_SECONDS * sfreq),
    }
    note = (
        f"has a causal high-pass at {LIVE_DRIFT_EDGE:g} Hz, which lets more drift through" * drift
    )
    return Form("tracker", numbers, note=note)
