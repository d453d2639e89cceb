"""Muscle that never rests: directions across the channels in which the spectrum does not fall.

The brain's power falls steeply above the beta band, and a muscle's does not. Canonical correlation
with the delayed signal ranks directions by much the same ratio, but lets alpha and drift weigh in.
"""

from dataclasses import dataclass

import numpy as np

from eegsieve.methods.artifacts.algebra import roots, strongest
from eegsieve.methods.artifacts.block import Block, Courses, Decision, slices_at
from eegsieve.methods.artifacts.masks import TINY

FEWEST_CHANNELS = 6  # with fewer, each direction has too much of the brain in it
LOWEST_RATE = 120.0  # Hz; below it too little lies above the beta band

# Of the block's slices from 13 Hz on: two of beta, one between, and the fast ones.
_BETA, _FAST = slice(0, 2), slice(3, None)
_SPARED = 11.0  # Hz; nothing slower is touched

_FLATNESS = 0.7  # of fast to beta density; pink noise has 0.3
_LEAST_BREADTH = 0.4  # of the median to the mean power, over the fast bands and over time
# A source's fast density must be beyond the amplifiers' noise, and must matter.
_OVER_QUIET = 3.0  # in its strongest channel, over that of a quiet one
_QUIET_QUANTILE = 0.25
_OVER_BETA = 0.1  # in all channels together, over the beta density of the median one
_LEAST_SPREAD = 0.2  # of its size to a second channel; in one alone it may be that electrode's own
_MOST_SOURCES = 1 / 3  # of the channels
# The most that a muscle has in each band, as a share of its median fast density.
_MOST_MUSCLE = np.array([0.15, 0.6, 1.5, 2.0, 2.0, 2.0, 2.0, 2.0])
_UNLIKE = 1.3  # times the purest source's share in beta, that another muscle may have


@dataclass(frozen=True, eq=False)
class KnownTension:
    patterns: np.ndarray  # (n_channels, n_sources)
    filters: np.ndarray  # they give those sources
    gains: np.ndarray  # (n_sources, n_bands): the share of each band that is muscle


def centres_at(sfreq: float) -> np.ndarray:
    """The frequency from which a source's gain rises, and those at which it has its `gains`."""
    edges = slices_at(sfreq)[1:]
    return np.array([_SPARED, *(edges[:-1] + edges[1:]) / 2])


def _is_broad(spectra: np.ndarray) -> np.ndarray:
    """From the fast densities along the last axis."""
    return np.median(spectra, axis=-1) > _LEAST_BREADTH * spectra.mean(axis=-1)


def _without_rhythms(fast: np.ndarray) -> np.ndarray:
    """A basis of the directions besides those whose power lies in one or two of the fast bands."""
    basis = np.eye(fast.shape[-1])
    for band in range(len(fast)):
        while basis.size:
            within = basis.T @ fast @ basis
            directions = strongest(within[band], -np.inf)[1]
            if _is_broad(directions[:, 0] @ within @ directions[:, 0]):
                break
            basis = basis @ directions[:, 1:]
    return basis


def _learnt(densities: np.ndarray) -> KnownTension | None:
    """From the covariance of each band, per Hz. None if no muscle is tense."""
    beta, fast = densities[_BETA].mean(axis=0), densities[_FAST].mean(axis=0)
    whiten, colour = roots(beta)
    flatness, directions = strongest(whiten @ fast @ whiten.T, _FLATNESS)
    if not flatness.size:
        return None
    sizes = np.sqrt(flatness)
    patterns = colour @ directions * sizes
    filters = (directions / sizes).T @ whiten
    if not (basis := _without_rhythms(filters @ densities[_FAST] @ filters.T)).size:
        return None
    patterns, filters = patterns @ basis, basis.T @ filters
    # Equally flat directions are any mixture of muscle and noise, so they are sorted by strength.
    least = _OVER_BETA * np.median(beta.diagonal())
    rotation = strongest(patterns.T @ patterns, least)[1]
    patterns, filters = patterns @ rotation, rotation.T @ filters
    spectra = np.vecdot(filters @ densities, filters).T + TINY
    levels = np.median(spectra[:, _FAST], axis=1, keepdims=True)

    quiet = np.sort(fast.diagonal())[int(_QUIET_QUANTILE * len(fast))]
    second, first = np.sort(abs(patterns), axis=0)[-2:]
    is_strong = (np.square(first) > _OVER_QUIET * quiet) & (second > _LEAST_SPREAD * first)
    kept = np.flatnonzero(is_strong)[: int(_MOST_SOURCES * len(fast))]
    if not kept.size:
        return None
    shapes = (spectra / levels)[kept]
    muscle = _MOST_MUSCLE[: len(densities)].copy()
    muscle[_BETA] = np.minimum(muscle[_BETA], _UNLIKE * shapes[:, _BETA].min(axis=0))
    return KnownTension(patterns[:, kept], filters[kept], (muscle / shapes).clip(max=1))


def measure(block: Block) -> Block:
    """The block measures its densities when they are first asked for."""
    return block


def _courses(block: Block, known: KnownTension) -> np.ndarray:
    centres = centres_at(block.sfreq)

    def responses(size: int) -> np.ndarray:
        frequencies = np.fft.rfftfreq(size, 1 / block.sfreq)
        return np.array([np.interp(frequencies, centres, [0, *row]) for row in known.gains])

    return block.shaped(block.mixed(known.filters, block.x), block.times, responses)


def _never_resting(block: Block) -> KnownTension | None:
    """Over minutes, a seizure that glides through the fast bands has a broad spectrum too."""
    if (learnt := _learnt(block.densities[1:])) is None:
        return None
    steps = np.diff(block.mixed(learnt.filters, block.x)[:, ~block.ignored])
    size = block.times.samples(1)
    powers = (
        np.square(steps[:, : steps.shape[1] // size * size])
        .reshape(len(steps), -1, size)
        .sum(axis=2)
    )
    lasts = np.median(powers, axis=1) > _LEAST_BREADTH * powers.mean(axis=1)
    kept = KnownTension(learnt.patterns[:, lasts], learnt.filters[lasts], learnt.gains[lasts])
    return kept if lasts.any() else None


def decide(block: Block, known: KnownTension | None) -> Decision:
    if (learnt := known or _never_resting(block)) is None:
        return Decision()
    times, courses = block.times, _courses(block, learnt)
    # Filters for other muscles would add more than they take.
    shown = 2 * block.mixed(learnt.patterns.T, block.x)
    shown -= block.mixed(learnt.patterns.T @ learnt.patterns, courses)
    helps = (shown * courses).reshape(len(courses), times.n_items, -1).sum(axis=(0, 2)) > 0
    removals = [Courses(learnt.patterns, courses * helps.repeat(times.n_times))] * int(helps.any())
    counts = {"tense sources": helps * len(courses)}
    return Decision(removals, counts=counts, lesson=lambda: learnt)
