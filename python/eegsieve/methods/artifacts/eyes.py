"""Blinks and eye movements: slow, large, and strongest next to the eyes."""

import re
from collections.abc import Sequence

import numpy as np

from eegsieve._masks import runs
from eegsieve.methods.artifacts.block import Block, roots
from eegsieve.methods.artifacts.masks import grown, smooth, spread, widened
from eegsieve.methods.electrodes import electrode_of

_TOP = 24.0  # Hz
_HINT, _ONSET, _OFFSET = 3.5, 4.5, 2.0  # times the usual amplitude
_STRENGTH = 2.0  # of a source's variance during episodes to that outside
_WORTHWHILE = 4.0  # times a channel's usual amplitude, that a source must reach somewhere
_USUAL_RANGE = 3.0  # times its mean, that the power of ordinary activity may reach
_MOST_OF_THE_TIME = 0.9
_SITE = re.compile(r"(n|fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|a|m)p?(z|\d{1,2})h?(-.*)?")


class Sites:
    """Which channels lie next to the eyes, going by 10-20 names."""

    def __init__(self, names: Sequence[str]) -> None:
        matches = [_SITE.fullmatch(electrode_of(name)) for name in names]
        rows = np.array([match[1] if match else "" for match in matches])
        numbers = np.array([int(m[2].replace("z", "0")) if m else 0 for m in matches])
        front = np.isin(rows, ("n", "fp", "af"))
        temple = np.isin(rows, ("f", "ft")) & (numbers >= 7)
        front = front if front.any() else rows == "f"
        self.front, self.near = front, front | temple
        self.far = ~self.near & ~np.isin(rows, ("", "f", "fc", "ft"))
        outer = temple if temple.any() else self.near
        left, right = (outer & (numbers > 0) & (numbers % 2 == side) for side in (1, 0))

        def mean(chosen: np.ndarray) -> np.ndarray:
            return chosen / max(chosen.sum(), 1)

        leads = [mean(front) - mean(self.far)] if front.any() else []
        leads += [mean(left) - mean(right)] if left.any() and right.any() else []
        leads += [mean(temple) - mean(self.far)] if temple.any() and self.far.any() else []
        self.leads = np.array(leads)  # vertical, horizontal and radial, as an EOG would be derived

    def is_blink(self, pattern: np.ndarray) -> bool:
        """Whether it is even across the front, and has faded at the far channels."""
        if not self.far.any() or self.front.sum() < 2:
            return False
        relative = pattern - np.median(pattern[self.far])
        relative /= relative[abs(relative).argmax()]
        return relative[self.front].min() > 0.4 and abs(relative[self.far]).max() < 0.25

    def is_ocular(self, pattern: np.ndarray) -> bool:
        """Measured from the far channels, so that the reference does not matter."""
        size = abs(pattern - (np.median(pattern[self.far]) if self.far.any() else 0))
        elsewhere = size[~self.near].max(initial=0)
        return size[self.near].max() > max(elsewhere, 1.5 * size[self.far].max(initial=0))


def _episodes(
    courses: np.ndarray, sfreq: float, onset: float, normal: np.ndarray | None
) -> np.ndarray:
    size = (abs(courses) / spread(courses, normal)[:, None]).max(axis=0)
    return widened(grown(size > onset, smooth(size, 0.15 * sfreq) > _OFFSET), 0.1 * sfreq)


class _View:
    """The slow part of a block at a low rate."""

    def __init__(self, x: np.ndarray, normal: np.ndarray, ignored: np.ndarray) -> None:
        self.x, self.normal = x.astype(float), normal
        self.x[:, ignored] = 0
        taught = self.x if normal.all() else self.x.compress(normal, axis=1)
        self.products, self.count = taught @ taught.T, taught.shape[1]

    def between(self, during: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots of the covariance outside the episodes."""
        inside = self.x.compress(during & self.normal, axis=1)
        return roots((self.products - inside @ inside.T) / max(self.count - inside.shape[1], 1))

    def estimators(self, patterns: np.ndarray, during: np.ndarray) -> np.ndarray:
        """The spatial filters of least variance for the patterns' sources."""
        whiten = self.between(during)[0]
        return np.linalg.pinv(whiten @ patterns) @ whiten


class _Search:
    """Finds the eyes' sources one by one."""

    def __init__(self, block: Block, sites: Sites) -> None:
        self.step = max(1, int(block.sfreq / 32))
        self.sfreq, self.sites = block.sfreq / self.step, sites
        slow = block.filtered(block.x, min(10, 0.4 * block.sfreq), "lowpass")[:, :: self.step]
        # Blinks stand out best without the slowest waves, and shifts of gaze with them.
        quicker = block.filtered(slow, 1.2, "highpass", self.step)
        self.normal = None if block.normal is None else block.normal[:: self.step]
        normal = np.ones(slow.shape[1], dtype=bool) if self.normal is None else self.normal
        self.views = [_View(x, normal, block.ignored[:: self.step]) for x in (quicker, slow)]
        self.usual = spread(self.views[0].x, self.normal)
        self.patterns = np.zeros((block.n_channels, 0))
        self.during = np.zeros(slow.shape[1], dtype=bool)
        self.without_known = [np.eye(block.n_channels)] * 2

    def _strongest(self, during: np.ndarray) -> np.ndarray | None:
        """A generalised eigenvector of the covariance in episodes against that between them."""
        whiten, colour = self.views[0].between(during | self.during)
        white = whiten @ self.without_known[0] @ self.views[0].x.compress(during, axis=1)
        # No episode outweighs a typical one, so that a single huge event cannot set the pattern.
        lengths = np.diff(runs(during))[:, 0]
        energies = np.add.reduceat(np.square(white).sum(axis=0), lengths.cumsum() - lengths)
        white *= np.sqrt(np.minimum(np.median(energies) / energies, 1)).repeat(lengths)
        strengths, directions = np.linalg.eigh(white @ white.T / white.shape[1])
        chance = (1 + (len(white) * self.sfreq / (16 * white.shape[1])) ** 0.5) ** 2
        strong = directions[:, strengths > _STRENGTH * chance][:, ::-1]
        return next(filter(self.sites.is_ocular, (colour @ strong).T), None)

    def _fills_the_time(self, during: np.ndarray) -> bool:
        """Whether too little would be left to learn from."""
        return bool((during | self.during)[self.views[0].normal].mean() > _MOST_OF_THE_TIME)

    def _project(self, filters: list[np.ndarray]) -> np.ndarray:
        return np.array([row @ view.x for row, view in zip(filters, self.views, strict=True)])

    def _beyond_the_brain(self, lead: np.ndarray) -> np.ndarray:
        """The lead less what the channels away from the eyes predict of it."""
        view, away = self.views[0], ~self.sites.near
        products = view.products[np.ix_(away, away)]
        loading = (1e-3 * np.trace(products) / max(len(products), 1) + 1e-30) * np.eye(
            len(products)
        )
        weights = lead.copy()
        weights[away] -= np.linalg.solve(products + loading, view.products[away] @ lead)
        return weights @ view.x

    def follow(self, lead: np.ndarray) -> None:
        """Starts from what the lead shows beside the known sources, then sharpens that."""
        plain = [lead @ matrix for matrix in self.without_known]
        hints = np.vstack([self._project(plain), self._beyond_the_brain(plain[0])])
        during = _episodes(hints, self.sfreq, _HINT, self.normal)
        for _ in range(2):
            if not during.any() or self._fills_the_time(during):
                return
            if (found := self._strongest(during)) is None:
                return
            pattern = found
            patterns = np.column_stack([self.patterns, pattern])
            filters = [view.estimators(patterns, during | self.during) for view in self.views]
            courses = self._project([rows[-1] for rows in filters])
            during = _episodes(courses, self.sfreq, _ONSET, self.normal)
        size = abs(courses[0]) * (abs(pattern) / self.usual).max()
        # Once the eyes are known to be active, a smaller source is believed.
        limit = _WORTHWHILE / 2 if self.during.any() else _WORTHWHILE
        n_large = len(runs(widened(during & (size > limit), 0.25 * self.sfreq)))
        # The eyes move again and again. A source that shows once must look just like a blink.
        recurs = n_large >= min(3, len(during) / self.sfreq / 15)
        is_plain_blink = n_large and size.max() > 2 * _WORTHWHILE and self.sites.is_blink(pattern)
        if (recurs or is_plain_blink) and not self._fills_the_time(during):
            self.patterns, self.during = patterns, self.during | during
            self.without_known = [np.eye(len(patterns)) - patterns @ rows for rows in filters]

    def drop_misfits(self) -> None:
        """Gives up the moments in which more happens outside the eyes' patterns than within."""
        whiten = self.views[0].between(self.during)[0]
        white = whiten @ self.views[0].x
        ocular = np.square(np.linalg.qr(whiten @ self.patterns)[0].T @ white).sum(axis=0)
        other = np.einsum("ct,ct->t", white, white) - ocular - _USUAL_RANGE * len(white)
        self.during &= ~widened(smooth(other - ocular, 0.2 * self.sfreq) > 0, 0.2 * self.sfreq)


def remove(block: Block, sites: Sites) -> np.ndarray:
    """Returns where the eyes moved."""
    search = _Search(block, sites)
    for lead in sites.leads:
        search.follow(lead)
    if search.during.any():
        search.drop_misfits()
    during = search.during.repeat(search.step)[: block.n_times]
    if not during.any():
        return during
    n_bands = np.sum(block.lows < _TOP)
    reaches = 0.5 * search.sfreq / block.highs[:n_bands]  # slow bands spread a blink out in time
    gates = np.array(
        [smooth(widened(search.during, reach), reach) for reach in reaches], np.float32
    )

    def rule(_: np.ndarray, excess: np.ndarray) -> np.ndarray:
        return excess / (excess + 1) * gates.repeat(search.step, axis=1)[:, None, : block.n_times]

    whiteners = roots(block.backgrounds(~during)[:n_bands])[0]
    block.subtract(slice(None), search.patterns, whiteners, rule)
    return during
