"""What a method is as a stage of a stream."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

NOMINAL_RATE = 250.0  # Hz, of a signal that states none


class NoLiveForm(ValueError):
    """Its text gives the reason, and goes on from "... cannot run live, as"."""


class Form(NamedTuple):
    kind: str  # of the stage in C++, which says what numbers it takes; empty for a mere note
    numbers: Mapping[str, Any]
    delay: float = 0  # in samples of its input
    note: str = ""  # how it differs from the method on a finished signal
    make: Callable[[], Any] | None = None  # in place of those, a stage in Python


def require_delay(needed: float, allowed: float, sfreq: float) -> None:
    if needed > allowed:
        raise NoLiveForm(f"it needs a delay of {needed / sfreq:.3g} s or more. Raise max_delay")


def widened(x: np.ndarray, width: int, fill: float = 0) -> np.ndarray:
    """With `width` channels along the last axis, since an ECG may travel beside the EEG."""
    padding = [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])]
    return np.pad(x, padding, constant_values=fill)


def taps_of(gains: np.ndarray, reach: int) -> np.ndarray:
    """The zero-phase filter with these gains from 0 Hz to half the rate, cut to its reach."""
    response = np.fft.irfft(gains)
    return np.concatenate([response[..., reach:0:-1], response[..., : reach + 1]], axis=-1)
