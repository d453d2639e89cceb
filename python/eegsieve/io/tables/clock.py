"""The sampling rate and the gaps of a table's time column."""

import re

import numpy as np

from eegsieve.io.source import shortest_within

SLOWEST_RATE = 10.0
_UNITS = {
    1e-3: r"ms(ec)?|milli(s|sec(ond)?s?)?",
    1e-6: r"[u\u00b5\u03bc]s(ec)?|micro(s|sec(ond)?s?)?",
    1e-9: r"ns|nano(s|sec(ond)?s?)?",
    1.0: r"s|secs?|seconds?",
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)")


def _from_text(cells: np.ndarray) -> np.ndarray | None:
    """Seconds from clock readings, with or without a date before them."""
    readings = [_CLOCK.search(cell) for cell in cells]
    if not any(readings):
        return None
    seconds = np.array(
        [
            3600 * int(m[1] or 0) + 60 * int(m[2]) + float(m[3].replace(",", ".")) if m else np.nan
            for m in readings
        ]
    )
    known = np.isfinite(seconds)
    # Dates are spelt too many ways to trust, so midnight (or noon) is told by the clock's jump.
    has_hours = next(m for m in readings if m)[1]
    seconds[known] = np.unwrap(seconds[known], period=43200 if has_hours else 3600)
    return seconds


def seconds_of(name: str, values: np.ndarray) -> np.ndarray | None:
    """None if the column's unit cannot be told."""
    if values.dtype == object:
        return _from_text(values)
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return None
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    for scale, spellings in _UNITS.items():
        if any(re.fullmatch(spellings, word) for word in words):
            return (values - known[0]) * scale
    for scale in _UNITS:
        if 5e8 < known[0] * scale < 5e9:  # Unix time
            return (values - known[0]) * scale
    if 2e4 < known[0] < 8e4 and np.median(np.diff(known)) < 1e-6:  # a spreadsheet's days
        return (values - known[0]) * 86400
    # Steps this small are seconds: as milliseconds they would mean more than 20 kHz.
    return values - known[0] if np.median(np.diff(known)) < 0.05 else None


def rate_and_gaps(seconds: np.ndarray, is_wall_clock: bool) -> tuple[float | None, list[int]]:
    """Time stamps may jitter or come in bursts; a step far beyond the usual ones is a gap."""
    samples = np.flatnonzero(np.isfinite(seconds))
    times = seconds[samples]
    steps = np.diff(times)
    if not (steps > 0).any():
        return None, []
    usual = np.percentile(steps[steps > 0], 90)
    if np.mean(steps < usual / 2) > 0.1:  # bursts
        usual = max(np.percentile(steps[steps > 0], 99.5), 0.05)
    resolution = np.diff(np.unique(steps.round(6))).min(initial=np.inf)
    margin = resolution * 1.01 if resolution < 0.75 * np.median(steps) else 0
    is_break = (steps > max(1.5 * usual, usual + margin) * np.diff(samples)) | (steps < -4 * usual)
    runs = np.concatenate([[0], np.cumsum(is_break)])
    sizes = np.bincount(runs)
    x = samples - (np.bincount(runs, samples) / sizes)[runs]
    y = times - (np.bincount(runs, times) / sizes)[runs]
    if not x @ y > 0:
        return None, []
    step = x @ y / (x @ x)
    doubt = max(2 * abs(y - step * x).max() / (step * sizes.max()), 5e-4 if is_wall_clock else 1e-9)
    if is_wall_clock and (doubt > 0.05 or (is_break.any() and step * np.median(sizes) < 0.1)):
        return None, []  # the stamps show when bursts arrived, not when samples were taken
    return shortest_within(1 / step, min(doubt, 2e-3) / step), samples[1:][is_break].tolist()
