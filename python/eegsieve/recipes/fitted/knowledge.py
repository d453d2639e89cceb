"""All that a cleaner has learnt, and how that meets new data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegsieve._base.text import listed
from eegsieve.methods.filters.levels import typical_step
from eegsieve.methods.live.channels import UsualChannels
from eegsieve.methods.spatial.electrodes import channels_like
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.step import Operator
from eegsieve.recording.samples import Matrix

EXTRA = "extra"  # stands for a type, of the channels that the cleaner does not know
_SAME_RATE = 1e-6  # formats round a rate by less than this share
# Of sizes: it hints at another unit, it can only be one, and the smaller is no more than rounding.
_UNIT_RATIO, _VOLTS_RATIO, _FLAT_RATIO = 300.0, 3e4, 1e8
_N_PROBED = 15  # epochs


@dataclass(frozen=True, eq=False)
class Group:
    """What was learnt for the channels of one type."""

    mne_type: str
    ch_names: tuple[str, ...] | None
    bads: np.ndarray  # marked or dead before the first step
    is_reference: np.ndarray
    operators: tuple[tuple[Operator, ...], ...]  # for each step
    findings: tuple[Findings, ...]
    usual: UsualChannels | None = None  # for a stream

    @cached_property
    def ever_bad(self) -> np.ndarray:
        """Those too that a step found bad, mended or not."""
        found = [each.bads for each in self.findings if each.bads is not None]
        return np.any([self.bads, *found], axis=0)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """It is the `Layout` of a cleaner's program."""

    sfreq: float | None
    ch_names: tuple[str, ...] | None  # without those that the recipe adds
    positions: dict[str, list[float]]
    outside_reference: Reference | None
    learnt: tuple[Group, ...]
    n_runs: int
    n_times: int  # of all runs together
    size: float  # the typical change between samples; 0 if the unit does not matter
    notes: tuple[str, ...] = ()  # on the calibration as a whole
    origin: tuple[str, ...] = ()  # digests of the call and of its files, if it learnt from files

    def group(self, mne_type: str) -> Group | None:
        return next((each for each in self.learnt if each.mne_type == mne_type), None)

    def names_for(self, count: int) -> Sequence[str] | None:
        if self.ch_names is not None and count != len(self.ch_names):
            raise ValueError(
                f"The cleaner has learnt {len(self.ch_names)} channels, but the data has {count}. "
                "Pass ch_names, so that they can be matched by name."
            )
        return self.ch_names

    def check(self, sfreq: float | None, outside_reference: Reference | None) -> None:
        check_rate(sfreq, self.sfreq, "the cleaner has learnt at")
        if outside_reference != self.outside_reference:
            names = listed(outside_reference or self.outside_reference or ())
            raise ValueError(
                f"The reference {names} must be of the same type as in the calibration, where it "
                f"was {'not ' * bool(self.outside_reference)}among the EEG. Set its ch_types."
            )

    def check_unit(self, parts: Sequence[Matrix]) -> list[Note]:
        """Of the epochs of one item. An artifact may look like millivolts, but not like volts."""
        size = self.size and typical_size(parts)
        ratio = max(size / self.size, self.size / size) if size else 1
        text = (
            f"The data is about {size / (self.size or 1):.0e} times as large as the calibration, "
            "so it seems to have another unit. Scale it alike. Recordings and MNE's objects count "
            "in microvolts, and the arrays from MNE's get_data in volts."
        )
        if _VOLTS_RATIO < ratio < _FLAT_RATIO:
            raise ValueError(text)
        return [Note(text)] if _UNIT_RATIO < ratio < _FLAT_RATIO else []

    def groups(self, ch_names: Sequence[str] | None, count: int) -> dict[str, np.ndarray]:
        own = {group.mne_type: group.ch_names or len(group.bads) for group in self.learnt}
        return matched(own, ch_names, count, "the cleaner")


def typical_size(parts: Sequence[Matrix]) -> float:
    """Of evenly chosen parts, leaving out the flat ones."""
    sizes = [typical_step(part) for part in parts[:: len(parts) // _N_PROBED + 1]]
    return float(np.median([size for size in sizes if size] or [0]))


def check_rate(sfreq: float | None, expected: float | None, whose: str) -> None:
    if sfreq and expected and not math.isclose(sfreq, expected, rel_tol=_SAME_RATE):
        raise ValueError(
            f"The data has a sampling rate of {sfreq:g} Hz, but {whose} {expected:g} Hz. "
            f"Resample it to {expected:g} Hz, or fit a cleaner for each rate."
        )


def _rows_of(wanted: Sequence[str], names: Sequence[str], owner: str) -> dict[str, int]:
    """A name that has no exact match may be spelt otherwise, as "EEG Fp1-Ref" for "Fp1"."""
    rows = {name: row for row, name in enumerate(names)}
    if len(rows) < len(names):
        raise ValueError("Channels are matched by name, so each name must occur only once.")
    found = {name: rows.pop(name) for name in wanted if name in rows}
    for name in wanted:
        if name not in found and len(alike := channels_like(name, list(rows))) == 1:
            found[name] = rows.pop(alike[0])
    if missing := [name for name in wanted if name not in found]:
        raise ValueError(
            f"The data is missing channels that {owner} has: {listed(missing, 16)}. "
            "Fit on the channels that all recordings share."
        )
    return found


def matched(
    wanted: Mapping[str, Sequence[str] | int], names: Sequence[str] | None, count: int, owner: str
) -> dict[str, np.ndarray]:
    """The rows of each type's channels. Those that have only a number go by their order."""
    [(first_type, first), *_] = wanted.items()
    if isinstance(first, int) or names is None:
        expected = sum(each if isinstance(each, int) else len(each) for each in wanted.values())
        if count != expected or len(wanted) > 1:
            raise ValueError(
                f"The data has {count} channels, but {owner} has {expected}. "
                "Give both names (ch_names), so that they can be matched."
            )
        return {first_type: np.arange(count)}
    named = {kind: own for kind, own in wanted.items() if not isinstance(own, int)}
    rows = _rows_of([name for own in named.values() for name in own], names, owner)
    groups = {kind: np.array([rows[name] for name in own]) for kind, own in named.items()}
    if len(rows) < count:
        groups[EXTRA] = np.setdiff1d(np.arange(count), list(rows.values()))
    return groups
