"""A 3-D array of trials, whose axes come in every order."""

from collections.abc import Sequence

import numpy as np

from eegsieve.io.source import Source

_MOST_PROBED = 24  # along the two axes in question
_CLEARLY = 1.5  # times the other's likeness


def _likeness(x: np.ndarray) -> float:
    """The mean correlation between neighbours along the first axis, of (n, m, n_times)."""
    steps = np.diff(np.nan_to_num(x[:_MOST_PROBED, :_MOST_PROBED].astype(float)))
    steps /= np.linalg.norm(steps, axis=2, keepdims=True).clip(1e-300)
    return float(abs((steps[1:] * steps[:-1]).sum(axis=2).mean(axis=1)).mean())


def _axes(x: np.ndarray, n_channels: int | None, n_trials: Sequence[int]) -> tuple[int, int, int]:
    """Those of the channels, the trials and time.

    Time is the longest that no list of names or labels claims. Of the other two, the channels are
    those that resemble each other at the same moment, as trials do not.
    """
    by_length = sorted(
        range(3), key=lambda axis: (x.shape[axis] in (n_channels, *n_trials), -x.shape[axis])
    )
    time = by_length[0]
    first, second = sorted(by_length[1:])
    sizes = x.shape[first], x.shape[second]
    if sizes.count(n_channels or 0) == 1:
        is_first = sizes[0] == n_channels
    elif (sizes[0] in n_trials) != (sizes[1] in n_trials):
        is_first = sizes[1] in n_trials
    else:
        along = [_likeness(x.transpose(*pair, time)) for pair in ((first, second), (second, first))]
        if max(along) < _CLEARLY * min(along):
            raise ValueError(
                f"In its array of shape {x.shape} it is ambiguous which are the channels and which "
                "the trials. Name the channels with ch_names= (--ch-names)."
            )
        is_first = along[0] > along[1]
    return (first, second, time) if is_first else (second, first, time)


def from_trials(x: np.ndarray, n_channels: int | None, n_trials: Sequence[int]) -> Source:
    """The trials end to end, with a gap between each two."""
    ordered = x.transpose(_axes(x, n_channels, n_trials))
    height, count, length = ordered.shape
    note = (
        f"Its array of shape {x.shape} was taken as {count} trials of {height} channels and "
        f"{length} samples, which were laid end to end."
    )
    rows = np.array(ordered, dtype=float, order="C").reshape(height, -1)
    gaps = list(range(length, count * length, length))
    return Source(rows, unit_stated=False, gaps=gaps, notes=[note])
