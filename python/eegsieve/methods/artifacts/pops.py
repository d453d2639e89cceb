"""Electrode pops: one channel jumps, and the others do not."""

from functools import partial

import numpy as np

from eegsieve._masks import runs
from eegsieve.methods.artifacts.block import Block, roots
from eegsieve.methods.artifacts.masks import grown, smooth, spread, widened

FEWEST_CHANNELS = 3
_JUMP = 8.0  # times the channel's usual change over the same time
_SHIFT = 7.0  # times the channel's usual amplitude
_LONGEST = 4.0  # seconds, either side of the jump


def _jumps(block: Block) -> list[tuple[int, int]]:
    """Channel and sample of each jump that is abrupt, lasts, and is alone."""
    x, lag = block.x, max(1, round(0.012 * block.sfreq))
    size = x[:, lag:] - x[:, :-lag]
    usual = spread(np.abs(size, out=size), block.normal)
    level, reach = spread(x, block.normal), 5 * lag
    found = []
    for begin, end in runs(widened((size > _JUMP * usual[:, None]).any(axis=0), lag)):
        if begin < reach or end + reach > size.shape[1] or end - begin > 12 * lag:
            continue
        if block.ignored[begin:end].any():
            continue
        heights = size[:, begin:end].max(axis=1)
        channel = int((heights / usual).argmax())
        if np.delete(heights - 3 * usual, channel).max() > 0.2 * heights[channel]:
            continue
        at = begin + int(size[channel, begin:end].argmax())
        before, after = x[channel, at - reach : at], x[channel, at + lag : at + lag + reach]
        shift = abs(np.median(after) - np.median(before))
        if shift > max(0.4 * heights[channel], _SHIFT * level[channel]):
            found.append((channel, at))
    return found


def _while_it_lasts(
    block: Block, seed: np.ndarray, found: np.ndarray, _: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    gains = excess / (excess + 1)
    for gain, high in zip(gains, block.highs, strict=True):
        during = grown(seed, widened(gain[0] > 0.6, 0.3 * block.sfreq / high))
        gain *= smooth(during, 0.05 * block.sfreq)
        found |= during
    return gains


def remove(block: Block) -> np.ndarray:
    """Replaces the popped stretch by what the other channels predict. Returns where."""
    found = np.zeros(block.n_times, dtype=bool)
    jumps, reach = _jumps(block), round(_LONGEST * block.sfreq)
    if not jumps:
        return found
    found[[at for _, at in jumps]] = True
    whiteners = roots(block.backgrounds(~widened(found, 1.5 * block.sfreq)))[0]
    for channel, at in jumps:
        span = slice(max(at - reach, 0), min(at + reach, block.n_times))
        seed = abs(np.arange(span.start, span.stop) - at) < 0.1 * block.sfreq
        rule = partial(_while_it_lasts, block, seed, found[span])
        block.subtract(span, np.eye(block.n_channels)[:, [channel]], whiteners, rule)
    return found
