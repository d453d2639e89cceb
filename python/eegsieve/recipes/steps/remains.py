"""The large artifacts that a recipe's result still has."""

from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recording.events import Event

LABEL = "remaining/large"

Limits = tuple[float, float, float]  # a ratio to the usual range, and its floor and ceiling in uV
USUAL_LIMITS = 5.0, 150.0, 600.0


class Remains(NamedTuple):
    sizes: np.ndarray  # (n_channels, n_windows): each range as a multiple of that channel's limit
    good: np.ndarray  # the channels that count
    share: float  # of the time
    events: list[Event]


def find_remains(job: Cleaned, rule: Limits) -> Remains:
    """A channel's usual range is its median one, or the median channel's if that is larger."""
    ratio, floor, ceiling = rule
    scores, n_times = job.scores, job.source.n_times
    assert scores is not None, "the engine was not asked for scores"
    good = ~np.isin(job.source.ch_names, job.bads)
    ranges = (scores.highs - scores.lows).clip(0)  # 0 where nothing was recorded
    ordered = np.sort(ranges, axis=1)
    n_empty = np.count_nonzero(ranges.max(axis=0) == 0)
    usual = ordered[:, min((ranges.shape[1] + n_empty) // 2, ranges.shape[1] - 1)]
    typical = np.sort(usual[good])[np.count_nonzero(good) // 2] if good.any() else 0
    # A bad channel's own usual range would hide that it is bad.
    limits = ratio * np.maximum(usual * good, typical)
    sizes = ranges / limits.clip(floor, ceiling)[:, None]
    is_large = sizes[good].max(axis=0, initial=0) > 1
    spans = (runs(is_large) * scores.window).clip(max=n_times) / scores.sfreq
    events = [Event(begin, end - begin, LABEL) for begin, end in spans.tolist()]
    share = sum(event.duration for event in events) * scores.sfreq / n_times
    return Remains(sizes, good, min(share, 1.0), events)
