"""The artifact remover of the `auto` recipe; docs/artifacts.md explains it.

These functions see one block of a recording. recipes/artifact_passes.py takes them through all.
"""

from collections.abc import Collection

import numpy as np

from eegsieve.methods.artifacts import eyes, muscle, pops
from eegsieve.methods.artifacts.block import Block

SHORTEST = 8.0  # seconds from which to learn what is normal
TITLES = {"pops": "Electrode pops", "muscle": "Muscle bursts", "eyes": "Blinks and eye movements"}
_MOST_FROZEN = 0.25  # of the time, that all channels may stand still, as in zero-filled dropouts


def stands_still(x: np.ndarray, normal: np.ndarray | None) -> np.ndarray:
    """At some 500 moments, whether all these rows keep their value."""
    step = max(2, x.shape[1] // 500)
    here = x[:, :-3:step]
    still = ((here == x[:, 1:-2:step]) & (here == x[:, 3::step])).all(axis=0)
    return still if normal is None else still[normal[:-3:step]]


def obstacles(
    shape: tuple[int, int], sfreq: float, still: np.ndarray, sites: eyes.Sites
) -> dict[str, str]:
    """Why each stage that is unsafe on such data is so. `shape` counts the normal samples."""
    n_channels, n_times = shape
    if n_times < SHORTEST * sfreq:
        return dict.fromkeys(TITLES, f"that needs at least {SHORTEST:g} s without a gap")
    if still.sum() > _MOST_FROZEN * len(still):
        return dict.fromkeys(TITLES, "too much of it is flat to learn what is normal")
    found = {}
    if n_channels < pops.FEWEST_CHANNELS:
        found["pops"] = "with so few channels they cannot be told from epileptic spikes"
    if n_channels < 2:
        found["eyes"] = "in one channel they cannot be told from slow brain waves"
    elif not len(sites.leads):
        found["eyes"] = (
            "no channel is known to be frontal; give 10-20 names (ch_names=, --ch-names)"
        )
    if sfreq < muscle.LOWEST_RATE:
        found["muscle"] = f"that needs a rate of at least {muscle.LOWEST_RATE:g} Hz"
    return found


def remove_transients(
    block: Block, sites: eyes.Sites, stages: Collection[str]
) -> dict[str, np.ndarray]:
    """Changes the block, and returns where each kind of episode was."""
    found = {}
    if "pops" in stages:
        found["pop"] = pops.remove(block)
    if "muscle" in stages:
        found["muscle"] = muscle.remove(block)
    if "eyes" in stages:
        found["eye"] = eyes.remove(block, sites)
    return found
