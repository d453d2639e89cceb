"""The second operator of `remove_artifacts`: pops, muscle and eyes, a few minutes at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.masks import runs
from eegsieve.backends import select
from eegsieve.methods import artifacts
from eegsieve.methods.artifacts.block import Block as Scaled
from eegsieve.methods.artifacts.sites import Sites, sites_for
from eegsieve.methods.spatial.electrodes import Derivation
from eegsieve.methods.spatial.positions import sites_of
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal, map_rows
from eegsieve.recipes.engine.step import Block, Operator
from eegsieve.recording.channels import INTRACRANIAL_TYPES, eog_rows
from eegsieve.recording.events import Event

_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording
_FEW_DOUBTFUL = 0.25  # waves for each episode removed; every waking recording has some
_MANY_DOUBTFUL = 2.0  # a minute, which is worth a warning
_DOUBT = "Large frontal waves were left, as they may be the brain's and not the eyes'."


@dataclass(frozen=True, eq=False)
class EpisodeRemover(Operator):
    """Unless it has what is `known`, it learns from each block anew."""

    sfreq: float
    good: np.ndarray  # the others have no part in it
    sites: tuple[tuple[str, ...] | None, ...]  # each good channel's electrode and its reference
    eog_rows: tuple[int, ...]  # the channels that are named as EOG
    stages: tuple[str, ...]
    known: artifacts.Known | None = None

    @property
    def reach(self) -> int:
        return round(_MARGIN * self.sfreq)

    @property
    def period(self) -> int:
        return round(_BLOCK * self.sfreq)

    def zones(self) -> Sites:
        return sites_for(tuple(Derivation(*each) if each else None for each in self.sites))

    def eog(self, samples: np.ndarray, facts: Facts, span: slice) -> np.ndarray:
        rows = [*(channel[span] for channel in facts.eog), *(samples[n] for n in self.eog_rows)]
        return np.array(rows, dtype=float).reshape(len(rows), samples.shape[1])

    def apply(self, block: Block) -> tuple[Array, Findings]:
        x, span, own, facts = (
            np.ascontiguousarray(block.samples),
            block.span,
            block.own,
            block.facts,
        )
        counts = {"samples": own.stop - own.start}
        normal = None if facts.normal is None or facts.normal[span].all() else facts.normal[span]
        if not self.known and normal is not None and normal.sum() < artifacts.SHORTEST * self.sfreq:
            times = f"From {own.start / self.sfreq:.0f} to {own.stop / self.sfreq:.0f} s"
            note = f"{times}, too much is marked BAD_ to look for episodes."
            return x.copy(), Findings([note], counts=counts)
        unit = self.known.unit if self.known else None
        scaled = Scaled(x, np.flatnonzero(self.good), self.sfreq, normal, unit)
        found, counts["doubtful"] = artifacts.remove_transients(
            scaled, self.zones(), self.eog(x, facts, span), self.stages, self.known
        )
        if not any(mask.any() for mask in found.values()):
            return x.copy(), Findings(counts=counts)
        y = x.copy()
        scaled.add_change(y)
        within = slice(own.start - span.start, own.stop - span.start)
        events = [
            Event(begin / self.sfreq, (end - begin) / self.sfreq, f"removed/{label}")
            for label, mask in found.items()
            for begin, end in (own.start + runs(mask[within])).tolist()
        ]
        return y, Findings(events=events, counts=counts)

    def _joined(self, events: Sequence[Event]) -> dict[str, list[tuple[int, int]]]:
        """By label. An episode that crosses into the next block ends where its rest begins."""
        edges: dict[str, Counter[int]] = defaultdict(Counter)
        for onset, duration, label in events:
            edges[label].update(round(at * self.sfreq) for at in (onset, onset + duration))
        spans = {}
        for label in sorted(edges, reverse=True):  # as the stages run
            outer = [edge for edge, count in edges[label].items() if count == 1]
            spans[label] = list(zip(outer[::2], outer[1::2], strict=True))
        return spans

    def conclude(self, findings: Findings) -> Findings:
        sfreq, notes, events = self.sfreq, list(findings.notes), []
        for label, spans in self._joined(findings.events).items():
            events += [Event(a / sfreq, (b - a) / sfreq, label) for a, b in spans]
            seconds = sum(end - begin for begin, end in spans) / sfreq
            kind = label.removeprefix("removed/")
            text = f"Removed {len(spans)} {kind} episode(s), {seconds:.1f} s in all."
            notes.append(Note(text, is_warning=False))
        n_removed = sum(event.label == "removed/eye" for event in events)
        n_doubtful = findings.counts.get("doubtful", 0)
        if n_doubtful > _FEW_DOUBTFUL * n_removed:
            minutes = max(findings.counts["samples"] / sfreq / 60, 1)
            notes.append(Note(_DOUBT, n_doubtful > max(n_removed, _MANY_DOUBTFUL * minutes)))
        return replace(findings, notes=notes, events=sorted(events))

    def patterns(self) -> dict[str, np.ndarray]:
        found = {}
        for kind in ("eyes", "muscle"):
            if known := getattr(self.known, kind, None):
                found[kind] = np.full((known.patterns.shape[1], len(self.good)), np.nan)
                found[kind][:, self.good] = known.patterns.T
        return found

    def describe(self) -> str:
        parts = [f"{len(each)} pattern(s) of {kind}" for kind, each in self.patterns().items()]
        return ", ".join(parts + ["electrode pops"] * ("pops" in self.stages))


def _remover_for(signal: Signal) -> EpisodeRemover:
    """As yet without stages."""
    facts, good = signal.facts, signal.good
    names, sites = facts.ch_names or (), [None] * len(good)
    is_scalp = names and facts.mne_type not in INTRACRANIAL_TYPES  # or F1 is a contact
    placed = compress(sites_of(names, facts.positions) if is_scalp else sites, good)
    eog = tuple(row for row in eog_rows(tuple(names)) if good[row])
    return EpisodeRemover(facts.sfreq, good, tuple(each and (*each,) for each in placed), eog, ())


def _obstacles(signal: Signal, remover: EpisodeRemover) -> dict[str, Note]:
    """Why each stage that is unsafe on such data is skipped."""
    facts, good, n_times = signal.facts, remover.good, signal.shape[1]
    parts = map_rows(
        lambda x, rows, _: artifacts.stands_still(x, good[rows], facts.normal),
        signal.on_host,
        signal.workspace,
    )
    n_normal = n_times if facts.normal is None else int(facts.normal.sum())
    shape = int(good.sum()), n_normal
    found = artifacts.obstacles(shape, facts.sfreq, np.all(parts, axis=0), remover.zones())
    if facts.mne_type in INTRACRANIAL_TYPES and "eyes" in found:
        found["eyes"] = "intracranial contacts do not show where the eyes are", True
    length = "in all" if signal.is_calibration else "without a gap"
    length += " that are not marked BAD_" * (n_normal < n_times)
    notes = {}
    for stage, (why, is_routine) in found.items():
        text = f"{artifacts.TITLES[stage]} were skipped: {why.replace('without a gap', length)}."
        notes[stage] = Note(text, skipped=stage, is_serious=not is_routine)
    return notes


def _calibrated(
    remover: EpisodeRemover, signal: Signal, steady: Operator
) -> tuple[EpisodeRemover | None, list[Note]]:
    """With what the signal teaches once it is rid of drift and mains."""
    facts, channels = signal.facts, np.arange(signal.shape[0])
    blocks = (Block(signal[:, s], channels, s, s, facts, signal.compute) for s in signal.runs)
    backend = select(**signal.compute)
    with backend.running():
        x = np.hstack([steady.apply(block)[0] for block in blocks])
        scaled = Scaled(x, np.flatnonzero(remover.good), facts.sfreq, facts.normal)
        eog = remover.eog(x, facts, slice(None))
        known = artifacts.learn(scaled, remover.zones(), eog, remover.stages)
    taught = tuple(stage for stage in remover.stages if getattr(known, stage))
    lacking = [artifacts.TITLES[stage].lower() for stage in remover.stages if stage not in taught]
    notes = [Note(f"The calibration had no {kind}, so any such stay.", False) for kind in lacking]
    return replace(remover, stages=taught, known=known) if taught else None, notes


def learn(
    signal: Signal, wanted: Sequence[str], steady: Operator
) -> tuple[EpisodeRemover | None, Findings]:
    """`steady` is the operator that comes before."""
    if not wanted or not signal.good.any():
        return None, NOTHING
    remover = _remover_for(signal)
    obstacles = _obstacles(signal, remover)
    notes = [note for stage, note in obstacles.items() if stage in wanted]
    remover = replace(remover, stages=tuple(each for each in wanted if each not in obstacles))
    if not remover.stages:
        return None, Findings(notes)
    if not signal.is_calibration:
        return remover, Findings(notes)
    taught, more = _calibrated(remover, signal, steady)
    return taught, Findings(notes + more)
