"""Takes the eyes' sources out, once their episodes are known."""

from collections.abc import Iterator

import numpy as np

from eegsieve.methods.artifacts.algebra import least_variance
from eegsieve.methods.artifacts.block import Block, Courses, Sources
from eegsieve.methods.artifacts.eyes.scene import MARGIN, SETTLING, KnownEyes, Scene, search_top

_GATE_CYCLES = 0.5  # of a band's upper edge, by which that band spreads a blink out in time
_REST_EDGE, _REST_SECONDS = 1.0, 1.5  # Hz, and either side of an episode


def _cut_out(block: Block, during: np.ndarray) -> Courses:
    """From a single channel, the slow part above a line across each episode.

    No other channel tells the brain's share, so the stretch that loses it must be short.
    """
    times, [x] = block.times, block.x
    [slow] = block.filtered(block.x, search_top(block.sfreq), "lowpass")
    margin, beside, taken = times.samples(MARGIN), times.samples(SETTLING), np.zeros_like(x)
    for begin, end in times.runs(during).tolist():
        item = times.item_at(begin)
        is_first, is_last = begin == item.start, end == item.stop
        begin, end = begin + margin * (not is_first), end - margin * (not is_last)
        sides = x[item.start : begin][-beside:], x[end : item.stop][:beside]
        levels = [side.mean() for side in sides if side.size] or [0]
        time = np.arange(begin, end)
        inside = np.minimum(
            np.inf if is_first else time - begin, np.inf if is_last else end - 1 - time
        )
        line = np.linspace(levels[0], levels[-1], len(time))
        taken[time] = np.minimum(inside / margin, 1) * (slow[time] - line)
    return Courses(np.ones((1, 1)), taken[None])


def _slow_rest(scene: Scene, known: KnownEyes, during: np.ndarray) -> Courses:
    """A high-pass or a baseline spreads a blink over seconds, too thinly to stand out.

    In an average of trials that would add up, so near an episode it goes whatever its size.
    """
    block, times = scene.block, scene.times
    filters, mixing = least_variance(known.patterns[:, : len(known.detectors)], known.whiteners[0])
    course = block.filtered(block.mixed(filters, block.x), _REST_EDGE, "lowpass")
    gate = times.smooth(times.widened(during, _REST_SECONDS), _REST_SECONDS)
    return Courses(mixing.T, course * block.times.stretched(gate, scene.step))


def removals(scene: Scene, known: KnownEyes, during: np.ndarray) -> Iterator[Sources | Courses]:
    block, times = scene.block, scene.times
    reaches = _GATE_CYCLES / block.highs[: len(known.whiteners)]
    opened = np.array([times.widened(during, reach) for reach in reaches])
    if block.n_channels == 1:
        yield _cut_out(block, block.times.stretched(opened[-1], scene.step))
        return
    gates = block.times.stretched(times.smooth(opened, reaches), scene.step)
    filters, mixing = least_variance(known.patterns, known.whiteners)
    near = times.widened(opened[0], reaches[0] + _REST_SECONDS)
    for begin, end in block.times.runs(block.times.stretched(near, scene.step)).tolist():
        yield Sources(slice(begin, end), filters, mixing, gates[:, begin:end])
    yield _slow_rest(scene, known, during)
