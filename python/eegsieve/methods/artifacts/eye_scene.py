"""A block's slow waves, in which the eyes are looked for, and the removal of their sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts.algebra import covariance, mixed, orthonormal, roots
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.evidence import Evidence
from eegsieve.methods.artifacts.masks import grown, smooth, spread, widened
from eegsieve.methods.artifacts.sites import DENSE, Sites

TOP = 24.0  # Hz, above which a blink has no power
_SEARCH_TOP = 10.0  # Hz, below which most of it lies
_SEARCH_RATE = 32.0  # Hz; it carries that band, and makes the search cheap
_QUICK = 1.2  # Hz; blinks stand out best without slower waves, and shifts of gaze with them
_DRIFT = 0.3  # Hz, for the EOG, which no earlier stage has filtered
_EOG_SCALE = 30.0  # times the EEG's amplitude, beyond which an EOG is loose or in another unit
_HIGHEST_TOP = 0.4  # of the rate, so that the filter exists at any

ONSET = 4.5  # times its usual amplitude, at which an episode of a sharpened source begins
_OFFSET = 2.0  # it lasts while it stays above this
_SETTLING = 0.15  # seconds over which the offset is judged
_MARGIN = 0.1  # seconds added at either end
_BESIDE_SECONDS = 0.16  # of an episode in one channel, that give the level on that side
_FADE_SECONDS = 0.1
_GATE_CYCLES = 0.5  # of a band's upper edge, by which that band spreads a blink out in time

_MOST_CANCELLED = 30.0  # times the remainder, for which single precision is enough
_USUAL_RANGE = 3.0  # times its mean, that the power of ordinary activity may reach
_MISFIT_SECONDS = 0.2  # about a blink's width
_MISFIT_CONTEXT = 2  # times that, beyond which no moment bears on an episode
_MOST_LEFT = 0.5  # of the power across channels, once the eyes' share is taken out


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
    are_faint: bool = field(default=False, metadata={"later": True})  # see Evidence


class Outcome(NamedTuple):
    during: np.ndarray  # where the eyes moved
    n_doubtful: int  # large frontal deflections that were left, as the brain may have made them


def episodes(scores: np.ndarray, sfreq: float, onset: float) -> np.ndarray:
    size = abs(scores).max(axis=0)
    lasting = smooth(size, _SETTLING * sfreq) > _OFFSET
    return widened(grown(size > onset, lasting), _MARGIN * sfreq)


def squares(x: np.ndarray) -> np.ndarray:
    """Their sum over the channels."""
    return np.einsum("ct,ct->t", x, x)


def _spatial_variance(x: np.ndarray) -> np.ndarray:
    return squares(x) / len(x) - np.square(mixed(np.full(len(x), 1 / len(x)), x))


def search_top(sfreq: float) -> float:
    return min(_SEARCH_TOP, _HIGHEST_TOP * sfreq)


def _slow_part(block: Block, x: np.ndarray, every: int = 1) -> np.ndarray:
    return block.filtered(x, search_top(block.sfreq), "lowpass", every=every)


class _View:
    """The slow part of a block at a low rate."""

    def __init__(self, x: np.ndarray, normal: np.ndarray, ignored: np.ndarray) -> None:
        self.x = x
        self.normal = normal
        self.x[:, ignored] = 0
        self._last = np.empty(0)  # the search often asks twice

    @cached_property
    def covariance(self) -> np.ndarray:
        return covariance(self.x, self.normal)

    def _outside(self, during: np.ndarray) -> np.ndarray:
        """As all less the episodes, which is quicker, unless that would leave only rounding."""
        inside, outside = self.normal & during, self.normal & ~during
        n_inside, n_outside = np.count_nonzero(inside), np.count_nonzero(outside)
        if n_inside < n_outside:
            whole = self.covariance * (n_inside + n_outside)
            rest = whole - n_inside * covariance(self.x, inside)
            if whole.trace() < _MOST_CANCELLED * rest.trace():
                return rest / n_outside
        return covariance(self.x, outside)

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
    """A block's slow waves, and the evidence on each."""

    def __init__(
        self, block: Block, sites: Sites, eog: np.ndarray, known: KnownEyes | None = None
    ) -> None:
        self.step = max(1, int(block.sfreq / _SEARCH_RATE))
        self.sfreq = block.sfreq / self.step
        self.sites = sites
        slow = _slow_part(block, block.x, self.step)
        quicker = block.filtered(slow, _QUICK, "highpass", self.step)
        self.normal = None if block.normal is None else block.normal[:: self.step]
        normal = np.ones(slow.shape[1], dtype=bool) if self.normal is None else self.normal
        self.views = [_View(x, normal, block.ignored[:: self.step]) for x in (quicker, slow)]
        quicker = self.views[0].x
        if known:
            self.usual, self.usual_checks = known.usual, known.usual_checks
        else:
            self.usual = spread(quicker, self.normal)
            self.usual_checks = spread(mixed(sites.checks, quicker), self.normal)
        self.evidence = Evidence(
            [view.x for view in self.views],
            self._eog_views(block, eog),
            sites,
            self.usual_checks,
            self.sfreq,
            known.are_positive if known else None,
        )
        self.evidence.is_faint = bool(known and known.are_faint)

    def _eog_views(self, block: Block, eog: np.ndarray) -> list[np.ndarray]:
        """Those channels that are complete and of a likely size."""
        eog = eog[np.isfinite(eog).all(axis=1)]
        if not len(eog):
            return [eog, eog]
        slow = _slow_part(block, (eog - eog[:, :1]) / block.unit, self.step)
        views = [block.filtered(slow, edge, "highpass", self.step) for edge in (_QUICK, _DRIFT)]
        ratios = spread(views[0], self.normal) / np.median(self.usual)
        return [view[(ratios < _EOG_SCALE) & (ratios > 1 / _EOG_SCALE)] for view in views]

    def project(self, filters: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return np.array(
            [mixed(row, view.x) for row, view in zip(filters, self.views, strict=True)], float
        )

    def without_misfits(
        self, during: np.ndarray, patterns: np.ndarray, whiten: np.ndarray, without: np.ndarray
    ) -> np.ndarray:
        """Gives up the moments in which more happens outside the eyes' patterns than within.

        Whitened, a slight movement of the head outweighs a blink. So the channels as they are
        must show it too.
        """
        reach = _MISFIT_SECONDS * self.sfreq
        is_near = widened(during, _MISFIT_CONTEXT * (reach + 1))
        x, excess = self.views[0].x.T[is_near].T, np.zeros(len(during))
        white = mixed(whiten, x)
        ocular = squares(mixed(orthonormal(whiten @ patterns)[0].T, white))
        excess[is_near] = squares(white) - 2 * ocular - _USUAL_RANGE * len(white)
        is_misfit = smooth(excess, reach) > 0
        if not (is_misfit & during).any():
            return during
        excess[is_near] = _spatial_variance(mixed(without, x)) - _MOST_LEFT * _spatial_variance(x)
        return during & ~widened(is_misfit & (smooth(excess, reach) > 0), reach)

    def gates(self, block: Block, during: np.ndarray) -> np.ndarray:
        """(n_bands, 1, n_times), of the bands in which a blink has power."""
        reaches = _GATE_CYCLES * self.sfreq / block.highs[block.lows < TOP]
        gates = np.array([smooth(widened(during, reach), reach) for reach in reaches], np.float32)
        return gates.repeat(self.step, axis=1)[:, None, : block.n_times]


def _cut_out(block: Block, span: slice, is_open: np.ndarray) -> None:
    """From a single channel, takes the slow part above a line across each episode.

    No other channel tells the brain's share, so the stretch that loses it must be short.
    """
    [x] = samples = block.x[:, span]
    [slow] = _slow_part(block, samples)
    margin, beside = (max(round(each * block.sfreq), 1) for each in (_MARGIN, _BESIDE_SECONDS))
    for begin, end in runs(is_open).tolist():
        begin, end = begin + margin * (begin > 0), end - margin * (end < len(x))
        sides = x[:begin][-beside:], x[end:][:beside]
        levels = [side.mean() for side in sides if side.size] or [0]
        time = np.arange(begin, end)
        inside = np.minimum(
            time - begin if begin else np.inf, end - 1 - time if end < len(x) else np.inf
        )
        weights = np.minimum(inside / (_FADE_SECONDS * block.sfreq), 1)
        x[time] -= weights * (slow[time] - np.linspace(levels[0], levels[-1], len(time)))


def subtract(block: Block, span: slice, known: KnownEyes, gates: np.ndarray) -> None:
    if block.n_channels == 1:
        return _cut_out(block, span, gates[-1, 0, span] > 1 / 2)

    def rule(_: np.ndarray, excess: np.ndarray) -> np.ndarray:
        excess /= excess + 1
        excess *= gates[..., span]
        if block.is_trial and block.n_channels >= DENSE:
            # The filter or baseline that it was given has spread a blink all over.
            excess[0, -1] = 1
        return excess

    block.subtract(span, known.patterns, known.whiteners, rule)
