"""The stages that mix the channels, and those that keep a fault in one from the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegsieve.methods.artifacts.block import DENSE
from eegsieve.methods.artifacts.wild import LONGEST_WILD
from eegsieve.methods.live.forms import Form, widened

_MAINS_PERIODS = np.arange(1, 6) / 10  # seconds; each holds whole cycles of 50 and 60 Hz
_SEGMENT_SECONDS, _MOST_SEGMENTS = 2.0, 30
_MEAN_PER_SD, _PEAK_PER_SD = 0.8, 5.0  # of a normal variable's magnitude
_LOADING = 1e-2  # of each channel's variance

# In multiples of a channel's usual deviation from its level, or of its usual step. The smaller
# limits hold only if no other channel joins in.
_DEVIATION_ALONE, _STEP_ALONE, _GROSS = 25.0, 15.0, 150.0
_STILL_DEVIATION, _STILL_STEP = 0.02, 0.25
_CHANNELS_PER_FAULT = 4  # with more faults, the whole recording has one


@dataclass(frozen=True, eq=False)
class UsualChannels:
    """Of a calibration, before any step."""

    deviations: np.ndarray  # from the level
    steps: np.ndarray  # from sample to sample
    correlations: np.ndarray | None  # if the recipe mixes the channels


def _usual_size(segments: np.ndarray) -> np.ndarray:
    """The SD in a usual segment, or more if that has peaks, as an ECG or a patient's EEG does."""
    sizes = abs(segments)
    spreads = np.maximum(sizes.mean(axis=2) / _MEAN_PER_SD, sizes.max(axis=2) / _PEAK_PER_SD)
    return np.median(spreads, axis=1)


def usual_in(runs: Sequence[np.ndarray], sfreq: float, is_across: bool) -> UsualChannels | None:
    """None if the runs have no steps."""
    size = min(max(round(_SEGMENT_SECONDS * sfreq), 2), max(run.shape[1] for run in runs))
    if size < 2:
        return None
    parts = [run[:, t : t + size] for run in runs for t in range(0, run.shape[1] - size + 1, size)]
    segments = np.stack(parts[:: len(parts) // _MOST_SEGMENTS + 1], axis=1, dtype=float)
    segments -= segments.mean(axis=2, keepdims=True)
    deviations, steps = _usual_size(segments), _usual_size(np.diff(segments))
    if not is_across:
        return UsualChannels(deviations, steps, None)
    scaled = segments / np.where(deviations > 0, deviations, np.inf)[:, None, None]
    # No segment outweighs a usual one, so that no single artifact sets them.
    scaled /= np.maximum(np.sqrt(np.square(scaled).mean(axis=(0, 2))), 1)[:, None]
    rows = scaled.reshape(len(scaled), -1)
    return UsualChannels(deviations, steps, (rows @ rows.T / rows.shape[1]).astype(np.float32))


def mains_period(sfreq: float) -> int:
    """In samples, the shortest after which the mains repeat as nearly as they can."""
    counts = _MAINS_PERIODS * sfreq
    return max(round(counts[abs(counts - counts.round()).round(2).argmin()]), 1)


def filler(loses_levels: bool, sfreq: float) -> Form:
    numbers = {"period": mains_period(sfreq), "loses_levels": loses_levels, "sfreq": sfreq}
    return Form("filler", numbers)


def _precision(usual: UsualChannels, watched: np.ndarray, width: int) -> np.ndarray:
    assert usual.correlations is not None, "a recipe that mixes the channels has learnt them"
    rows = np.flatnonzero(watched)
    among, sizes = np.ix_(rows, rows), usual.deviations[rows]
    precision = np.zeros((width, width))
    inverse = np.linalg.inv(usual.correlations[among] + _LOADING * np.eye(len(rows)))
    precision[among] = inverse / np.outer(sizes, sizes)
    return precision


def _most_faulty(watched: np.ndarray) -> int:
    count = int(np.count_nonzero(watched))
    return max(count // _CHANNELS_PER_FAULT, count > 1)


def guard(
    usual: UsualChannels,
    good: np.ndarray,
    replaces: bool,
    is_scalp: bool,
    width: int,
    sfreq: float,
) -> Form | None:
    """None if too few channels can be compared."""
    watched = good & (usual.deviations > 0) & (usual.steps > 0)
    if np.count_nonzero(watched) < 2:
        return None

    def sizes_for_limits(sizes: np.ndarray) -> np.ndarray:
        """A quiet channel may do what a usual one does, and one that is not watched anything."""
        floored = np.maximum(sizes, np.median(sizes[watched]))
        return widened(np.where(watched, floored, np.inf), width, np.inf)

    deviations, steps = sizes_for_limits(usual.deviations), sizes_for_limits(usual.steps)
    # With few channels, a wave of the brain may show in one alone.
    alone = 1 if is_scalp and np.count_nonzero(watched) >= DENSE else np.inf
    tolerances = np.minimum(_STILL_DEVIATION * usual.deviations, _STILL_STEP * usual.steps)
    numbers = {
        "sfreq": sfreq,
        "watched": widened(watched, width),
        "tolerances": widened(np.where(watched, tolerances, -1), width, -1),
        "most_faulty": _most_faulty(watched),
        "jumps": _DEVIATION_ALONE * deviations,
        "deviation_alone": _DEVIATION_ALONE * deviations * alone,
        "deviation_gross": _GROSS * deviations,
        "step_alone": _STEP_ALONE * steps * alone,
        "step_gross": _GROSS * steps,
        "precision": _precision(usual, watched, width) if replaces else (),
    }
    return Form("guard", numbers)


def leaps(usual: UsualChannels, good: np.ndarray, width: int, sfreq: float) -> Form:
    """For what the guard leaves, as it is in too many channels at once."""
    limits = np.where(good & (usual.deviations > 0), _GROSS * usual.deviations, np.inf)
    watched = np.isfinite(limits)
    numbers = {
        "sfreq": sfreq,
        "limits": widened(limits, width, np.inf),
        "fewest": _most_faulty(watched) + 1,
        "longest": round(LONGEST_WILD * sfreq),
    }
    return Form("leaps", numbers)


def mixer(targets: np.ndarray, weights: np.ndarray, width: int) -> Form:
    return Form("mixer", {"targets": widened(targets, width), "weights": widened(weights, width)})


def reference(chosen: np.ndarray, targets: np.ndarray, is_median: bool, width: int) -> Form:
    masks = {"chosen": widened(chosen, width), "targets": widened(targets, width)}
    return Form("reference", masks | {"is_median": is_median})
