"""Finds dead, clipped and incomplete channels, and amplitudes that suggest a wrong unit."""

from collections import defaultdict
from statistics import median

import numpy as np

from eegsieve._text import listed
from eegsieve.io.storage import release
from eegsieve.recording.core import Recording

_ADS1299_RAILS = 4.5e6 / np.array([1, 2, 4, 6, 8, 12, 24])  # microvolts, at each gain
_DEAD = ("Flat", "Railed", "Empty")
UNIT_NOTE = "The amplitudes suggest a wrong unit"


def _condition(row: np.ndarray) -> tuple[str | None, float]:
    """What is wrong with finite samples, if anything, and with what share of them."""
    low, high = row.min(), row.max()
    if low == high:
        return "Railed" if np.isclose(abs(low), _ADS1299_RAILS, rtol=1e-4).any() else "Flat", 1.0
    at_limit = (row == low) | (row == high)
    count = np.count_nonzero(at_limit)
    if count < max(8, 0.002 * len(row)):
        return None, 0.0
    held = np.count_nonzero(at_limit[1:] & (row[1:] == row[:-1]))
    if held < count / 4:  # a clean periodic signal also revisits its extremes
        return None, 0.0
    return "Railed" if count > len(row) / 2 else "Clipped", count / len(row)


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


def examine(recording: Recording) -> None:
    """Adds to the recording's notes and bads. Infinite samples become NaN."""
    found: dict[str, list[str]] = defaultdict(list)
    dead, scales = set(recording.bads), []
    if recording.bads:
        found["Marked bad in the file"] = recording.bads
    for name, row in zip(recording.ch_names, recording.data, strict=True):
        if not (finite := np.isfinite(row)).all():
            row[~finite] = np.nan
            row = row[finite]
            if len(row):
                place = f"{len(finite) - len(row)} from sample {finite.argmin()}"
                found["Missing samples (NaN)"].append(f"{name} ({place})")
        state, share = _condition(row) if len(row) else ("Empty", 1.0)
        if state:
            extent = f" ({share:.1%} of samples)" if share < 1 else ""
            found[f"{state} channels"].append(name + extent)
        if state in _DEAD:
            dead.add(name)
        else:
            sample = row[:: max(1, len(row) // 1024)].clip(-1e100, 1e100)
            steps = np.sort(abs(np.diff(row[:256].clip(-1e100, 1e100))))
            scales.append((sample.std(), steps[len(steps) // 2]))
        release(recording.data)

    recording.bads = [name for name in recording.ch_names if name in dead]
    recording.notes += [f"{state}: {listed(names, 256)}." for state, names in found.items()]
    if scales:
        recording.notes += _unit_note(*map(median, zip(*scales, strict=True)))
    if recording.gaps:
        times = listed(f"{gap / recording.sfreq:.3f}" for gap in recording.gaps)
        recording.notes.append(f"The recording has {len(recording.gaps)} gap(s), at {times} s.")
