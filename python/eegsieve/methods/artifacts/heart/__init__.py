"""The heart's field: the average beat is subtracted at every beat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve.methods.artifacts.algebra import roots
from eegsieve.methods.artifacts.block import (
    FADE_SECONDS,
    Block,
    Courses,
    Decision,
    Setting,
    slices_at,
)
from eegsieve.methods.artifacts.heart import beats
from eegsieve.methods.artifacts.heart.beats import Beats
from eegsieve.methods.artifacts.masks import TINY, probes

LOWEST_RATE = 100.0  # Hz; below it the QRS complex falls between the samples
FEWEST_CHANNELS = 4  # without an ECG, to see that the field spans the head

_BEFORE, _AFTER = 0.25, 0.5  # seconds around the R wave: from the P wave to the end of the T wave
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


class Summary(NamedTuple):
    block: Block
    ecg: np.ndarray | None  # in the band of the QRS complex


def may_show(n_channels: int, setting: Setting) -> bool:
    """Whether the beats can be looked for without an ECG."""
    return setting.is_scalp and n_channels >= FEWEST_CHANNELS


def measure(block: Block) -> Summary:
    """Each item has its first ECG that is complete and not flat."""
    rows = block.levelled(block.setting.ecg).reshape(-1, block.times.n_items, block.times.n_times)
    if not (is_usable := rows.any(axis=2)).any():
        return Summary(block, None)
    lead = rows[is_usable.argmax(axis=0), np.arange(rows.shape[1])]
    return Summary(block, beats.in_band(block, lead.reshape(1, -1))[0])


def _average_beat(block: Block, found: Beats) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The patterns, courses and peak of those sources on which odd and even beats agree."""
    share = min(np.median(np.diff(found.samples)) / block.sfreq / (_BEFORE + _AFTER), 1)
    before, after = (round(share * seconds * block.sfreq) for seconds in (_BEFORE, _AFTER))
    at = found.samples[(found.samples >= before) & (found.samples + after <= block.times.size)]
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
    fade = (np.minimum(time, time[::-1]) / (FADE_SECONDS * block.sfreq)).clip(max=1)
    halves -= halves[..., fade < 1].mean(axis=2, keepdims=True)
    halves *= fade

    counted = np.zeros(block.times.size, dtype=bool)
    counted[probes(block.times.size, block.normal)] = True
    whiten, colour = roots(block.covariance(block.x, counted))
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
    return beats.in_band(block, block.mixed(weights[None], block.x))[0]


def _from_the_scalp(block: Block) -> KnownHeart | None:
    edges = slices_at(block.sfreq)
    widths = np.diff(edges[edges <= beats.BAND[1]])
    band = np.average(block.densities[: len(widths)], axis=0, weights=widths)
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


def _learnt(summary: Summary) -> KnownHeart | None:
    """None if the heart does not show."""
    block, lead = summary
    if lead is not None:
        gain = beats.gain_for(block, lead)
        if beats.has_a_pulse(block, found := beats.in_lead(block, gain * lead)):
            average = _average_beat(block, found)
            return KnownHeart(*average, gain, None) if average else None
    return _from_the_scalp(block) if may_show(block.n_channels, block.setting) else None


def decide(summary: Summary, known: KnownHeart | None) -> Decision:
    (block, ecg), times = summary, summary.block.times
    if (learnt := known or _learnt(summary)) is None:
        return Decision()
    if learnt.weights is not None:
        found = beats.on_the_scalp(block, _scalp_lead(block, learnt.weights))
        found.heights[:] = 1  # the brain is in these heights
    elif ecg is not None:
        found = beats.in_lead(block, learnt.ecg_gain * ecg)
    else:
        return Decision()
    length, slopes = learnt.courses.shape[1], np.gradient(learnt.courses, axis=1)
    courses = np.zeros((len(slopes), times.n_items, times.n_times + length), np.float32)
    for sample, delay, height in zip(*found, strict=True):
        item, at = divmod(sample, times.n_times)
        courses[:, item, at : at + length] += height * (learnt.courses - delay * slopes)
    own = courses[..., learnt.peak : learnt.peak + times.n_times].reshape(len(slopes), -1)
    is_beat = np.zeros(times.size, dtype=bool)
    is_beat[found.samples] = True
    return Decision([Courses(learnt.patterns, own)], is_beat, lesson=lambda: learnt)
