"""What `remove_artifacts` learns before it sees a block, and what a calibration adds to that."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from eegsieve._base.masks import segment_starts, segments_at
from eegsieve.backends import host_moments, select
from eegsieve.methods.artifacts import dropouts, stages, steady, wild
from eegsieve.methods.artifacts.mains.lines import find_mains
from eegsieve.methods.spatial.positions import sites_of
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block
from eegsieve.recipes.steps.remover import ArtifactRemover
from eegsieve.recording.channels import INTRACRANIAL_TYPES, eog_rows, kind_of

_SEGMENT_SECONDS, _N_SEGMENTS = 2.0, 20
_LASTING = ("tension", "heart")  # few recordings have them, so a routine skip is no warning


def _segments_of(signal: Signal) -> np.ndarray | None:
    """(n_good, n_segments, size), or of all if none is good. None if the runs are too short."""
    good, runs, normal, sfreq = signal.good, signal.runs, signal.facts.normal, signal.facts.sfreq
    longest = max(span.stop - span.start for span in runs) - bool(runs[1:])
    if (size := min(round(_SEGMENT_SECONDS * sfreq), longest)) < sfreq / 2:
        return None
    if runs[1:]:  # so that no segment spans two
        normal = np.ones(signal.shape[1], dtype=bool) if normal is None else normal.copy()
        normal[[span.stop - 1 for span in runs]] = False
    starts = segment_starts(signal.shape[1], size, _N_SEGMENTS, normal)
    segments = segments_at(signal.on_host, starts, size, np.flatnonzero(good | ~good.any()))
    rows = np.ascontiguousarray(segments).reshape(-1, size)
    return wild.mended(host_moments(), rows, sfreq)[0].reshape(segments.shape)


def _notes_on_bads(signal: Signal) -> list[Note]:
    facts = signal.facts
    if any(each.mends for each in signal.program.traits):  # that step tells of them
        return []
    texts = {
        "Dead channels were set to zero": signal.is_flat,
        "Bad channels lost only their drift and mains": ~signal.is_flat,
    }
    is_left_out = ~facts.with_reference(signal.good)
    named = {text: facts.names_in(mask & is_left_out) for text, mask in texts.items()}
    return [Note(f"{text}: {', '.join(names)}.") for text, names in named.items() if names]


def _block_of(signal: Signal, span: slice) -> Block:
    channels = np.arange(signal.shape[0])
    return Block(signal[:, span], channels, span, span, [signal.facts], signal.compute)


def _with_known_lines(remover: ArtifactRemover, signal: Signal) -> ArtifactRemover:
    """From the longest run."""
    block = _block_of(signal, max(signal.runs, key=lambda run: run.stop - run.start))
    with block.backend.running():
        x, good = remover.mended(block)[0], remover.good
        known = steady.learn_lines(block.backend, x, remover.sfreq, remover.lines, good)
    return replace(remover, known_lines=known)


def of_single_channels(
    signal: Signal, drift: bool, mains: bool, mends: bool
) -> tuple[ArtifactRemover, list[Note]]:
    """With the mains lines, and with what it takes to mend dropouts."""
    facts, good = signal.facts, signal.good
    segments = _segments_of(signal) if mains or mends else None
    lines, known = [], None
    if segments is not None and mains:
        lines = find_mains(segments, facts.sfreq, facts.line_freq)
    if segments is not None and mends and good.sum() > 1:  # in one, it cannot be told from a gap
        known = dropouts.learn(segments, facts.sfreq)
    remover = ArtifactRemover(facts.sfreq, tuple(lines), drift, good, known)
    if lines and signal.is_calibration:
        remover = _with_known_lines(remover, signal)
    notes = [Note(f"Removed {remover.describe()}.", is_warning=False)] if lines else []
    return remover, notes + _notes_on_bads(signal)


def _placed(remover: ArtifactRemover, signal: Signal, wanted: Sequence[str]) -> ArtifactRemover:
    facts = signal.facts
    names = facts.ch_names or ()
    ecg = [row for row, name in enumerate(names) if "heart" in wanted and kind_of(name) == "ecg"]
    remover = replace(remover, stages=tuple(wanted), ecg_rows=tuple(ecg))
    is_scalp = names and facts.mne_type not in INTRACRANIAL_TYPES  # or F1 is a contact
    sites, good = sites_of(names, facts.positions) if is_scalp else None, remover.on_scalp
    placed = tuple(each and (*each,) for each in compress(sites or [None] * len(good), good))
    return replace(
        remover, sites=placed, eog_rows=tuple(r for r in eog_rows(tuple(names)) if good[r])
    )


def _obstacles(remover: ArtifactRemover, signal: Signal) -> dict[str, Note]:
    """Why each stage that is unsafe on such data is skipped."""
    facts, good, n_times = signal.facts, remover.on_scalp, signal.shape[1]
    n_normal = n_times if facts.normal is None else int(facts.normal.sum())
    frozen = stages.frozen_share(signal.on_host, good, facts.normal)
    setting = remover.setting(signal[:, :1], [facts], slice(0, 1))
    found = stages.obstacles((int(good.sum()), n_normal), facts.sfreq, frozen, setting)
    length = "in all" if signal.is_calibration else "without a gap"
    length += " that are not marked BAD_" * (n_normal < n_times)
    notes = {}
    for stage, (why, is_routine) in found.items():
        text = f"{stages.TITLES[stage]} were skipped: {why.replace('without a gap', length)}."
        is_warning = not is_routine or stage not in _LASTING
        notes[stage] = Note(text, is_warning, skipped=stage, is_serious=not is_routine)
    return notes


def _calibrated(remover: ArtifactRemover, signal: Signal) -> tuple[ArtifactRemover, list[Note]]:
    with select(**signal.compute).running():
        x = np.hstack([remover.prepared(_block_of(signal, span))[0] for span in signal.runs])
        whole = slice(0, x.shape[1])
        known = stages.learn(remover.scaled(_block_of(signal, whole), x, whole), remover.stages)
    taught = tuple(stage for stage in remover.stages if getattr(known, stage))
    lacking = [stages.TITLES[stage].lower() for stage in remover.stages if stage not in taught]
    notes = [Note(f"The calibration had no {kind}, so any such stay.", False) for kind in lacking]
    return replace(remover, stages=taught, known=known if taught else None), notes


def across_channels(
    remover: ArtifactRemover, signal: Signal, wanted: Sequence[str]
) -> tuple[ArtifactRemover, list[Note]]:
    """With those of the `wanted` stages that are safe on the signal."""
    if not wanted or not (placed := _placed(remover, signal, wanted)).on_scalp.any():
        return remover, []
    obstacles = _obstacles(placed, signal)
    notes = [note for stage, note in obstacles.items() if stage in wanted]
    remover = replace(placed, stages=tuple(each for each in wanted if each not in obstacles))
    if not (remover.stages and signal.is_calibration):
        return remover, notes
    taught, more = _calibrated(remover, signal)
    return taught, notes + more
