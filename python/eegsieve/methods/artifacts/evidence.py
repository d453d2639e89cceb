"""Tells, for each large frontal deflection, whether the eyes made it."""

from typing import NamedTuple

import numpy as np

from eegsieve.methods.artifacts.masks import TINY, summits
from eegsieve.methods.artifacts.sites import Fields, Sites

_APART = 0.5  # seconds; a lesser peak within that belongs to the greater
_FIELD_SECONDS = 0.25  # either side of a peak, over which its field is measured
CHANCE = 1.0  # times a lead's usual amplitude, that the brain may add to a deflection

# The lid closes within a tenth of a second and opens within a third, and its signal goes one way
# only. A slow wave builds up for twice as long, and has two halves of opposite signs.
_SHAPE_SECONDS = 0.8  # either side of the peak: the whole deflection
_TOP_SECONDS = 0.07  # and its top
_RISING_SECONDS = 0.2  # before the peak, in which its steepest slope is looked for
_TAIL_SECONDS = 0.7  # for which a blink, or an amplifier's answer to it, may go on
# In seconds, for a deflection that is positive at the front and for one that is negative. The
# cornea is positive. Some amplifiers invert, but K-complexes are negative too, so more is asked.
SLOWEST_RISE = 0.13, 0.1  # its height over its steepest slope
_WIDEST = 0.36, 0.2  # at half height
_MOST_OPPOSITE = 0.6  # of the height; a high-pass filter alone causes up to 0.5
_MOST_OVERSHOOT = 1.0  # the same after a faint blink, to which the brain adds as much again
_DWARFED = 2.0  # the same, by which a deflection is only the start of a wave

# EOG electrodes see the eyes with opposite signs or larger than the scalp does, and see the brain's
# frontal waves in phase and smaller. All are shares of the deflection at the front.
_EOG_LARGER = 1.2
_EOG_OPPOSITE = 0.2
_EOG_IN_PHASE = 0.3

_LEAST_SHARE = 0.25  # of a source's deflections that must be the eyes' on their own evidence
_LEAST_SHARE_OF_SUDDEN = 0.4  # epileptic discharges begin as blinks do, but seldom end so
WAVE_SECONDS = 1.0  # either side of its peak, that a slow wave lasts


class Shapes(NamedTuple):
    is_sudden: np.ndarray  # it begins as the blinks among them do
    is_blink: np.ndarray  # and it also ends as one
    is_half_a_wave: np.ndarray  # the other half, before or after it, has the other sign
    are_positive: bool  # the blinks, at the front


class Deflections(NamedTuple):
    peaks: np.ndarray  # their samples, rising
    fields: Fields
    shapes: Shapes
    eog_confirms: np.ndarray
    eog_denies: np.ndarray
    scalp: np.ndarray  # (n_channels, n_deflections)

    def _with_eog(self, is_likely: np.ndarray) -> np.ndarray:
        return self.fields.is_certain | self.eog_confirms | (is_likely & ~self.eog_denies)

    def evident(self) -> np.ndarray:
        """Those that are the eyes' on their own evidence."""
        return self._with_eog(self.fields.is_possible & self.shapes.is_blink)

    def of_source(self, is_certain: bool, is_by_brain_wave: np.ndarray) -> np.ndarray:
        """Those of a source that is known to be the eyes, with or without a doubt in its field.

        The second half of a slow wave rises as a blink does, so there more is asked.
        """
        is_likely = self.shapes.is_sudden & (self.fields.is_possible | is_certain)
        return self.evident() | self._with_eog(is_likely & ~is_by_brain_wave)

    def are_convincing(self, counted: np.ndarray) -> bool:
        """Whether enough of those in the mask are evident, since a few may look so by chance."""
        n_sudden = np.count_nonzero(counted & self.shapes.is_sudden)
        n_needed = max(1, _LEAST_SHARE * counted.sum(), _LEAST_SHARE_OF_SUDDEN * n_sudden)
        return bool(np.count_nonzero(counted & self.evident()) >= n_needed)


class Evidence:
    """`views` are (n_channels, n_times) without and with the slowest waves; `eog` is alike."""

    def __init__(
        self,
        views: list[np.ndarray],
        eog: list[np.ndarray],
        sites: Sites,
        usual_checks: np.ndarray,
        sfreq: float,
        are_positive: bool | None = None,
    ) -> None:
        self.are_positive = are_positive  # the blinks at the front; by default as most here are
        self.is_faint = False  # the blinks, as no electrode is on the forehead
        self.views = views
        self.eog = eog
        self.sites = sites
        self.sfreq = sfreq
        self.noise = CHANCE * usual_checks

    def _around(self, peaks: np.ndarray, seconds: float) -> np.ndarray:
        """(n_peaks, n_samples) of indices."""
        reach = max(round(seconds * self.sfreq), 1)
        return (peaks[:, None] + np.arange(-reach, reach + 1)).clip(0, self.views[0].shape[1] - 1)

    def _fields(self, views: list[np.ndarray], scores: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """Regresses each row on the deflection, in the view in which that stands out more."""
        around = self._around(peaks, _FIELD_SECONDS)
        shapes = scores[:, around]
        heights = scores[:, peaks]
        weights = shapes * (heights / (np.square(shapes).sum(axis=2) + TINY))[..., None]
        quick, slow = (
            (own[:, None].astype(np.float32) @ view.T[around])[:, 0].T
            for view, own in zip(views, weights, strict=True)
        )
        return np.where(abs(heights[0]) >= abs(heights[1]), quick, slow)

    def _shapes(
        self, course: np.ndarray, peaks: np.ndarray, signs: np.ndarray, front: np.ndarray
    ) -> Shapes:
        """`signs` turns each deflection of the course upright."""
        shapes = course[self._around(peaks, _SHAPE_SECONDS)] * signs[:, None]
        heights = (course[self._around(peaks, _TOP_SECONDS)] * signs[:, None]).max(axis=1)
        middle = shapes.shape[1] // 2
        before = shapes[:, middle::-1]
        after = shapes[:, middle + 1 :]
        is_positive = front > 0

        rising = before[:, : round(_RISING_SECONDS * self.sfreq) + 1]
        slopes = -np.diff(rising).min(axis=1) * self.sfreq
        is_sudden = heights < slopes * np.where(is_positive, *SLOWEST_RISE)

        high = [
            np.logical_and.accumulate(half > heights[:, None] / 2, 1) for half in (before, after)
        ]
        widths = np.hstack(high).sum(axis=1) / self.sfreq
        is_blink = is_sudden & (widths < np.where(is_positive, *_WIDEST))
        is_half_a_wave = -before.min(axis=1) >= _MOST_OPPOSITE * heights
        overshoots = -after.min(axis=1)
        is_half_a_wave |= overshoots >= _DWARFED * heights
        most_after = np.where(is_positive & self.is_faint, _MOST_OVERSHOOT, _MOST_OPPOSITE)
        is_blink &= ~is_half_a_wave & (overshoots < most_after * heights)

        are_positive = self.are_positive
        if are_positive is None:
            are_positive = bool(2 * np.count_nonzero(is_blink & is_positive) >= is_blink.sum())
        has_polarity = is_positive == are_positive
        is_sudden |= widths < min(_WIDEST)
        is_sudden &= has_polarity
        return Shapes(is_sudden, is_blink & has_polarity, is_half_a_wave, are_positive)

    def _from_eog(
        self, scores: np.ndarray, peaks: np.ndarray, front: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which deflections it confirms, and which it denies."""
        if not len(self.eog[0]):
            return np.zeros(len(peaks), bool), np.zeros(len(peaks), bool)
        shares = self._fields(self.eog, scores, peaks) * front / (np.square(front) + TINY)
        lowest = shares.min(axis=0)
        highest = shares.max(axis=0)
        is_opposite = (lowest < -_EOG_OPPOSITE) & (highest > _EOG_OPPOSITE)
        confirms = is_opposite | (abs(shares).max(axis=0) > _EOG_LARGER)
        return confirms, (len(shares) > 1) & (lowest > _EOG_IN_PHASE) & ~confirms

    def weigh(self, scores: np.ndarray, during: np.ndarray) -> Deflections:
        """`scores` is a source's course in both views, over its usual amplitude."""
        size = abs(scores).max(axis=0) * during
        peaks = summits(size, round(_APART * self.sfreq), during)
        scalp = self._fields(self.views, scores, peaks)
        fields = self.sites.judge(scalp, self.noise)
        heights = scores[:, peaks]
        signs = np.sign(np.where(abs(heights[0]) >= abs(heights[1]), *heights))
        shapes = self._shapes(scores[1], peaks, signs, fields.front)
        return Deflections(
            peaks, fields, shapes, *self._from_eog(scores, peaks, fields.front), scalp
        )

    def extent(self, found: Deflections, chosen: np.ndarray) -> np.ndarray:
        """The mask of the samples nearest to a chosen peak, or in a chosen blink's tail."""
        n_times = self.views[0].shape[1]
        peaks = found.peaks
        borders = (peaks[1:] + peaks[:-1]) // 2
        mask = chosen.repeat(np.diff(borders, prepend=0, append=n_times))
        tails = self._around(peaks[chosen & found.shapes.is_sudden], _TAIL_SECONDS)
        mask[tails[:, tails.shape[1] // 2 :]] = True
        return mask
