"""Tells, for each large frontal deflection, whether the eyes made it."""

from typing import NamedTuple

import numpy as np

from eegsieve.methods.artifacts.eyes.scene import Scene
from eegsieve.methods.artifacts.masks import TINY, Times
from eegsieve.methods.artifacts.sites import Fields

BLINK_SECONDS = 0.25  # either side of its peak, that a blink lasts
CHANCE = 1.0  # times a lead's usual amplitude, that the brain may add to a deflection

# The lid closes within a tenth of a second and opens within a third, and its signal goes one way
# only. A slow wave builds up for twice as long, and has two halves of opposite signs.
_SHAPE_SECONDS = 0.8  # either side of the peak: the whole deflection
_TOP_SECONDS = 0.07  # and its top
_RISING_SECONDS = 0.2  # before the peak, in which its steepest slope is looked for
# In seconds, for a deflection that is positive at the front and for one that is negative. The
# cornea is positive. Some amplifiers invert, but K-complexes are negative too, so more is asked.
SLOWEST_RISE = 0.13, 0.1  # its height over its steepest slope
_WIDEST = 0.36, 0.2  # at half height
_MOST_OPPOSITE = 0.6  # of the height; a high-pass filter alone causes up to 0.5
_MOST_OVERSHOOT = 1.0  # the same after a faint blink, to which the brain adds as much again
_DWARFED = 2.0  # the same, by which a deflection is only the start of a wave

# A spike is negative, and on both sides of its peak it has fallen to half within 35 ms. A blink is
# positive, and even the quickest, seen through an amplifier that inverts, is wider.
SPIKE_SECONDS = 0.04
LEAST_FALL = 0.45  # of the whole deflection, so long before and after the peak
SPIKE_SMOOTHING = 0.012  # seconds; what is quicker is muscle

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
    is_spike: np.ndarray  # or the wave that follows one
    is_half_a_wave: np.ndarray  # the other half, before or after it, has the other sign
    are_positive: bool  # the blinks, at the front


class Deflections(NamedTuple):
    peaks: np.ndarray  # their samples, rising
    fields: Fields
    shapes: Shapes
    eog_confirms: np.ndarray
    eog_denies: np.ndarray
    scalp: np.ndarray  # (n_channels, n_deflections)
    heights: np.ndarray  # over the source's usual amplitude

    def _with_eog(self, is_likely: np.ndarray) -> np.ndarray:
        is_ocular = self.fields.is_certain | self.eog_confirms | (is_likely & ~self.eog_denies)
        return is_ocular & ~self.shapes.is_spike

    def evident(self) -> np.ndarray:
        """Those that are the eyes' on their own evidence."""
        return self._with_eog(self.fields.is_possible & self.shapes.is_blink)

    def of_source(self, is_certain: bool, is_by_brain_wave: np.ndarray) -> np.ndarray:
        """Those of a source that is known to be the eyes, with or without a doubt in its field.

        The second half of a slow wave rises as a blink does, so there more is asked.
        """
        is_likely = self.shapes.is_sudden & (self.fields.is_possible | is_certain)
        return self.evident() | self._with_eog(
            is_likely & (self.shapes.is_blink | ~is_by_brain_wave)
        )

    def are_convincing(self, counted: np.ndarray) -> np.ndarray:
        """Whether enough of those in each mask are evident, since a few may look so by chance."""
        n_all, n_sudden, n_evident = (
            (counted & each).sum(axis=-1) for each in (True, self.shapes.is_sudden, self.evident())
        )
        n_needed = np.maximum(_LEAST_SHARE * n_all, _LEAST_SHARE_OF_SUDDEN * n_sudden)
        return n_evident >= np.maximum(n_needed, 1)


class Evidence:
    """`usual` has each channel's amplitude in the quicker view, and `usual_checks` likewise."""

    def __init__(
        self,
        scene: Scene,
        usual: np.ndarray,
        usual_checks: np.ndarray,
        are_positive: bool | None = None,
        is_faint: bool = False,
    ) -> None:
        self.are_positive = are_positive  # the blinks at the front; by default as most here are
        self.is_faint = is_faint  # the blinks, as no electrode is on the forehead
        self.scene, self.times, self.sfreq = scene, scene.times, scene.times.sfreq
        self.views, self.eog = [view.x for view in scene.views], scene.eog_views(usual)
        self.noise = CHANCE * usual_checks

    def _around(self, peaks: np.ndarray, seconds: float) -> np.ndarray:
        return self.times.around(peaks, self.times.samples(seconds))

    def _are_spikes(
        self, detector: np.ndarray, peaks: np.ndarray, upright: np.ndarray, fields: Fields
    ) -> np.ndarray:
        """Judged at the full rate, as the views are too slow. `upright` gives the front's sign."""
        block, step = self.scene.block, self.scene.step
        times, lag = block.times, block.times.samples(SPIKE_SECONDS)
        at = peaks // self.times.n_times * times.n_times + peaks % self.times.n_times * step
        near = block.mixed(detector, block.x)[times.around(at, times.samples(BLINK_SECONDS) + lag)]
        near = Times(near.shape[1], times.sfreq).smooth(near, SPIKE_SMOOTHING) * upright[:, None]
        middle, sides = near[:, lag:-lag], (near[:, : -2 * lag], near[:, 2 * lag :])
        falls = (np.minimum(*sides) - middle).max(axis=1)
        # Either temple may be the negative one.
        rises = (middle - np.maximum(*sides)).max(axis=1) * fields.is_sideways
        is_sharp = np.maximum(falls, rises) > LEAST_FALL * np.ptp(near, axis=1)
        return is_sharp | (fields.is_lopsided & (fields.front < 0))

    def _fields(self, views: list[np.ndarray], scores: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """Regresses each row on the deflection, in the view in which that stands out more."""
        around = self._around(peaks, BLINK_SECONDS)
        shapes = scores[:, around]
        heights = scores[:, peaks]
        weights = shapes * (heights / (np.square(shapes).sum(axis=2) + TINY))[..., None]
        quick, slow = (
            (own[:, None].astype(np.float32) @ view.T[around])[:, 0].T
            for view, own in zip(views, weights, strict=True)
        )
        return np.where(abs(heights[0]) >= abs(heights[1]), quick, slow)

    def _shapes(
        self,
        course: np.ndarray,
        peaks: np.ndarray,
        signs: np.ndarray,
        front: np.ndarray,
        is_spike: np.ndarray,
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
        return Shapes(is_sudden, is_blink & has_polarity, is_spike, is_half_a_wave, are_positive)

    def _from_eog(
        self, scores: np.ndarray, peaks: np.ndarray, front: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which deflections it confirms, and which it denies."""
        if not self.eog:
            return np.zeros(len(peaks), bool), np.zeros(len(peaks), bool)
        shares = self._fields(self.eog, scores, peaks) * front / (np.square(front) + TINY)
        lowest = np.where(shares == 0, np.inf, shares).min(axis=0)  # an unusable channel is 0
        highest = shares.max(axis=0)
        is_opposite = (lowest < -_EOG_OPPOSITE) & (highest > _EOG_OPPOSITE)
        confirms = is_opposite | (abs(shares).max(axis=0) > _EOG_LARGER)
        is_in_phase = (np.count_nonzero(shares, axis=0) > 1) & (lowest > _EOG_IN_PHASE)
        return confirms, is_in_phase & ~confirms

    def weigh(
        self, scores: np.ndarray, during: np.ndarray, detector: np.ndarray | None = None
    ) -> Deflections:
        """`scores` is a source's course in both views, over its usual amplitude.

        With the `detector` that gives the first of them, spikes are told too.
        """
        peaks = self.times.summits(abs(scores).max(axis=0) * during, 2 * BLINK_SECONDS, during)
        scalp = self._fields(self.views, scores, peaks)
        fields = self.scene.sites.judge(scalp, self.noise)
        both = scores[:, peaks]
        heights = np.where(abs(both[0]) >= abs(both[1]), *both)
        is_spike = np.zeros(len(peaks), dtype=bool)
        if detector is not None:
            is_spike = self._are_spikes(detector, peaks, np.sign(heights * fields.front), fields)
        shapes = self._shapes(scores[1], peaks, np.sign(heights), fields.front, is_spike)
        of_eog = self._from_eog(scores, peaks, fields.front)
        return Deflections(peaks, fields, shapes, *of_eog, scalp, abs(heights))

    def extent(self, found: Deflections, chosen: np.ndarray) -> np.ndarray:
        """The mask of the samples nearest to a chosen peak, or in a chosen blink's tail."""
        peaks, firsts = found.peaks, self.times.firsts(found.peaks[1:])
        borders = np.where(firsts > peaks[:-1], firsts, (peaks[1:] + peaks[:-1]) // 2)
        edges = np.concatenate([[0], borders, [self.times.size]])
        mask = chosen.repeat(edges[1:] - edges[:-1])
        tails = self._around(peaks[chosen & found.shapes.is_sudden], _SHAPE_SECONDS)
        mask[tails[:, tails.shape[1] // 2 :]] = True
        return mask
