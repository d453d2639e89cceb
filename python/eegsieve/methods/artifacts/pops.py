"""Electrode pops: one channel jumps, and the others do not."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.moments import kernels
from eegsieve.methods.artifacts.algebra import roots
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import grown, probes, smooth, spread, widened

FEWEST_CHANNELS = 3

# A pop is over within an amplifier's rise time. The quickest brain event, a spike, takes 20 ms to
# rise and is gone again after 70 ms.
_RISE_SECONDS = 0.012
LEVEL_RISES = 5  # before and after, over which the new level must hold
_LONGEST_RISES = 12  # a longer run of jumps is muscle or a seizure
JUMP = 8.0  # times the channel's usual change over the same time
SHIFT = 7.0  # times the channel's usual amplitude
NEARBY_SECONDS = 0.25
LEAST_KEPT = 0.4  # of the jump, that must still be there afterwards

# The skull spreads any brain source to the neighbours, whereas a pop stays at its electrode.
CHANCE = 3.0  # times its usual change, that any channel may move anyway
MOST_ELSEWHERE = 0.2  # of the jump, beyond that

LONGEST = 4.0  # seconds, either side of the jump
_DISTURBED_SECONDS = 1.5  # either side, from which no background is learnt
_SEED_SECONDS = 0.1  # either side, in which the removal must begin
_LASTING_GAIN = 0.6  # it goes on while the pop has this share of a band's power
_BRIDGED_CYCLES = 0.3  # of a band's upper edge, so that a zero crossing does not end it
_FADE_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class KnownPops:
    """What is usual. A pop's pattern needs no learning, since it is one channel."""

    change: np.ndarray  # of each channel, over a pop's rise
    level: np.ndarray
    whiteners: np.ndarray


def lag_at(sfreq: float) -> int:
    return max(1, round(_RISE_SECONDS * sfreq))


def _changes(block: Block, times: slice | np.ndarray) -> np.ndarray:
    """Their sizes over a pop's rise, from these samples on."""
    lag = lag_at(block.sfreq)
    return abs(block.x[:, lag:][:, times] - block.x[:, :-lag][:, times])


def _jumps(block: Block, usual: np.ndarray, level: np.ndarray) -> list[tuple[int, int]]:
    """Channel and sample of each jump that is abrupt, lasts, and is alone."""
    x, lag = block.x, lag_at(block.sfreq)
    reach = LEVEL_RISES * lag
    found = []
    is_abrupt = kernels().jumps(x, lag, JUMP * usual)
    for begin, end in runs(widened(is_abrupt, lag)).tolist():
        if begin < reach or end + reach > len(is_abrupt) or end - begin > _LONGEST_RISES * lag:
            continue
        if block.ignored[begin:end].any():
            continue
        size = _changes(block, slice(begin, end))
        heights = size.max(axis=1)
        channel = int((heights / usual).argmax())
        elsewhere = heights - CHANCE * usual
        elsewhere[channel] = -np.inf
        if elsewhere.max() > MOST_ELSEWHERE * heights[channel]:
            continue
        at = begin + int(size[channel].argmax())
        before = x[channel, at - reach : at]
        after = x[channel, at + lag : at + lag + reach]
        shift = abs(np.median(after) - np.median(before))
        if shift > max(LEAST_KEPT * heights[channel], SHIFT * level[channel]):
            found.append((channel, at))
    return found


def _stands_out(block: Block, channel: int, at: int) -> bool:
    """Among its neighbours too, since a seizure dwarfs what a calibration found usual."""
    reach = round(NEARBY_SECONDS * block.sfreq)
    first = max(at - reach, 0)
    size = _changes(block, slice(first, at + reach))[channel]
    return bool(size[at - first] > JUMP * spread(size))


def _while_it_lasts(
    block: Block, seed: np.ndarray, found: np.ndarray, _: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    gains = excess / (excess + 1)
    for gain, high in zip(gains, block.highs, strict=True):
        during = grown(seed, widened(gain[0] > _LASTING_GAIN, _BRIDGED_CYCLES * block.sfreq / high))
        gain *= smooth(during, _FADE_SECONDS * block.sfreq)
        found |= during
    return gains


def remove(block: Block, known: KnownPops | None = None) -> tuple[np.ndarray, KnownPops | None]:
    """Replaces each popped stretch by what the other channels predict. Returns where.

    Unless it is given what is `known`, it learns that from the block, if that has a pop.
    """
    if known:
        usual = known.change, known.level
    else:
        changes = _changes(block, probes(block.n_times - lag_at(block.sfreq), block.normal))
        usual = spread(changes), spread(block.x, block.normal)
    jumps = _jumps(block, *usual)
    if known:
        jumps = [jump for jump in jumps if _stands_out(block, *jump)]
    found = np.zeros(block.n_times, dtype=bool)
    reach = round(LONGEST * block.sfreq)
    if not jumps:
        return found, known
    found[[at for _, at in jumps]] = True
    if not known:
        quiet = ~widened(found, _DISTURBED_SECONDS * block.sfreq)
        known = KnownPops(*usual, roots(block.backgrounds(quiet))[0])
    for channel, at in jumps:
        span = slice(max(at - reach, 0), min(at + reach, block.n_times))
        seed = abs(np.arange(span.start, span.stop) - at) < _SEED_SECONDS * block.sfreq
        rule = partial(_while_it_lasts, block, seed, found[span])
        block.subtract(span, np.eye(block.n_channels)[:, [channel]], known.whiteners, rule)
    return found, known
