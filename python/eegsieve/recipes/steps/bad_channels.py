"""The steps that find bad channels, and mend them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.checks import number, whole
from eegsieve._base.text import listed
from eegsieve.methods.live import channels as causal
from eegsieve.methods.live.forms import Form
from eegsieve.methods.spatial import bad_channels, interpolation
from eegsieve.methods.spatial.electrodes import derivations_of, is_bipolar
from eegsieve.methods.spatial.positions import known_positions, positions_source, shows_a_sphere
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Lesson, Live, Operator, Traits
from eegsieve.recipes.steps.settings import CheckedStep, flag, setting, step
from eegsieve.recording.channels import INTRACRANIAL_TYPES

_MOST_NAMED = 64  # channels in a note


def _end_to_end(signal: Signal) -> Any:
    """Each run is shifted to go on from the last, as a jump would look like a fault."""
    if not signal.runs[1:]:
        return signal.on_host
    steps = np.diff(signal[:], prepend=0)
    steps[:, [span.start for span in signal.runs]] = 0
    return steps.cumsum(axis=1)


@step()
class FindBadChannels(CheckedStep):
    """Mark the channels that `eegsieve.find_bad_channels` finds, and change no sample.

    Later steps leave them out, and they join the result's `bads`. Intracranial contacts differ
    widely by nature, so of those only the flat and railed are marked.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(0, 20, 2500) + rng.normal(0, 5, (8, 2500))
    >>> x[2] += rng.normal(0, 200, 2500)
    >>> es.clean(es.Recording(x, 250), es.steps.FindBadChannels()).bads
    ['Ch3']
    """

    name = "find_bad_channels"

    @property
    def _traits(self) -> Traits:
        return Traits(across_channels=True, on_host=True, only_looks=True)

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if facts.mne_type in INTRACRANIAL_TYPES:
            return None, NOTHING
        if signal.shape[1] < bad_channels.SHORTEST * facts.sfreq:
            return None, Findings(
                [Note(bad_channels.TOO_SHORT, skipped=self.name, is_serious=True)]
            )
        is_joined = signal.shape[1] < len(signal.runs) * bad_channels.SHORTEST * facts.sfreq
        reasons = bad_channels.faults_of(
            _end_to_end(signal),
            facts.sfreq,
            facts.ch_names,
            ~facts.left_out,
            facts.normal,
            not is_joined,
        )
        if not (found := reasons != "").any():
            return None, NOTHING
        pairs = zip(facts.names_in(found), reasons[found], strict=True)
        named = listed((f"{name} ({reason})" for name, reason in pairs), _MOST_NAMED)
        return None, Findings([f"Found bad channels: {named}."], bads=found)


@step()
class InterpolateBads(CheckedStep):
    """Replace the channels that are dead or marked bad, as `eegsieve.interpolate_bads` does.

    Those that it cannot replace stay as they are and stay marked, with a note that says why.

    Parameters
    ----------
    positions : str
        A montage's name or a file. By default the recording's own, or else those of 10-05 names.
    min_good : int
        The fewest good channels with positions from which to interpolate.
    max_bad : float
        The greatest share of the channels that may be bad.
    reset_bads : bool
        Whether a replaced channel counts as good from then on, as in MNE.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (5, 2500))
    >>> marked = es.Recording(x, 250, ["Fz", "C3", "C4", "Pz", "Cz"], bads=["Cz"])
    >>> es.clean(marked, es.steps.InterpolateBads()).notes
    ['Interpolated bad channels: Cz.']
    """

    name = "interpolate_bads"
    positions: str | None = setting(positions_source, default=None)
    min_good: int = setting(whole, interpolation.FEWEST_SOURCES, default=4)
    max_bad: float = setting(number, 0, 1, default=1.0)
    reset_bads: bool = setting(flag, default=True)

    @property
    def _traits(self) -> Traits:
        return Traits(across_channels=True, on_host=True, mends=True)

    def _points(self, bads: np.ndarray, facts: Facts) -> np.ndarray:
        """From the first source that places a bad channel and spans a head; else all NaN."""
        nowhere, names = np.full((len(bads), 3), np.nan), facts.ch_names
        own = [facts.positions] if facts.positions else []
        for source in [self.positions] if self.positions else [*own, None] if names else []:
            points = known_positions(names, source, len(bads))
            is_known = np.isfinite(points).all(axis=1)
            if is_known[bads].any() and shows_a_sphere(points[is_known]):
                return points
        return nowhere

    def _obstacle(self, bads: np.ndarray, facts: Facts) -> str | None:
        """One that needs no positions, which take a while to load."""
        if facts.mne_type in INTRACRANIAL_TYPES:
            return "they are intracranial"
        if is_bipolar(derivations_of(facts.ch_names or ())):
            return "the montage is bipolar"
        if np.count_nonzero(~bads) < self.min_good:
            return f"that needs {self.min_good} good channels"
        if bads.mean() > self.max_bad:
            return f"more than {self.max_bad:.0%} of the channels are bad"
        return None

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if not (bads := facts.bads).any():
            return None, NOTHING
        why, targets, mending = self._obstacle(bads, facts), np.zeros_like(bads), None
        if why is None:
            why = "positions are missing; give 10-20 names or a montage (--montage)"
            points = self._points(bads, facts)
            is_known = np.isfinite(points).all(axis=1)
            if np.count_nonzero(sources := is_known & ~bads) >= self.min_good:
                targets = is_known & bads
                mending = Mending(targets, interpolation.spline_weights(points, sources, targets))
        notes = []
        if left := facts.names_in(bads & ~targets):
            text = f"Bad channels were not interpolated, as {why}: {listed(left, _MOST_NAMED)}."
            notes.append(Note(text, skipped=self.name))
        if mending:
            names = listed(facts.names_in(targets), _MOST_NAMED)
            notes.append(Note(f"Interpolated bad channels: {names}."))
        return mending, Findings(notes, bads=None if self.reset_bads else targets, mended=targets)


@dataclass(frozen=True, eq=False)
class Mending(Operator):
    targets: np.ndarray  # a mask of the channels
    weights: np.ndarray  # (n_targets, n_channels)

    def _takes_items(self, n_times: int) -> bool:
        return True

    def apply(self, block: Block) -> tuple[Array, Findings]:
        backend, n_items = block.backend, len(block.items)
        mended = backend.take(block.samples.copy())
        rows = np.flatnonzero(np.tile(self.targets, n_items)).tolist()
        mended[rows] = backend.mix(mended, self.weights[None].repeat(n_items, axis=0))
        return mended, NOTHING

    def _live(self, live: Live) -> list[Form]:
        return [causal.mixer(self.targets, self.weights, live.width)]

    def describe(self) -> str:
        return ""  # its note names the channels
