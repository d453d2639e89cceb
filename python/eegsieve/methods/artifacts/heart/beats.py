"""Finds the heart's beats, in an ECG or else in the EEG."""

from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import middle_span
from eegsieve.methods.artifacts.algebra import LOADING, strongest
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import TINY, ranked, spread

BAND = (8.0, 35.0)  # Hz, in which the QRS complex stands out best
SLOWEST, _QUICKEST = 1.6, 0.3  # seconds from beat to beat
REFRACTORY = 0.25  # seconds
SOONEST = 0.62  # of the usual interval
_FEWEST_FOR_A_PACE = 8
_PACE_QUANTILE = 0.6  # false peaks shorten more intervals than misses lengthen
HEIGHTS = (0.55, 2.0)  # of a beat, as shares of the usual one's
_LEAST_PEAK = 3.5  # of the usual beat over the lead's usual amplitude; noise reaches 3

_SEARCH_SECONDS = 40.0
_SEARCH_RATE = 100.0  # Hz, at least
_N_DIRECTIONS = 16  # the strongest. A field that spans the head lies within them
_N_STARTS = 6  # of these, each with either sign
_N_STEPS = 5

# The sinus node changes its pace by a few percent from beat to beat, and never pauses.
_MOST_CHANGE = 0.12  # of an interval
_LEAST_STEADY = 0.7  # of the time


class Beats(NamedTuple):
    samples: np.ndarray
    delays: np.ndarray  # of each true peak after its sample
    heights: np.ndarray  # as shares of the usual one


def in_band(block: Block, x: np.ndarray, every: int = 1) -> np.ndarray:
    low, high = BAND
    return block.filtered(block.filtered(x, high, "lowpass", every=every), low, "highpass", every)


def _frames(x: np.ndarray, size: int) -> np.ndarray:
    return x[..., : x.shape[-1] // size * size].reshape(*x.shape[:-1], -1, size)


def gain_for(block: Block, lead: np.ndarray) -> float:
    """What turns the usual beat upright and to a height of 1. It is 0 if none stands out."""
    lead = lead if block.normal is None else lead[block.normal]
    frames = _frames(lead, round(SLOWEST * block.sfreq))
    height = max(np.median(frames.max(axis=1)), np.median(frames.min(axis=1)), key=abs)
    return float(1 / height) if abs(height) > _LEAST_PEAK * spread(lead) else 0.0


def in_lead(block: Block, lead: np.ndarray, apart: float = REFRACTORY) -> Beats:
    """In `lead` the usual beat has a height of 1. Beats are so many seconds `apart` at least."""
    low, high = HEIGHTS
    is_high = (lead > low) & ~block.ignored
    is_high.reshape(block.times.n_items, -1)[:, [0, -1]] = False
    at = block.times.summits(lead, apart, is_high)
    at = at[lead[at] < high]
    before, top, after = lead[at - 1], lead[at], lead[at + 1]
    delays = (after - before) / (2 * (2 * top - before - after) + TINY)
    return Beats(at, delays, top + (after - before) * delays / 4)


def on_the_scalp(block: Block, lead: np.ndarray) -> Beats:
    """There the brain makes such peaks too, so the lesser ones between the beats are left."""
    first = in_lead(block, lead)
    if block.is_trial or len(first.samples) < _FEWEST_FOR_A_PACE:
        return first
    pace = np.quantile(np.diff(first.samples), _PACE_QUANTILE) / block.sfreq
    return in_lead(block, lead, max(SOONEST * min(pace, SLOWEST), REFRACTORY))


def has_a_pulse(block: Block, beats: Beats) -> bool:
    intervals = np.diff(beats.samples) / block.sfreq
    return bool(intervals.size and _QUICKEST < np.median(intervals) < SLOWEST)


def is_steady(block: Block, beats: Beats) -> bool:
    intervals = np.diff(beats.samples)
    is_even = abs(np.diff(intervals)) < _MOST_CHANGE * intervals[1:]
    return bool(intervals[1:][is_even].sum() > _LEAST_STEADY * np.count_nonzero(~block.ignored))


def most_peaked(block: Block, covariance: np.ndarray) -> np.ndarray | None:
    """The weights for the channels that best show a peak in every second, if any do.

    `covariance` is that of the band. Whitened, the best weights are the mean field at the peaks.
    So peaks and weights sharpen each other in turn.
    """
    variances, directions = strongest(covariance, -np.inf, _N_DIRECTIONS)
    sizes = np.sqrt(variances.clip(0) + LOADING * covariance.diagonal().mean() + TINY)
    whiten = (directions / sizes).T
    every = max(int(block.sfreq / _SEARCH_RATE), 1)
    x, count = block.x, round(_SEARCH_SECONDS * block.sfreq)
    if block.ignored.any():
        x = x.T[np.flatnonzero(~block.ignored)[:count]].T
    white = in_band(block, block.mixed(whiten, x[:, middle_span(x.shape[1], count)]), every)
    size = round(block.sfreq / every)
    firsts = size * np.arange(white.shape[1] // size)
    starts = np.eye(len(white), dtype=np.float32)[:_N_STARTS]
    weights = np.vstack([starts, -starts])
    for _ in range(_N_STEPS):
        fields = white.T[firsts + _frames(weights @ white, size).argmax(axis=2)]
        # Every peak counts alike, so that no single artifact sets the weights.
        weights = ((np.vecdot(fields, fields)[:, None] + TINY) ** -0.5 @ fields)[:, 0]
        weights /= np.linalg.norm(weights, axis=1, keepdims=True) + TINY
    leads = weights @ white
    tops = ranked(_frames(leads, size).max(axis=2), 1 / 2) / spread(leads)
    return weights[tops.argmax()] @ whiten if tops.max() > _LEAST_PEAK else None
