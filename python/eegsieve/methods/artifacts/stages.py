"""The stages across the channels, in their order. `clean` and `fit` take the same way through.

Each stage has `measure(block)`, which passes over the samples and gives a summary, and
`decide(summary, known)`. Unless a calibration has taught what is `known`, it learns that from the
block itself. A source is subtracted only if its field, its spectrum and its course all allow the
artifact.
"""

from collections.abc import Collection
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve._base.masks import segments_at
from eegsieve.methods.artifacts import eyes, heart, muscle, pops, tension
from eegsieve.methods.artifacts.block import Block, Decision, Setting
from eegsieve.methods.artifacts.eyes import KnownEyes
from eegsieve.methods.artifacts.heart import KnownHeart
from eegsieve.methods.artifacts.masks import ENOUGH_SAMPLES
from eegsieve.methods.artifacts.muscle import KnownMuscle
from eegsieve.methods.artifacts.pops import KnownPops
from eegsieve.methods.artifacts.tension import KnownTension

STAGES: dict[str, ModuleType] = {
    "pops": pops,
    "muscle": muscle,
    "eyes": eyes,
    "tension": tension,
    "heart": heart,
}
TITLES = {
    "pops": "Electrode pops",
    "muscle": "Muscle bursts",
    "eyes": "Blinks and eye movements",
    "tension": "Tense muscles",
    "heart": "Heartbeats",
}
NOT_IN_THE_SKULL = {
    "pops": "within the skull a discharge may show at one contact alone",
    "muscle": "within the skull fast activity is the brain's",
    "eyes": "intracranial contacts do not show where the eyes are",
    "tension": "within the skull fast activity is the brain's",
}
_MOST_FROZEN = 0.25  # of the time, that all channels may stand still, as in zero-filled dropouts


@dataclass(frozen=True, eq=False)
class Known:
    """What a calibration has taught. A kind of artifact that it lacked is None."""

    unit: float
    pops: KnownPops | None = None
    muscle: KnownMuscle | None = None
    eyes: KnownEyes | None = None
    tension: KnownTension | None = None
    heart: KnownHeart | None = None


def remove(block: Block, stages: Collection[str], known: Known | None) -> dict[str, Decision]:
    """Changes the block. Each stage sees what the earlier ones leave."""
    decisions = {}
    for name, stage in STAGES.items():
        if name in stages:
            decisions[name] = stage.decide(stage.measure(block), getattr(known, name, None))
            for removal in decisions[name].removals:
                block.subtract(removal)
    return decisions


def learn(block: Block, stages: Collection[str]) -> Known:
    decisions = remove(block, stages, None)
    return Known(block.unit, **{name: each.lesson() for name, each in decisions.items()})


def frozen_share(x: Any, counted: np.ndarray, normal: np.ndarray | None) -> float:
    """Of evenly spread moments, those at which all the rows in the mask keep their value."""
    starts = np.arange(0, x.shape[1] - 3, max(2, x.shape[1] // ENOUGH_SAMPLES))
    starts = starts if normal is None else starts[normal[starts]]
    still, rows = starts, np.flatnonzero(counted)
    for some in np.split(rows, [1]):  # one channel is enough to rule most moments out
        if still.size and some.size:
            moments = segments_at(x, still.tolist(), 4, some)
            still = still[(moments[..., :1] == moments).all(axis=(0, 2))]
    return len(still) / max(len(starts), 1)


def obstacles(
    shape: tuple[int, int], sfreq: float, frozen: float, setting: Setting
) -> dict[str, tuple[str, bool]]:
    """Why each stage that is unsafe on such data is so, and whether all such recordings are.

    `shape` counts the normal samples.
    """
    n_channels, n_times = shape
    if n_times < SHORTEST_TO_LEARN * sfreq:
        why = f"that needs at least {SHORTEST_TO_LEARN:g} s without a gap"
        return dict.fromkeys(TITLES, (why, False))
    if frozen > _MOST_FROZEN:
        return dict.fromkeys(TITLES, ("too much of it is flat to learn what is normal", False))
    found = {}
    if n_channels < pops.FEWEST_CHANNELS:
        found["pops"] = "with so few channels they cannot be told from epileptic spikes", True
    if not len(setting.sites.leads):
        remedy = "give 10-20 names (ch_names=, --ch-names) or a montage (montage=, --montage)"
        found["eyes"] = f"no channel is known to be frontal; {remedy}", n_channels < 2
    if n_channels < tension.FEWEST_CHANNELS:
        found["tension"] = f"that needs {tension.FEWEST_CHANNELS} channels", True
    if not len(setting.ecg) and not heart.may_show(n_channels, setting):
        why = f"that needs an ECG, or {heart.FEWEST_CHANNELS} channels on the scalp"
        found["heart"] = why, True
    for stage in ("muscle", "tension", "heart"):
        if sfreq < (lowest := STAGES[stage].LOWEST_RATE):
            found[stage] = f"that needs a rate of at least {lowest:g} Hz", True
    if not setting.is_scalp:
        found |= {stage: (why, True) for stage, why in NOT_IN_THE_SKULL.items()}
    return found
