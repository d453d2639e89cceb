"""Finds the eyes' sources and their episodes in a block, without a calibration."""

from collections.abc import Callable

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts.algebra import LOADING, beyond_chance, roots, strongest
from eegsieve.methods.artifacts.block import STRENGTH
from eegsieve.methods.artifacts.eyes import faint, lookalikes
from eegsieve.methods.artifacts.eyes.evidence import BLINK_SECONDS, WAVE_SECONDS, Evidence
from eegsieve.methods.artifacts.eyes.scene import (
    HINT,
    ONSET,
    TOP,
    KnownEyes,
    Outcome,
    Scene,
    squares,
)
from eegsieve.methods.artifacts.masks import TINY, ranked, spread

# In multiples of the usual amplitude.
_HUGE = 9.0  # a few such episodes would make any other look weak, so they are no background
_WORTHWHILE = 4.0  # a source must reach this in some channel
_WORTHWHILE_LATER = 2.0  # the same, once the eyes are known to be active
_WORTHWHILE_ALONE = 8.0  # the same, for a blink that does not recur


_SECOND_STRENGTH = 1.25  # the same, for a further field of episodes that are known already
_INDEPENDENT = 16.0  # samples in a second of the quicker view

# The eyes move again and again: so often, or once in so many seconds of a short recording.
_FEWEST_EPISODES = 3
_SECONDS_PER_EPISODE = 15.0
_MOST_DOUBTFUL = 0.2  # of the deflections, in a person who is taken to be awake
_MOST_DISCHARGES = 0.5  # of its deflections; beyond that the source is theirs
_MOST_OF_THE_TIME = 0.9  # that episodes may fill; the rest must teach what is usual


class _Search:
    """Finds the eyes' sources one by one."""

    def __init__(self, scene: Scene) -> None:
        self.block = block = scene.block
        self.scene, self.sites = scene, scene.sites
        self.times, self.views, self.normal = scene.times, scene.views, scene.normal
        self.usual = spread(self.views[0].x, self.normal)
        self.usual_checks = spread(block.mixed(self.sites.checks, self.views[0].x), self.normal)
        self.evidence = Evidence(scene, self.usual, self.usual_checks)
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
        return HINT if self.evidence.is_faint else ONSET

    def _is_ocular(self, pattern: np.ndarray) -> bool:
        is_possible = self.sites.judge(pattern[:, None]).is_possible[0]
        return is_possible and self.sites.peaks_at_the_eyes(pattern)

    def _strongest(
        self, during: np.ndarray, strength: float, is_ocular: Callable[[np.ndarray], bool]
    ) -> np.ndarray | None:
        """A generalised eigenvector of the covariance in episodes against that between them."""
        busy = during if self._fills_the_time(during | self.huge) else during | self.huge
        whiten, colour = self.views[0].between(busy | self.during)
        white = self.block.mixed(whiten @ self.without_known[0], self.views[0].x.T[during].T)
        # No episode outweighs a typical one, so that a single huge event cannot set the pattern.
        lengths = np.diff(runs(during))[:, 0]
        energies = np.add.reduceat(squares(white), lengths.cumsum() - lengths) + TINY
        weights = np.sqrt(np.minimum(ranked(energies.copy(), 1 / 2) / energies, 1)).repeat(lengths)
        chance = beyond_chance(len(white), _INDEPENDENT * white.shape[1] / self.times.sfreq)
        strong = strongest(self.block.covariance(white, weights), strength * chance)[1]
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
        loading = (LOADING * mean_variance + TINY) * np.eye(len(products))
        weights = lead.copy()
        weights[away] -= np.linalg.solve(products + loading, view.covariance[away] @ lead)
        return self.block.mixed(weights, view.x)

    def _scores(self, courses: np.ndarray) -> np.ndarray:
        return courses / spread(courses, self.normal)[:, None]

    def _first_episodes(self, lead: np.ndarray) -> np.ndarray:
        """Where the lead, beside the known sources, shows what may well be the eyes."""
        plain = [lead @ matrix for matrix in self.without_known]
        scores = self._scores(
            np.vstack([self.scene.project(plain), self._beyond_the_brain(plain[0])])
        )
        during = self.scene.episodes(scores, HINT)
        self.huge = self.scene.episodes(scores[:2], _HUGE)
        if not during.any():
            return during
        found = self.evidence.weigh(scores[:2], during)
        is_large = found.heights > self.onset
        if not self.suspects.size:
            self.suspects = found.peaks[is_large]
            self.brain_waves[found.peaks[is_large & ~found.fields.is_possible]] = True
            self.brain_waves = self.times.widened(self.brain_waves, WAVE_SECONDS)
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
        n_large = len(runs(self.times.widened(during & (size > limit), BLINK_SECONDS)))
        n_needed = min(_FEWEST_EPISODES, len(during) / self.times.sfreq / _SECONDS_PER_EPISODE)
        is_lone_blink = is_plain and size[during].max(initial=0) > _WORTHWHILE_ALONE
        return n_large >= n_needed or is_lone_blink

    def follow(self, lead: np.ndarray) -> None:
        """Starts from what the lead shows, then sharpens the source and its episodes in turn."""
        during = self._first_episodes(lead)
        for _ in range(1 if self.block.is_dense else 2):  # few channels show it less sharply
            if not during.any() or self._fills_the_time(during):
                return
            if (ocular := self._strongest(during, STRENGTH, self._is_ocular)) is None:
                return
            pattern = ocular
            patterns = np.column_stack([self.patterns, pattern])
            filters = [view.estimators(patterns, during | self.during) for view in self.views]
            courses = self.scene.project([rows[-1] for rows in filters])
            sizes = spread(courses, self.normal)[:, None]
            scores, detector = courses / sizes, np.array([rows[-1] for rows in filters]) / sizes
            during = self.scene.episodes(scores, self.onset)
            if not during.any():
                return
            is_certain = self.sites.judge(pattern[:, None]).is_certain[0]
            found = self.evidence.weigh(scores, during, detector[0])
            if not is_certain and not found.are_convincing(np.ones(len(found.peaks), dtype=bool)):
                return
            chosen = found.of_source(is_certain, self.brain_waves[found.peaks])
            is_discharge = found.shapes.is_spike
            if not self.block.is_dense:
                # Some people blink in trains. A cleaner cannot allow for that, as its field is old.
                fields = found.fields
                is_cleared = fields.is_certain & (fields.front > 0) & ~fields.is_sideways
                is_discharge = is_discharge | lookalikes.discharges(found, self.times) & ~is_cleared
                chosen &= ~is_discharge & ~lookalikes.slow_waves(found, self.times.sfreq)
            if is_discharge.mean() > _MOST_DISCHARGES:
                return
            during &= self.evidence.extent(found, chosen)
        is_plain = bool((found.shapes.is_blink & found.fields.is_certain).any())
        is_believed = self._is_believed(pattern, courses[0], during, is_plain)
        if is_believed and not self._fills_the_time(during):
            if not self.detectors:
                self.are_positive = found.shapes.are_positive
            self.detectors.append(detector)
            self.patterns = patterns
            self.during = self.during | during
            self.without_known = [np.eye(len(patterns)) - patterns @ rows for rows in filters]

    def follow_faint(self, field: np.ndarray) -> None:
        """Starts from the source that has a blink's usual field, and asks less of its size."""
        self.evidence.is_faint = True
        self.follow(self.views[0].estimators(field[:, None], self.during)[0])
        if self.during.any():
            self.patterns = np.column_stack([self.patterns, field])  # noise has blurred the first
            course = self.scene.project(self.detectors[0])[0]
            self.during = faint.with_lesser_blinks(course, self.during, self.times)

    def complete(self) -> None:
        """Adds a second field of the known episodes: lid and eyeball do not move as one."""
        self.huge = self.during
        second = self._strongest(self.during, _SECOND_STRENGTH, self.sites.peaks_at_the_eyes)
        if second is not None:
            self.patterns = np.column_stack([self.patterns, second])

    def _known(self, whiten: np.ndarray) -> KnownEyes:
        block = self.block
        quiet = ~block.times.stretched(self.during, self.scene.step)
        return KnownEyes(
            self.patterns,
            roots(block.backgrounds(quiet, int(sum(block.lows < TOP))))[0],
            np.array(self.detectors) * (ONSET / self.onset),
            whiten,
            self.without_known[0],
            self.usual,
            self.usual_checks,
            self.are_positive,
            self.evidence.is_faint,
        )

    def run(self) -> KnownEyes | None:
        for lead in self.sites.leads:
            self.follow(lead)
        if not (self.block.is_dense or self.during.any() or self.sites.faint_field is None):
            self.follow_faint(self.sites.faint_field)
        if not self.during.any():
            return None
        whiten = self.views[0].between(self.during)[0]
        rule = self.patterns, whiten, self.without_known[0]
        self.during = self.scene.without_misfits(self.during, *rule)
        if not self.during.any():
            return None
        # Where the brain makes such waves too, the second field would be theirs.
        n_doubtful = np.count_nonzero(~self.during[self.suspects])
        if not self.evidence.is_faint and n_doubtful <= _MOST_DOUBTFUL * len(self.suspects):
            self.complete()
        return self._known(whiten)


def searched(scene: Scene) -> Outcome:
    search = _Search(scene)
    return Outcome(search.run(), search.during, search.suspects)
