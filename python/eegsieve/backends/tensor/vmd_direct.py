"""Newton's method on VMD's centres, for a batch.

It takes the steps of cpp/kernels/vmd/vmd_direct.cpp, in half-widths of a mode.
"""

import math

import numpy as np
import torch
from torch import Tensor

from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor.blocks import doubles, indices
from eegsieve.backends.tensor.staging import Lookout
from eegsieve.backends.tensor.vmd_cost import (
    DampedHessians,
    Model,
    first_where,
    model_of,
    shapes_at,
)
from eegsieve.backends.tensor.vmd_sweeps import Problem, Solution, is_too_coarse, rounding_energy

# The C++ solver explains these.
_RESOLUTION = 1e-9
_LONGEST_STEP = 0.1
_SHRINKAGE = 0.25
_GROWTH = 2
_COST_ROUNDING = 1e-13
_SQUARINGS = 5  # which make 32 rounds of inverse iteration
_ACTIVE_SHARE = 0.75  # at which the signals that have ended are taken out of the batch


def _longest(steps: Tensor) -> Tensor:
    return steps.abs().amax(-1, keepdim=True)


def _off_the_saddle(hessians: DampedHessians) -> Tensor:
    """A direction in which J curves down."""
    power = hessians.least_damped_inverse()
    for _ in range(_SQUARINGS):
        power = power / power.amax((1, 2), keepdim=True)
        power = power @ power
    start = doubles([math.sqrt(k + 1) for k in range(power.shape[1])], power)
    return power @ start * hessians.units


def _step(model: Model, hessians: DampedHessians, reach: Tensor, resolution: float) -> Tensor:
    """The least damped step within `reach`; from a saddle, one along which J curves down."""
    steps = hessians.solutions(-model.gradient)
    serves = hessians.is_positive & (_longest(steps)[..., 0] <= reach)
    serves[:, -1] = True
    step = first_where(serves, steps)
    step = step * (reach / _longest(step)).clamp(max=1)

    down = _off_the_saddle(hessians)
    is_saddle = (_longest(step) <= resolution) & ~hessians.is_positive[:, :1]
    return torch.where(is_saddle, down * (reach / _longest(down)), step)


def _twins_joined(centres: Tensor) -> Tensor:
    """Modes on one line would split it by the rounding of their centres."""
    is_twin = (centres[:, :, None] - centres[:, None]).abs() <= _RESOLUTION
    return centres.take_along_dim(is_twin.byte().argmax(2), 1)


def _where(mask: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return torch.where(mask.view(-1, *[1] * (old.ndim - 1)), new, old)


def _pass(problem: Problem, centres: Tensor, alpha: float) -> tuple[Model, Tensor, Tensor | bool]:
    """The model, the gains, and for which signals the grid is too coarse."""
    shapes = shapes_at(problem.frequencies, centres, alpha)
    model = model_of(shapes, problem.weights, centres)
    if not problem.guarded:
        return model, shapes.gains, False
    energies = model.energies.abs() + rounding_energy(problem.weights)
    return model, shapes.gains, is_too_coarse(shapes.gains, problem.weights, energies)


class Descent:
    """Holds the state of the signals that still run. Nothing here waits for the device."""

    def __init__(self, problem: Problem, warmed: Solution, settings: VmdSettings) -> None:
        self.problem, self.settings = problem, settings
        self.floor = rounding_energy(problem.weights)
        self.reach = torch.full_like(self.floor, _LONGEST_STEP)
        self.best, _, is_coarse = _pass(problem, warmed.centres, settings.alpha)
        self.n_iter, self.coarse = warmed.n_iter, warmed.coarse | is_coarse
        self.converged = torch.zeros_like(self.coarse)

    @property
    def outcome(self) -> list[Tensor]:
        return [self.best.centres, self.n_iter, self.converged, self.coarse]

    @property
    def active(self) -> Tensor:
        return ~self.converged & ~self.coarse & (self.n_iter < self.settings.max_passes)

    def keep(self, rows: Tensor) -> None:
        self.problem = self.problem._replace(weights=self.problem.weights[rows])
        for name in ("floor", "reach", "n_iter", "coarse", "converged"):
            setattr(self, name, getattr(self, name)[rows])
        self.best = Model(*(field[rows] for field in self.best))

    def advance(self) -> None:
        here, active, root_alpha = self.best, self.active, math.sqrt(self.settings.alpha)
        resolution = _RESOLUTION * root_alpha
        hessians = DampedHessians(here, self.floor, self.settings.dc)
        step = _step(here, hessians, self.reach, resolution)
        moved = (here.centres + step / root_alpha).clamp_(0, 0.5)
        trial, _, is_coarse = _pass(self.problem, moved, self.settings.alpha)

        is_last = _longest(step)[:, 0] <= resolution
        is_lower = trial.cost <= here.cost + _COST_ROUNDING * here.cost.abs()
        is_taken = active & (is_last | is_lower)
        self.best = Model(*(_where(is_taken, *pair) for pair in zip(trial, here, strict=True)))
        grown = (_GROWTH * self.reach).clamp_(max=_LONGEST_STEP)
        self.reach = _where(is_taken, grown, _SHRINKAGE * _longest(step))
        self.converged = self.converged | active & is_last
        self.coarse = self.coarse | active & is_coarse
        self.n_iter = self.n_iter + active


def descend(problem: Problem, warmed: Solution, settings: VmdSettings) -> Solution:
    """Takes the centres that ADMM left to a minimum of J."""
    descent = Descent(problem, warmed, settings)
    found = [each.clone() for each in descent.outcome]
    running, lookout = torch.arange(len(warmed.centres), device=warmed.centres.device), Lookout()

    def enter() -> None:
        for whole, part in zip(found, descent.outcome, strict=True):
            whole[running] = part

    for _ in range(settings.max_passes):
        was_active = lookout.news(descent.active)
        if was_active is not None and was_active.mean() <= _ACTIVE_SHARE:
            if not was_active.any():
                break
            enter()
            still = indices(np.flatnonzero(was_active), running)
            descent.keep(still)
            running = running[still]
        descent.advance()
    enter()

    centres, n_iter, converged, coarse = found
    model, gains, is_coarse = _pass(problem, _twins_joined(centres), settings.alpha)
    return Solution(
        gains, model.centres, model.energies, n_iter, converged, coarse | is_coarse, warmed.tied
    )
