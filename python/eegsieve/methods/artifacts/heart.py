"""The heart's field: the average beat is subtracted at every beat."""

from dataclasses import dataclass

import numpy as np

from eegsieve.backends.moments import kernels
from eegsieve.methods.artifacts import beats
from eegsieve.methods.artifacts.algebra import covariance, mixed, roots
from eegsieve.methods.artifacts.beats import Beats
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import TINY, probes

LOWEST_RATE = 100.0  # Hz; below it the QRS complex falls between the samples
FEWEST_CHANNELS = 4  # without an ECG, to see that the field spans the head

_BEFORE, _AFTER = 0.25, 0.5  # seconds around the R wave: from the P wave to the end of the T wave
_FADE_SECONDS = 0.05
_FEWEST_BEATS = 16
_MOST_SOURCES = 3  # the heart is a turning dipole
_SIGNIFICANT = 2.0  # of a source in the average, over the most by which odd and even beats differ

# An R wave is narrower than a sharp wave, and is followed by a level stretch, not by a slow wave.
_WIDEST = 0.045  # seconds at half height
_BESIDE = (0.07, 0.14)  # seconds either side of the peak
_MOST_BESIDE = 0.3  # of the height, as RMS
# The heart is far away, so its field is even. A discharge has a focus.
_LEAST_BREADTH, _LARGE_QUANTILE = 0.25, 0.95  # of the median channel's share to a large one's


@dataclass(frozen=True, eq=False)
class KnownHeart:
    patterns: np.ndarray  # (n_channels, n_sources)
    courses: np.ndarray  # (n_sources, n_samples) of the average beat
    peak: int  # the sample of the R wave in these
    ecg_gain: float  # brings the ECG's beats to a height of 1, or is 0
    weights: np.ndarray | None  # the same for the channels, if the beats can be told in them


def _ecg_lead(block: Block, ecg: np.ndarray) -> np.ndarray | None:
    """Of the first channel that is complete and not flat."""
    for row in ecg:
        if np.isfinite(row).all() and np.ptp(row):
            return beats.in_band(block, (row[None] - row[0]) / block.unit)[0]
    return None


def _average_beat(block: Block, found: Beats) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The patterns, courses and peak of those sources on which odd and even beats agree."""
    share = min(np.median(np.diff(found.samples)) / block.sfreq / (_BEFORE + _AFTER), 1)
    before, after = (round(share * seconds * block.sfreq) for seconds in (_BEFORE, _AFTER))
    at = found.samples[(found.samples >= before) & (found.samples + after <= block.n_times)]
    at = at if block.normal is None else at[block.normal[at]]
    if len(at) < _FEWEST_BEATS:
        return None
    segments = [block.x[:, peak - before : peak + after] for peak in at.tolist()]
    energies = np.array([np.vdot(each.T, each.T) for each in segments]) + TINY
    weights = np.minimum(np.median(energies) / energies, 1)  # so that an artifact counts little
    halves = np.zeros((2, before + after, block.n_channels)).mT
    for index, segment in enumerate(segments):
        halves[index % 2] += weights[index] * segment
    halves /= np.array([weights[::2].sum(), weights[1::2].sum()])[:, None, None]
    time = np.arange(before + after)
    fade = (np.minimum(time, time[::-1]) / (_FADE_SECONDS * block.sfreq)).clip(max=1)
    halves -= halves[..., fade < 1].mean(axis=2, keepdims=True)
    halves *= fade

    counted = np.zeros(block.n_times, dtype=bool)
    counted[probes(block.n_times, block.normal)] = True
    whiten, colour = roots(covariance(block.x, counted))
    odd, even = whiten @ halves
    fields, sizes, courses = np.linalg.svd((odd + even) / 2, full_matrices=False)
    chance = np.linalg.norm((odd - even) / 2, 2)
    count = np.count_nonzero(sizes[:_MOST_SOURCES] > _SIGNIFICANT * chance)
    return (colour @ fields[:, :count] * sizes[:count], courses[:count], before) if count else None


def _is_a_heart(block: Block, patterns: np.ndarray, courses: np.ndarray, peak: int) -> bool:
    """And not a periodic discharge."""
    beat = patterns @ courses
    field = beat[:, peak]
    course = field @ beat / (field @ field + TINY)
    distances = abs(np.arange(len(course)) - peak) / block.sfreq
    near, far = _BESIDE
    width = np.count_nonzero(course[distances < near] > 1 / 2) / block.sfreq
    beside = np.square(beat[:, (distances >= near) & (distances < far)]).sum(axis=0).mean()
    usual, large = np.quantile(abs(field), [0.5, _LARGE_QUANTILE])
    is_broad = usual > _LEAST_BREADTH * large
    return bool(width <= _WIDEST and beside < _MOST_BESIDE**2 * (field @ field) and is_broad)


def _scalp_lead(block: Block, weights: np.ndarray) -> np.ndarray:
    return beats.in_band(block, mixed(weights[None], block.x))[0]


def _from_the_scalp(block: Block, band: np.ndarray) -> KnownHeart | None:
    if (weights := beats.most_peaked(block, band)) is None:
        return None
    lead = _scalp_lead(block, weights)
    gain = beats.gain_for(block, lead)
    found = beats.on_the_scalp(block, gain * lead)
    if not (beats.has_a_pulse(block, found) and beats.is_steady(block, found)):
        return None
    average = _average_beat(block, found)
    is_a_heart = average and _is_a_heart(block, *average)
    return KnownHeart(*average, 0.0, gain * weights) if average and is_a_heart else None


def learn(block: Block, ecg: np.ndarray, band: np.ndarray | None) -> KnownHeart | None:
    """None if the heart does not show. With `band`, the QRS band's covariance, it needs no ECG."""
    if (lead := _ecg_lead(block, ecg)) is not None:
        gain = beats.gain_for(block, lead)
        if beats.has_a_pulse(block, found := beats.in_lead(block, gain * lead)):
            average = _average_beat(block, found)
            return KnownHeart(*average, gain, None) if average else None
    return None if band is None else _from_the_scalp(block, band)


def remove(block: Block, ecg: np.ndarray, known: KnownHeart) -> np.ndarray:
    """Returns the mask of the R waves."""
    is_beat = np.zeros(block.n_times, dtype=bool)
    if known.weights is not None:
        found = beats.on_the_scalp(block, _scalp_lead(block, known.weights))
    elif (of_ecg := _ecg_lead(block, ecg)) is not None:
        found = beats.in_lead(block, known.ecg_gain * of_ecg)
    else:
        return is_beat
    length = known.courses.shape[1]
    slopes = np.gradient(known.courses, axis=1)
    courses = np.zeros((len(slopes), block.n_times + length), np.float32)
    for at, delay, height in zip(*found, strict=True):
        size = height if known.weights is None else 1  # on the scalp, the brain is in the height
        courses[:, at : at + length] += size * (known.courses - delay * slopes)
    own = courses[:, known.peak : known.peak + block.n_times]
    kernels().subtract_sources(block.x, known.patterns.T, own)
    is_beat[found.samples] = True
    return is_beat
