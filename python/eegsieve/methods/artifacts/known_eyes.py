"""Removes the eyes' sources that a calibration has taught.

That the eyes once made a pattern proves nothing now, in another state of the brain. So each
deflection is judged, and those around it take the place of the whole search.
"""

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts import lookalikes
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.evidence import WAVE_SECONDS, Deflections
from eegsieve.methods.artifacts.eye_scene import (
    ONSET,
    KnownEyes,
    Outcome,
    Scene,
    episodes,
    subtract,
)
from eegsieve.methods.artifacts.lookalikes import LEAST_PEER
from eegsieve.methods.artifacts.masks import widened
from eegsieve.methods.artifacts.sites import DENSE, Sites

_COMPANY_SECONDS = 10.0  # either side of a deflection
_RHYTHM_SECONDS = 2.0  # within which the next wave or discharge comes
_FEWEST_PERIODIC = 7
_MOSTLY_BLINKS = 0.8  # some people blink as evenly
_MOST_JITTER = 0.5  # the range of the middle half of the intervals, over their median
MOST_UNLIKE = 0.25  # of a field's power, that a calibration's pattern may leave unexplained
BRAIN_POWER = 2.0  # times the usual, that the brain may add to that
MOST_UNMATCHED = 0.13  # of its whitened power; on 19 channels slow waves leave a third
_SHUT = 1e-6  # a gate below this is rounding
_CONTEXT_SECONDS = 1.0  # either side of an episode, that the slowest band needs


def _unexplained(pattern: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each field's power, and all of it."""
    power = np.square(fields).sum(axis=0)
    return power - np.square(pattern @ fields) / (pattern @ pattern), power


def _stand_alone(found: Deflections, distances: np.ndarray) -> np.ndarray:
    sizes = abs(found.fields.front)
    is_peer = (distances <= _RHYTHM_SECONDS) & (sizes > LEAST_PEER * sizes[:, None])
    return np.count_nonzero(is_peer, axis=1) <= 1


def _are_periodic(found: Deflections, counted: np.ndarray, sfreq: float) -> bool:
    """Whether the larger ones in the mask come quickly and evenly, and few look like blinks."""
    sizes = abs(found.fields.front)
    larger = counted & (sizes > LEAST_PEER * np.median(sizes[counted]))
    times = found.peaks[larger] / sfreq
    if len(times) < _FEWEST_PERIODIC or found.shapes.is_blink[larger].mean() > _MOSTLY_BLINKS:
        return False
    low, usual, high = np.percentile(np.diff(times), [25, 50, 75])
    return bool(usual < _RHYTHM_SECONDS and high - low < _MOST_JITTER * usual)


def _warily(
    found: Deflections, pattern: np.ndarray, known: KnownEyes, distances: np.ndarray
) -> Deflections:
    """A field counts only if it is like the known one, and if it is no part of a rhythm.

    Rhythms and discharges can have fields that pass for certain, above all with few channels.
    """
    is_dense = len(pattern) >= DENSE
    left, power = _unexplained(pattern, found.scalp)
    is_alike = left < MOST_UNLIKE * power + BRAIN_POWER * (known.usual @ known.usual)
    # Whitened, the brain's usual share counts little, so even a small one can be told.
    left, power = _unexplained(known.whiten @ pattern, known.whiten @ found.scalp)
    is_same = (left < MOST_UNMATCHED * power) & is_dense
    is_no_rhythm = _stand_alone(found, distances) | (found.shapes.is_sudden & is_dense)
    is_certain = is_same | (found.fields.is_certain & is_no_rhythm)
    fields = found.fields._replace(
        is_possible=found.fields.is_possible & is_alike, is_certain=is_certain & is_alike
    )
    return found._replace(fields=fields)


def _chosen(found: Deflections, pattern: np.ndarray, known: KnownEyes, sfreq: float) -> np.ndarray:
    distances = abs(found.peaks[:, None] - found.peaks) / sfreq
    wary = _warily(found, pattern, known, distances)
    is_in_company = [
        wary.are_convincing(near) and not _are_periodic(found, near, sfreq)
        for near in distances <= _COMPANY_SECONDS
    ]
    is_by_brain_wave = ((distances <= WAVE_SECONDS) & ~found.fields.is_possible).any(axis=1)
    return (found.of_source(False, is_by_brain_wave) | wary.evident()) & is_in_company


def remove(
    block: Block, sites: Sites, eog: np.ndarray, known: KnownEyes, is_sparse: bool
) -> Outcome:
    scene = Scene(block, sites, eog, known)
    during = np.zeros(scene.views[0].x.shape[1], dtype=bool)
    suspects = np.zeros(0, dtype=int)
    for index, detector in enumerate(known.detectors):
        scores = scene.project(detector)
        if (large := episodes(scores, scene.sfreq, ONSET)).any():
            found = scene.evidence.weigh(scores, large)
            chosen = _chosen(found, known.patterns[:, index], known, scene.sfreq)
            if is_sparse:
                heights = abs(scores[:, found.peaks]).max(axis=0)
                chosen &= ~lookalikes.discharges(
                    found, heights, scene.sfreq, not known.are_positive
                )
            during |= large & scene.evidence.extent(found, chosen)
            suspects = suspects if index else found.peaks
    if during.any():
        during = scene.without_misfits(during, known.patterns, known.whiten, known.without_eyes)
        gates = scene.gates(block, during)
        is_open = widened(gates[0, 0] > _SHUT, _CONTEXT_SECONDS * block.sfreq)
        for begin, end in runs(is_open).tolist():
            subtract(block, slice(begin, end), known, gates)
    n_doubtful = int(np.count_nonzero(~during[suspects]))
    return Outcome(during.repeat(scene.step)[: block.n_times], n_doubtful)
