"""The stages of `remove_artifacts` across the channels: pops, muscle, eyes and heart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.masks import runs
from eegsieve.backends import select
from eegsieve.methods import artifacts
from eegsieve.methods.artifacts.block import Block as Scaled
from eegsieve.methods.artifacts.sites import DENSE, Sites, sites_for
from eegsieve.methods.live.forms import Form
from eegsieve.methods.spatial.electrodes import Derivation
from eegsieve.methods.spatial.positions import sites_of
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Live, Operator
from eegsieve.recording.channels import INTRACRANIAL_TYPES, eog_rows, kind_of
from eegsieve.recording.events import Event, joined

_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording
_FEW_DOUBTFUL = 0.25  # waves for each episode removed; every waking recording has some
_MANY_DOUBTFUL = 2.0  # a minute, which is worth a warning
_LASTING = ("tension", "heart")  # few recordings have them, so a routine skip is no warning
_NO_ECG = "The cleaner has learnt the heartbeat from an ECG channel. Without one it stays."
_DOUBT = "Large frontal waves were left, as they may be the brain's and not the eyes'."


class InBlocks:
    """An operator's cuts: a few minutes at a time, which fade into each other."""

    sfreq: float

    @property
    def reach(self) -> int:
        return round(_MARGIN * self.sfreq)

    @property
    def period(self) -> int:
        return round(_BLOCK * self.sfreq)


@dataclass(frozen=True, eq=False)
class EpisodeRemover(InBlocks, Operator):
    """Unless it has what is `known`, it learns from each block anew."""

    sfreq: float
    good: np.ndarray  # the others have no part in it
    sites: tuple[tuple[str, ...] | None, ...]  # each good channel's electrode and its reference
    eog_rows: tuple[int, ...]  # the channels that are named as EOG
    stages: tuple[str, ...]
    known: artifacts.Known | None = None
    ecg_rows: tuple[int, ...] | None = field(default=None, metadata={"later": True})
    few_channels: bool = field(default=False, metadata={"later": True})

    def _zones(self) -> Sites:
        return sites_for(tuple(Derivation(*each) if each else None for each in self.sites))

    def setting(self, samples: np.ndarray, facts: Facts, span: slice) -> artifacts.Setting:
        def beside(channels: Sequence[Any], rows: Sequence[int]) -> np.ndarray:
            both = [*(channel[span] for channel in channels), *(samples[row] for row in rows)]
            return np.array(both, dtype=float).reshape(len(both), samples.shape[1])

        return artifacts.Setting(
            self._zones(),
            beside(facts.eog, self.eog_rows),
            beside(facts.ecg if "heart" in self.stages else (), self.ecg_rows or ()),
            self.few_channels,
            facts.mne_type not in INTRACRANIAL_TYPES,
        )

    def apply(self, block: Block) -> tuple[Array, Findings]:
        y = np.array(block.samples, order="C")
        return y, self.remove_from(block._replace(samples=y))

    def remove_from(self, block: Block, is_trial: bool = False) -> Findings:
        """Changes the block's samples."""
        x, span, own, facts = block.samples, block.span, block.own, block.facts
        length = own.stop - own.start
        normal = None if facts.normal is None or facts.normal[span].all() else facts.normal[span]
        if not self.known and normal is not None and normal.sum() < artifacts.SHORTEST * self.sfreq:
            times = f"From {own.start / self.sfreq:.0f} to {own.stop / self.sfreq:.0f} s"
            note = f"{times}, too much is marked BAD_ to look for episodes."
            return Findings([note], counts={"samples": length})
        unit = self.known.unit if self.known else None
        scaled = Scaled(x, np.flatnonzero(self.good), self.sfreq, normal, unit, is_trial)
        setting = self.setting(x, facts, span)
        found, counts = artifacts.remove(scaled, setting, self.stages, self.known)
        if counts.get("tense") or any(mask.any() for mask in found.values()):
            scaled.add_change(x)
        within = slice(own.start - span.start, own.stop - span.start)
        if (is_beat := found.pop("heart", None)) is not None:
            counts["beats"] = int(np.count_nonzero(is_beat[within]))
        if n_tense := counts.pop("tense", 0):
            counts |= {"tense samples": length, "tense source samples": n_tense * length}
        events = [
            Event(begin / self.sfreq, (end - begin) / self.sfreq, f"removed/{label}")
            for label, mask in found.items()
            for begin, end in (own.start + runs(mask[within])).tolist()
        ]
        lacks_the_ecg = self.known and self.known.heart and self.known.heart.weights is None
        notes = [_NO_ECG] if lacks_the_ecg and not len(setting.ecg) else []
        return Findings(notes, events, counts=counts | {"samples": length})

    def forms(self, live: Live, is_level: bool) -> list[Form]:
        """Unless the signal `is_level`, it still has its offsets."""
        from eegsieve.methods.live.artifacts import Scalp, forms_of

        assert self.known, "a cleaner has learnt it from a calibration"
        ecg = next((row for row in (live.ecg, *(self.ecg_rows or ())) if row is not None), None)
        scalp = Scalp(self.sfreq, self.good, self._zones(), ecg, is_level)
        return forms_of(self.known, scalp, live.width, live.allowed)

    def _live(self, live: Live) -> list[Form]:
        return self.forms(live, is_level=False)

    def conclude(self, findings: Findings) -> Findings:
        sfreq, counts, events = self.sfreq, findings.counts, joined(findings.events, self.sfreq)
        told = []
        for label in sorted({event.label for event in events}, reverse=True):  # as the stages run
            durations = [event.duration for event in events if event.label == label]
            kind = label.removeprefix("removed/")
            told.append(
                f"Removed {len(durations)} {kind} episode(s), {sum(durations):.1f} s in all."
            )
        if length := counts.get("tense samples"):
            n_sources = round(counts["tense source samples"] / length)
            told.append(
                f"Removed {n_sources} source(s) of tense muscle, over {length / sfreq:.0f} s."
            )
        if counts.get("beats"):
            told.append(f"Removed {counts['beats']} heartbeat(s).")
        notes = [*dict.fromkeys(findings.notes), *(Note(text, is_warning=False) for text in told)]
        n_removed = sum(event.label == "removed/eye" for event in events)
        n_doubtful = counts.get("doubtful", 0)
        if n_doubtful > _FEW_DOUBTFUL * n_removed:
            minutes = max(counts["samples"] / sfreq / 60, 1)
            notes.append(Note(_DOUBT, n_doubtful > max(n_removed, _MANY_DOUBTFUL * minutes)))
        return replace(findings, notes=notes, events=events)

    def patterns(self) -> dict[str, np.ndarray]:
        found = {}
        for kind in ("eyes", "muscle", *_LASTING):
            if known := getattr(self.known, kind, None):
                found[kind] = np.full((known.patterns.shape[1], len(self.good)), np.nan)
                found[kind][:, self.good] = known.patterns.T
        return found

    def describe(self) -> str:
        parts = [f"{len(each)} pattern(s) of {kind}" for kind, each in self.patterns().items()]
        return ", ".join(parts + ["electrode pops"] * ("pops" in self.stages))


def _remover_for(signal: Signal, wanted: Sequence[str], few_channels: bool) -> EpisodeRemover:
    facts, good = signal.facts, signal.good.copy()
    names, sites = facts.ch_names or (), [None] * len(good)
    ecg = tuple(
        row for row, name in enumerate(names) if "heart" in wanted and kind_of(name) == "ecg"
    )
    good[list(ecg)] = False
    is_scalp = names and facts.mne_type not in INTRACRANIAL_TYPES  # or F1 is a contact
    placed = compress(sites_of(names, facts.positions) if is_scalp else sites, good)
    eog = tuple(row for row in eog_rows(tuple(names)) if good[row])
    few_channels &= bool(good.sum() < DENSE)
    known_sites = tuple(each and (*each,) for each in placed)
    return EpisodeRemover(
        facts.sfreq, good, known_sites, eog, tuple(wanted), None, ecg or None, few_channels
    )


def _obstacles(signal: Signal, remover: EpisodeRemover) -> dict[str, Note]:
    """Why each stage that is unsafe on such data is skipped."""
    facts, good, n_times = signal.facts, remover.good, signal.shape[1]
    n_normal = n_times if facts.normal is None else int(facts.normal.sum())
    frozen = artifacts.frozen_share(signal.on_host, good, facts.normal)
    setting = remover.setting(signal[:, :1], facts, slice(0, 1))
    found = artifacts.obstacles((int(good.sum()), n_normal), facts.sfreq, frozen, setting)
    length = "in all" if signal.is_calibration else "without a gap"
    length += " that are not marked BAD_" * (n_normal < n_times)
    notes = {}
    for stage, (why, is_routine) in found.items():
        text = f"{artifacts.TITLES[stage]} were skipped: {why.replace('without a gap', length)}."
        is_warning = not is_routine or stage not in _LASTING
        notes[stage] = Note(text, is_warning, skipped=stage, is_serious=not is_routine)
    return notes


def block_of(signal: Signal, span: slice) -> Block:
    channels = np.arange(signal.shape[0])
    return Block(signal[:, span], channels, span, span, signal.facts, signal.compute)


def _calibrated(
    remover: EpisodeRemover, signal: Signal, prepare: Callable[[Block], np.ndarray]
) -> tuple[EpisodeRemover | None, list[Note]]:
    facts = signal.facts
    with select(**signal.compute).running():
        x = np.hstack([prepare(block_of(signal, span)) for span in signal.runs])
    scaled = Scaled(x, np.flatnonzero(remover.good), facts.sfreq, facts.normal)
    known = artifacts.learn(scaled, remover.setting(x, facts, slice(None)), remover.stages)
    taught = tuple(stage for stage in remover.stages if getattr(known, stage))
    lacking = [artifacts.TITLES[stage].lower() for stage in remover.stages if stage not in taught]
    notes = [Note(f"The calibration had no {kind}, so any such stay.", False) for kind in lacking]
    return replace(remover, stages=taught, known=known) if taught else None, notes


def learn(
    signal: Signal,
    wanted: Sequence[str],
    few_channels: bool,
    prepare: Callable[[Block], np.ndarray],
) -> tuple[EpisodeRemover | None, Findings]:
    """`prepare` does to a block what the earlier stages do."""
    remover = _remover_for(signal, wanted, few_channels) if wanted else None
    if remover is None or not remover.good.any():
        return None, NOTHING
    obstacles = _obstacles(signal, remover)
    notes = [note for stage, note in obstacles.items() if stage in wanted]
    remover = replace(remover, stages=tuple(each for each in wanted if each not in obstacles))
    if not remover.stages:
        return None, Findings(notes)
    if not signal.is_calibration:
        return remover, Findings(notes)
    taught, more = _calibrated(remover, signal, prepare)
    return taught, Findings(notes + more)
