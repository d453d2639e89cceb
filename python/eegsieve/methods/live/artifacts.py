"""The live forms of the stages that remove pops, muscle, eyes and heart.

They take all that they know from a calibration, and their limits from the stages for a finished
recording.
"""

from typing import Any, NamedTuple

import numpy as np

from eegsieve.methods.artifacts import muscle, pops, sites, tension
from eegsieve.methods.artifacts.block import DENSE, MOST_LEFT
from eegsieve.methods.artifacts.eyes import evidence, later, scene
from eegsieve.methods.artifacts.heart import KnownHeart, beats
from eegsieve.methods.artifacts.stages import Known
from eegsieve.methods.filters.design import butterworth_sections
from eegsieve.methods.live.bands import Bands, strides_in
from eegsieve.methods.live.filters import LIVE_DRIFT_EDGE
from eegsieve.methods.live.forms import Form, taps_of, widened

Numbers = dict[str, Any]

_DELAY_SECONDS = 0.25  # in which a blink reaches its peak
_FILTER_SHARE = 0.5  # of the delay. The rest goes to the sources' power
_POWER_SHARE = 0.6  # of that rest, as a time constant
_QUICKEST_POWER = 0.01  # seconds
_MOST_FOR_POPS = 0.4  # of the delay
_LEVEL_SECONDS = 2.0  # the time constant of the level from which artifacts are measured
_ECHO_RATE = 250.0  # Hz, at least
_SETTLED = 2.0  # times its usual amplitude, within which an artifact is over

_TICK_RATE = 100.0  # Hz, at which the eyes are looked for
_SLOW_ORDER = 3
_LEAST_RISE = 6.0  # times a source's usual amplitude, from foot to top
_RISE_SHARE = 0.8  # of the usual limit, as the fall cannot confirm a blink
_LEAST_FOR_BEATS = 0.1  # seconds of delay, or the R wave has gone out before it is found
_LEAD_SHARE, _CONFIRMING_SHARE = 0.4, 0.25  # of the delay


class Scalp(NamedTuple):
    """Where the known artifacts lie in a frame."""

    sfreq: float
    good: np.ndarray  # a mask of the frame's channels
    sites: sites.Sites
    ecg: int | None  # its channel
    has_drift_filter: bool


def _twice(edge: float, kind: str, sfreq: float) -> np.ndarray:
    """With the gain of `Block.filtered`, which runs forward and backward."""
    return np.tile(butterworth_sections(4, (edge, kind), sfreq), (2, 1))


def _of_bursts(known: muscle.KnownMuscle, bands: Bands) -> Numbers:
    sfreq, (usual, usual_middle) = bands.sfreq, known.usual[..., 0]
    filters, mixing = bands.least_variance(known.patterns, known.whiteners)
    least_share, floors, onsets = muscle.limits(usual, usual_middle, sfreq)
    n_slow = np.count_nonzero(bands.lows < muscle.FAST) * (len(bands.lows) > 1)
    shares = muscle.slow_shares((bands.highs - bands.lows)[:n_slow], sfreq)
    every = max(int(sfreq / _ECHO_RATE), 1)
    shortest, longest = (round(each * sfreq / every) for each in muscle.ECHO_SECONDS)
    return bands.sources("muscle", filters, mixing) | {
        "muscle_fast_filters": known.filters,
        "muscle_patterns": known.patterns,
        "middle_sections": _twice(muscle.FAST, "lowpass", sfreq),
        "leaks": shares * np.square(filters[:n_slow] @ known.patterns),
        "frame": round(muscle.FRAME_SECONDS * sfreq),
        "echo_every": every,
        "shortest_echo": shortest,
        "longest_echo": longest,
        "longest_burst": round(muscle.TENSION_SECONDS * sfreq),
        "usual_fast": usual.sum(),
        "most_left": MOST_LEFT,
        "most_echo": muscle.MOST_ECHO,
        "least_share": least_share,
        "flat_floors": floors,
        "burst_onsets": onsets,
        "burst_offsets": muscle.OFFSET * usual,
    }


def _of_tension(known: tension.KnownTension, bands: Bands) -> Numbers:
    centres = tension.centres_at(bands.sfreq)
    gains = np.column_stack([bands.means(centres, np.r_[0, row]) for row in known.gains])
    gains[bands.lows < centres[0]] = 0
    filters, mixing = (np.stack([each] * len(gains)) for each in (known.filters, known.patterns))
    return bands.sources("tension", filters, mixing) | {
        "tension_fast_filters": known.filters,
        "tension_patterns": known.patterns,
        "tension_gains": gains,
    }


def _of_spikes(known: scene.KnownEyes, scalp: Scalp, tick: int) -> Numbers:
    sfreq, detectors = scalp.sfreq, known.detectors[:, 0]
    fields = scalp.sites.judge(known.patterns[:, : len(detectors)])
    upright = detectors * np.where(fields.front < 0, -1, 1)[:, None]
    top = min(1 / (3 * evidence.SPIKE_SMOOTHING), sfreq / 3)
    return {
        "spike_detectors": upright,
        "are_sideways": fields.is_sideways,
        "spike_sections": butterworth_sections(2, (top, "lowpass"), sfreq),
        "spike_lag": max(round(evidence.SPIKE_SECONDS * sfreq / tick), 1),
        "spike_memory": round(_DELAY_SECONDS * sfreq / tick),
        "least_fall": evidence.LEAST_FALL,
    }


def _of_drift(sfreq: float) -> np.ndarray:
    """The detectors' high-pass. Their input has lost its level, which stands for one zero."""
    sections = butterworth_sections(2, (scene.DRIFT, "highpass"), sfreq).copy()
    sections[0, :3] = sections[0, 0] * np.poly([1, np.exp(-1 / (_LEVEL_SECONDS * sfreq))])
    return sections


def _of_eyes(known: scene.KnownEyes, scalp: Scalp, bands: Bands) -> Numbers:
    sfreq = bands.sfreq
    filters, mixing = bands.least_variance(known.patterns, known.whiteners, scene.TOP)
    low_pass = (scene.search_top(sfreq), "lowpass")
    slow = butterworth_sections(_SLOW_ORDER, low_pass, sfreq), _of_drift(sfreq)
    tick = max(round(sfreq / _TICK_RATE), 1)
    return (
        bands.sources("eyes", filters, mixing)
        | _of_spikes(known, scalp, tick)
        | {
            "slow_sections": np.vstack(slow),
            "tick": tick,
            "detectors": known.detectors,
            "eye_patterns": known.patterns.T,
            "whiten": known.whiten,
            "zones": scalp.sites.measures(),
            "check_noise": evidence.CHANCE * known.usual_checks,
            "balance": sites.BALANCE,
            "even": sites.EVEN,
            "least_vertical": sites.LEAST_VERTICAL,
            "steep": sites.STEEP * scalp.sites.can_be_certain,
            "most_unlike": later.MOST_UNLIKE,
            "brain_power": later.BRAIN_POWER * (known.usual @ known.usual),
            "most_unmatched": later.MOST_UNMATCHED,
            "least_rise": _LEAST_RISE,
            "settled": _SETTLED,
            "slowest_rise": _RISE_SHARE * evidence.SLOWEST_RISE[not known.are_positive],
            "are_positive": known.are_positive,
            "is_dense": len(known.usual) >= DENSE,
        }
    )


def _qrs_taps(reach: int, sfreq: float) -> np.ndarray:
    """With the gains of `beats.in_band`, and none for an offset."""
    warped = np.tan(np.pi * np.linspace(0, 0.5, round(sfreq), endpoint=False))
    low, high = ((warped / np.tan(np.pi * edge / sfreq)) ** 8 for edge in beats.BAND)
    taps = taps_of(np.r_[low / (1 + low) / (1 + high), 0], reach)
    window = np.hanning(len(taps))
    return taps - window * taps.sum() / window.sum()


def _of_heart(known: KnownHeart, scalp: Scalp, delay: int, stride: int) -> Numbers:
    sfreq, weights, reach = scalp.sfreq, np.zeros(len(scalp.good)), round(_LEAD_SHARE * delay)
    if known.weights is None:
        weights[scalp.ecg] = known.ecg_gain
    else:
        weights[scalp.good] = known.weights
    return {
        "lead_weights": weights,
        "lead_taps": _qrs_taps(strides_in(reach, stride), sfreq / stride),
        "confirming": round(_CONFIRMING_SHARE * delay),
        "is_ecg": known.weights is None,
        "beat_patterns": known.patterns,
        "beat_courses": known.courses,
        "beat_slopes": np.gradient(known.courses, axis=1),
        "beat_length": known.courses.shape[1],
        "beat_peak": known.peak,
        "lowest_beat": beats.HEIGHTS[0],
        "highest_beat": beats.HEIGHTS[1],
        "soonest": beats.SOONEST,
        "refractory": round(beats.REFRACTORY * sfreq),
        "slowest_beat": beats.SLOWEST * sfreq,
    }


def _of_pops(known: pops.KnownPops, sfreq: float) -> Numbers:
    [covariance] = Bands(sfreq, 0).covariances(known.whiteners)
    precision, lag = np.linalg.inv(covariance), pops.lag_at(sfreq)
    return {
        "lag": lag,
        "holding": pops.LEVEL_RISES * lag,
        "most_before": pops.MOST_BEFORE,
        "longest": round(pops.LONGEST * sfreq),
        "jump": pops.JUMP,
        "chance": pops.CHANCE,
        "most_elsewhere": pops.MOST_ELSEWHERE,
        "least_kept": pops.LEAST_KEPT,
        "changes": known.change,
        "least_shifts": pops.SHIFT * known.level,
        "residuals": precision / precision.diagonal()[:, None],
        "settled": _SETTLED / np.sqrt(precision.diagonal()),
    }


def _remover(known: Known, scalp: Scalp, delay: int) -> tuple[Numbers, list[str]]:
    """Its numbers, which are none if it has nothing to remove, and what it must leave."""
    sfreq, bands = scalp.sfreq, Bands(scalp.sfreq, int(_FILTER_SHARE * delay))
    numbers: Numbers = {}
    left = []
    if known.muscle:
        numbers |= _of_bursts(known.muscle, bands)
    if known.eyes:
        numbers |= _of_eyes(known.eyes, scalp, bands)
    if known.tension and len(bands.lows) == 1:
        left.append("tense muscle, for want of delay")
    elif known.tension:
        numbers |= _of_tension(known.tension, bands)
    if known.heart and known.heart.weights is None and scalp.ecg is None:
        left.append("the heartbeat, for want of the ECG channel")
    elif known.heart and delay < _LEAST_FOR_BEATS * sfreq:
        left.append("the heartbeat, for want of delay")
    elif known.heart:
        numbers |= _of_heart(known.heart, scalp, delay, bands.stride)
    if not numbers:
        return numbers, left
    seconds = max(_POWER_SHARE * (delay - bands.reach) / sfreq, _QUICKEST_POWER)
    return numbers | {
        "delay": delay,
        "stride": bands.stride,
        "n_bands": len(bands.lows),
        "power_pace": -np.expm1(-1 / (seconds * sfreq)),
        "fast_sections": _twice(muscle.FAST, "highpass", sfreq)
        if known.muscle or known.tension
        else (),
    }, left


def forms_of(known: Known, scalp: Scalp, width: int, allowed: float) -> list[Form]:
    sfreq = scalp.sfreq
    scalp = scalp._replace(good=widened(scalp.good, width))
    drift_filter = butterworth_sections(2, (LIVE_DRIFT_EDGE, "highpass"), sfreq)
    shared = {
        "sfreq": sfreq,
        "good": scalp.good,
        "unit": known.unit,
        "level_pace": -np.expm1(-1 / (_LEVEL_SECONDS * sfreq)),
        "drift_sections": drift_filter if scalp.has_drift_filter else (),
    }
    forms, left, delay = [], [], int(min(_DELAY_SECONDS * sfreq, allowed))
    if known.pops:
        needed = (1 + pops.LEVEL_RISES) * pops.lag_at(sfreq)
        if needed <= _MOST_FOR_POPS * delay:
            forms.append(Form("pops", shared | _of_pops(known.pops, sfreq), needed))
            delay -= needed
        else:
            left.append("small electrode pops, for want of delay")
    numbers, more = _remover(known, scalp, delay)
    forms += [Form("remover", shared | numbers, delay)] if numbers else []
    return forms + [Form("", {}, note=f"leaves {what}") for what in left + more]
