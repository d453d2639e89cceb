"""The artifact remover of the `auto` recipe; docs/artifacts.md explains it.

These functions see one block of a recording. The engine takes them through all.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve._base.masks import segments_at
from eegsieve.methods.artifacts import beats, eyes, heart, known_eyes, muscle, pops, tension
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.dropouts import KnownDropouts
from eegsieve.methods.artifacts.eye_scene import KnownEyes
from eegsieve.methods.artifacts.following import KnownLines
from eegsieve.methods.artifacts.heart import KnownHeart
from eegsieve.methods.artifacts.muscle import KnownMuscle
from eegsieve.methods.artifacts.pops import KnownPops
from eegsieve.methods.artifacts.sites import Sites
from eegsieve.methods.artifacts.tension import KnownTension

SHORTEST = SHORTEST_TO_LEARN
TITLES = {
    "pops": "Electrode pops",
    "muscle": "Muscle bursts",
    "eyes": "Blinks and eye movements",
    "tension": "Tense muscles",
    "heart": "Heartbeats",
}
_MOST_FROZEN = 0.25  # of the time, that all channels may stand still, as in zero-filled dropouts
_N_MOMENTS = 500  # they give that share to about 2%


class Setting(NamedTuple):
    """What the stages know of a block beside its samples."""

    sites: Sites
    eog: np.ndarray  # (n_eog, n_times)
    ecg: np.ndarray
    few_channels: bool  # whether to follow the rules for headbands and small montages
    is_scalp: bool = True


def frozen_share(x: Any, counted: np.ndarray, normal: np.ndarray | None) -> float:
    """Of evenly spread moments, those at which all the rows in the mask keep their value."""
    starts = np.arange(0, x.shape[1] - 3, max(2, x.shape[1] // _N_MOMENTS))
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
    if n_times < SHORTEST * sfreq:
        return dict.fromkeys(TITLES, (f"that needs at least {SHORTEST:g} s without a gap", False))
    if frozen > _MOST_FROZEN:
        return dict.fromkeys(TITLES, ("too much of it is flat to learn what is normal", False))
    found = {}
    if n_channels < pops.FEWEST_CHANNELS:
        found["pops"] = "with so few channels they cannot be told from epileptic spikes", True
    if not setting.is_scalp:
        found["eyes"] = "intracranial contacts do not show where the eyes are", True
        found["tension"] = "within the skull fast activity is the brain's", True
    elif n_channels < 2 and not setting.few_channels:
        found["eyes"] = "in one channel they cannot be told from slow brain waves", True
    elif not len(setting.sites.leads):
        remedy = "give 10-20 names (ch_names=, --ch-names) or a montage (montage=, --montage)"
        found["eyes"] = f"no channel is known to be frontal; {remedy}", n_channels < 2
    if n_channels < tension.FEWEST_CHANNELS:
        found["tension"] = f"that needs {tension.FEWEST_CHANNELS} channels", True
    if not len(setting.ecg) and not _shows_the_heart(n_channels, setting):
        found["heart"] = (
            f"that needs an ECG, or {heart.FEWEST_CHANNELS} channels on the scalp",
            True,
        )
    for stage, module in (("muscle", muscle), ("tension", tension), ("heart", heart)):
        if sfreq < module.LOWEST_RATE:
            found[stage] = f"that needs a rate of at least {module.LOWEST_RATE:g} Hz", True
    return found


def _shows_the_heart(n_channels: int, setting: Setting) -> bool:
    return setting.is_scalp and n_channels >= heart.FEWEST_CHANNELS


@dataclass(frozen=True, eq=False)
class Known:
    """What a calibration has taught. A kind of artifact that it lacked is None."""

    unit: float
    pops: KnownPops | None
    muscle: KnownMuscle | None
    eyes: KnownEyes | None
    tension: KnownTension | None = field(default=None, metadata={"later": True})
    heart: KnownHeart | None = field(default=None, metadata={"later": True})


STORED = (
    Known,
    KnownDropouts,
    KnownEyes,
    KnownHeart,
    KnownLines,
    KnownMuscle,
    KnownPops,
    KnownTension,
)


def _lasting(
    block: Block, setting: Setting, stages: Collection[str]
) -> tuple[KnownTension | None, KnownHeart | None]:
    """Learns both from one set of spectra. The block loses its tense muscles."""
    of_tension = qrs_band = None
    searches = "heart" in stages and _shows_the_heart(block.n_channels, setting)
    if "tension" in stages:
        densities = block.densities(np.vstack([beats.BAND, tension.bands_at(block.sfreq)]))
        qrs_band, of_tension = densities[0], tension.learn(densities[1:])
    elif searches:
        [qrs_band] = block.densities(np.array([beats.BAND]))
    if of_tension:
        tension.remove(block, of_tension)
    return of_tension, heart.learn(block, setting.ecg, qrs_band) if "heart" in stages else None


def learn(block: Block, setting: Setting, stages: Collection[str]) -> Known:
    """Each stage learns from what the earlier ones leave, so the block is changed."""
    of_pops = pops.remove(block)[1] if "pops" in stages else None
    if of_muscle := muscle.learn(block) if "muscle" in stages else None:
        muscle.remove(block, of_muscle)
    of_eyes = None
    if "eyes" in stages:
        of_eyes = eyes.remove(block, setting.sites, setting.eog, setting.few_channels)[1]
    return Known(block.unit, of_pops, of_muscle, of_eyes, *_lasting(block, setting, stages))


def remove(
    block: Block, setting: Setting, stages: Collection[str], known: Known | None
) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """Changes the block. Returns where each kind was, and tallies of waves left and muscles taken.

    Unless they are given what is `known`, the stages learn from the block itself.
    """
    found, counts = {}, {}
    sites, eog, is_sparse = setting.sites, setting.eog, setting.few_channels
    if "pops" in stages:
        found["pop"] = pops.remove(block, known.pops if known else None)[0]
    if "muscle" in stages:
        found["muscle"] = muscle.remove(block, known.muscle if known else None, is_sparse)
    if "eyes" in stages and known and known.eyes:
        found["eye"], counts["doubtful"] = known_eyes.remove(
            block, sites, eog, known.eyes, is_sparse
        )
    elif "eyes" in stages:
        found["eye"], counts["doubtful"] = eyes.remove(block, sites, eog, is_sparse)[0]
    of_tension, of_heart = (
        (known.tension, known.heart) if known else _lasting(block, setting, stages)
    )
    if of_tension and (not known or tension.remove(block, of_tension)):
        counts["tense"] = len(of_tension.filters)
    if of_heart:
        found["heart"] = heart.remove(block, setting.ecg, of_heart)
    return found, counts
