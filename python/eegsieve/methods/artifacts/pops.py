"""Electrode pops: one channel jumps, and the others do not."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from eegsieve.methods.artifacts.algebra import least_variance, roots
from eegsieve.methods.artifacts.block import FADE_SECONDS, Block, Decision, Sources, responses_at
from eegsieve.methods.artifacts.masks import Times, probes, ranked, spread

FEWEST_CHANNELS = 3

# A pop is over within an amplifier's rise time. The quickest brain event, a spike, takes 20 ms to
# rise and is gone again after 70 ms.
_RISE_SECONDS = 0.012
LEVEL_RISES = 5  # before and after, over which the old and the new level must hold
_LONGEST_RISES = 12  # a longer run of jumps is muscle or a seizure
JUMP = 8.0  # times the channel's usual change over the same time
SHIFT = 7.0  # times the channel's usual amplitude
MOST_BEFORE = 0.5  # of the jump, that the channel may move just before; a spike builds up
LEAST_KEPT = 0.4  # of the jump, that must still be there afterwards

# The skull spreads any brain source to the neighbours, whereas a pop stays at its electrode.
CHANCE = 3.0  # times its usual change, that any channel may move anyway
MOST_ELSEWHERE = 0.2  # of the jump, beyond that

LONGEST = 4.0  # seconds, either side of the jump
_DISTURBED_SECONDS = 1.5  # either side, from which no background is learnt
_SEED_SECONDS = 0.1  # either side, in which the removal must begin
_LASTING_GAIN = 0.6  # it goes on while the pop has this share of a band's power
_BRIDGED_CYCLES = 0.3  # of a band's upper edge, so that a zero crossing does not end it


@dataclass(frozen=True, eq=False)
class KnownPops:
    """What is usual. A pop's pattern needs no learning, since it is one channel."""

    change: np.ndarray  # of each channel, over a pop's rise
    level: np.ndarray
    whiteners: np.ndarray


def lag_at(sfreq: float) -> int:
    return max(1, round(_RISE_SECONDS * sfreq))


class Summary(NamedTuple):
    block: Block
    lag: int

    def changes(self, times: slice | np.ndarray) -> np.ndarray:
        """Their sizes over a pop's rise, from these samples on."""
        x, lag = self.block.x, self.lag
        return abs(x[:, lag:][:, times] - x[:, :-lag][:, times])

    def usual(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's change and level."""
        block = self.block
        changes = self.changes(probes(block.times.size - self.lag, block.normal))
        return spread(changes), spread(block.x, block.normal)


def measure(block: Block) -> Summary:
    return Summary(block, lag_at(block.sfreq))


class _Jump(NamedTuple):
    at: int
    channel: int
    is_sudden: bool


def _jump_in(summary: Summary, span: slice, usual: np.ndarray, level: np.ndarray) -> _Jump | None:
    """If it is alone and lasts."""
    block, lag = summary
    x, reach, size = block.x, LEVEL_RISES * lag, summary.changes(span)
    heights = size.max(axis=1)
    channel = int((heights / usual).argmax())
    elsewhere = heights - CHANCE * usual
    elsewhere[channel] = -np.inf
    if elsewhere.max() > MOST_ELSEWHERE * heights[channel]:
        return None
    at = span.start + int(size[channel].argmax())
    before, after = x[channel, at - reach : at], x[channel, at + lag : at + lag + reach]
    shift = ((after - ranked(before.copy(), 1 / 2)) * np.sign(after[0] - before[-1])).min()
    lasts = shift > max(LEAST_KEPT * heights[channel], SHIFT * level[channel])
    return _Jump(at, channel, np.ptp(before) < MOST_BEFORE * heights[channel]) if lasts else None


def _jumps(summary: Summary, usual: np.ndarray, level: np.ndarray) -> list[tuple[int, int]]:
    """The sample and the channel of each pop."""
    block, lag = summary
    times, reach = block.times, LEVEL_RISES * lag
    is_abrupt = block.jumps(block.x, lag, JUMP * usual)
    spans = times.runs(times.widened(is_abrupt, lag / times.sfreq))
    begins, ends = (spans - times.firsts(spans[:, :1])).T
    has_room = (begins >= reach) & (ends + reach + lag <= times.n_times)
    brief = spans[has_room & (ends - begins <= _LONGEST_RISES * lag)].tolist()
    places = (
        _jump_in(summary, slice(*span), usual, level)
        for span in brief
        if not block.ignored[slice(*span)].any()
    )
    jumps = list(filter(None, places))
    at, channels, is_sudden = np.array(jumps, dtype=int).reshape(-1, 3).T
    # Around a sudden one the electrode is loose, so it never comes to rest before the next.
    is_near = (times.distances(at) <= LONGEST) & (channels[:, None] == channels)
    return [jump[:2] for jump in compress(jumps, is_near @ is_sudden)]


def _while_it_lasts(block: Block, span: slice, at: int, filters: np.ndarray) -> np.ndarray:
    """The mask (n_bands, n_times) of the pop."""
    times = Times(span.stop - span.start, block.sfreq)
    courses = block.shaped(
        block.mixed(filters, block.x[:, span]), times, lambda size: responses_at(size, block.sfreq)
    )
    is_strong = times.smooth(np.square(courses), block.power_seconds) * (1 - _LASTING_GAIN) > 1
    seed = abs(np.arange(span.start, span.stop) - at) < _SEED_SECONDS * block.sfreq
    bridged = map(times.widened, is_strong, _BRIDGED_CYCLES / block.highs)
    return np.array([times.grown(seed, each) for each in bridged])


def decide(summary: Summary, known: KnownPops | None) -> Decision:
    """Each popped stretch is replaced by what the other channels predict."""
    block, times = summary.block, summary.block.times
    usual = (known.change, known.level) if known else summary.usual()
    if not (jumps := _jumps(summary, *usual)):
        return Decision()
    found = np.zeros(times.size, dtype=bool)
    found[[at for at, _ in jumps]] = True
    quiet = ~times.widened(found, _DISTURBED_SECONDS)
    learnt = known or KnownPops(*usual, roots(block.backgrounds(quiet))[0])

    def removals() -> Iterator[Sources]:
        for at, channel in jumps:
            item, reach = times.item_at(at), times.samples(LONGEST)
            span = slice(max(at - reach, item.start), min(at + reach, item.stop))
            filters, mixing = least_variance(
                np.eye(block.n_channels)[:, [channel]], learnt.whiteners
            )
            during = _while_it_lasts(block, span, at, filters)
            found[span] |= during.any(axis=0)
            gates = Times(during.shape[1], block.sfreq).smooth(during, FADE_SECONDS)
            yield Sources(span, filters, mixing, gates)

    return Decision(removals(), found, lesson=lambda: learnt)
