"""Takes a channel of codes to another rate without losing a short one."""

import numpy as np

from eegsieve.io.source import CodeRuns
from eegsieve.methods.filters.resampling import Ratio

_MOST_DELAY = 2  # new samples by which a trigger may be moved so that it is not lost


def held_codes(codes: CodeRuns, ratio: Ratio, n_out: int) -> tuple[np.ndarray, bool]:
    """A trigger channel at the new rate, and whether each of its runs is still there."""
    starts = np.round(codes.starts * ratio.up / ratio.down + 1e-9).astype(int).clip(max=n_out - 1)
    order = np.arange(len(starts))
    apart = np.maximum.accumulate(starts - order) + order
    is_whole = (apart - starts).max() <= _MOST_DELAY and apart[-1] < n_out
    if is_whole or len(starts) > n_out:
        return codes.codes.repeat(np.diff(apart if is_whole else starts, append=n_out)), is_whole
    held = codes.codes.repeat(np.diff(starts, append=n_out))
    held[starts[codes.codes != 0]] = codes.codes[codes.codes != 0]
    return held, False
