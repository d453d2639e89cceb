"""A block's slow waves, in which the eyes are looked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eegsieve.methods.artifacts.algebra import orthonormal, roots
from eegsieve.methods.artifacts.block import HIGHEST_EDGE, MOST_LEFT, USUAL_RANGE, Block
from eegsieve.methods.artifacts.masks import spread

TOP = 24.0  # Hz, above which a blink has no power
_SEARCH_TOP = 10.0  # Hz, below which most of it lies
_SEARCH_RATE = 32.0  # Hz; it carries that band, and makes the search cheap
_QUICK = 1.2  # Hz; blinks stand out best without slower waves, and shifts of gaze with them
DRIFT = 0.3  # Hz; what is slower is sweat or a slow potential, and would hide both
_EOG_SCALE = 30.0  # times the EEG's amplitude, beyond which an EOG is loose or in another unit

ONSET = 4.5  # times its usual amplitude, at which an episode of a sharpened source begins
HINT = 3.5  # the same, on a plain lead or for a faint source; chance passes it once in 2,000
_OFFSET = 2.0  # it lasts while it stays above this
SETTLING = 0.15  # seconds, over which a level beside an episode is judged
MARGIN = 0.1  # seconds added at either end

_MOST_CANCELLED = 30.0  # times the remainder, for which single precision is enough
_MISFIT_SECONDS = 0.2  # about a blink's width
_MISFIT_CONTEXT = 2  # times that, beyond which no moment bears on an episode


@dataclass(frozen=True, eq=False)
class KnownEyes:
    """All that the search has learnt. What has a first axis of 2 is for each view."""

    patterns: np.ndarray  # (n_channels, n_patterns)
    whiteners: np.ndarray  # of the quiet covariance in each band
    detectors: np.ndarray  # (n_sources, 2, n_channels): they give a source over its usual size
    whiten: np.ndarray  # of the quicker view, between the episodes
    without_eyes: np.ndarray  # what takes the sources out of that view
    usual: np.ndarray  # each channel's amplitude in it
    usual_checks: np.ndarray
    are_positive: bool  # blinks, at the front
    are_faint: bool = False  # blinks, as no electrode is on the forehead


class Outcome(NamedTuple):
    known: KnownEyes | None
    during: np.ndarray  # where the eyes moved
    suspects: np.ndarray  # the samples of the large frontal deflections


def squares(x: np.ndarray) -> np.ndarray:
    """Their sum over the channels."""
    return np.einsum("ct,ct->t", x, x)


def search_top(sfreq: float) -> float:
    return min(_SEARCH_TOP, HIGHEST_EDGE * sfreq)


class _View:
    """The slow part of a block at a low rate."""

    def __init__(self, block: Block, x: np.ndarray, normal: np.ndarray | None) -> None:
        self.x, self._block = x, block
        self.normal = np.ones(x.shape[1], dtype=bool) if normal is None else normal
        self._last = np.empty(0)  # the search often asks twice

    @cached_property
    def covariance(self) -> np.ndarray:
        return self._block.covariance(self.x, self.normal)

    def _outside(self, during: np.ndarray) -> np.ndarray:
        """As all less the episodes, which is quicker, unless that would leave only rounding."""
        inside, outside = self.normal & during, self.normal & ~during
        n_inside, n_outside = np.count_nonzero(inside), np.count_nonzero(outside)
        if n_inside < n_outside:
            whole = self.covariance * (n_inside + n_outside)
            rest = whole - n_inside * self._block.covariance(self.x, inside)
            if whole.trace() < _MOST_CANCELLED * rest.trace():
                return rest / n_outside
        return self._block.covariance(self.x, outside)

    def between(self, during: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots of the covariance outside the episodes."""
        if not np.array_equal(during, self._last):
            self._last = during.copy()
            self._roots = roots(self._outside(during))
        return self._roots

    def estimators(self, patterns: np.ndarray, during: np.ndarray) -> np.ndarray:
        """The spatial filters of least variance for the patterns' sources."""
        whiten = self.between(during)[0]
        basis, weights = orthonormal(whiten @ patterns)
        return weights @ basis.T @ whiten


class Scene:
    """Its two `views` are without and with the slowest waves."""

    def __init__(self, block: Block) -> None:
        self.block, self.sites = block, block.setting.sites
        self.step = step = max(1, int(block.sfreq / _SEARCH_RATE))
        self.times = block.times.every(step)
        self.normal = None if block.normal is None else block.times.thinned(block.normal, step)
        ignored = np.flatnonzero(block.times.thinned(block.ignored, step))
        self.views = [_View(block, x, self.normal) for x in self._slow_parts(block.x)]
        for view in self.views:
            view.x[:, ignored] = 0

    def _slow_parts(self, x: np.ndarray) -> list[np.ndarray]:
        block = self.block
        slow = block.filtered(x, search_top(block.sfreq), "lowpass", every=self.step)
        quick = block.filtered(slow, _QUICK, "highpass", self.step)
        return [
            quick,
            slow if block.is_trial else block.filtered(slow, DRIFT, "highpass", self.step),
        ]

    def eog_views(self, usual: np.ndarray) -> list[np.ndarray]:
        """A channel is 0 in an item in which it is of an unlikely size beside the `usual` EEG."""
        eog, n_times = self.block.levelled(self.block.setting.eog), self.times.n_times
        if not eog.any():
            return []
        views = self._slow_parts(eog)
        normal = self.normal if self.times.n_items == 1 and not self.block.is_trial else None
        ratios = spread(views[0].reshape(-1, n_times), normal) / np.median(usual)
        is_likely = (ratios < _EOG_SCALE) & (ratios > 1 / _EOG_SCALE)
        return [view * is_likely.reshape(len(eog), -1).repeat(n_times, axis=1) for view in views]

    def project(self, filters: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        pairs = zip(filters, self.views, strict=True)
        return np.array([self.block.mixed(row, view.x) for row, view in pairs], float)

    def episodes(self, scores: np.ndarray, onset: float) -> np.ndarray:
        times, size = self.times, abs(scores).max(axis=0)
        if not (seeds := size > onset).any():
            return seeds
        return times.widened(times.grown(seeds, times.smooth(size, SETTLING) > _OFFSET), MARGIN)

    def _spatial_variance(self, x: np.ndarray) -> np.ndarray:
        return squares(x) / len(x) - np.square(self.block.mixed(np.full(len(x), 1 / len(x)), x))

    def without_misfits(
        self, during: np.ndarray, patterns: np.ndarray, whiten: np.ndarray, without: np.ndarray
    ) -> np.ndarray:
        """Gives up the moments in which more happens outside the eyes' patterns than within.

        Whitened, a slight movement of the head outweighs a blink. So the channels as they are
        must show it too. A moment is also given up if taking the eyes out would make it far larger.
        """
        times, mixed = self.times, self.block.mixed
        is_near = times.widened(during, _MISFIT_CONTEXT * (_MISFIT_SECONDS + 1 / times.sfreq))
        x, excess = self.views[0].x.T[is_near].T, np.zeros(len(during))
        white = mixed(whiten, x)
        ocular = squares(mixed(orthonormal(whiten @ patterns)[0].T, white))
        excess[is_near] = squares(white) - 2 * ocular - USUAL_RANGE * len(white)
        is_misfit = times.smooth(excess, _MISFIT_SECONDS) > 0
        rest = mixed(without, x)
        if (is_misfit & during).any():
            excess[is_near] = self._spatial_variance(rest) - MOST_LEFT * self._spatial_variance(x)
            is_misfit &= times.smooth(excess, _MISFIT_SECONDS) > 0
        excess[is_near] = squares(rest) - USUAL_RANGE * squares(x)
        is_misfit |= times.smooth(excess, _MISFIT_SECONDS) > 0
        return during & ~times.widened(is_misfit, _MISFIT_SECONDS)
