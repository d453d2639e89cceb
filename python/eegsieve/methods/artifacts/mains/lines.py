"""Finds the lines of the one grid on which a recording was made."""

from typing import NamedTuple

import numpy as np

from eegsieve.backends import host_moments
from eegsieve.methods.artifacts.mains import GRIDS, LEAST_POWER

_PROMINENCE = 4.0  # of a line over the spectrum beside it
_CHANCE_PROMINENCE = 20.0  # that one segment's spectrum may show without a line
_WANDER = 0.6  # Hz, by which a grid or a recorder's clock may be off
_FLANK = (2.5, 7.0)  # times that, between which the spectrum beside a line is measured
_PEAK_BINS = 1.5  # either side; a Hann window spreads a line so far
_DYNAMIC_RANGE = 1e-12  # of a channel's power; below it lies rounding
_LOWEST_LINE = 20.0  # Hz; a slower one may be a rhythm of the brain
_MOST_HARMONICS = 20
_MOST_ALIASED = 5  # higher harmonics are too weak to pass the recorder's filter
_SAME_LINE = 1.0  # Hz; one notch takes both
_HIGHEST_NOTCH = 0.4995  # of the rate; none can be designed at the Nyquist frequency
_MOST_IN_AN_ALIAS = 0.1  # of the line's own power, since the recorder's filter has weakened it


class Line(NamedTuple):
    frequency: float
    prominences: np.ndarray  # in each channel
    powers: np.ndarray


class _Spectra:
    """Each channel's mean power over some segments."""

    def __init__(self, segments: np.ndarray, sfreq: float) -> None:
        _, n_segments, size = segments.shape
        n_bins, taper = size // 2 + 1, np.hanning(size + 1)[:-1]
        parts = host_moments().row_spectra(segments.reshape(-1, size), taper, False, n_bins)
        parts = parts.reshape(-1, n_segments, 2 * n_bins)
        squares = np.einsum("csf,csf->cf", parts, parts, dtype=float)
        self.power = (squares[:, ::2] + squares[:, 1::2]) / n_segments
        self.rounding = _DYNAMIC_RANGE * self.power.max(axis=1) + LEAST_POWER
        self.sfreq, self.frequencies = sfreq, np.fft.rfftfreq(size, 1 / sfreq)
        self.needed = _PROMINENCE + _CHANCE_PROMINENCE / n_segments

    def line_near(self, target: float) -> Line | None:
        """Both flanks must be low, or it is a filter's edge."""
        power, frequencies, nyquist = self.power, self.frequencies, self.sfreq / 2
        offset = frequencies - abs((target + nyquist) % self.sfreq - nyquist)
        reach = max(_WANDER, frequencies[1])
        centre = abs(offset) <= reach
        near, far = (reach * edge for edge in _FLANK)
        flanks = [(side * offset > near) & (side * offset <= far) for side in (-1, 1)]
        if not centre.any() or frequencies[centre].min() < _LOWEST_LINE or not flanks[0].any():
            return None
        floors = [power[:, flank].mean(axis=1) for flank in flanks if flank.any()]
        powers = power[:, centre].max(axis=1)
        if (ratios := powers / np.max([*floors, self.rounding], axis=0)).max() <= self.needed:
            return None
        clearest = power[ratios.argmax()]
        peak = frequencies[centre][clearest[centre].argmax()]
        around = abs(frequencies - peak) < _PEAK_BINS * frequencies[1]
        frequency = np.average(frequencies[around], weights=clearest[around] + LEAST_POWER)
        return Line(min(float(frequency), _HIGHEST_NOTCH * self.sfreq), ratios, powers)

    def lines_of(self, grid: float) -> list[Line]:
        first, nyquist = self.line_near(grid), self.sfreq / 2
        base, lines = (
            first.frequency if first and grid < nyquist else grid,
            [first] if first else [],
        )
        for multiple in range(2, _MOST_HARMONICS + 1):
            is_alias = multiple * base > nyquist
            if is_alias and (not first or multiple > _MOST_ALIASED):
                break
            if (line := self.line_near(multiple * base)) is None:
                continue
            at = line.prominences.argmax()
            if is_alias and first and line.powers[at] > _MOST_IN_AN_ALIAS * first.powers[at]:
                continue
            if all(abs(line.frequency - each.frequency) > _SAME_LINE for each in lines):
                lines.append(line)
        return lines


def find_mains(segments: np.ndarray, sfreq: float, stated: float | None) -> list[float]:
    """The frequencies at which one grid and its harmonics stand out, aliases included.

    Hum reaches all channels, whereas a response of the brain has a focus. So the grid is the one
    that the median channel shows best. A `stated` one gives way only if it has no line at all.
    """
    spectra = _Spectra(segments, sfreq)
    found = {grid: spectra.lines_of(grid) for grid in GRIDS}

    def breadth(grid: float) -> float:
        return max((float(np.median(line.prominences)) for line in found[grid]), default=0)

    grid = max(GRIDS, key=breadth)
    if stated in found and (found[stated] or breadth(grid) <= spectra.needed):
        grid = stated
    return sorted(line.frequency for line in found[grid])
