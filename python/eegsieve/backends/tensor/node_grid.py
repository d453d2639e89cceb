"""The node grid for a whole batch. Panels within a zone are equal, so folding is one product."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebvander
from torch import Tensor
from torch.nn.functional import pad as zero_pad

from eegsieve.backends.tensor.blocks import doubles

NODES = 16  # per panel
_POSITIONS = np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)
TO_SERIES = np.linalg.inv(chebvander(_POSITIONS, NODES - 1))  # from values at the nodes


@dataclass
class _Zone:
    bins: slice
    nodes: slice
    lagrange: Tensor | None  # (bins per panel, NODES); None if the bins are the nodes


class NodeGrid:
    """The first bins are exact; the lowest quarter of the spectrum gets half of the panels.

    With `n_panels` None every bin is a node.
    """

    def __init__(self, n_bins: int, n_panels: int | None, like: Tensor) -> None:
        self.exact = n_panels is None
        n_exact = n_bins if n_panels is None else NODES
        self._zones = [_Zone(slice(0, n_exact), slice(0, n_exact), None)]
        bins = [np.arange(n_exact, dtype=float)]
        if n_panels is not None:
            for count, goal in ((n_panels // 2 - 1, n_bins // 4), (n_panels // 2, n_bins)):
                begin, first = self._zones[-1].bins.stop, self._zones[-1].nodes.stop
                width = -(-(goal - begin) // count)
                lagrange = chebvander((2 * np.arange(width) + 1) / width - 1, NODES - 1) @ TO_SERIES
                span = slice(begin, min(begin + count * width, n_bins))
                nodes = slice(first, first + count * NODES)
                self._zones.append(_Zone(span, nodes, doubles(lagrange, like)))
                places = np.arange(count)[:, None] + (_POSITIONS + 1) / 2
                bins.append(begin - 0.5 + width * places.ravel())
        self.frequencies = doubles(np.concatenate(bins) / (2 * n_bins), like)

    def fold(self, power: Tensor) -> Tensor:
        """Weights that make a sum over nodes equal the sum over bins weighted by `power`."""
        parts = []
        for zone in self._zones:
            part = power[:, zone.bins]
            if zone.lagrange is not None:
                count, width = (zone.nodes.stop - zone.nodes.start) // NODES, len(zone.lagrange)
                panels = zero_pad(part, (0, count * width - part.shape[1])).view(-1, count, width)
                part = (panels @ zone.lagrange).flatten(1)
            parts.append(part)
        return torch.cat(parts, 1)

    def unfold(self, values: Tensor) -> Tensor:
        """Interpolates rows of values from the nodes to the bins."""
        parts = []
        for zone in self._zones:
            part = values[:, zone.nodes]
            if zone.lagrange is not None:
                part = (part.unflatten(1, (-1, NODES)) @ zone.lagrange.T).flatten(1)
            parts.append(part[:, : zone.bins.stop - zone.bins.start])
        return torch.cat(parts, 1)
