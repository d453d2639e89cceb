"""The operator of `remove_artifacts`. It has all stages, so that a long recording is read once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve.methods.artifacts import dropouts, stages, steady, wild
from eegsieve.methods.artifacts.block import Block as Scaled
from eegsieve.methods.artifacts.block import Setting
from eegsieve.methods.artifacts.dropouts import KnownDropouts
from eegsieve.methods.artifacts.mains.following import KnownLines
from eegsieve.methods.artifacts.sites import Sites, sites_for
from eegsieve.methods.artifacts.stages import Known
from eegsieve.methods.live.forms import Form
from eegsieve.methods.spatial.electrodes import Derivation
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings
from eegsieve.recipes.engine.step import Block, Live, Operator
from eegsieve.recipes.steps import removal_notes
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.events import Event, joined

_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording
_SETTLING_SECONDS = 10.0  # beyond which the drift hardly depends on how a block's end goes on


def _side_by_side(of_items: Sequence[Sequence[np.ndarray]], n_times: int) -> np.ndarray:
    """Each item's channels, end to end. Where one has fewer, the rest is NaN."""
    rows = np.full((max(map(len, of_items)), len(of_items), n_times), np.nan)
    for item, own in enumerate(of_items):
        for row, channel in enumerate(own):
            rows[row, item] = channel
    return rows.reshape(len(rows), len(of_items) * n_times)


@dataclass(frozen=True, eq=False)
class ArtifactRemover(Operator):
    """Unless it has what is `known`, it learns from each block anew."""

    sfreq: float
    lines: tuple[float, ...]
    drift: bool
    good: np.ndarray  # the others have no part in it, and become 0 where they are constant
    dropouts: KnownDropouts | None = None
    stages: tuple[str, ...] = ()
    sites: tuple[tuple[str, ...] | None, ...] = ()  # electrode and reference of each on the scalp
    eog_rows: tuple[int, ...] = ()  # the channels that are named as EOG
    ecg_rows: tuple[int, ...] = ()
    known: Known | None = None
    known_lines: KnownLines | None = None

    @property
    def reach(self) -> int:
        return round(_MARGIN * self.sfreq)

    @property
    def period(self) -> int:
        return round(_BLOCK * self.sfreq)

    @property
    def _run_in(self) -> int:
        return round(_SETTLING_SECONDS * self.sfreq)

    @property
    def _mixes(self) -> bool:
        return bool(self.stages or self.dropouts)

    def _takes_items(self, n_times: int) -> bool:
        return n_times < SHORTEST_TO_LEARN * self.sfreq

    @property
    def on_scalp(self) -> np.ndarray:
        """The mask of the channels that the stages mix."""
        mask = self.good.copy()
        mask[list(self.ecg_rows)] = False
        return mask

    def _zones(self) -> Sites:
        return sites_for(tuple(Derivation(*each) if each else None for each in self.sites))

    def _rows(self, x: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """(n_items, n_chosen)."""
        return np.arange(0, len(x), len(mask))[:, None] + np.flatnonzero(mask)

    def setting(self, x: np.ndarray, items: Sequence[Facts], span: slice) -> Setting:
        n_times, own = x.shape[1], x.reshape(len(items), len(self.good), -1)

        def beside(others: Sequence[Any], rows: Sequence[int]) -> np.ndarray:
            pairs = zip(others, own, strict=True) if rows or any(others) else [((), x)]
            found = [
                [*(each[span] for each in channels), *(y[row] for row in rows)]
                for channels, y in pairs
            ]
            return _side_by_side(found, n_times).reshape(-1, len(items) * n_times)

        normal = None
        if any(facts.normal is not None and not facts.normal[span].all() for facts in items):
            masks = (np.ones(n_times, bool) if f.normal is None else f.normal[span] for f in items)
            normal = np.concatenate(list(masks))
        return Setting(
            self._zones(),
            beside([facts.eog for facts in items], self.eog_rows),
            beside([facts.ecg if "heart" in self.stages else () for facts in items], self.ecg_rows),
            normal,
            items[0].mne_type not in INTRACRANIAL_TYPES,
        )

    def scaled(self, block: Block, x: np.ndarray, span: slice) -> Scaled:
        setting, unit = self.setting(x, block.items, span), self.known.unit if self.known else None
        rows = self._rows(x, self.on_scalp)
        return Scaled(block.backend.moments, x, rows, self.sfreq, setting, unit)

    def mended(self, block: Block) -> tuple[np.ndarray, list[wild.Fault]]:
        """Without wild samples and dropouts."""
        x, backend = block.samples, block.backend
        x = x if x.strides[1] == x.itemsize else np.array(x, order="C")
        x, faults = wild.mended(backend.moments, x, self.sfreq)
        if faults and (last := faults[-1]).label == wild.TOO_LARGE:
            raise ValueError(
                f"The channel {self._name(block, last.row)} is far beyond any EEG from "
                f"{(block.span.start + last.begin) / self.sfreq:.1f} s on. Drop it, or set those "
                "samples to NaN."
            )
        if self.dropouts:
            levelled = partial(steady.levelled, backend, sfreq=self.sfreq)
            rows = self._rows(x, self.good)
            x, more = dropouts.mended(x, rows, self.sfreq, self.dropouts, levelled)
            faults += more
        return x, faults

    def _name(self, block: Block, row: int) -> str:
        return block.facts.names_in(np.arange(len(self.good)) == row % len(self.good))[0]

    def prepared(self, block: Block) -> tuple[np.ndarray, list[wild.Fault]]:
        """A new array for the stages across the channels, and the faults of single ones."""
        x, faults = self.mended(block)
        y = steady.removed(
            block.backend, x, self.sfreq, self.lines, self.drift, self.good, self.known_lines
        )
        left_out = self._rows(x, ~self.good).ravel()
        # Or a constant channel would keep what rounding leaves of its offset.
        y[left_out[np.ptp(x[left_out], axis=1) == 0]] = 0
        return y, faults

    def _episodes(self, block: Block, y: np.ndarray) -> list[Findings]:
        """Changes `y`, but for its run-in. Gives what each item had."""
        span, own, normal = block.span, block.own, block.facts.normal
        first, last = (
            max(own.start - self.reach, span.start),
            min(own.stop + self.reach + 1, span.stop),
        )
        n_normal = last - first if normal is None else normal[first:last].sum()
        if not self.known and n_normal < SHORTEST_TO_LEARN * self.sfreq:
            when = f"From {own.start / self.sfreq:.0f} to {own.stop / self.sfreq:.0f} s"
            return [Findings([f"{when}, too much is marked BAD_ to look for episodes."])]
        settled = y[:, first - span.start : last - span.start]
        scaled = self.scaled(block, settled, slice(first, last))
        decisions = stages.remove(scaled, self.stages, self.known)
        scaled.add_change()
        by_ecg = self.known and self.known.heart and self.known.heart.weights is None
        notes = [removal_notes.NO_ECG] if by_ecg and not len(scaled.setting.ecg) else []
        return removal_notes.findings_of(decisions, scaled.times, first, own, notes)

    def _apply_to_items(self, block: Block) -> tuple[Array, list[Findings]]:
        y, faults = self.prepared(block)
        found = self._episodes(block, y) if self.stages else [NOTHING] * len(block.items)
        span, own = block.span, block.own
        for row, begin, end, label in faults:
            first, last = max(span.start + begin, own.start), min(span.start + end, own.stop)
            if last > first:
                item, label = row // len(self.good), f"{label}/{self._name(block, row)}"
                event = Event(first / self.sfreq, (last - first) / self.sfreq, label)
                found[item] = replace(found[item], events=[*found[item].events, event])
        return y, found

    def apply(self, block: Block) -> tuple[Array, Findings]:
        y, [found] = self._apply_to_items(block)
        return y, found

    def conclude(self, findings: Findings) -> Findings:
        if not (findings.events or findings.notes or findings.counts.keys() - {"samples"}):
            return findings
        events = joined(findings.events, self.sfreq)
        told = removal_notes.notes_on(events, findings.counts, self.sfreq)
        return replace(findings, notes=[*dict.fromkeys(findings.notes), *told], events=events)

    def _live(self, live: Live) -> list[Form]:
        """Every stream mends its own dropouts and wild samples."""
        from eegsieve.methods.live.artifacts import Scalp, forms_of
        from eegsieve.methods.live.filters import tracker

        forms = [tracker(self.lines, self.drift, self.sfreq)] if self.lines or self.drift else []
        if self.known:
            ecg = next((row for row in (live.ecg, *self.ecg_rows) if row is not None), None)
            scalp = Scalp(self.sfreq, self.on_scalp, self._zones(), ecg, self.drift)
            forms += forms_of(self.known, scalp, live.width, live.allowed)
        return forms

    def patterns(self) -> dict[str, np.ndarray]:
        found = {}
        for kind in ("eyes", "muscle", "tension", "heart"):
            if known := getattr(self.known, kind, None):
                found[kind] = np.full((known.patterns.shape[1], len(self.good)), np.nan)
                found[kind][:, self.on_scalp] = known.patterns.T
        return found

    def describe(self) -> str:
        lines = ", ".join(f"{line:.1f}" for line in self.lines)
        parts = [f"{len(each)} pattern(s) of {kind}" for kind, each in self.patterns().items()]
        sources = ", ".join(
            parts + ["electrode pops"] * ("pops" in self.stages and bool(self.known))
        )
        return "; ".join(filter(None, [f"mains at {lines} Hz" if lines else "no mains", sources]))
