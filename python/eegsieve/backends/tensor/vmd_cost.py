"""VMD's cost J as a function of the centres, to second order. Distances are in half-widths."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from eegsieve.backends.tensor.blocks import doubles

# cpp/kernels/vmd/vmd_direct.cpp explains these.
_SOFTENING = 1e-20
DAMPINGS = [1e-9, *(2.0**power for power in range(-12, 4))]


class Shapes(NamedTuple):
    """Of the modes at given centres, each (n_signals, n_modes or 1, n_nodes)."""

    distances: Tensor
    totals: Tensor  # 1 + the sum of r
    gains: Tensor
    slopes: Tensor  # the squared gains times the distances


class Model(NamedTuple):
    centres: Tensor
    cost: Tensor
    energies: Tensor
    gradient: Tensor
    hessian: Tensor


def shapes_at(frequencies: Tensor, centres: Tensor, alpha: float) -> Shapes:
    distances = (frequencies - centres[..., None]).mul_(math.sqrt(alpha))
    shares = distances.square().add_(_SOFTENING).reciprocal_()  # r
    totals = shares.sum(1, keepdim=True).add_(1)
    gains = shares.div_(totals)
    return Shapes(distances, totals, gains, gains.square().mul_(distances))


def model_of(shapes: Shapes, weights: Tensor, centres: Tensor) -> Model:
    distances, totals, gains, slopes = shapes
    weights = weights[:, None]
    weighted_slopes = slopes * (weights * totals)
    energies = (gains.square() @ weights.mT)[..., 0]
    bends = (gains * distances).mul_(weighted_slopes).sum(2)
    return Model(
        centres,
        cost=(weights / totals).sum((1, 2)),
        energies=energies,
        gradient=-2 * (slopes @ weights.mT)[..., 0],
        hessian=8 * weighted_slopes @ slopes.mT + torch.diag_embed(2 * energies - 8 * bends),
    )


def first_where(mask: Tensor, values: Tensor) -> Tensor:
    """For each signal, the first of its `values` that its row of the mask allows."""
    places = mask.byte().argmax(1).view(-1, *[1] * (values.ndim - 1))
    return values.take_along_dim(places, 1)[:, 0]


class DampedHessians:
    """Factorised for all dampings at once, since trying them in turn would wait for the device.

    They are scaled so that 1 is the curvature by which ADMM steps.
    """

    def __init__(self, model: Model, floor: Tensor, holds_first: bool) -> None:
        moves = model.energies > floor
        if holds_first:
            moves[:, 0] = False
        self.units = torch.where(moves, (2 * model.energies).rsqrt(), 0)
        scaled = model.hessian * self.units[:, :, None] * self.units[:, None]
        diagonals = (~moves)[:, None] + doubles(DAMPINGS, floor)[:, None]
        self.factors, faults = torch.linalg.cholesky_ex(
            scaled[:, None] + torch.diag_embed(diagonals)
        )
        self.is_positive = faults == 0  # (n_signals, n_dampings)

    def solutions(self, vectors: Tensor) -> Tensor:
        """(n_signals, n_dampings, n_modes); void where a Hessian is not positive."""
        scaled = (vectors * self.units)[:, None, :, None]
        halfway = solve_triangular(self.factors, scaled, upper=False)
        return solve_triangular(self.factors.mT, halfway, upper=True)[..., 0] * self.units[:, None]

    def least_damped_inverse(self) -> Tensor:
        """In the scaled units."""
        factor = first_where(self.is_positive, self.factors)
        identity = torch.diag_embed(torch.ones_like(self.units))
        root = solve_triangular(factor, identity, upper=False)
        return root.mT @ root
