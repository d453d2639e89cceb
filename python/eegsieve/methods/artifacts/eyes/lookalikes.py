"""Discharges and slow waves that pass for the eyes on few channels, but for their company."""

from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegsieve.methods.artifacts.eyes.evidence import Deflections
from eegsieve.methods.artifacts.masks import Times

LEAST_PEER = 0.5  # of the size of others, for a deflection to count as one of them

# People blink 5 to 30 times a minute, unevenly and with pauses. Discharges come in trains.
SHORTEST_PAUSE = 2.2  # seconds; the next wave or discharge of a rhythm comes sooner
# A slower train counts if it is even: the middle half of its intervals spans this share of their
# median. Each pair is for deflections that are positive at the front, and for negative ones.
_MOST_JITTER = 0.15, 0.25
_SLOWEST = 2.0, 4.0  # seconds between them
_TRAIN = 16  # intervals
_SHORTEST_TRAIN = 8  # if the block has no more

# The cornea is positive, and the brain's sharp waves are negative. An amplifier may invert, so
# negative deflections can be blinks, but only if they tower over the background.
_MOSTLY_NEGATIVE = 2 / 3
_TOWERING = 7.5  # times the usual amplitude

AWAKE_SECONDS = 10.0  # either side of a blink


def _in_trains(times: np.ndarray, are_negative: bool) -> np.ndarray:
    if len(times) <= _SHORTEST_TRAIN:
        return np.zeros(len(times), dtype=bool)
    trains = np.sort(sliding_window_view(np.diff(times), min(_TRAIN, len(times) - 1)))
    length = trains.shape[1]
    low, usual, high = (trains[:, quarter * length // 4] for quarter in (1, 2, 3))
    is_even = (usual < _SLOWEST[are_negative]) & (high - low < _MOST_JITTER[are_negative] * usual)
    is_restless = (trains[:, -1] < SHORTEST_PAUSE) & (length == _TRAIN)
    return np.convolve(is_even | is_restless, np.ones(length + 1)) > 0


def discharges(found: Deflections, times: Times, may_invert: bool = True) -> np.ndarray:
    """The mask of those that may well be epileptic."""
    fields, items = found.fields, found.peaks // times.n_times
    is_negative, is_suspect = fields.front < 0, np.zeros(len(items), dtype=bool)
    for own in np.split(np.arange(len(items)), np.flatnonzero(np.diff(items)) + 1):
        heights = found.heights[own]
        larger = own[heights > LEAST_PEER * median(heights.tolist())]
        are_negative = bool(is_negative[larger].sum() > _MOSTLY_NEGATIVE * len(larger))
        is_suspect[larger] = _in_trains(found.peaks[larger] / times.sfreq, are_negative)
        if are_negative and not (may_invert and median(found.heights[larger]) >= _TOWERING):
            is_suspect[own] |= (is_negative & ~fields.is_sideways)[own]
    return is_suspect & ~found.eog_confirms


def slow_waves(found: Deflections, sfreq: float) -> np.ndarray:
    """The mask of those that have a slow wave's course, where no blink shows a waking person."""
    fields, shapes = found.fields, found.shapes
    is_plain = fields.is_certain & shapes.is_sudden & (found.heights > _TOWERING)  # as in a flutter
    blinks = found.peaks[(shapes.is_blink & fields.is_possible) | is_plain]
    is_awake = (abs(found.peaks[:, None] - blinks) < AWAKE_SECONDS * sfreq).any(axis=1)
    is_wave = shapes.is_half_a_wave | ~shapes.is_sudden
    return is_wave & ~is_awake & ~fields.is_sideways & ~found.eog_confirms
