"""Undecimated wavelet denoising with few passes over memory, which is what bounds a GPU.

Time is the outer axis here, and rows and their segments lie side by side, so that each level is
one convolution of wide, contiguous lines. Only what the thresholds remove is rebuilt.
"""

import math

from torch import Tensor
from torch.nn.functional import conv2d
from torch.nn.functional import pad as zero_pad

from eegsieve.backends import wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank, Threshold
from eegsieve.backends.tensor.blocks import doubles, in_blocks, mirror

_MARGINS_PER_SEGMENT = 64  # so that the margins add 3% at most
_MOST_SEGMENTS = 16
# A CPU first copies a convolution's input once for each tap. That must stay small.
_COPIES_FOR_CACHE = 2
_MOST_COPIED_ON_CPU = 2**24  # values


def _margin(bank: FilterBank, level: int) -> int:
    return len(bank[0]) // 2 << (level - 1)


def suits(device: str, period: int, bank: FilterBank, level: int) -> bool:
    if device == "cpu" and 2 * len(bank[0]) * period > _MOST_COPIED_ON_CPU:
        return False
    return _margin(bank, level) <= period // 2 and wavelet_trees.reconstructs(bank)


class _Rings:
    """Circular rows of `period` samples, as tensors (n_nodes, time, n_rows, n_segments)."""

    def __init__(self, period: int, bank: FilterBank, level: int, like: Tensor) -> None:
        margin = _margin(bank, level)
        self.period = period
        self.n_segments = math.gcd(period, _MOST_SEGMENTS)
        while self.n_segments > 1 and period < self.n_segments * _MARGINS_PER_SEGMENT * margin:
            self.n_segments //= 2
        length = period // self.n_segments
        self.inside = slice(margin, margin + length)
        self.pitch = length + 2 * margin + -length % 2 ** (level - 1)
        # A zero makes the filters' length odd, and aligns them as PyWavelets does.
        self.analysis = doubles([[[0, *taps[::-1]]] for taps in bank[:2]], like)
        self.synthesis = doubles([[[*taps[::-1], 0] for taps in bank[2:]]], like) / 2

    def of(self, rows: Tensor) -> Tensor:
        n_missing = self.period - rows.shape[1]
        whole = mirror(rows, 0, n_missing, repeat_edge=False) if n_missing else rows
        segments = whole.unflatten(1, (self.n_segments, -1)).permute(2, 0, 1)
        padding = (0, 0, 0, 0, self.inside.start, self.pitch - self.inside.stop)
        return zero_pad(segments.double(), padding).contiguous()[None]

    def rows_of(self, node: Tensor) -> Tensor:
        return node[self.inside].permute(1, 2, 0).flatten(1)

    def convolve(self, nodes: Tensor, filters: Tensor, dilation: int) -> Tensor:
        """First fills the margins of `nodes` from the neighbouring segments."""
        half = filters.shape[-1] // 2
        reach, begin, end = half * dilation, self.inside.start, self.inside.stop
        nodes[:, begin - reach : begin] = self._turned(nodes[:, end - reach : end], 1)
        nodes[:, end : end + reach] = self._turned(nodes[:, begin : begin + reach], -1)
        # With `dilation` steps of time in a line, the taps meet neighbouring lines.
        lines = nodes.view(1, len(nodes), self.pitch // dilation, -1)
        return conv2d(lines, filters[..., None], padding=(half, 0)).view(-1, *nodes.shape[1:])

    def _turned(self, ends: Tensor, n_places: int) -> Tensor:
        return ends.roll(n_places, -1) if self.n_segments > 1 else ends


def _keep_what_is_removed(details: Tensor, limits: Tensor, hard: bool) -> None:
    limit = limits[:, None]
    if hard:
        details.mul_(details.abs() < limit)
    else:
        details.clamp_(-limit, limit)


def denoise(
    backend: Backend, x: Tensor, bank: FilterBank, level: int, period: int, threshold: Threshold
) -> Tensor:
    rings = _Rings(period, bank, level, x)

    def kernel(rows: Tensor) -> Tensor:
        pairs = [rings.convolve(rings.of(rows), rings.analysis, 1)]
        for depth in range(1, level):
            pairs.append(rings.convolve(pairs[-1][:1], rings.analysis, 2**depth))
        common = wavelet_trees.common_limits(backend, rings.rows_of(pairs[0][1]), threshold)
        limits, removed = common, rows.new_zeros(())
        for depth in reversed(range(level)):
            pair = pairs.pop()
            if threshold.per_node:
                details = rings.rows_of(pair[1])
                limits = wavelet_trees.node_limits(backend, details, common, threshold)
            _keep_what_is_removed(pair[1, rings.inside], doubles(limits, x), threshold.hard)
            pair[0, rings.inside] = removed
            rebuilt = rings.convolve(pair, rings.synthesis, 2**depth)[0]
            removed = rebuilt[rings.inside]
        return rows - rings.rows_of(rebuilt)[:, : rows.shape[1]]

    return in_blocks(kernel, x, weight=_COPIES_FOR_CACHE)
