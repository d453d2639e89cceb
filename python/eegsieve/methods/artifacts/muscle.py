"""Muscle bursts: found by their power above 24 Hz, where the brain is quiet."""

from itertools import pairwise

import numpy as np

from eegsieve._masks import runs
from eegsieve.methods.artifacts.block import Block, roots
from eegsieve.methods.artifacts.masks import fading, grown, smooth, widened

LOWEST_RATE = 100.0
_FAST = 24.0  # Hz
_ONSET, _OFFSET = 8.0, 3.0  # times a channel's usual fast power
_WORTHWHILE = 3.0  # times the usual power of the EEG, that a burst must reach
_FLATNESS = 0.1  # of fast to slow excess density; spikes and seizures fall off more steeply
_SLOW_LIMIT = 1.5  # times its fast density, that a burst may have in a slower band
_LONGEST = 1.5  # seconds over which a burst's scalp patterns are taken as fixed


def _frames(x: np.ndarray, size: int) -> np.ndarray:
    return x[:, : x.shape[1] // size * size].reshape(len(x), -1, size)


def _power(frames: np.ndarray) -> np.ndarray:
    return np.einsum("cft,cft->cf", frames, frames) / frames.shape[2]


def _lasting(power: np.ndarray) -> np.ndarray:
    """The median of five frames, which a lone spike does not move."""
    padded = np.pad(power, ((0, 0), (2, 2)), mode="reflect")
    a, b, c, d, e = (padded[:, k : k + power.shape[1]] for k in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(e, np.minimum(low, high), np.maximum(low, high))


def _usual(power: np.ndarray, normal: np.ndarray | None) -> np.ndarray:
    sample = power[:, ::4] if normal is None else power[:, np.flatnonzero(normal)[::4]]
    rank = int(0.35 * sample.shape[1])
    return np.partition(sample, rank)[:, rank, None]


def _find(block: Block, fast: np.ndarray, fast_width: float) -> np.ndarray:
    size = round(0.05 * block.sfreq)
    power, slow = _lasting(_power(_frames(fast, size))), _frames(block.x - fast, size)
    # Within so short a frame the variance is that of the waves above some 8 Hz.
    slow_power = _power(slow)
    middle = _lasting(slow_power - (slow @ np.full(size, 1 / size, dtype=slow.dtype)) ** 2)
    normal = None if block.normal is None else _frames(block.normal[None], size)[0, :, size // 2]
    usual, usual_middle = np.maximum(_usual(power, normal), 1e-6), _usual(middle, normal)
    is_flat = (power - usual) / fast_width > _FLATNESS * (middle - 3 * usual_middle) / (_FAST - 8)
    ratio = power / usual * is_flat
    seeds = (ratio > _ONSET) & (power > _WORTHWHILE * np.median(usual_middle + usual))
    frames = grown(seeds.any(axis=0), widened((ratio > _OFFSET).any(axis=0), 1))
    return np.pad(frames.repeat(size), (0, block.n_times % size), mode="edge") & ~block.ignored


class _Bursts:
    def __init__(
        self, block: Block, fast: np.ndarray, fast_width: float, quiet: np.ndarray
    ) -> None:
        self.block, self.fast, self.fast_width = block, fast, fast_width
        self.whiteners = roots(block.backgrounds(quiet))[0]
        sample = fast[:, np.flatnonzero(quiet)[:: max(1, quiet.sum() // 4000)]].astype(float)
        self.whiten, self.colour = roots(sample @ sample.T / sample.shape[1])

    def remove(self, span: slice, weights: np.ndarray) -> None:
        block, white = self.block, self.whiten @ self.fast[:, span]
        strengths, directions = np.linalg.eigh(white @ white.T / white.shape[1])
        # Chance alone lifts eigenvalues to this edge (Marchenko and Pastur).
        n_independent = 2 * min(self.fast_width, 40) * white.shape[1] / block.sfreq
        kept = directions[:, strengths > 2 * (1 + (block.n_channels / n_independent) ** 0.5) ** 2]
        if not kept.size:
            return
        patterns, envelopes = self.colour @ kept, smooth((kept.T @ white) ** 2, 0.12 * block.sfreq)
        slow = block.lows < _FAST
        shares = _SLOW_LIMIT * (block.highs - block.lows)[slow, None, None] / self.fast_width

        def rule(filters: np.ndarray, excess: np.ndarray) -> np.ndarray:
            # Alpha and slow waves must not be taken for muscle.
            excess[slow] = np.minimum(
                excess[slow], shares * (filters[slow] @ patterns) ** 2 @ envelopes
            )
            return weights * excess / (excess + 1)

        block.subtract(span, patterns, self.whiteners, rule)


def remove(block: Block) -> np.ndarray:
    """Returns where there were bursts."""
    fast, fast_width = block.filtered(block.x, _FAST, "highpass"), min(block.sfreq / 2, 150) - _FAST
    found, fade = _find(block, fast, fast_width), round(0.06 * block.sfreq)
    if not found.any():
        return found
    quiet, normal = block.among_normal(~found), block.among_normal(np.ones_like(found))
    bursts = _Bursts(block, fast, fast_width, quiet if quiet.sum() > 0.1 * normal.sum() else normal)
    for begin, end in runs(widened(found, fade)):
        cuts = np.linspace(begin, end, max(round((end - begin) / (_LONGEST * block.sfreq)), 1) + 1)
        for first, last in pairwise(cuts):
            bursts.remove(*fading(first, last, fade, block.n_times))
    return found
