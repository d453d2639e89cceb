"""Finds dead, clipped and incomplete channels, and how large the others are."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from eegsieve._base.medians import middle_of
from eegsieve._base.text import listed
from eegsieve.backends.packing import survey
from eegsieve.methods.spatial.stored_reference import find_stored_reference
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.core import Recording
from eegsieve.recording.events import is_bad, is_pause, outside
from eegsieve.recording.listing import main_types
from eegsieve.recording.workspace import Need, Workspace

_ADS1299_RAILS = 4.5e6 / np.array([1, 2, 4, 6, 8, 12, 24])  # microvolts, at each gain
_DEAD = ("Flat", "Railed", "Empty")
UNIT_NOTE = "The amplitudes suggest a wrong unit"
_CLIPPED_SHARE, _CLIPPED_COUNT = 0.002, 8  # of the samples at the extremes, at least
_STEP_SAMPLES = 256
_RECIPES_REFERENCE = re.compile(r"(?m)^reference = (.*)")
_NEED = Need(copies=1, rows=2)  # a group of rows, and the masks of one


class Sizes(NamedTuple):
    """Of the typical live channel, in microvolts."""

    spread: float
    step: float  # from sample to sample


class _Finding(NamedTuple):
    state: str | None  # what is wrong, if anything
    share: float  # of the samples that it is wrong with
    spread: float
    step: float  # the typical one from sample to sample
    n_missing: int = 0
    first_missing: int = 0


def _may_be_clipped(n_at_limit: float, n_times: int) -> bool:
    return n_at_limit >= min(max(_CLIPPED_COUNT, _CLIPPED_SHARE * n_times), n_times)


def _condition(row: np.ndarray) -> tuple[str | None, float]:
    """What is wrong with finite samples, if anything, and with what share of them."""
    if not len(row):
        return "Empty", 1.0
    low, high = row.min(), row.max()
    if low == high:
        return "Railed" if np.isclose(abs(low), _ADS1299_RAILS, rtol=1e-4).any() else "Flat", 1.0
    at_limit = (row == low) | (row == high)
    count = np.count_nonzero(at_limit)
    if count < max(_CLIPPED_COUNT, _CLIPPED_SHARE * len(row)):
        return None, 0.0
    held = np.count_nonzero(at_limit[1:] & (row[1:] == row[:-1]))
    if held < count / 4:  # a clean periodic signal also revisits its extremes
        return None, 0.0
    return "Railed" if count > len(row) / 2 else "Clipped", count / len(row)


def _typical_steps(x: np.ndarray) -> list[float]:
    """From sample to sample, at the start of each row."""
    if x.shape[1] < 2:
        return [0.0] * len(x)
    with np.errstate(invalid="ignore", over="ignore"):  # such rows are looked at again
        steps = np.sort(abs(np.diff(x[:, :_STEP_SAMPLES])))
    return steps[:, steps.shape[1] // 2].tolist()


def _look_closely(
    row: np.ndarray, recorded: np.ndarray | None, good: np.ndarray | None
) -> _Finding:
    """What fills a pause is no sample, and a channel that lives outside BAD_ marks is not dead."""
    finite = np.isfinite(row)
    n_missing = len(row) - np.count_nonzero(finite)
    counted = finite if recorded is None else finite & recorded
    samples = row if counted.all() else row[counted]
    state, share = _condition(samples)
    if state == "Railed" and good is not None and good.any():
        state = state if _condition(row[finite & good])[0] in _DEAD else "Clipped"
    spread = survey(samples[None])[0, 3] if len(samples) else 0
    step = _typical_steps(samples[None])[0]
    return _Finding(state, share, spread, step, int(n_missing), int(finite.argmin()))


def _findings(recording: Recording, workspace: Workspace) -> list[_Finding]:
    whole, events = slice(0, recording.n_times), recording.events
    recorded = outside([e for e in events if is_pause(e.label)], recording.sfreq, whole)
    good = outside([e for e in events if is_bad(e.label)], recording.sfreq, whole)

    def examine_rows(rows: slice, _: int) -> list[_Finding]:
        x, found = recording.data[rows], []
        surveyed = zip(x, survey(x).tolist(), _typical_steps(x), strict=True)
        for row, (low, _high, n_at_limit, spread), step in surveyed:
            if math.isnan(low) or _may_be_clipped(n_at_limit, len(row)) or recorded is not None:
                found.append(_look_closely(row, recorded, good))
            else:
                found.append(_Finding(None, 0, spread, step))
        return found

    groups = workspace.map(examine_rows, *workspace.row_groups(recording.data.shape, _NEED))
    return [finding for group in groups for finding in group]


def _statements(recording: Recording) -> list[str]:
    """What its source says of the reference."""
    header, settings = recording._header, recording._header.bids.get("settings", {})
    in_sidecars = [settings.get(key, "") for key in ("EEGReference", "iEEGReference")]
    in_sidecars += [row.get("reference", "") for row in header.bids.get("channels", {}).values()]
    in_recipe = _RECIPES_REFERENCE.findall(recording.recipe or "")[-1:]
    known = [*header.stored_reference, *header.references.values(), *in_recipe]
    return list(dict.fromkeys(known or map(str, in_sidecars)))


def _stored_reference(recording: Recording, states: Sequence[str | None]) -> tuple[str, ...]:
    """The flat channels that stand for the reference. One that is marked bad is not asked about."""
    if "Flat" not in states:
        return ()
    names, unmarked = recording.ch_names, ~np.isin(recording.ch_names, recording.bads)
    is_flat = unmarked & [state == "Flat" for state in states]
    live = unmarked & [state not in _DEAD for state in states]
    is_scalp = ~np.isin(main_types(recording), INTRACRANIAL_TYPES)
    found = find_stored_reference(
        recording.data,
        is_flat,
        live & is_scalp if is_scalp.any() else live,
        names,
        recording.positions,
        _statements(recording),
        is_scalp,
    )
    return tuple(compress(names, found))


def reference_note(names: Sequence[str]) -> str:
    return (
        f"{listed(names)} holds zeros and was taken as the reference, not as a dead channel. "
        "If it is dead, mark it as bad."
    )


def dead_and_reference(
    trials: Sequence[Recording], workspace: Workspace
) -> tuple[list[list[str]], tuple[str, ...]]:
    """Each one's flat, railed or empty channels, but for the stored reference that all share."""
    states = [[finding.state for finding in _findings(each, workspace)] for each in trials]
    shared = [own[0] if len(set(own)) == 1 else None for own in zip(*states, strict=True)]
    whole = trials[0]
    if trials[1:] and "Flat" in shared:
        whole = replace(whole, data=np.hstack([each.data for each in trials]), other=[])
    reference = _stored_reference(whole, shared)
    dead = [compress(whole.ch_names, np.isin(own, _DEAD)) for own in np.array(states, str)]
    return [[name for name in own if name not in reference] for own in dead], reference


def examine(recording: Recording, workspace: Workspace) -> Sizes | None:
    """Adds to the recording's notes and bads. In an array, infinite samples become NaN."""
    found: dict[str, list[str]] = defaultdict(list)
    dead, scales, findings = set(recording.bads), [], _findings(recording, workspace)
    if recording.bads:
        found["Marked bad in the file"] = recording.bads
    reference = _stored_reference(recording, [finding.state for finding in findings])
    if reference:
        recording._header = replace(recording._header, stored_reference=reference)
        recording.notes.append(reference_note(reference))
    for row, (name, finding) in enumerate(zip(recording.ch_names, findings, strict=True)):
        if name in reference:
            continue
        if finding.n_missing and isinstance(recording.data, np.ndarray):
            recording.data[row, np.isinf(recording.data[row])] = np.nan
        if 0 < finding.n_missing < recording.n_times:
            place = f"{finding.n_missing} from sample {finding.first_missing}"
            found["Missing samples (NaN)"].append(f"{name} ({place})")
        if finding.state:
            extent = f" ({finding.share:.1%} of samples)" if finding.share < 1 else ""
            found[f"{finding.state} channels"].append(name + extent)
        if finding.state in _DEAD:
            dead.add(name)
        else:
            scales.append((finding.spread, finding.step))
    if workspace.folder is not None:  # in a run, where nobody can change the samples afterwards
        recording._is_complete = not any(finding.n_missing for finding in findings)

    recording.bads = [name for name in recording.ch_names if name in dead]
    recording.notes += [f"{state}: {listed(names, 256)}." for state, names in found.items()]
    if recording.gaps:
        times = listed(f"{gap / recording.sfreq:.3f}" for gap in recording.gaps)
        recording.notes.append(f"The recording has {len(recording.gaps)} gap(s), at {times} s.")
    return Sizes(*middle_of(np.array(scales))) if scales else None
