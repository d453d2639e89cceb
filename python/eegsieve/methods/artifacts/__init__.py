"""The artifact remover of the `auto` recipe; docs/artifacts.md explains it.

These functions see one block of a recording. The engine takes them through all.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from eegsieve.methods.artifacts import eyes, known_eyes, muscle, pops
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.eye_scene import KnownEyes
from eegsieve.methods.artifacts.muscle import KnownMuscle
from eegsieve.methods.artifacts.pops import KnownPops
from eegsieve.methods.artifacts.sites import Sites

SHORTEST = 8.0  # seconds from which to learn what is normal
TITLES = {"pops": "Electrode pops", "muscle": "Muscle bursts", "eyes": "Blinks and eye movements"}
_MOST_FROZEN = 0.25  # of the time, that all channels may stand still, as in zero-filled dropouts
_N_MOMENTS = 500  # they give that share to about 2%


def stands_still(x: np.ndarray, counted: np.ndarray, normal: np.ndarray | None) -> np.ndarray:
    """At evenly spread moments, whether all the rows in the mask `counted` keep their value."""
    step = max(2, x.shape[1] // _N_MOMENTS)
    here = x[:, :-3:step]
    still = ((here == x[:, 1:-2:step]) & (here == x[:, 3::step]))[counted].all(axis=0)
    return still if normal is None else still[normal[:-3:step]]


def obstacles(
    shape: tuple[int, int], sfreq: float, still: np.ndarray, sites: Sites
) -> dict[str, tuple[str, bool]]:
    """Why each stage that is unsafe on such data is so, and whether all such recordings are.

    `shape` counts the normal samples.
    """
    n_channels, n_times = shape
    if n_times < SHORTEST * sfreq:
        return dict.fromkeys(TITLES, (f"that needs at least {SHORTEST:g} s without a gap", False))
    if still.sum() > _MOST_FROZEN * len(still):
        return dict.fromkeys(TITLES, ("too much of it is flat to learn what is normal", False))
    found = {}
    if n_channels < pops.FEWEST_CHANNELS:
        found["pops"] = "with so few channels they cannot be told from epileptic spikes", True
    if not len(sites.leads):
        remedy = "give 10-20 names (ch_names=, --ch-names) or a montage (montage=, --montage)"
        found["eyes"] = f"no channel is known to be frontal; {remedy}", False
    if sfreq < muscle.LOWEST_RATE:
        found["muscle"] = f"that needs a rate of at least {muscle.LOWEST_RATE:g} Hz", True
    return found


@dataclass(frozen=True, eq=False)
class Known:
    """What a calibration has taught. A kind of artifact that it lacked is None."""

    unit: float
    pops: KnownPops | None
    muscle: KnownMuscle | None
    eyes: KnownEyes | None


def learn(block: Block, sites: Sites, eog: np.ndarray, stages: Collection[str]) -> Known:
    """Each stage learns from what the earlier ones leave, so the block is changed."""
    of_pops = pops.remove(block)[1] if "pops" in stages else None
    if of_muscle := muscle.learn(block) if "muscle" in stages else None:
        muscle.remove(block, of_muscle)
    of_eyes = eyes.learn(block, sites, eog) if "eyes" in stages else None
    return Known(block.unit, of_pops, of_muscle, of_eyes)


def remove_transients(
    block: Block, sites: Sites, eog: np.ndarray, stages: Collection[str], known: Known | None
) -> tuple[dict[str, np.ndarray], int]:
    """Changes the block. Returns where each kind of episode was, and how many waves were left.

    Unless they are given what is `known`, the stages learn from the block itself.
    """
    found = {}
    n_doubtful = 0
    if "pops" in stages:
        found["pop"] = pops.remove(block, known.pops if known else None)[0]
    if "muscle" in stages:
        found["muscle"] = muscle.remove(block, known.muscle if known else None)
    if "eyes" in stages and known and known.eyes:
        found["eye"], n_doubtful = known_eyes.remove(block, sites, eog, known.eyes)
    elif "eyes" in stages:
        found["eye"], n_doubtful = eyes.remove(block, sites, eog)
    return found, n_doubtful
