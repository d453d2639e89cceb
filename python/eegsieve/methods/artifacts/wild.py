"""Wild samples, as a lost packet or a spark makes them. Each would spread through every filter.

No wave of the brain leaps far beyond all that is near it at once, and back at once. Even a spike
takes 12 ms each way.
"""

from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.moments import Moments

LABEL, TOO_LARGE = "removed/wild", "too large"

_FRAME_SECONDS, _FEWEST_FRAMES = 0.2, 5
_N_USUAL = 100  # frames, whose median step is the usual one
_LEAP = 8.0  # times the range and the steps around it
_GROSS = 100.0  # times that range, from which a step is wild however it rises
_SLOWEST_SECONDS, _SLOWEST_SAMPLES = 0.006, 1.3  # of a leap: its height over its largest step
LONGEST_WILD = 0.5  # seconds; what stands still for longer is a dropout
_OUTSIDE = 0.1  # of the samples, on either side of that range, so that other wild ones do not count
_BEYOND_SINGLE = 1e9  # times the usual step; beside it, single precision would keep nothing


class Fault(NamedTuple):
    row: int
    begin: int
    end: int
    label: str


def bridge(row: np.ndarray, begin: int, end: int) -> None:
    """A straight line from one side to the other, since a step would ring in the filters."""
    sides = [row[at] for at in (begin - 1, end) if 0 <= at < len(row)] or [0]
    row[begin:end] = np.linspace(sides[0], sides[-1], end - begin + 2)[1:-1]


def _wild_near(x: np.ndarray, frame: slice, sfreq: float, usual: float) -> np.ndarray:
    """The mask of the wild samples from just before the frame on."""
    reach, calm = (max(round(each * sfreq), 2) for each in (LONGEST_WILD, _FRAME_SECONDS / 2))
    first, last = max(frame.start - 1, 0), min(frame.stop + reach + 1, len(x))
    before, after = x[max(first - reach, 0) : first], x[last : last + reach]
    around = np.sort(np.concatenate([before, after]) if len(before) + len(after) >= reach else x)
    n_outside = int(_OUTSIDE * len(around))
    low, high = float(around[n_outside]), float(around[-1 - n_outside])
    size, near = max(high - low, usual), x[first:last].astype(float) - (low + high) / 2
    steps = np.diff(near, prepend=near[0] * (first > 0), append=near[-1] * (last < len(x)))
    is_wild, slowest = abs(near) > 2 * size, max(_SLOWEST_SECONDS * sfreq, _SLOWEST_SAMPLES)
    for begin, end in runs(is_wild).tolist():
        height, own = abs(near[begin:end]).max(), steps[begin : end + 1]
        leap = min(own.max(), -own.min())
        beside = np.r_[steps[max(begin - calm, 0) : begin], steps[end + 1 : end + 1 + calm], 0]
        is_leap = height > _LEAP * max(size, abs(beside).max()) and leap * slowest > height
        is_wild[begin:end] = end - begin <= reach and (is_leap or leap > _GROSS * size)
    return is_wild


def _suspects(steps: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The rows and frames whose largest step stands out, with a calm frame soon on either side."""
    rows, frames = np.nonzero(steps > _LEAP * usual[:, None])
    near = frames[:, None] + np.arange(-_FEWEST_FRAMES + 1, _FEWEST_FRAMES)
    inside = near.clip(0, steps.shape[1] - 1)
    is_calm = (near != inside) | (_LEAP * steps[rows[:, None], inside] < steps[rows, frames, None])
    is_brief = is_calm[:, :_FEWEST_FRAMES].any(axis=1) & is_calm[:, _FEWEST_FRAMES:].any(axis=1)
    return np.column_stack([rows, frames])[is_brief]


def mended(kernels: Moments, x: np.ndarray, sfreq: float) -> tuple[np.ndarray, list[Fault]]:
    """With a straight line across each wild stretch. It is `x` itself if it has none.

    If what is left is too large to compute with, the last fault says where.
    """
    size = max(min(round(_FRAME_SECONDS * sfreq), x.shape[1] // _FEWEST_FRAMES), 1)
    steps = kernels.frame_steps(x, size)
    usual = np.sort(steps[:, :: steps.shape[1] // _N_USUAL + 1])
    usual = usual[:, (usual.shape[1] - 1) // 2].copy()
    if (is_still := usual == 0).any():
        usual[is_still] = np.where(steps[is_still] > 0, steps[is_still], np.inf).min(axis=1)
    y, faults = x, []
    for row, frame in _suspects(steps, usual).tolist():
        stop = x.shape[1] if frame + 1 == steps.shape[1] else (frame + 1) * size
        is_wild = _wild_near(y[row], slice(frame * size, stop), sfreq, usual[row])
        for begin, end in (max(frame * size - 1, 0) + runs(is_wild)).tolist():
            y = x.copy() if y is x else y
            bridge(y[row], begin, end)
            faults.append(Fault(row, begin, end, LABEL))
    steps = kernels.frame_steps(y, size) if faults else steps
    for row, frame in np.argwhere(steps > _BEYOND_SINGLE * usual[:, None])[:1].tolist():
        faults.append(Fault(row, frame * size, (frame + 1) * size, TOO_LARGE))
    return y, faults
