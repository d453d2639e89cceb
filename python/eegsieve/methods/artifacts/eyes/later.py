"""Finds the episodes of the eyes' sources that a calibration has taught.

That the eyes once made a pattern proves nothing now, in another state of the brain. So each
deflection is judged, and those around it take the place of the whole search.
"""

import numpy as np

from eegsieve.methods.artifacts.block import DENSE
from eegsieve.methods.artifacts.eyes import lookalikes
from eegsieve.methods.artifacts.eyes.evidence import WAVE_SECONDS, Deflections, Evidence
from eegsieve.methods.artifacts.eyes.lookalikes import AWAKE_SECONDS, LEAST_PEER, SHORTEST_PAUSE
from eegsieve.methods.artifacts.eyes.scene import HINT, ONSET, KnownEyes, Outcome, Scene
from eegsieve.methods.artifacts.masks import Times

_FEWEST_PERIODIC = 7
_MOSTLY_BLINKS = 0.8  # some people blink as evenly
_MOST_JITTER = 0.5  # the range of the middle half of the intervals, over their median
MOST_UNLIKE = 0.25  # of a field's power, that a calibration's pattern may leave unexplained
BRAIN_POWER = 2.0  # times the usual, that the brain may add to that
MOST_UNMATCHED = 0.13  # of its whitened power; on 19 channels slow waves leave a third
_LEAST_IN_A_FLANK = 0.2  # of a trial's whitened power; the waking brain puts under a tenth there


def _unexplained(pattern: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each field's power, and all of it."""
    power = np.square(fields).sum(axis=0)
    return power - np.square(pattern @ fields) / (pattern @ pattern), power


def _stand_alone(found: Deflections, distances: np.ndarray) -> np.ndarray:
    sizes = abs(found.fields.front)
    is_peer = (distances <= SHORTEST_PAUSE) & (sizes > LEAST_PEER * sizes[:, None])
    return np.count_nonzero(is_peer, axis=1) <= 1


def _are_periodic(found: Deflections, counted: np.ndarray, sfreq: float) -> bool:
    """Whether the larger ones in the mask come quickly and evenly, and few look like blinks."""
    sizes = abs(found.fields.front)
    larger = counted & (sizes > LEAST_PEER * np.median(sizes[counted]))
    times = found.peaks[larger] / sfreq
    if len(times) < _FEWEST_PERIODIC or found.shapes.is_blink[larger].mean() > _MOSTLY_BLINKS:
        return False
    low, usual, high = np.percentile(np.diff(times), [25, 50, 75])
    return bool(usual < SHORTEST_PAUSE and high - low < _MOST_JITTER * usual)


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


def _chosen(found: Deflections, pattern: np.ndarray, known: KnownEyes, times: Times) -> np.ndarray:
    distances = times.distances(found.peaks)
    wary, company = _warily(found, pattern, known, distances), distances <= AWAKE_SECONDS
    is_by_brain_wave = ((distances <= WAVE_SECONDS) & ~found.fields.is_possible).any(axis=1)
    chosen = found.of_source(False, is_by_brain_wave) | wary.evident()
    chosen &= wary.are_convincing(company)
    for index in np.flatnonzero(chosen & (company.sum(axis=1) >= _FEWEST_PERIODIC)):
        chosen[index] = not _are_periodic(found, company[index], times.sfreq)
    return chosen


def _flanks(scene: Scene, known: KnownEyes) -> np.ndarray:
    """The trials that lie on the flank of a blink, which a filter has spread before they were cut.

    They have no deflection to judge. But the eyes' pattern holds much of their slowest part, and
    all other directions hold no more than is usual.
    """
    mixed, times = scene.block.mixed, scene.times
    white = mixed(known.whiten, scene.views[1].x - scene.views[0].x).T.reshape(
        times.n_items, times.n_times, -1
    )
    white -= white.mean(axis=1, keepdims=True)
    field = known.whiten @ known.patterns[:, 0]
    own = np.square(white @ field).mean(axis=1) / (field @ field)
    whole = np.einsum("itc,itc->i", white, white) / times.n_times
    return (own > _LEAST_IN_A_FLANK * whole) & (whole - own < len(field))


def judged(scene: Scene, known: KnownEyes) -> Outcome:
    evidence = Evidence(scene, known.usual, known.usual_checks, known.are_positive, known.are_faint)
    during, suspects = np.zeros(scene.times.size, dtype=bool), np.zeros(0, dtype=int)
    spared = during.copy()
    for index, detector in enumerate(known.detectors):
        scores = scene.project(detector)
        if (large := scene.episodes(scores, ONSET)).any():
            # The lesser waves of a rhythm must be seen too, or the greater seem to stand alone.
            found = evidence.weigh(scores, scene.episodes(scores, HINT), detector[0])
            is_brains = found.shapes.is_spike
            if not scene.block.is_dense:
                is_brains = is_brains | lookalikes.discharges(
                    found, scene.times, not known.are_positive
                )
            # Nor do the discharges vouch for a wave among them.
            found = found._replace(shapes=found.shapes._replace(is_spike=is_brains))
            chosen = _chosen(found, known.patterns[:, index], known, scene.times)
            # An episode loses all sources, so a later one must not bring in what this one spares.
            during |= large & evidence.extent(found, chosen) & ~spared
            spared |= large & evidence.extent(found, is_brains)
            suspects = suspects if index else found.peaks[large[found.peaks]]
    if during.any():
        during = scene.without_misfits(during, known.patterns, known.whiten, known.without_eyes)
    if scene.block.is_trial and scene.block.is_dense:
        is_calm = scene.times.counts(suspects) == 0
        during |= (is_calm & _flanks(scene, known)).repeat(scene.times.n_times)
    return Outcome(known, during, suspects)
