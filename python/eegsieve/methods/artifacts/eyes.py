"""Blinks and eye movements: slow, large, and strongest next to the eyes."""

from collections.abc import Callable

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts import faint, lookalikes
from eegsieve.methods.artifacts.algebra import covariance, mixed, roots, strongest
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.evidence import WAVE_SECONDS
from eegsieve.methods.artifacts.eye_scene import (
    ONSET,
    TOP,
    KnownEyes,
    Outcome,
    Scene,
    episodes,
    squares,
    subtract,
)
from eegsieve.methods.artifacts.masks import TINY, spread, widened
from eegsieve.methods.artifacts.sites import Sites

# In multiples of the usual amplitude. Normal activity passes 3.5 in one sample of 2,000.
_HINT = 3.5  # an episode begins here on a plain lead; a sharpened source has its own ONSET
_HUGE = 9.0  # a few such episodes would make any other look weak, so they are no background
_WORTHWHILE = 4.0  # a source must reach this in some channel
_WORTHWHILE_LATER = 2.0  # the same, once the eyes are known to be active
_WORTHWHILE_ALONE = 8.0  # the same, for a blink that does not recur

_SAME_EPISODE = 0.25  # seconds either side; a blink and its overshoot count as one

_STRENGTH = 2.0  # of a source's variance during episodes to that outside, beyond chance
_SECOND_STRENGTH = 1.25  # the same, for a further field of episodes that are known already
_INDEPENDENT = 16.0  # samples in a second of the quicker view
_LOADING = 1e-3  # of the mean variance, so that a regression does not rest on rounding
_N_SHARPENINGS = 2  # of a source and its episodes in turn

# The eyes move again and again: so often, or once in so many seconds of a short recording.
_FEWEST_EPISODES = 3
_SECONDS_PER_EPISODE = 15.0
_MOST_DOUBTFUL = 0.2  # of the deflections, in a person who is taken to be awake
_MOST_DISCHARGES = 0.5  # of its deflections; beyond that the source is theirs
_MOST_OF_THE_TIME = 0.9  # that episodes may fill; the rest must teach what is usual


class _Search(Scene):
    """Finds the eyes' sources one by one."""

    def __init__(self, block: Block, sites: Sites, eog: np.ndarray, is_sparse: bool) -> None:
        super().__init__(block, sites, eog)
        self.is_sparse = is_sparse
        self.detectors: list[np.ndarray] = []
        self.are_positive = True
        self.patterns = np.zeros((block.n_channels, 0))
        self.during = np.zeros(self.views[0].x.shape[1], dtype=bool)
        self.huge = np.zeros_like(self.during)  # in the present lead, whatever their source
        self.suspects = np.zeros(0, dtype=int)  # the large deflections of the first lead
        self.brain_waves = np.zeros_like(self.during)  # around those that no eye can have made
        self.without_known = [np.eye(block.n_channels)] * 2

    @property
    def onset(self) -> float:
        return faint.ONSET if self.evidence.is_faint else ONSET

    def _is_ocular(self, pattern: np.ndarray) -> bool:
        is_possible = self.sites.judge(pattern[:, None]).is_possible[0]
        return is_possible and self.sites.peaks_at_the_eyes(pattern)

    def _strongest(
        self, during: np.ndarray, strength: float, is_ocular: Callable[[np.ndarray], bool]
    ) -> np.ndarray | None:
        """A generalised eigenvector of the covariance in episodes against that between them."""
        busy = during if self._fills_the_time(during | self.huge) else during | self.huge
        whiten, colour = self.views[0].between(busy | self.during)
        white = mixed(whiten @ self.without_known[0], self.views[0].x.T[during].T)
        # No episode outweighs a typical one, so that a single huge event cannot set the pattern.
        lengths = np.diff(runs(during))[:, 0]
        energies = np.add.reduceat(squares(white), lengths.cumsum() - lengths) + TINY
        weights = np.sqrt(np.minimum(np.median(energies) / energies, 1)).repeat(lengths)
        chance = (1 + (len(white) * self.sfreq / (_INDEPENDENT * white.shape[1])) ** 0.5) ** 2
        strong = strongest(covariance(white, weights), strength * chance)[1]
        return next(filter(is_ocular, (colour @ strong).T), None)

    def _fills_the_time(self, during: np.ndarray) -> bool:
        """Whether too little would be left to learn from."""
        return bool((during | self.during)[self.views[0].normal].mean() > _MOST_OF_THE_TIME)

    def _beyond_the_brain(self, lead: np.ndarray) -> np.ndarray:
        """The lead less what the channels away from the eyes predict of it."""
        view = self.views[0]
        away = ~self.sites.near
        products = view.covariance[np.ix_(away, away)]
        mean_variance = np.trace(products) / max(len(products), 1)
        loading = (_LOADING * mean_variance + TINY) * np.eye(len(products))
        weights = lead.copy()
        weights[away] -= np.linalg.solve(products + loading, view.covariance[away] @ lead)
        return mixed(weights, view.x)

    def _scores(self, courses: np.ndarray) -> np.ndarray:
        return courses / spread(courses, self.normal)[:, None]

    def _first_episodes(self, lead: np.ndarray) -> np.ndarray:
        """Where the lead, beside the known sources, shows what may well be the eyes."""
        plain = [lead @ matrix for matrix in self.without_known]
        scores = self._scores(np.vstack([self.project(plain), self._beyond_the_brain(plain[0])]))
        during = episodes(scores, self.sfreq, _HINT)
        self.huge = episodes(scores[:2], self.sfreq, _HUGE)
        if not during.any():
            return during
        found = self.evidence.weigh(scores[:2], during)
        is_large = abs(scores[:2, found.peaks]).max(axis=0) > self.onset
        if not self.suspects.size:
            self.suspects = found.peaks[is_large]
            self.brain_waves[found.peaks[is_large & ~found.fields.is_possible]] = True
            self.brain_waves = widened(self.brain_waves, WAVE_SECONDS * self.sfreq)
        if is_large.any() and not found.are_convincing(is_large):
            return np.zeros_like(during)
        return during & self.evidence.extent(found, found.evident())

    def _is_believed(
        self, pattern: np.ndarray, course: np.ndarray, during: np.ndarray, is_plain: bool
    ) -> bool:
        """Whether it recurs, or else is large and just like a blink."""
        size = abs(course) * (abs(pattern) / self.usual).max()
        limit = _WORTHWHILE_LATER if self.during.any() else _WORTHWHILE
        limit = faint.WORTHWHILE if self.evidence.is_faint else limit
        n_large = len(runs(widened(during & (size > limit), _SAME_EPISODE * self.sfreq)))
        n_needed = min(_FEWEST_EPISODES, len(during) / self.sfreq / _SECONDS_PER_EPISODE)
        is_lone_blink = is_plain and size[during].max(initial=0) > _WORTHWHILE_ALONE
        return n_large >= n_needed or is_lone_blink

    def follow(self, lead: np.ndarray) -> None:
        """Starts from what the lead shows, then sharpens the source and its episodes in turn."""
        during = self._first_episodes(lead)
        for _ in range(_N_SHARPENINGS):
            if not during.any() or self._fills_the_time(during):
                return
            if (ocular := self._strongest(during, _STRENGTH, self._is_ocular)) is None:
                return
            pattern = ocular
            patterns = np.column_stack([self.patterns, pattern])
            filters = [view.estimators(patterns, during | self.during) for view in self.views]
            courses = self.project([rows[-1] for rows in filters])
            scores = self._scores(courses)
            during = episodes(scores, self.sfreq, self.onset)
            if not during.any():
                return
            is_certain = self.sites.judge(pattern[:, None]).is_certain[0]
            found = self.evidence.weigh(scores, during)
            if not is_certain and not found.are_convincing(np.ones(len(found.peaks), dtype=bool)):
                return
            chosen = found.of_source(is_certain, self.brain_waves[found.peaks])
            if self.is_sparse:
                heights = abs(scores[:, found.peaks]).max(axis=0)
                is_discharge = lookalikes.discharges(found, heights, self.sfreq)
                if is_discharge.mean() > _MOST_DISCHARGES:
                    return
                chosen &= ~is_discharge & ~lookalikes.slow_waves(found, heights, self.sfreq)
            during &= self.evidence.extent(found, chosen)
        is_plain = bool((found.shapes.is_blink & found.fields.is_certain).any())
        is_believed = self._is_believed(pattern, courses[0], during, is_plain)
        if is_believed and not self._fills_the_time(during):
            if not self.detectors:
                self.are_positive = found.shapes.are_positive
            rows = np.array([each[-1] for each in filters])
            self.detectors.append(rows / spread(courses, self.normal)[:, None])
            self.patterns = patterns
            self.during = self.during | during
            self.without_known = [np.eye(len(patterns)) - patterns @ rows for rows in filters]

    def follow_faint(self, field: np.ndarray) -> None:
        """Starts from the source that has a blink's usual field, and asks less of its size."""
        self.evidence.is_faint = True
        self.follow(self.views[0].estimators(field[:, None], self.during)[0])
        if self.during.any():
            self.patterns = np.column_stack([self.patterns, field])  # noise has blurred the first
            course = self.project(self.detectors[0])[0]
            self.during = faint.with_lesser_blinks(course, self.during, self.sfreq)

    def complete(self) -> None:
        """Adds a second field of the known episodes: lid and eyeball do not move as one."""
        self.huge = self.during
        second = self._strongest(self.during, _SECOND_STRENGTH, self.sites.peaks_at_the_eyes)
        if second is not None:
            self.patterns = np.column_stack([self.patterns, second])

    def run(self) -> int:
        """Returns how many large deflections it leaves."""
        for lead in self.sites.leads:
            self.follow(lead)
        if self.is_sparse and not self.during.any() and self.sites.faint_field is not None:
            self.follow_faint(self.sites.faint_field)
        if self.during.any():
            self.whiten = self.views[0].between(self.during)[0]
            rule = self.patterns, self.whiten, self.without_known[0]
            self.during = self.without_misfits(self.during, *rule)
        n_doubtful = int(np.count_nonzero(~self.during[self.suspects]))
        # Where the brain makes such waves too, the second field would be theirs.
        if (
            self.during.any()
            and not self.evidence.is_faint
            and n_doubtful <= _MOST_DOUBTFUL * len(self.suspects)
        ):
            self.complete()
        return n_doubtful

    def known(self, block: Block) -> KnownEyes:
        quiet = ~self.during.repeat(self.step)[: block.n_times]
        return KnownEyes(
            self.patterns,
            roots(block.backgrounds(quiet)[block.lows < TOP])[0],
            np.array(self.detectors) * (ONSET / self.onset),
            self.whiten,
            self.without_known[0],
            self.usual,
            self.usual_checks,
            self.are_positive,
            self.evidence.is_faint,
        )


def remove(
    block: Block, sites: Sites, eog: np.ndarray, is_sparse: bool
) -> tuple[Outcome, KnownEyes | None]:
    """And what it has learnt, if the eyes move. `eog` has the EOG channels over the same time."""
    search = _Search(block, sites, eog, is_sparse)
    n_doubtful = search.run()
    if known := search.known(block) if search.during.any() else None:
        subtract(block, slice(None), known, search.gates(block, search.during))
    return Outcome(search.during.repeat(search.step)[: block.n_times], n_doubtful), known
