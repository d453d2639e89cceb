"""Blinks and eye movements: slow, large, and strongest next to the eyes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.methods.artifacts.block import Block, roots
from eegsieve.methods.artifacts.evidence import WAVE_SECONDS, Evidence, KnownSource
from eegsieve.methods.artifacts.masks import TINY, grown, smooth, spread, widened
from eegsieve.methods.artifacts.sites import Sites

_TOP = 24.0  # Hz, above which a blink has no power
_SEARCH_TOP = 10.0  # Hz, below which most of it lies
_SEARCH_RATE = 32.0  # Hz; it carries that band, and makes the search cheap
_QUICK = 1.2  # Hz; blinks stand out best without slower waves, and shifts of gaze with them
_DRIFT = 0.3  # Hz, for the EOG, which no earlier stage has filtered
_EOG_SCALE = 30.0  # times the EEG's amplitude, beyond which an EOG is loose or in another unit
_HIGHEST_TOP = 0.4  # of the rate, so that the filter exists at any

# In multiples of the usual amplitude. Normal activity passes 3.5 in one sample of 2,000.
_HINT = 3.5  # an episode begins here on a plain lead,
_ONSET = 4.5  # and here on a sharpened source, which has less of the brain in it
_OFFSET = 2.0  # it lasts while it stays above this
_HUGE = 9.0  # a few such episodes would make any other look weak, so they are no background
_WORTHWHILE = 4.0  # a source must reach this in some channel
_WORTHWHILE_LATER = 2.0  # the same, once the eyes are known to be active
_WORTHWHILE_ALONE = 8.0  # the same, for a blink that does not recur

_SETTLING = 0.15  # seconds over which the offset is judged
_MARGIN = 0.1  # seconds added at either end
_SAME_EPISODE = 0.25  # seconds either side; a blink and its overshoot count as one
_GATE_CYCLES = 0.5  # of a band's upper edge, by which that band spreads a blink out in time
_SHUT = 1e-6  # a gate below this is rounding
_CONTEXT_SECONDS = 1.0  # either side of an episode, that the slowest band needs

_STRENGTH = 2.0  # of a source's variance during episodes to that outside, beyond chance
_SECOND_STRENGTH = 1.25  # the same, for a further field of episodes that are known already
_INDEPENDENT = 16.0  # samples in a second of the quicker view
_LOADING = 1e-3  # of the mean variance, so that a regression does not rest on rounding
_N_SHARPENINGS = 2  # of a source and its episodes in turn

# The eyes move again and again: so often, or once in so many seconds of a short recording.
_FEWEST_EPISODES = 3
_SECONDS_PER_EPISODE = 15.0
_MOST_DOUBTFUL = 0.2  # of the deflections, in a person who is taken to be awake
_MOST_OF_THE_TIME = 0.9  # that episodes may fill; the rest must teach what is usual

_USUAL_RANGE = 3.0  # times its mean, that the power of ordinary activity may reach
_MISFIT_SECONDS = 0.2  # about a blink's width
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


class Outcome(NamedTuple):
    during: np.ndarray  # where the eyes moved
    n_doubtful: int  # large frontal deflections that were left, as the brain may have made them


def _episodes(scores: np.ndarray, sfreq: float, onset: float) -> np.ndarray:
    size = abs(scores).max(axis=0)
    lasting = smooth(size, _SETTLING * sfreq) > _OFFSET
    return widened(grown(size > onset, lasting), _MARGIN * sfreq)


class _View:
    """The slow part of a block at a low rate."""

    def __init__(self, x: np.ndarray, normal: np.ndarray, ignored: np.ndarray) -> None:
        self.x = x.astype(float)
        self.normal = normal
        self.x[:, ignored] = 0
        taught = self.x if normal.all() else self.x.compress(normal, axis=1)
        self.products = taught @ taught.T
        self.count = taught.shape[1]
        self._last = np.empty(0)  # the search often asks twice

    def between(self, during: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots of the covariance outside the episodes."""
        if not np.array_equal(during, self._last):
            inside = self.x.compress(during & self.normal, axis=1)
            count = max(self.count - inside.shape[1], 1)
            self._last = during.copy()
            self._roots = roots((self.products - inside @ inside.T) / count)
        return self._roots

    def estimators(self, patterns: np.ndarray, during: np.ndarray) -> np.ndarray:
        """The spatial filters of least variance for the patterns' sources."""
        whiten = self.between(during)[0]
        return np.linalg.pinv(whiten @ patterns) @ whiten


class _Scene:
    """A block's slow waves, and the evidence on each."""

    def __init__(
        self, block: Block, sites: Sites, eog: np.ndarray, known: KnownEyes | None = None
    ) -> None:
        self.step = max(1, int(block.sfreq / _SEARCH_RATE))
        self.sfreq = block.sfreq / self.step
        self.sites = sites
        slow = self._slow_part(block, block.x)
        quicker = block.filtered(slow, _QUICK, "highpass", self.step)
        self.normal = None if block.normal is None else block.normal[:: self.step]
        normal = np.ones(slow.shape[1], dtype=bool) if self.normal is None else self.normal
        self.views = [_View(x, normal, block.ignored[:: self.step]) for x in (quicker, slow)]
        quicker = self.views[0].x
        if known:
            self.usual, self.usual_checks = known.usual, known.usual_checks
        else:
            self.usual = spread(quicker, self.normal)
            self.usual_checks = spread(sites.checks @ quicker, self.normal)
        self.evidence = Evidence(
            [view.x for view in self.views],
            self._eog_views(block, eog),
            sites,
            self.usual_checks,
            self.sfreq,
            known.are_positive if known else None,
        )

    def _slow_part(self, block: Block, x: np.ndarray) -> np.ndarray:
        top = min(_SEARCH_TOP, _HIGHEST_TOP * block.sfreq)
        return block.filtered(x, top, "lowpass")[:, :: self.step]

    def _eog_views(self, block: Block, eog: np.ndarray) -> list[np.ndarray]:
        """Those channels that are complete and of a likely size."""
        eog = eog[np.isfinite(eog).all(axis=1)]
        if not len(eog):
            return [eog, eog]
        slow = self._slow_part(block, (eog - eog[:, :1]) / block.unit)
        views = [block.filtered(slow, edge, "highpass", self.step) for edge in (_QUICK, _DRIFT)]
        ratios = spread(views[0], self.normal) / np.median(self.usual)
        return [view[(ratios < _EOG_SCALE) & (ratios > 1 / _EOG_SCALE)] for view in views]

    def project(self, filters: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return np.array([row @ view.x for row, view in zip(filters, self.views, strict=True)])

    def without_misfits(
        self, during: np.ndarray, patterns: np.ndarray, whiten: np.ndarray, without: np.ndarray
    ) -> np.ndarray:
        """Gives up the moments in which more happens outside the eyes' patterns than within.

        Whitened, a slight movement of the head outweighs a blink. So the channels as they are
        must show it too.
        """
        x = self.views[0].x
        reach = _MISFIT_SECONDS * self.sfreq
        white = whiten @ x
        ocular = np.square(np.linalg.qr(whiten @ patterns)[0].T @ white).sum(axis=0)
        other = np.einsum("ct,ct->t", white, white) - ocular - _USUAL_RANGE * len(white)
        is_misfit = smooth(other - ocular, reach) > 0
        if not (is_misfit & during).any():
            return during
        is_misfit &= smooth((without @ x).var(axis=0) - _MOST_LEFT * x.var(axis=0), reach) > 0
        return during & ~widened(is_misfit, reach)

    def gates(self, block: Block, during: np.ndarray) -> np.ndarray:
        """(n_bands, 1, n_times), of the bands in which a blink has power."""
        reaches = _GATE_CYCLES * self.sfreq / block.highs[block.lows < _TOP]
        gates = np.array([smooth(widened(during, reach), reach) for reach in reaches], np.float32)
        return gates.repeat(self.step, axis=1)[:, None, : block.n_times]


class _Search(_Scene):
    """Finds the eyes' sources one by one."""

    def __init__(self, block: Block, sites: Sites, eog: np.ndarray) -> None:
        super().__init__(block, sites, eog)
        self.detectors: list[np.ndarray] = []
        self.are_positive = True
        self.patterns = np.zeros((block.n_channels, 0))
        self.during = np.zeros(self.views[0].x.shape[1], dtype=bool)
        self.huge = np.zeros_like(self.during)  # in the present lead, whatever their source
        self.suspects = np.zeros(0, dtype=int)  # the large deflections of the first lead
        self.brain_waves = np.zeros_like(self.during)  # around those that no eye can have made
        self.without_known = [np.eye(block.n_channels)] * 2

    def _is_ocular(self, pattern: np.ndarray) -> bool:
        is_possible = self.sites.judge(pattern[:, None]).is_possible[0]
        return is_possible and self.sites.peaks_at_the_eyes(pattern)

    def _strongest(
        self, during: np.ndarray, strength: float, is_ocular: Callable[[np.ndarray], bool]
    ) -> np.ndarray | None:
        """A generalised eigenvector of the covariance in episodes against that between them."""
        busy = during if self._fills_the_time(during | self.huge) else during | self.huge
        whiten, colour = self.views[0].between(busy | self.during)
        white = whiten @ self.without_known[0] @ self.views[0].x.compress(during, axis=1)
        # No episode outweighs a typical one, so that a single huge event cannot set the pattern.
        lengths = np.diff(runs(during))[:, 0]
        energies = np.add.reduceat(np.square(white).sum(axis=0), lengths.cumsum() - lengths)
        white *= np.sqrt(np.minimum(np.median(energies) / energies, 1)).repeat(lengths)
        strengths, directions = np.linalg.eigh(white @ white.T / white.shape[1])
        chance = (1 + (len(white) * self.sfreq / (_INDEPENDENT * white.shape[1])) ** 0.5) ** 2
        strong = directions[:, strengths > strength * chance][:, ::-1]
        return next(filter(is_ocular, (colour @ strong).T), None)

    def _fills_the_time(self, during: np.ndarray) -> bool:
        """Whether too little would be left to learn from."""
        return bool((during | self.during)[self.views[0].normal].mean() > _MOST_OF_THE_TIME)

    def _beyond_the_brain(self, lead: np.ndarray) -> np.ndarray:
        """The lead less what the channels away from the eyes predict of it."""
        view = self.views[0]
        away = ~self.sites.near
        products = view.products[np.ix_(away, away)]
        mean_variance = np.trace(products) / max(len(products), 1)
        loading = (_LOADING * mean_variance + TINY) * np.eye(len(products))
        weights = lead.copy()
        weights[away] -= np.linalg.solve(products + loading, view.products[away] @ lead)
        return weights @ view.x

    def _scores(self, courses: np.ndarray) -> np.ndarray:
        return courses / spread(courses, self.normal)[:, None]

    def _first_episodes(self, lead: np.ndarray) -> np.ndarray:
        """Where the lead, beside the known sources, shows what may well be the eyes."""
        plain = [lead @ matrix for matrix in self.without_known]
        scores = self._scores(np.vstack([self.project(plain), self._beyond_the_brain(plain[0])]))
        during = _episodes(scores, self.sfreq, _HINT)
        self.huge = _episodes(scores[:2], self.sfreq, _HUGE)
        if not during.any():
            return during
        found = self.evidence.weigh(scores[:2], during)
        is_large = abs(scores[:2, found.peaks]).max(axis=0) > _ONSET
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
            if (strongest := self._strongest(during, _STRENGTH, self._is_ocular)) is None:
                return
            pattern = strongest
            patterns = np.column_stack([self.patterns, pattern])
            filters = [view.estimators(patterns, during | self.during) for view in self.views]
            courses = self.project([rows[-1] for rows in filters])
            scores = self._scores(courses)
            during = _episodes(scores, self.sfreq, _ONSET)
            if not during.any():
                return
            is_certain = self.sites.judge(pattern[:, None]).is_certain[0]
            found = self.evidence.weigh(scores, during)
            if not is_certain and not found.are_convincing(np.ones(len(found.peaks), dtype=bool)):
                return
            during &= self.evidence.extent(
                found, found.of_source(is_certain, self.brain_waves[found.peaks])
            )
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
        if self.during.any():
            self.whiten = self.views[0].between(self.during)[0]
            rule = self.patterns, self.whiten, self.without_known[0]
            self.during = self.without_misfits(self.during, *rule)
        n_doubtful = int(np.count_nonzero(~self.during[self.suspects]))
        # Where the brain makes such waves too, the second field would be theirs.
        if self.during.any() and n_doubtful <= _MOST_DOUBTFUL * len(self.suspects):
            self.complete()
        return n_doubtful

    def known(self, block: Block) -> KnownEyes:
        quiet = ~self.during.repeat(self.step)[: block.n_times]
        return KnownEyes(
            self.patterns,
            roots(block.backgrounds(quiet)[block.lows < _TOP])[0],
            np.array(self.detectors),
            self.whiten,
            self.without_known[0],
            self.usual,
            self.usual_checks,
            self.are_positive,
        )


def _subtract(block: Block, span: slice, known: KnownEyes, gates: np.ndarray) -> None:
    def rule(_: np.ndarray, excess: np.ndarray) -> np.ndarray:
        return excess / (excess + 1) * gates[..., span]

    block.subtract(span, known.patterns, known.whiteners, rule)


def learn(block: Block, sites: Sites, eog: np.ndarray) -> KnownEyes | None:
    """None if the eyes do not move in it."""
    search = _Search(block, sites, eog)
    search.run()
    return search.known(block) if search.during.any() else None


def remove(block: Block, sites: Sites, eog: np.ndarray) -> Outcome:
    """`eog` has the EOG channels over the same time, if there are any."""
    search = _Search(block, sites, eog)
    n_doubtful = search.run()
    if search.during.any():
        _subtract(block, slice(None), search.known(block), search.gates(block, search.during))
    return Outcome(search.during.repeat(search.step)[: block.n_times], n_doubtful)


def remove_known(block: Block, sites: Sites, eog: np.ndarray, known: KnownEyes) -> Outcome:
    """That the eyes once made this pattern proves nothing now, so each deflection is judged."""
    scene = _Scene(block, sites, eog, known)
    during = np.zeros(scene.views[0].x.shape[1], dtype=bool)
    suspects = np.zeros(0, dtype=int)
    for index, detector in enumerate(known.detectors):
        scores = scene.project(detector)
        if (large := _episodes(scores, scene.sfreq, _ONSET)).any():
            found = scene.evidence.weigh(scores, large)
            source = KnownSource(known.patterns[:, index], known.whiten, known.usual)
            chosen = found.of_known_source(source, scene.sfreq)
            during |= large & scene.evidence.extent(found, chosen)
            suspects = suspects if index else found.peaks
    if during.any():
        during = scene.without_misfits(during, known.patterns, known.whiten, known.without_eyes)
        gates = scene.gates(block, during)
        for begin, end in runs(
            widened(gates[0, 0] > _SHUT, _CONTEXT_SECONDS * block.sfreq)
        ).tolist():
            _subtract(block, slice(begin, end), known, gates)
    n_doubtful = int(np.count_nonzero(~during[suspects]))
    return Outcome(during.repeat(scene.step)[: block.n_times], n_doubtful)
