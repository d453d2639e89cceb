"""The steps that mix the channels: SPHARA, and a new reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, positive, whole
from eegsieve.methods.filters import levels
from eegsieve.methods.live import channels as causal
from eegsieve.methods.live.forms import Form
from eegsieve.methods.spatial import referencing, sphara
from eegsieve.methods.spatial.positions import find_positions, positions_source
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Lesson, Live, Operator, Traits
from eegsieve.recipes.steps import references
from eegsieve.recipes.steps.settings import CheckedStep, setting, skipped, step
from eegsieve.recording.channels import INTRACRANIAL_TYPES

_REFERENCING = Traits(across_channels=True, opening=references.prepare, closing=references.conclude)


@dataclass(frozen=True, eq=False)
class Mixing(Operator):
    matrices: np.ndarray  # (n_items, n_channels, n_channels)
    summary: str = ""

    @classmethod
    def stacked(cls, operators: Sequence["Mixing"]) -> "Mixing":
        return cls(np.concatenate([each.matrices for each in operators]))

    def apply(self, block: Block) -> tuple[Array, Findings]:
        return block.backend.mix(block.samples, self.matrices), NOTHING

    def _live(self, live: Live) -> list[Form]:
        [matrix] = self.matrices
        return [causal.mixer(np.ones(len(matrix)), matrix, live.width)]

    def describe(self) -> str:
        return self.summary


@lru_cache(maxsize=8)
def _standard_vertices(ch_names: tuple[str, ...]) -> np.ndarray:
    """Each epoch of a batch asks for the same."""
    return find_positions(ch_names, None, len(ch_names))


def _would_erase(signal: Signal) -> bool:
    """A lone channel of another type is no reason to fail the EEG beside it."""
    is_lenient = signal.program.may_adjust or signal.facts.mne_type != "eeg"
    return is_lenient and len(signal.facts.bads) < 2


def _unfit(owner: CheckedStep, facts: Facts, why: str) -> Lesson:
    return skipped(owner, f"{owner.name} was skipped for the {facts.mne_type} channels: {why}.")


@step(sphara.sphara)
class Sphara(CheckedStep):
    """Smooth across the scalp, as `eegsieve.sphara` does. Bad channels stay as they are.

    Parameters
    ----------
    positions : str
        A montage's name or a file. By default the recording's own, or else those of 10-05 names.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (4, 2500))
    >>> smooth = es.clean(x, es.steps.Sphara(n_harmonics=1), 250, ["Fz", "C3", "C4", "Pz"])
    >>> bool(np.allclose(smooth, smooth[0]))
    True
    """

    name = "sphara"
    mode: str = setting(choice, sphara.MODES)
    power: float = setting(positive, 1)
    n_harmonics: int | None = setting(whole)
    taper: int | None = setting(whole)
    positions: str | None = setting(positions_source)

    @property
    def _traits(self) -> Traits:
        return Traits(across_channels=True, stack=Mixing.stacked)

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        is_complete = facts.positions and facts.positions.keys() >= set(facts.ch_names or ())
        positions = self.positions or (facts.positions if is_complete else None)
        is_surface = facts.mne_type == "ecog" and positions
        if facts.mne_type in INTRACRANIAL_TYPES and not is_surface:
            return _unfit(self, facts, "they lie on no known surface")
        good = signal.good
        if positions is None and facts.ch_names:
            vertices = _standard_vertices(tuple(facts.ch_names))
        else:
            vertices = find_positions(facts.ch_names, positions, len(good))
        scatter = None if self.n_harmonics else signal.scatter()
        rule = self.mode, self.power, self.n_harmonics, self.taper
        matrix, count = sphara.low_pass(vertices, good, scatter, *rule)
        return Mixing(matrix[None], f"the lowest {count} of {good.sum()} harmonics"), NOTHING


@step()
class CommonAverage(CheckedStep):
    """Subtract the good channels' mean, as `eegsieve.common_average` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.CommonAverage(), 250)
    >>> bool(np.allclose(cleaned, es.common_average(x)))
    True
    """

    name = "common_average"

    @property
    def _traits(self) -> Traits:
        return _REFERENCING._replace(stack=Mixing.stacked, reference="average")

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if _would_erase(signal):
            return skipped(self, "common_average was skipped: it would erase a single channel.")
        known = facts.with_reference(signal.good)
        summary = f"the average of {np.count_nonzero(known)} channels"
        return Mixing(levels.average_matrices(known[None]), summary), Findings(reference="average")


@step(referencing.rereference)
class Rereference(CheckedStep):
    """Subtract a new reference, as `eegsieve.rereference` does.

    Bad channels stay as they are. A recording's reference may also name channels that are not EEG.
    Those pass through no step, so they are subtracted before the first.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Rereference(reference="median"), 250)
    >>> bool(np.allclose(cleaned, es.rereference(x, reference="median")))
    True
    """

    name = "rereference"
    reference: str | tuple[str, ...] = setting(referencing.checked_reference)
    add: str | tuple[str, ...] | None = setting(referencing.checked_additions)

    @property
    def _traits(self) -> Traits:
        return _REFERENCING._replace(reference=self.reference, additions=self.add or ())

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        statistic = self.reference if isinstance(self.reference, str) else None
        is_among_them = statistic or set(self.reference) <= set(facts.ch_names or ())
        if facts.mne_type != "eeg" and not is_among_them:
            return _unfit(self, facts, "its reference is not among them")
        if _would_erase(signal):
            return skipped(self, "rereference was skipped: it would erase a single channel.")
        known = facts.with_reference(signal.good)
        chosen = referencing.reference_rows(self.reference, facts.ch_names, known, signal.means)
        operator = Subtracting(chosen, known, is_median=statistic == "median")
        return operator, Findings(reference=statistic or chosen)


@dataclass(frozen=True, eq=False)
class Subtracting(Operator):
    chosen: np.ndarray  # the channels that make up the reference
    changed: np.ndarray
    is_median: bool

    def apply(self, block: Block) -> tuple[Array, Findings]:
        rule = self.chosen, self.changed, self.is_median
        return referencing.subtract_reference(block.backend, block.samples, *rule), NOTHING

    def _live(self, live: Live) -> list[Form]:
        return [
            causal.reference(self.chosen, self.changed | self.chosen, self.is_median, live.width)
        ]

    def describe(self) -> str:
        return f"the {'median' if self.is_median else 'mean'} of {self.chosen.sum()} channel(s)"
