"""Newton's method on VMD's centres, for a batch.

It takes the steps of cpp/kernels/vmd/vmd_direct.cpp, in half-widths of a mode.
"""

import math
import sys
from typing import NamedTuple

import torch
from torch import Tensor

from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor.blocks import doubles
from eegsieve.backends.tensor.vmd_sweeps import NEGLIGIBLE, Problem, Solution, is_too_coarse

# The C++ solver explains these.
_SOFTENING = 1e-20
_RESOLUTION = 1e-9
_LONGEST_STEP = 0.25
_SHRINKAGE = 0.25
_GROWTH = 2
_COST_ROUNDING = 1e-13
_FLAT = 1e-9
_DAMPINGS = [_FLAT, *(2.0**power for power in range(-12, 4))]


class Model(NamedTuple):
    """J to second order about each signal's centres."""

    centres: Tensor
    cost: Tensor
    energies: Tensor
    gradient: Tensor
    hessian: Tensor


def model_at(
    frequencies: Tensor, weights: Tensor, centres: Tensor, alpha: float
) -> tuple[Model, Tensor]:
    """The model, and the modes' gains."""
    distance = (frequencies - centres[..., None]).mul_(math.sqrt(alpha))
    shares = distance.square().add_(_SOFTENING).reciprocal_()  # r
    total = shares.sum(1, keepdim=True).add_(1)
    weights = weights[:, None]
    gains = shares / total
    squared_gains = gains.square()
    slopes = squared_gains * distance
    energies = (squared_gains @ weights.mT)[..., 0]
    bends = (shares.mul_(distance).mul_(slopes) @ weights.mT)[..., 0]
    hessian = 8 * (slopes * (weights * total)) @ slopes.mT
    model = Model(
        centres,
        cost=(weights / total).sum((1, 2)),
        energies=energies,
        gradient=-2 * (slopes @ weights.mT)[..., 0],
        hessian=hessian + torch.diag_embed(2 * energies - 8 * bends),
    )
    return model, gains


def _longest(steps: Tensor) -> Tensor:
    return steps.abs().amax(-1, keepdim=True)


def _step(model: Model, moves: Tensor, reach: Tensor, resolution: float) -> Tensor:
    """The least damped step within `reach`; from a saddle, one along which J curves down."""
    units = torch.where(moves, (2 * model.energies).rsqrt(), 0)
    scaled = model.hessian * units[:, :, None] * units[:, None] + torch.diag_embed(~moves)
    curvatures, axes = torch.linalg.eigh(scaled)
    damped = curvatures[:, None] + doubles(_DAMPINGS, units)[:, None]
    along_axes = (-model.gradient * units)[:, None] @ axes
    steps = (along_axes / damped) @ axes.mT * units[:, None]

    serves = (damped[..., :1] > 0) & (_longest(steps) <= reach[:, None])
    serves[:, -1] = True
    step = steps.take_along_dim(serves.byte().argmax(1, keepdim=True), 1)[:, 0]
    step = step * (reach / _longest(step)).clamp(max=1)

    down = axes[..., 0]
    leaning = down @ doubles([math.sqrt(k + 1) for k in range(down.shape[1])], units)
    down = torch.where(leaning[:, None] < 0, -down, down) * units
    is_saddle = (_longest(step) <= resolution) & (curvatures[:, :1] <= -_FLAT)
    return torch.where(is_saddle, down * (reach / _longest(down)), step)


def _twins_joined(centres: Tensor) -> Tensor:
    """Modes on one line would split it by the rounding of their centres."""
    is_twin = (centres[:, :, None] - centres[:, None]).abs() <= _RESOLUTION
    return centres.take_along_dim(is_twin.byte().argmax(2), 1)


def descend(problem: Problem, warmed: Solution, settings: VmdSettings) -> Solution:
    """Takes the centres that ADMM left to a minimum of J."""
    root_alpha = math.sqrt(settings.alpha)
    resolution = _RESOLUTION * root_alpha
    floor = NEGLIGIBLE * problem.weights.sum(1, keepdim=True) + sys.float_info.min
    reach = torch.full_like(floor, _LONGEST_STEP)
    n_iter, coarse = warmed.n_iter.clone(), warmed.coarse.clone()
    converged = torch.zeros_like(coarse)

    def run_pass(rows: Tensor | slice, centres: Tensor) -> tuple[Model, Tensor]:
        weights = problem.weights[rows]
        model, gains = model_at(problem.frequencies, weights, centres, settings.alpha)
        if problem.guarded:
            coarse[rows] |= is_too_coarse(gains, weights, model.energies.abs() + floor[rows])
        return model, gains

    def running() -> Tensor:
        return (~converged & ~coarse & (n_iter < settings.max_passes)).nonzero()[:, 0]

    best = run_pass(slice(None), warmed.centres.clone())[0]
    while len(rows := running()):
        here = Model(*(field[rows] for field in best))
        moves = here.energies > floor[rows]
        if settings.dc:
            moves[:, 0] = False
        step = _step(here, moves, reach[rows], resolution)
        trial = run_pass(rows, (here.centres + step / root_alpha).clamp_(0, 0.5))[0]

        is_last = _longest(step)[:, 0] <= resolution
        is_taken = is_last | (trial.cost <= here.cost + _COST_ROUNDING * here.cost.abs())
        for whole, old, new in zip(best, here, trial, strict=True):
            whole[rows] = torch.where(is_taken.view(-1, *[1] * (old.ndim - 1)), new, old)
        grown = (_GROWTH * reach[rows]).clamp_(max=_LONGEST_STEP)
        reach[rows] = torch.where(is_taken[:, None], grown, _SHRINKAGE * _longest(step))
        converged[rows] = is_last
        n_iter[rows] += 1

    final, gains = run_pass(slice(None), _twins_joined(best.centres))
    return Solution(gains, final.centres, final.energies, n_iter, converged, coarse, warmed.tied)
