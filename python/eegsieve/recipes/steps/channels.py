"""The steps that find bad channels, mend them, and change the reference."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.checks import number, whole
from eegsieve._base.text import listed
from eegsieve.backends import select, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.interface import MEAN, Backend
from eegsieve.methods.spatial import bad_channels, interpolation, referencing
from eegsieve.methods.spatial.electrodes import derivations_of, is_bipolar
from eegsieve.methods.spatial.positions import known_positions, positions_source, shows_a_sphere
from eegsieve.recipes.engine import mixing
from eegsieve.recipes.steps.base import (
    Context,
    Emit,
    LongInput,
    Note,
    Step,
    flag,
    setting,
    step,
)
from eegsieve.recording.channels import INTRACRANIAL_TYPES

_MOST_NAMED = 64  # channels in a note


def _bads_of(context: Context) -> np.ndarray:
    assert context.bads is not None, "the engine marks the dead before any step across channels"
    return context.bads


@step()
class FindBadChannels(Step):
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
    _across_channels = True
    _on_host = True
    _only_looks = True

    def _mark(self, x: Any, item: int, context: Context) -> None:
        bads, normal = _bads_of(context)[item], context.normal_of(item)
        if context.mne_type in INTRACRANIAL_TYPES:
            return
        if x.shape[1] < bad_channels.SHORTEST * context.sfreq:
            context.notes.append(
                Note(bad_channels.TOO_SHORT, item, skipped=self.name, is_serious=True)
            )
            return
        backend = select(**context.compute)
        live = ~bads if context.left_out is None else ~context.left_out[item]
        with backend.running(), serial_blas():
            reasons = bad_channels.faults_of(
                backend, x, context.sfreq, context.ch_names, live, normal
            )
        if (found := reasons != "").any():
            bads |= found
            pairs = zip(context.names_in(found), reasons[found], strict=True)
            named = listed((f"{name} ({reason})" for name, reason in pairs), _MOST_NAMED)
            context.notes.append(Note(f"Found bad channels: {named}.", item))

    def _apply(self, x: Array, context: Context) -> Array:
        for item, rows in enumerate(x):
            self._mark(rows, item, context)
        return x

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        self._mark(x.samples, 0, context)


class Mending(NamedTuple):
    targets: np.ndarray  # a mask of the channels
    weights: np.ndarray

    def apply(self, backend: Backend, rows: Array) -> Array:
        mended = backend.take(rows) * 1
        interpolation.mend(backend, mended, self.targets, self.weights)
        return mended


@step()
class InterpolateBads(Step):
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
    _across_channels = True
    _on_host = True
    positions: str | None = setting(positions_source, default=None)
    min_good: int = setting(whole, interpolation.FEWEST_SOURCES, default=4)
    max_bad: float = setting(number, 0, 1, default=1.0)
    reset_bads: bool = setting(flag, default=True)

    def _points(self, bads: np.ndarray, context: Context) -> np.ndarray:
        """From the first source that places a bad channel and spans a head; else all NaN."""
        nowhere, names = np.full((len(bads), 3), np.nan), context.ch_names
        own = [context.positions] if context.positions else []
        for source in [self.positions] if self.positions else [*own, None] if names else []:
            points = known_positions(names, source, len(bads))
            is_known = np.isfinite(points).all(axis=1)
            if is_known[bads].any() and shows_a_sphere(points[is_known]):
                return points
        return nowhere

    def _obstacle(self, bads: np.ndarray, context: Context) -> str | None:
        """One that needs no positions, which take a while to load."""
        if context.mne_type in INTRACRANIAL_TYPES:
            return "they are intracranial"
        if is_bipolar(derivations_of(context.ch_names or ())):
            return "the montage is bipolar"
        if np.count_nonzero(~bads) < self.min_good:
            return f"that needs {self.min_good} good channels"
        if bads.mean() > self.max_bad:
            return f"more than {self.max_bad:.0%} of the channels are bad"
        return None

    def _plan(self, item: int, context: Context) -> Mending | None:
        """Decides for one item, and enters the outcome in the context."""
        bads = _bads_of(context)[item]
        if not bads.any():
            return None
        why, targets, mending = self._obstacle(bads, context), np.zeros_like(bads), None
        if why is None:
            why = "positions are missing; give 10-20 names or a montage (--montage)"
            points = self._points(bads, context)
            is_known = np.isfinite(points).all(axis=1)
            if np.count_nonzero(sources := is_known & ~bads) >= self.min_good:
                targets = is_known & bads
                mending = Mending(targets, interpolation.spline_weights(points, sources, targets))
        if left := context.names_in(bads & ~targets):
            text = f"Bad channels were not interpolated, as {why}: {listed(left, _MOST_NAMED)}."
            context.notes.append(Note(text, item, skipped=self.name))
        if mending:
            names = listed(context.names_in(targets), _MOST_NAMED)
            context.notes.append(Note(f"Interpolated bad channels: {names}.", item))
            if context.mended is None:
                context.mended = np.zeros_like(_bads_of(context))
            context.mended[item] |= targets
            bads &= ~(targets & self.reset_bads)
        return mending

    def _apply(self, x: Array, context: Context) -> Array:
        plans = {item: plan for item in range(len(x)) if (plan := self._plan(item, context))}
        result, backend = x * 1 if plans else x, select(**context.compute)
        with backend.running():
            for item, plan in plans.items():
                interpolation.mend(backend, result[item], *plan)
        return result

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        plan = self._plan(0, context)
        mixing.by_blocks(plan.apply if plan else lambda _, rows: rows, x, context, emit)


@step(referencing.rereference)
class Rereference(Step):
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
    _across_channels = True
    reference: str | tuple[str, ...] = setting(referencing.checked_reference)
    add: str | tuple[str, ...] | None = setting(referencing.checked_additions)

    def _unfit_for(self, context: Context) -> str | None:
        if context.mne_type == "eeg" or self.reference in referencing.STATISTICS:
            return None
        is_among_them = set(self.reference) <= set(context.ch_names or ())
        return None if is_among_them else "its reference is not among them"

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if n_channels > 1:
            return self, None
        return None, "rereference was skipped: it would erase a single channel."

    def _subtractions(
        self, good: np.ndarray, means: np.ndarray, context: Context
    ) -> list[mixing.Change]:
        """For each item of (n_items, n_channels). The new reference is entered in the context."""
        names, known = context.ch_names, context.with_reference(good)
        items = zip(known, means, strict=True)
        chosen = np.array(
            [referencing.reference_rows(self.reference, names, *each) for each in items]
        )
        is_statistic = self.reference in referencing.STATISTICS
        is_one_channel = not is_statistic and len(self.reference) == 1  # which becomes zeros
        named = tuple(context.names_in(chosen[0]))
        context.new_reference = self.reference if is_statistic else named
        context.is_reference = chosen & known & is_one_channel
        subtract = partial(referencing.subtract_reference, is_median=self.reference == "median")
        return [
            partial(subtract, chosen=own, good=live)
            for own, live in zip(chosen, known, strict=True)
        ]

    def _apply(self, x: Array, context: Context) -> Array:
        backend = select(**context.compute)
        with backend.running():
            means = np.array([to_numpy(backend.summarise(rows))[:, MEAN] for rows in x])
            changes = self._subtractions(context.good_channels(x), means, context)
            results = [change(backend, rows) for change, rows in zip(changes, x, strict=True)]
        return backend.xp.stack(results) if results[1:] else results[0][None]

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        [change] = self._subtractions(x.good[None], x.means[None], context)
        mixing.by_blocks(change, x, context, emit)
