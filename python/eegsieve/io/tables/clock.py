"""The sampling rate and the gaps of a table's time column."""

import re

import numpy as np

from eegsieve.io.source import nearest_usual_rate, shortest_within

SLOWEST_RATE = 10.0
_UNITS = {
    1e-3: r"ms(ec)?|milli(s|sec(ond)?s?)?",
    1e-6: r"[u\u00b5\u03bc]s(ec)?|micro(s|sec(ond)?s?)?",
    1e-9: r"ns|nano(s|sec(ond)?s?)?",
    1.0: r"s|secs?|seconds?",
}
_RARE, _MOSTLY = 0.001, 0.8  # of an exact clock's steps: those that are short, and those that agree
_COUNTING = 0.95  # of a counter's steps, that are 1
_NEAR = 32  # samples between a loss and the stamp that shows it
_RESET = 100  # steps back, beyond which the clock was set anew
_LONG_LAG = 1000  # samples
_LEAST_GAP = 0.75  # of a step
_CATCHING_UP = 2.0  # seconds in which a stalled wireless link makes up its delay
_SHORTEST_RUN = 0.1  # seconds
# Shares of the rate: how far a device's clock and a computer's differ, how far a measured rate is
# rounded at most, and how unsure it may be at all.
_CRYSTAL, _MOST_DOUBT, _HOPELESS = 5e-4, 3e-3, 0.05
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


def _first_guess(samples: np.ndarray, times: np.ndarray) -> float:
    """The seconds from one sample to the next.

    A clock that never takes a short step is exact, and its long steps are gaps. Any other makes up
    for its long steps with short ones, so only a long stretch shows its rate.
    """
    steps = np.diff(times) / np.diff(samples)
    usual = float(np.median(steps))
    resolution = np.diff(np.unique(steps.round(6))).min(initial=np.inf)
    slack = max(1.01 * resolution if resolution < 0.75 * usual else 0, 1e-3 * usual)
    is_usual = abs(steps - usual) <= slack
    is_short = (steps < usual - slack) & (steps > -_RESET * usual)
    if usual > 0 and np.mean(is_short) < _RARE and np.mean(is_usual) > _MOSTLY:
        return float(steps[is_usual].mean())
    lag = int(np.clip(len(times) // 4, 1, _LONG_LAG))
    return float(np.median((times[lag:] - times[:-lag]) / (samples[lag:] - samples[:-lag])))


def _breaks(offsets: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    """The mask of the steps after which the clock's offset stays changed, and the jitter."""
    jumps, least = abs(np.diff(offsets)), _LEAST_GAP * step
    if not (jumps > least).any():
        return np.zeros(len(jumps), dtype=bool), least
    from scipy.ndimage import median_filter

    reach = int(np.clip(_CATCHING_UP / step, 1, max(min(len(offsets) // 4, _LONG_LAG), 1)))
    lasting = median_filter(offsets, 2 * reach + 1, mode="nearest")
    jitter = float(np.ptp(np.percentile(offsets - lasting, [1, 99])))
    least = max(least, jitter)
    return (jumps > least) & (abs(np.diff(lasting)) > least / 2), least


def _within_runs(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    return values - (np.bincount(runs, values) / np.bincount(runs))[runs]


def _nominal(rate: float, doubt: float, is_wall_clock: bool) -> float:
    """The roundest rate that the measured one may stand for. A computer's clock may be slewed."""
    tolerance, usual = min(doubt, _MOST_DOUBT) * rate, nearest_usual_rate(rate)
    is_usual = abs(usual - rate) <= (_MOST_DOUBT * rate if is_wall_clock else tolerance)
    return usual if is_usual else shortest_within(rate, tolerance)


def confirmed(gaps: list[int], seconds: np.ndarray, counter: np.ndarray, sfreq: float) -> list[int]:
    """A wall clock's gaps, given the device's own counter, which starts again every few samples.

    Where that runs on, the clock was only corrected, unless whole rounds can have been lost.
    """
    period = np.nanmax(counter) - np.nanmin(counter) + 1
    counted = np.diff(counter) % period
    is_cyclic = np.count_nonzero(np.diff(counter) < 0) > 1 and np.mean(counted == 1) > _COUNTING
    if not is_cyclic:
        return gaps
    is_long = abs(np.diff(seconds)) * sfreq > _MOSTLY * period
    return [
        gap
        for gap in gaps
        if is_long[gap - 1] or (counted[max(gap - _NEAR, 0) : gap + _NEAR] != 1).any()
    ]


def rate_and_gaps(seconds: np.ndarray, is_wall_clock: bool) -> tuple[float | None, list[int]]:
    """Fits one line to the whole clock. Stamps may jitter; a gap is an offset that stays."""
    samples = np.flatnonzero(np.isfinite(seconds))
    times = seconds[samples]
    if not (np.diff(times) > 0).any() or (step := _first_guess(samples, times)) <= 0:
        return None, []
    for _ in range(2):
        is_break, jitter = _breaks(times - step * samples, step)
        runs = np.concatenate([[0], np.cumsum(is_break)])
        x = _within_runs(samples, runs)
        errors = _within_runs(times - step * samples, runs)
        if not x.any():
            return None, []
        errors = errors.clip(-2 * jitter, 2 * jitter)  # a stray stamp must not tilt the line
        correction = x @ errors / (x @ x)
        if (step := step + correction) <= 0:
            return None, []
    sizes = np.bincount(runs)
    doubt = 2 * abs(errors - correction * x).max() / (step * sizes.max())
    doubt = max(doubt, _CRYSTAL if is_wall_clock else 1e-9)
    is_shredded = is_break.any() and step * np.median(sizes) < _SHORTEST_RUN
    if is_wall_clock and (doubt > _HOPELESS or is_shredded):
        return None, []  # the stamps show when bursts arrived, not when samples were taken
    return _nominal(1 / step, doubt, is_wall_clock), samples[1:][is_break].tolist()
