"""Muscle bursts: found by their power above 24 Hz, where the brain is quiet."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.moments import kernels
from eegsieve.methods.artifacts.algebra import covariance, mixed, roots, strongest
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import fading, grown, smooth, widened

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
_USUAL_RANGE = 3.0  # times its usual power, that the brain's middle band may reach
_FLATNESS = 0.1  # of fast to slow excess density; spikes and seizures fall off more steeply

_KNOCK = 150.0  # times a channel's usual amplitude above 8 Hz, from one sample to the next
_KNOCK_SECONDS = 0.6  # either side

_LONGEST = 1.5  # seconds over which a burst's scalp patterns are taken as fixed
_LEAST_QUIET = 0.1  # of the time; with less, the background is learnt from all of it
_BACKGROUND_SAMPLES = 4000  # many for each channel of even a dense cap
_INDEPENDENT_WIDTH = 40.0  # Hz of the fast band that carry most of its power
_STRENGTH = 2.0  # of a pattern's variance over what chance allows
_ENVELOPE_SECONDS = 0.12
_SLOW_LIMIT = 1.5  # times its fast density, that a burst may have in a slower band
_FADE_SECONDS = 0.06
TENSION_SECONDS = 15.0  # what lasts longer is no burst, but usual now
_LINE_BINS, MOST_IN_A_LINE = 3, 0.7  # a Hann window spreads a line so far; muscle is broad
MOST_LEFT = 0.5  # of a burst's fast power, by patterns from a calibration


@dataclass(frozen=True, eq=False)
class KnownMuscle:
    """What is usual, and the directions in which bursts are looked for."""

    usual: np.ndarray  # (2, n_channels, 1), as `_find` gives it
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
    floors = usual - least_share * _USUAL_RANGE * usual_middle
    onsets = np.maximum(_ONSET * usual, _WORTHWHILE * np.median(usual_middle + usual))
    return least_share, floors, onsets


def slow_shares(widths: np.ndarray, sfreq: float) -> np.ndarray:
    """The most that a burst has in slow bands of these widths, as shares of its fast power."""
    return _SLOW_LIMIT * widths[:, None, None] / _fast_width(sfreq)


def _usual(power: np.ndarray, normal: np.ndarray | None) -> np.ndarray:
    sample = power if normal is None else power[:, normal]
    sample = np.ascontiguousarray(sample[:, ::_USUAL_STEP])
    rank = int(_USUAL_QUANTILE * sample.shape[1])
    return np.partition(sample, rank)[:, rank, None]


def _find(
    block: Block, fast: np.ndarray, known: KnownMuscle | None
) -> tuple[np.ndarray, np.ndarray]:
    """Where there are bursts, and each channel's usual power in the fast and the middle band."""
    size = round(FRAME_SECONDS * block.sfreq)
    power, middle = kernels().frame_powers(block.x, fast, size)
    normal = None if block.normal is None else block.normal[size // 2 :: size][: power.shape[1]]
    if known:
        usual, usual_middle = known.usual
    else:
        usual, usual_middle = (
            np.maximum(_usual(power, normal), _LEAST_USUAL),
            _usual(middle, normal),
        )
    least_share, floors, onset = limits(usual, usual_middle, block.sfreq)
    is_flat = power > least_share * middle + floors
    seeds = (is_flat & (power > onset)).any(axis=0)
    lasting = (is_flat & (power > OFFSET * usual)).any(axis=0)
    frames = grown(seeds, widened(lasting, 1))
    found = np.pad(frames.repeat(size), (0, block.n_times % size), mode="edge") & ~block.ignored
    return found, np.stack([usual, usual_middle])


def _knocks(block: Block, fast: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A knock that drives the amplifier to its limit is a burst too, however slow most of it is."""
    limits = _KNOCK * np.sqrt(usual.sum(axis=0)[:, 0])
    is_hit = np.append(kernels().jumps(fast, 1, limits), False)
    return widened(is_hit, _KNOCK_SECONDS * block.sfreq) & ~block.ignored


def _learnt(block: Block, fast: np.ndarray, found: np.ndarray, usual: np.ndarray) -> KnownMuscle:
    """With every direction."""
    quiet, normal = block.among_normal(~found), block.among_normal(np.ones_like(found))
    quiet = quiet if quiet.sum() > _LEAST_QUIET * normal.sum() else normal
    step = max(1, quiet.sum() // _BACKGROUND_SAMPLES)
    chosen = np.zeros_like(quiet)
    chosen[np.flatnonzero(quiet)[::step]] = True
    whiten, colour = roots(covariance(fast, chosen))
    return KnownMuscle(usual, roots(block.backgrounds(quiet))[0], colour, whiten)


def _strong_directions(block: Block, white: np.ndarray) -> np.ndarray:
    """Those in which whitened fast activity is beyond chance, the strongest first."""
    # Chance alone lifts eigenvalues to this edge (Marchenko and Pastur).
    n_independent = (
        2 * min(_fast_width(block.sfreq), _INDEPENDENT_WIDTH) * white.shape[1] / block.sfreq
    )
    chance = (1 + (len(white) / n_independent) ** 0.5) ** 2
    return strongest(covariance(white, np.ones(white.shape[1])), _STRENGTH * chance)[1]


def _is_a_line(sources: np.ndarray) -> bool:
    """Mains that the calibration lacked would pass for a burst that never ends."""
    power = np.square(abs(np.fft.rfft(sources * np.hanning(sources.shape[1])))).sum(axis=0)
    return bool(np.sort(power)[-_LINE_BINS:].sum() > MOST_IN_A_LINE * power.sum())


def _explains(estimate: np.ndarray, fast: np.ndarray, known: KnownMuscle) -> bool:
    """Filters that were made for other muscles, or another head, add more than they take."""
    usual = known.usual[0].sum() * fast.shape[1]
    left, whole = (np.square(x).sum() - usual for x in (fast - estimate, fast))
    return bool(left < MOST_LEFT * whole)


def _remove_burst(
    block: Block, fast: np.ndarray, known: KnownMuscle, span: slice, weights: np.ndarray
) -> None:
    white = mixed(known.filters, fast[:, span])
    if not (kept := _strong_directions(block, white)).size:
        return
    patterns = known.patterns @ kept
    sources = mixed(kept.T, white)
    if block.is_calibrated and (
        _is_a_line(sources) or not _explains(patterns @ sources, fast[:, span], known)
    ):
        return
    envelopes = smooth(sources, _ENVELOPE_SECONDS * block.sfreq, of_squares=True)
    n_slow = np.count_nonzero(block.lows < FAST)
    shares = slow_shares((block.highs - block.lows)[:n_slow], block.sfreq)

    def rule(filters: np.ndarray, excess: np.ndarray) -> np.ndarray:
        # Alpha and slow waves must not be taken for muscle.
        leaks = shares * np.square(filters[:n_slow] @ patterns)
        muscle = excess.copy() if block.is_calibrated else excess
        np.minimum(muscle[:n_slow], leaks.astype(np.float32) @ envelopes, out=muscle[:n_slow])
        # What a calibration found usual may be far less than the brain makes now.
        muscle /= excess + 1
        muscle *= weights.astype(np.float32)
        return muscle

    block.subtract(span, patterns, known.whiteners, rule)


def learn(block: Block) -> KnownMuscle | None:
    """With only the directions that its bursts have. None if it has no burst."""
    fast = block.filtered(block.x, FAST, "highpass")
    found, usual = _find(block, fast, None)
    if not found.any():
        return None
    known = _learnt(block, fast, found, usual)
    kept = _strong_directions(block, mixed(known.filters, fast[:, found]))
    narrowed = replace(known, patterns=known.patterns @ kept, filters=kept.T @ known.filters)
    return narrowed if kept.size else None


def remove(block: Block, known: KnownMuscle | None = None, with_knocks: bool = False) -> np.ndarray:
    """Returns where there were bursts. Unless given what is `known`, it learns from the block."""
    if block.n_times < _FEWEST_FRAMES * round(FRAME_SECONDS * block.sfreq):
        return np.zeros(block.n_times, dtype=bool)
    fast = block.filtered(block.x, FAST, "highpass")
    found, usual = _find(block, fast, known)
    if with_knocks:
        found |= _knocks(block, fast, usual)
    for begin, end in runs(found) if known else ():
        found[begin:end] = end - begin < TENSION_SECONDS * block.sfreq
    fade = round(_FADE_SECONDS * block.sfreq)
    if not found.any():
        return found
    known = known or _learnt(block, fast, found, usual)
    for begin, end in runs(widened(found, fade)):
        cuts = np.linspace(begin, end, max(round((end - begin) / (_LONGEST * block.sfreq)), 1) + 1)
        for first, last in pairwise(cuts):
            _remove_burst(block, fast, known, *fading(first, last, fade, block.n_times))
    return found
