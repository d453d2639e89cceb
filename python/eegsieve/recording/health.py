"""Finds dead, clipped and incomplete channels, and amplitudes that suggest a wrong unit."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from eegsieve._text import listed
from eegsieve.backends.packing import survey
from eegsieve.recording.core import Recording
from eegsieve.recording.events import is_bad, is_pause, outside
from eegsieve.recording.workspace import Need, Workspace

_ADS1299_RAILS = 4.5e6 / np.array([1, 2, 4, 6, 8, 12, 24])  # microvolts, at each gain
_DEAD = ("Flat", "Railed", "Empty")
UNIT_NOTE = "The amplitudes suggest a wrong unit"
_CLIPPED_SHARE, _CLIPPED_COUNT = 0.002, 8  # of the samples at the extremes, at least
_STEP_SAMPLES = 256
_NEED = Need(copies=1, rows=2)  # a group of rows, and the masks of one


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


def dead_channels(recording: Recording, workspace: Workspace) -> list[str]:
    """Those that are flat, railed or empty."""
    pairs = zip(recording.ch_names, _findings(recording, workspace), strict=True)
    return [name for name, finding in pairs if finding.state in _DEAD]


def middle_of(rows: np.ndarray) -> np.ndarray:
    """The median of each column. NumPy's own imports its masked arrays, which takes a while."""
    ordered = np.sort(rows, axis=0)
    return (ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2


def _unit_note(spread: float, step: float) -> list[str]:
    if spread < 0.2:
        likely = "V" if spread < 1e-3 else "mV"
    elif step > 3000:
        likely = "nV"
    else:
        return []
    return [
        f"{UNIT_NOTE}: the channels vary by about {spread:.2g} uV. If the file states no unit, "
        f"try unit='{likely}' (--unit {likely})."
    ]


def examine(recording: Recording, workspace: Workspace) -> None:
    """Adds to the recording's notes and bads. In an array, infinite samples become NaN."""
    found: dict[str, list[str]] = defaultdict(list)
    dead, scales, findings = set(recording.bads), [], _findings(recording, workspace)
    if recording.bads:
        found["Marked bad in the file"] = recording.bads
    for row, (name, finding) in enumerate(zip(recording.ch_names, findings, strict=True)):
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
    if scales:
        recording.notes += _unit_note(*middle_of(np.array(scales)))
    if recording.gaps:
        times = listed(f"{gap / recording.sfreq:.3f}" for gap in recording.gaps)
        recording.notes.append(f"The recording has {len(recording.gaps)} gap(s), at {times} s.")
