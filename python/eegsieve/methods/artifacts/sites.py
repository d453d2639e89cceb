"""Zones of the scalp, and whether a field over them can be the eyes'.

The eyes lie outside the skull, so their field has faded to a tenth at the vertex. Slow waves of
sleep and frontal discharges are largest at the front too, but keep half their size there.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegsieve.methods.spatial.electrodes import Derivation, row_and_number

_COMMON = ""  # the reference of the channels that name none
_LATERAL = 7  # the 10-05 number from which a site lies at the side of the head
_TEMPORAL = 5  # from it, a site of the central row lies over the temporal lobe
_BELOW_THE_RIM = 9  # from it, a site lies below the 10-20 rim: at the front, beside an eye
_FRONTS = ("pole", "forehead", "frontal", "temple")  # the first that is there stands for the eyes
_NEAR = ("pole", "forehead", "temple")
_CERTAIN_FRONTS = ("pole", "forehead")  # near enough to the eyes to show how steeply a field falls
_SCALP_BASELINES = ("back", "parietal", "temporal", "central")
_BASELINES = (*_SCALP_BASELINES, "reference", "frontal", "temple")
_ROUNDING = 1e-9

# The most that an eye's field keeps in each zone, as a share of the front's. Each limit lies
# between what real blinks and what slow waves reach there; docs/artifacts.md has both.
_REACH = {
    "pole": {"frontal": 0.65, "temple": 0.8, "central": 0.32, "temporal": 0.32},
    "forehead": {"frontal": 0.8, "central": 0.4, "temporal": 0.4},
    "frontal": {"central": 0.52},
    "temple": {"central": 0.5},
}
# The same for the difference between the sides, as a share of that between the temples.
_SIDEWAYS_REACH = {"central": 0.5, "temporal": 0.8}
_FAINT = {"frontal": 1.0, "temple": 1.0, "central": 0.4, "temporal": 0.2, "parietal": 0.2}
STEEP = 0.75  # of these limits; a field below that needs no other evidence
_LESSER_SIDE = 0.3  # of the greater, at least: both eyes move, whereas a focus is on one side
_LOPSIDED = 0.6  # the same, below which a negative wave is the brain's
LEAST_VERTICAL = 0.5  # of the sideways part, for a glance that also goes up or down
BALANCE, EVEN = ((1 - share) / (1 + share) for share in (_LESSER_SIDE, _LOPSIDED))


def _zone_of(electrode: str) -> str | None:
    if electrode == _COMMON:
        return "reference"
    row, number = row_and_number(electrode)
    is_lateral = number >= _LATERAL
    if row in ("fp", "afp", "af"):
        is_beside_eye = number >= _BELOW_THE_RIM
        return "temple" if is_beside_eye else "pole" if is_lateral or row != "af" else "forehead"
    if row in ("aff", "f", "fft", "ft"):
        return "temple" if is_lateral else "frontal"
    if row in ("c", "fcc", "ccp", "t", "ftt", "ttp"):
        return "temporal" if number >= _TEMPORAL or row == "t" else "central"
    if row in ("cp", "cpp", "p"):
        return "back" if is_lateral else "parietal"
    return None if row in ("n", "nfp", "ffc", "fc") else "back"


class Fields(NamedTuple):
    """What each of some scalp fields shows."""

    front: np.ndarray  # the signed size at the front, alike on both sides
    is_sideways: np.ndarray  # opposite at the two temples, as only the eyes are
    is_lopsided: np.ndarray  # at the front, without being that
    is_possible: np.ndarray  # for the eyes
    is_certain: np.ndarray  # it fades as only an eye's does


class Sites:
    """Turns channels into the potentials of zones, whatever their reference or montage."""

    def __init__(self, derivations: Sequence[Derivation | None]) -> None:
        electrodes = list(dict.fromkeys(end for each in derivations if each for end in each))
        self._zones = np.array([_zone_of(electrode) for electrode in electrodes], dtype=object)
        numbers = np.array([row_and_number(each)[1] if each else 0 for each in electrodes])
        self._sides = np.where(numbers == 0, 0, np.where(numbers % 2, 1, -1))  # left is 1
        wiring = np.zeros((len(derivations), len(electrodes)))
        for channel, derivation in enumerate(derivations):
            if derivation:
                wiring[channel, [electrodes.index(end) for end in derivation]] = 1, -1
        is_near = np.isin(self._zones, _NEAR)
        self._front = next((zone for zone in _FRONTS if zone in self._zones), None)
        self.near = abs(wiring) @ (is_near | (self._zones == self._front)) > 0
        self.leads = np.zeros((0, len(derivations)))
        self.faint_field = None  # a blink's in the channels, if none is nearer than F3 and F4
        if self._front and self._measure_from_behind(wiring):
            self._derive_leads()
            if self._front == "frontal" and "central" in self._zones:
                self.faint_field = wiring @ [_FAINT.get(zone, 0.0) for zone in self._zones]

    def _measure_from_behind(self, wiring: np.ndarray) -> bool:
        """Finds each electrode's potential against the rearmost zone that it is wired to."""
        potentials = np.linalg.pinv(wiring)
        # What the channels cannot show is the mean of each chain of electrodes.
        is_linked = abs(np.eye(len(potentials)) - potentials @ wiring) > _ROUNDING
        with_front = self._zones[is_linked[self._zones == self._front].any(axis=0)]
        behind = [zone for zone in _BASELINES if zone in with_front and zone != self._front]
        if not behind:
            return False
        self._baseline = behind[0]
        anchors = is_linked & (self._zones == self._baseline)
        counts = anchors.sum(axis=1, keepdims=True)
        self._potentials = potentials - anchors / counts.clip(1) @ potentials
        self._zones[counts[:, 0] == 0] = None
        return True

    def _mean(self, zone: str | None, side: int) -> np.ndarray | None:
        chosen = (self._zones == zone) & (self._sides == side)
        return self._potentials[chosen].mean(axis=0) if chosen.any() else None

    def _between_sides(self, zone: str | None) -> np.ndarray | None:
        """Half of left less right."""
        left = self._mean(zone, 1)
        right = self._mean(zone, -1)
        return None if left is None or right is None else (left - right) / 2

    def _level(self, zone: str | None) -> np.ndarray:
        """Both sides count alike, so that a look to one side cancels."""
        means = [self._mean(zone, side) for side in (1, 0, -1)]
        return np.mean([mean for mean in means if mean is not None], axis=0)

    def _derive_leads(self) -> None:
        """Vertical and horizontal, as an EOG would be derived, and those that check them."""
        has_temples = self._between_sides("temple") is not None
        self._outer = "temple" if has_temples else self._front
        vertical = self._level(self._front)
        horizontal = self._between_sides(self._outer)
        self.leads = np.array([vertical] if horizontal is None else [vertical, horizontal])
        self._outer_level = self._level(self._outer)
        self._front_tilt = self._between_sides(self._front)

        has_scalp_baseline = self._baseline in _SCALP_BASELINES
        reach = _REACH[str(self._front)] if has_scalp_baseline else {}
        judged = [zone for zone in reach if zone in self._zones and zone != self._baseline]
        checks = [self._level(zone) / reach[zone] for zone in judged]
        for zone, limit in _SIDEWAYS_REACH.items() if has_temples else ():
            if (difference := self._between_sides(zone)) is not None:
                checks.append(difference / limit)
        self.checks = np.reshape(checks, (len(checks), len(vertical)))
        sees_the_fall = "frontal" in judged or ("central" in judged and self._baseline == "back")
        self.can_be_certain = self._front in _CERTAIN_FRONTS and sees_the_fall
        self._is_near = np.isin(self._zones, [*_NEAR, str(self._front)])
        self._is_elsewhere = ~self._is_near & np.isin(self._zones, ["frontal", *_SCALP_BASELINES])

    def judge(self, fields: np.ndarray, noise: np.ndarray | float = 0.0) -> Fields:
        """`fields` is (n_channels, n_fields). Chance may add `noise` to each of `checks`."""
        front, *others = self.leads @ fields
        sideways = abs(others[0]) if others else np.zeros_like(front)
        size = np.maximum(abs(front), sideways)
        spills = abs(self.checks @ fields)
        fades = (spills - np.reshape(noise, (-1, 1)) < size).all(axis=0)
        is_sideways = fades & (abs(self._outer_level @ fields) < BALANCE * sideways)
        is_sideways &= sideways > abs(front)
        tilt = 0 if self._front_tilt is None else abs(self._front_tilt @ fields)
        is_vertical = (
            fades & (tilt < BALANCE * abs(front)) & (abs(front) > LEAST_VERTICAL * sideways)
        )
        is_steep = self.can_be_certain & (spills < STEEP * size).all(axis=0)
        is_certain = is_sideways | (is_vertical & is_steep)
        is_lopsided = ~is_sideways & (tilt > EVEN * abs(front))
        return Fields(front, is_sideways, is_lopsided, is_sideways | is_vertical, is_certain)

    def measures(self) -> np.ndarray:
        """The rows by which `judge` measures a field: front, sideways, outer, tilt, and checks."""
        none = np.zeros_like(self.leads[0])
        tilt = none if self._front_tilt is None else self._front_tilt
        return np.vstack([[*self.leads, none][:2], self._outer_level, tilt, self.checks])

    def peaks_at_the_eyes(self, field: np.ndarray) -> bool:
        """Whether no single electrode elsewhere is larger, which a zone's mean would hide."""
        sizes = abs(self._potentials @ field)
        return bool(sizes[self._is_near].max() > sizes[self._is_elsewhere].max(initial=0))


@lru_cache(maxsize=32)
def sites_for(derivations: tuple[Derivation | None, ...]) -> Sites:
    """The files of a study share their montage."""
    return Sites(derivations)
