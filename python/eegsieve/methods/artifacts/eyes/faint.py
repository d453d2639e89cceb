"""Finds the lesser blinks by their likeness to the clear ones, far from the forehead."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegsieve.methods.artifacts.algebra import roots
from eegsieve.methods.artifacts.eyes.evidence import BLINK_SECONDS
from eegsieve.methods.artifacts.eyes.lookalikes import AWAKE_SECONDS
from eegsieve.methods.artifacts.eyes.scene import HINT
from eegsieve.methods.artifacts.masks import Times, spread

WORTHWHILE = 3.0  # times a channel's usual amplitude, that it must reach in one
_LEAST_MATCH = 3.2  # times the usual one
_LEAST_SIZE = 0.35  # of the clear blinks'


def with_lesser_blinks(course: np.ndarray, during: np.ndarray, times: Times) -> np.ndarray:
    """`during` has the clear ones. Their average is the template of a matched filter."""
    reach = times.samples(BLINK_SECONDS)
    peaks = times.summits(abs(course), 2 * BLINK_SECONDS, during & (abs(course) > HINT))
    if not peaks.size:
        return during
    windows = sliding_window_view(np.pad(course, reach), 2 * reach + 1)
    template, quiet = windows[peaks].mean(axis=0), windows[~during]
    whiten = roots(quiet.T @ quiet)[0]
    weights = whiten @ template @ whiten
    sizes = windows @ weights / (template @ weights)
    is_like = sizes > max(_LEAST_MATCH * spread(sizes), _LEAST_SIZE)
    is_blink = np.zeros_like(during)
    is_like &= times.widened(during, AWAKE_SECONDS)
    is_blink[times.summits(sizes, BLINK_SECONDS, is_like)] = True
    return during | times.widened(is_blink, BLINK_SECONDS)
