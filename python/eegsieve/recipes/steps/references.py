"""What a new reference asks of a whole recording, before the steps and after them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegsieve._base.masks import runs
from eegsieve._base.text import listed
from eegsieve.io.channel_types import microvolts_per_sensor_value
from eegsieve.methods.filters.levels import typical_step
from eegsieve.methods.spatial.electrodes import channels_like, derivations_of, find_channels
from eegsieve.methods.spatial.positions import position_among
from eegsieve.methods.spatial.referencing import STATISTICS, Reference, require_no_signal
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recording.channels import VOLTAGE_KINDS, OtherChannel
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import projectors_on, with_references
from eegsieve.recording.header import ChannelDetails
from eegsieve.recording.listing import all_bads, main_types
from eegsieve.recording.samples import (
    BLOCK_VALUES,
    Matrix,
    Stack,
    amended,
    channels_of,
    spans_of,
    stacked,
)

INCOMPLETE_LABEL = "BAD_incomplete reference"
_MOST_SIZE_RATIO = 200  # between a reference and the EEG; a wrong unit gives 1,000 or more


def _with_reference_row(recording: Recording, name: str) -> Recording:
    header, rows = recording._header, channels_of(recording.data)
    if channels_like(name, recording.ch_names):
        [name] = find_channels([name], recording.ch_names)
        require_no_signal(name, rows[recording.ch_names.index(name)][:])
        return replace(
            recording,
            bads=[each for each in recording.bads if each != name],
            _header=replace(header, stored_reference=(*header.stored_reference, name)),
        )
    positions, note = dict(recording.positions), f"Added the reference {name}."
    types = main_types(recording)
    if set(types) == {"eeg"} and (place := position_among(name, positions)) is not None:
        positions[name] = place
        note += " Its position is estimated from the other electrodes'."
    details = ChannelDetails("eeg" if "eeg" in types else types[0])
    zeros = np.broadcast_to(recording.data.dtype.type(0), recording.n_times)
    return replace(
        recording,
        data=stacked([*rows, zeros]),
        ch_names=[*recording.ch_names, name],
        positions=positions,
        notes=[*recording.notes, note],
        _header=replace(
            header,
            channels={**header.channels, name: details},
            stored_reference=(*header.stored_reference, name),
        ),
    )


def _check_outsider(recording: Recording, channel: OtherChannel, scale: float) -> None:
    if not np.ptp(np.nan_to_num(channel.data[:])):
        raise ValueError(f"The reference channel {channel.name} is flat. Choose another reference.")
    own, usual = scale * typical_step(Stack([channel.data])), typical_step(recording.data)
    if own and usual and not 1 / _MOST_SIZE_RATIO < own / usual < _MOST_SIZE_RATIO:
        raise ValueError(
            f"The reference channel {channel.name} is {own / usual:.2g} times as large as the EEG, "
            f"so it is no electrode or has another unit. If it is one, give it the type eeg "
            f"(--ch-types {channel.name}=eeg)."
        )


def _against_outsiders(recording: Recording, names: Sequence[str]) -> Recording:
    """Less the mean of these channels, of which some are not among the EEG."""
    if broken := [name for name in names if name in all_bads(recording)]:
        raise ValueError(
            f"The reference channel {broken[0]} is bad, and would spoil all others. "
            "Choose another reference."
        )
    rows = dict(zip(recording.ch_names, channels_of(recording.data), strict=True))
    scales = dict.fromkeys(names, 1.0)
    for channel in recording.other:
        if channel.name in names:
            rows[channel.name] = channel.data
            if channel.kind not in VOLTAGE_KINDS:
                scales[channel.name] = microvolts_per_sensor_value(recording._header, channel.name)
            _check_outsider(recording, channel, scales[channel.name])
    chosen, weights = Stack([rows[name] for name in names]), np.array([*scales.values()])
    is_good = ~np.isin(recording.ch_names, recording.bads)

    def subtract(block: np.ndarray, rows: np.ndarray, start: int) -> None:
        level = weights @ chosen[:, start : start + block.shape[1]] / len(names)
        block[is_good[rows]] -= level

    own = recording.data.copy() if isinstance(recording.data, np.ndarray) else recording.data
    changed = {name: tuple(names) for name in recording.ch_names if name not in recording.bads}
    header = with_references(recording._header, changed)
    return replace(recording, data=amended(own, subtract), _header=header)


def _missing(recording: Recording, names: Sequence[str], of: Any = np.any) -> np.ndarray:
    """The mask of the moments at which any of these channels has no sample, or all have none."""
    rows = dict(zip(recording.ch_names, channels_of(recording.data), strict=True))
    rows |= {channel.name: channel.data for channel in recording.other}
    chosen = Stack([rows[name] for name in names])
    spans = spans_of(recording.n_times, BLOCK_VALUES // len(names))
    return np.concatenate([of(~np.isfinite(chosen[:, span]), axis=0) for span in spans])


def _hole_note(names: Sequence[str], missing: np.ndarray, sfreq: float) -> Note:
    if missing.all():
        raise ValueError(f"The reference {listed(names)} has no samples. Choose another reference.")
    return Note(
        f"The reference {listed(names)} misses {missing.sum() / sfreq:.3g} s, from "
        f"{missing.argmax() / sfreq:.3f} s on. There the channels against it are missing too."
    )


def _outside_names(recording: Recording, reference: Reference) -> list[str]:
    """The channels of a reference, if any of them is not among the EEG."""
    wanted = () if reference in STATISTICS else reference
    others = [channel.name for channel in recording.other]
    inside = [name for name in wanted if channels_like(name, recording.ch_names)]
    outside = [name for name in wanted if name not in inside]
    if not any(channels_like(name, others) for name in outside):
        return []
    return find_channels(inside, recording.ch_names) + find_channels(outside, others)


def reaches_beyond(recording: Recording, program: Program) -> bool:
    """Whether the recipe adds a channel to the EEG, or refers to one outside it."""
    wanted = (each.reference for each in program.traits if each.reference)
    return bool(program.additions) or any(_outside_names(recording, each) for each in wanted)


def prepare(job: Cleaned, program: Program) -> Cleaned:
    """Adds an unrecorded reference, and subtracts one that names a channel outside the EEG.

    Such a channel passes through no step, so after a filter it would bring back its own drift.
    """
    recording = job.source
    for name in program.additions:
        recording = _with_reference_row(recording, name)
    wanted = [each.reference for each in program.traits if each.reference]
    for later in wanted[1:]:
        if names := _outside_names(recording, later):
            raise ValueError(
                f"{names[-1]} is not among the EEG, so it stays against the reference of the "
                "recording. Drop the earlier step that changes the reference."
            )
    if not wanted or not (names := _outside_names(recording, wanted[0])):
        return Cleaned(recording, None)
    job = Cleaned(_against_outsiders(recording, names), None, outside_reference=wanted[0])
    if (missing := _missing(recording, names)).any():
        return job.with_found(Findings([_hole_note(names, missing, recording.sfreq)]))
    return job


def _blanked(job: Cleaned, names: Sequence[str], missing: np.ndarray) -> Matrix:
    is_affected = np.isin(job.source.ch_names, names)

    def blank(block: np.ndarray, rows: np.ndarray, start: int) -> None:
        block[np.ix_(is_affected[rows], missing[start : start + block.shape[1]])] = np.nan

    return amended(job.data, blank)


def _incomplete(source: Recording, statistic: str, members: Sequence[str]) -> Findings:
    """One of many channels was bridged by a line, which leaves the others close to right."""
    is_partial = _missing(source, members) & ~_missing(source, members, of=np.all)
    if not (spans := (runs(is_partial) / source.sfreq).tolist()):
        return NOTHING
    text = (
        f"For {is_partial.sum() / source.sfreq:.3g} s the {statistic} lacks a channel, for "
        f"which a straight line stood in. That time is marked {INCOMPLETE_LABEL}."
    )
    return Findings([text], [Event(begin, end - begin, INCOMPLETE_LABEL) for begin, end in spans])


def _following_holes(job: Cleaned) -> Cleaned:
    sharing, bads, interpolated = defaultdict(list), job.bads, job.interpolated
    for name, mne_type in zip(job.source.ch_names, main_types(job.source), strict=True):
        if name in job.references and name not in bads:
            sharing[job.references[name], mne_type].append(name)
    for (reference, _), names in sharing.items():
        parts = names if isinstance(reference, str) else reference
        if not (members := [name for name in parts if name not in interpolated]):
            continue
        if isinstance(reference, str):
            job = job.with_found(_incomplete(job.source, reference, members))
        elif (missing := _missing(job.source, members)).any():
            job = job.with_found(Findings([_hole_note(members, missing, job.source.sfreq)]))
            job.data = _blanked(job, names, missing)
    return job


def _outdated(job: Cleaned) -> Iterator[str]:
    names, info = list(job.references or job.source._header.references), job.source._header.info
    if info is not None and (projectors := projectors_on(info, names)):
        yield (
            f"The projectors {listed((each['desc'] for each in projectors), 3)} were made for the "
            "old reference. Compute them again."
        )
    pairs = zip(names, derivations_of(names), strict=True)
    if telling := [name for name, derivation in pairs if derivation and derivation.reference]:
        yield f"Names such as {telling[0]} still tell of the old reference."


def conclude(job: Cleaned, _: Program) -> Cleaned:
    """Where the new reference has no sample, the channels against it must not look sound."""
    if not (job.references or job.outside_reference):
        return job
    job = job.with_found(Findings(list(_outdated(job))))
    return _following_holes(job) if job.has_missing else job
