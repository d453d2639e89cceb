"""Muscle bursts: found by their power above 24 Hz, where the brain is quiet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegsieve.backends.native_dct import fast_size
from eegsieve.methods.artifacts.algebra import beyond_chance, least_variance, roots, strongest
from eegsieve.methods.artifacts.block import (
    FADE_SECONDS,
    MOST_LEFT,
    STRENGTH,
    USUAL_RANGE,
    Block,
    Decision,
    Sources,
)
from eegsieve.methods.artifacts.masks import TINY, Times, ranked

LOWEST_RATE = 100.0  # Hz; below it too little lies above FAST
FAST = 24.0  # Hz
_FASTEST = 150.0  # Hz; the scalp's muscle has little power beyond it
FRAME_SECONDS = 0.05  # shorter than any contraction
_FEWEST_FRAMES = 3  # in which a burst can be told from a spike
_MIDDLE = 8.0  # Hz; slower waves hardly vary within a frame
_USUAL_QUANTILE = 0.35  # of the frames, so that bursts may fill more than half of the time
_USUAL_STEP = 4  # frames; neighbours tell the same
_LEAST_USUAL = 1e-6  # of the EEG's power, for channels that a low-pass filter has emptied

_ONSET = 8.0  # times a channel's usual fast power
OFFSET = 3.0  # the same, for a burst to go on
_WORTHWHILE = 3.0  # times the usual power of the EEG, that a burst must reach
_FLATNESS = 0.1  # of fast to slow excess density; spikes and seizures fall off more steeply

_KNOCK = 80.0  # times a channel's usual amplitude above 8 Hz, from one sample to the next
_KNOCK_SECONDS = 0.6  # either side

_LONGEST = 1.5  # seconds over which a burst's scalp patterns are taken as fixed
_LEAST_QUIET = 0.1  # of the time; with less, the background is learnt from all of it
_BACKGROUND_SAMPLES = 4000  # many for each channel of even a dense cap
_INDEPENDENT_WIDTH = 40.0  # Hz of the fast band that carry most of its power
_ENVELOPE_SECONDS = 0.12
_SLOW_LIMIT = 1.5  # times its fast density, that a burst may have in a slower band
TENSION_SECONDS = 15.0  # what lasts longer is no burst, but usual now

# Muscle is noise, which has forgotten itself after a few hundredths of a second. A rhythm of the
# brain, a run of spikes and mains repeat themselves, even while their frequency glides.
ECHO_SECONDS = (0.04, 0.1)
MOST_ECHO = 0.7  # the correlation of a source with itself so much later
_GLIDE_SECONDS = 0.5  # within which a frequency is steady enough for that


@dataclass(frozen=True, eq=False)
class KnownMuscle:
    """What is usual, and the directions in which bursts are looked for."""

    usual: np.ndarray  # (2, n_channels, 1), in the fast and the middle band
    whiteners: np.ndarray  # of the quiet covariance in each band
    patterns: np.ndarray  # (n_channels, n_directions)
    filters: np.ndarray  # they give those sources in the fast band, with a quiet variance of 1


def _fast_width(sfreq: float) -> float:
    return min(sfreq / 2, _FASTEST) - FAST


def limits(
    usual: np.ndarray, usual_middle: np.ndarray, sfreq: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """A burst's fast power lies above a share of the middle's plus a floor, and above an onset."""
    least_share = _FLATNESS * _fast_width(sfreq) / (FAST - _MIDDLE)
    floors = usual - least_share * USUAL_RANGE * usual_middle
    onsets = np.maximum(_ONSET * usual, _WORTHWHILE * np.median(usual_middle + usual))
    return least_share, floors, onsets


def slow_shares(widths: np.ndarray, sfreq: float) -> np.ndarray:
    """The most that a burst has in slow bands of these widths, as shares of its fast power."""
    return _SLOW_LIMIT * widths[:, None, None] / _fast_width(sfreq)


class Summary(NamedTuple):
    block: Block
    fast: np.ndarray  # the block above FAST
    frames: Times
    powers: tuple[np.ndarray, np.ndarray]  # of each frame, in the fast and the middle band


def measure(block: Block) -> Summary | None:
    """None if it is too short to have a burst."""
    times, size = block.times, block.times.samples(FRAME_SECONDS)
    frames = Times(times.n_times // size, times.sfreq / size, times.n_items)
    if frames.n_times < _FEWEST_FRAMES:
        return None
    fast = block.filtered(block.x, FAST, "highpass")
    return Summary(
        block, fast, frames, block.kernels.frame_powers(block.x, fast, times.n_items, size)
    )


def _usual(summary: Summary) -> np.ndarray:
    block, size = summary.block, summary.block.times.samples(FRAME_SECONDS)
    chosen = np.arange(summary.frames.size)
    chosen = chosen if block.normal is None else chosen[block.normal[chosen * size + size // 2]]
    fast, middle = (
        ranked(each[:, chosen[::_USUAL_STEP]], _USUAL_QUANTILE) for each in summary.powers
    )
    return np.stack([np.maximum(fast, _LEAST_USUAL), middle])[..., None]


def _bursts(summary: Summary, usual: np.ndarray, longest: float) -> np.ndarray:
    """The mask of those that last under so many seconds."""
    block, _, frames, (power, middle) = summary
    times = block.times
    least_share, floors, onsets = limits(usual[0], usual[1], block.sfreq)
    is_flat = power > least_share * middle + floors
    seeds = (is_flat & (power > onsets)).any(axis=0)
    lasting = (is_flat & (power > OFFSET * usual[0])).any(axis=0)
    spans = frames.runs(frames.grown(seeds, frames.widened(lasting, FRAME_SECONDS)))
    brief = frames.mask_of(spans[np.diff(spans)[:, 0] < longest * frames.sfreq])
    return times.stretched(brief, times.samples(FRAME_SECONDS))


def _knocks(summary: Summary, usual: np.ndarray) -> np.ndarray:
    """A knock or a bite moves the electrodes, so all of it is artifact, however slow most is."""
    block, limits = summary.block, _KNOCK * np.sqrt(usual.sum(axis=0)[:, 0])
    return block.times.widened(block.jumps(summary.fast, 1, limits), _KNOCK_SECONDS)


def _background(summary: Summary, found: np.ndarray, usual: np.ndarray) -> KnownMuscle:
    """It admits a burst of any pattern."""
    block = summary.block
    quiet, normal = block.among_normal(~found), block.among_normal(np.ones_like(found))
    quiet = quiet if quiet.sum() > _LEAST_QUIET * normal.sum() else normal
    chosen, times = np.zeros_like(quiet), np.flatnonzero(quiet)
    chosen[times[:: max(1, len(times) // _BACKGROUND_SAMPLES)]] = True
    whiten, colour = roots(block.covariance(summary.fast, chosen))
    return KnownMuscle(usual, roots(block.backgrounds(quiet))[0], colour, whiten)


def _strong_directions(
    white: np.ndarray, n_times: int, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variances and the directions that are beyond chance in a whitened covariance."""
    n_independent = 2 * min(_fast_width(sfreq), _INDEPENDENT_WIDTH) * n_times / sfreq
    return strongest(white, STRENGTH * beyond_chance(len(white), n_independent))


def _echoes(sources: np.ndarray, sfreq: float) -> tuple[np.ndarray, int]:
    """Each source's echo, at the best lag for each short window, and the best lag of all."""
    count = max(round(sources.shape[1] / (_GLIDE_SECONDS * sfreq)), 1)
    length = sources.shape[1] // count
    windows = sources[:, : count * length].reshape(len(sources), count, length)
    lags = np.arange(
        *(min(round(each * sfreq), length // 2) + n for n, each in enumerate(ECHO_SECONDS))
    )
    size = fast_size(length + int(lags[-1]))
    products = np.fft.irfft(np.square(abs(np.fft.rfft(windows, size))), size)
    echoes = products[..., lags] * (length / (length - lags))
    best = lags[abs(echoes.sum(axis=1)).max(axis=0).argmax()]
    return abs(echoes).max(axis=2).sum(axis=1) / (products[..., 0].sum(axis=1) + TINY), int(best)


def _rhythms_first(block: Block, sources: np.ndarray) -> tuple[np.ndarray, int]:
    """A rotation of sources of unit variance, and how many of its first columns are rhythms."""
    rotation, (echoes, lag) = np.eye(len(sources)), _echoes(sources, block.sfreq)
    # A rhythm that is as strong as a muscle is mixed with it, and they differ in their echo.
    if len(sources) > 1 and MOST_ECHO**2 < echoes.max() < MOST_ECHO**0.5:
        products = (sources[:, lag:] @ sources[:, :-lag].T).astype(float)
        rotation = strongest(products + products.T, -np.inf)[1]
        echoes = _echoes(block.mixed(rotation.T, sources), block.sfreq)[0]
    return rotation[:, np.argsort(-echoes)], int(np.count_nonzero(echoes > MOST_ECHO))


def _muscles_in(
    summary: Summary, known: KnownMuscle, span: slice
) -> tuple[np.ndarray, int, np.ndarray] | None:
    """The whitened patterns, how many of the first are the brain's, and the others' courses."""
    block, fast = summary.block, summary.fast[:, span]
    covariance = block.covariance(fast)
    shared = known.filters @ covariance
    variances, directions = _strong_directions(shared @ known.filters.T, fast.shape[1], block.sfreq)
    if not variances.size:
        return None
    # Filters that were made for other muscles, or another head, add more than they take.
    patterns, sizes = known.patterns @ directions, np.sqrt(variances)
    taken = np.vdot(patterns, 2 * shared.T @ directions - patterns * variances)
    if taken <= (1 - MOST_LEFT) * (covariance.trace() - known.usual[0].sum()):
        return None
    sources = block.mixed((directions / sizes).T @ known.filters, fast)
    rotation, n_rhythms = _rhythms_first(block, sources)
    if n_rhythms == len(sources):
        return None
    if not n_rhythms:
        return directions * sizes, 0, sources
    return directions * sizes @ rotation, n_rhythms, block.mixed(rotation[:, n_rhythms:].T, sources)


def _pieces(times: Times, found: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Stretches of the bursts, and weights by which each fades into the next."""
    fade = times.samples(FADE_SECONDS)
    for begin, end in times.runs(times.widened(found, FADE_SECONDS)).tolist():
        count, item = max(round((end - begin) / (_LONGEST * times.sfreq)), 1), times.item_at(begin)
        for first, last in pairwise(begin + (end - begin) * n // count for n in range(count + 1)):
            span = slice(max(first - fade, item.start), min(last + fade + 1, item.stop))
            ends = -np.inf if first == item.start else first, np.inf if last == item.stop else last
            time = np.arange(span.start, span.stop)
            inside = np.minimum(time - ends[0], ends[1] - time)
            yield span, np.minimum(inside / (2 * fade) + 0.5, 1)


def decide(summary: Summary | None, known: KnownMuscle | None) -> Decision:
    if summary is None:
        return Decision()
    block = summary.block
    # In the block's own measure of what is usual, a burst that never ends would not stand out.
    usual, longest = (known.usual, TENSION_SECONDS) if known else (_usual(summary), np.inf)
    knocks = _knocks(summary, usual)
    if not (bursts := (_bursts(summary, usual, longest) | knocks) & ~block.ignored).any():
        return Decision()
    learnt = known or _background(summary, bursts, usual)
    n_slow = np.count_nonzero(block.lows < FAST)
    shares = np.sqrt(slow_shares((block.highs - block.lows)[:n_slow], block.sfreq))
    found, taught = np.zeros_like(bursts), []

    def removals() -> Iterator[Sources]:
        for span, weights in _pieces(block.times, bursts):
            if (muscles := _muscles_in(summary, learnt, span)) is None:
                continue
            white, n_rhythms, sources = muscles
            found[span] = bursts[span]
            taught.append(white[:, n_rhythms:] * len(weights) ** 0.5)
            patterns = learnt.patterns @ white
            filters, mixing = least_variance(patterns, learnt.whiteners, n_rhythms)
            # Alpha and slow waves must not be taken for muscle.
            leaks = shares * (filters[:n_slow] @ patterns[:, n_rhythms:])
            envelopes = Times(len(weights), block.sfreq).smooth(
                np.square(sources), _ENVELOPE_SECONDS
            )
            yield Sources(
                span, filters, mixing, weights, None if knocks[span].any() else (leaks, envelopes)
            )

    def lesson() -> KnownMuscle | None:
        """With only the directions that the bursts had."""
        if not (n_times := int(np.count_nonzero(found))):
            return None
        white = np.hstack(taught)
        kept = _strong_directions(white @ white.T / n_times, n_times, block.sfreq)[1]
        narrowed = replace(learnt, patterns=learnt.patterns @ kept, filters=kept.T @ learnt.filters)
        return narrowed if kept.size else None

    return Decision(removals(), found, lesson=lesson)
