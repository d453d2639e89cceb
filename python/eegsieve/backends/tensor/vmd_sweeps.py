"""The VMD iteration on given nodes, for a batch in which each signal stops on its own."""

import math
import sys
from typing import NamedTuple

import torch
from torch import Tensor

from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor.blocks import doubles
from eegsieve.backends.tensor.node_grid import NODES, TO_SERIES

SAME_LINE = 1e-12
SWEEPS_PER_CHECK = 32


class Tolerances(NamedTuple):
    """cpp/kernels/vmd/vmd.cpp explains them, and has those for float64."""

    negligible: float
    energy_error: float
    gain_error: float
    tie: float


TOLERANCES = {
    torch.float64: Tolerances(1e-20, 1e-10, 1e-8, 1e-6),
    torch.float32: Tolerances(1e-12, 1e-5, 1e-4, 0),  # just above its rounding
}


class Problem(NamedTuple):
    frequencies: Tensor  # (n_nodes,)
    weights: Tensor  # (n_signals, n_nodes)
    start: Tensor  # (n_signals, n_modes)
    units: Tensor  # (n_signals,), from the weights' scale to that of the absolute rule
    guarded: bool

    def rounded(self) -> "Problem":
        """In float32."""
        frequencies, weights, start, units = (each.float() for each in self[:4])
        return Problem(frequencies, weights, start, units, self.guarded)


class Solution(NamedTuple):
    gains: Tensor  # (n_signals, n_modes, n_nodes)
    centres: Tensor
    energies: Tensor
    n_iter: Tensor
    converged: Tensor
    coarse: Tensor  # the grid failed its guard: the rest is void
    tied: Tensor  # a sweep ended too close to `tol` to call

    def exact(self) -> "Solution":
        """In float64, whatever the sweeps ran in."""
        return Solution(*(each.double() if each.is_floating_point() else each for each in self))


def rounding_energy(weights: Tensor) -> Tensor:
    """(n_signals, 1). A mode with no more than this is the DCT's rounding noise."""
    share = TOLERANCES[weights.dtype].negligible
    return share * weights.sum(1, keepdim=True) + torch.finfo(weights.dtype).tiny


def is_too_coarse(gains: Tensor, weights: Tensor, energies: Tensor) -> Tensor:
    """For each signal, whether a panel's last Chebyshev coefficients are too large for a mode."""
    tails, limits = doubles(TO_SERIES[-2:].T.copy(), weights), TOLERANCES[weights.dtype]
    values = gains[..., NODES:].double().unflatten(2, (-1, NODES))  # the first panel is exact
    of_gain, of_square = ((v @ tails).abs().sum(3) for v in (values, values.square()))
    error = torch.maximum(of_square / limits.energy_error, (of_gain / limits.gain_error).square())
    error *= weights[:, None, NODES:].unflatten(2, (-1, NODES)).sum(3)
    return (error.amax(2) > energies).any(1)


class Sweeper:
    """Holds the state of the signals that still run. Nothing here waits for the device."""

    def __init__(self, problem: Problem, settings: VmdSettings) -> None:
        self.settings, self.guarded = settings, problem.guarded
        self.weights, self.units = problem.weights, problem.units
        self.frequencies, self.tie = problem.frequencies, TOLERANCES[self.weights.dtype].tie
        self.floor = rounding_energy(self.weights)
        self.rest, self.dual = torch.ones_like(self.weights), torch.zeros_like(self.weights)
        self.active = torch.ones_like(self.units, dtype=torch.bool)
        self.state = Solution(
            self.weights.new_zeros((*problem.start.shape, self.weights.shape[1])),
            problem.start,
            torch.zeros_like(problem.start),
            torch.zeros_like(self.units, dtype=torch.int64),
            *(torch.zeros_like(self.active) for _ in range(3)),
        )

    def keep(self, rows: Tensor) -> None:
        for name in ("weights", "units", "floor", "rest", "dual", "active"):
            setattr(self, name, getattr(self, name)[rows])
        self.state = Solution(*(field[rows] for field in self.state))

    def sweep(self) -> None:
        settings, old, root_alpha = self.settings, self.state, math.sqrt(self.settings.alpha)
        distance = self.frequencies * root_alpha - (old.centres * root_alpha)[..., None]
        gains = torch.addcmul(distance.new_ones(()), distance, distance)
        for before, gain in zip(old.gains.unbind(1), gains.unbind(1), strict=True):
            torch.div(self.rest.add_(before), gain, out=gain)
            self.rest.sub_(gain)  # leaves 1 - dual - the sum of all gains
        if settings.tau:
            step = (self.rest + self.dual).mul_(-settings.tau / 2)
            self.dual.add_(step)
            self.rest.sub_(step)

        weights = self.weights[:, None]
        power = gains.square().mul_(weights)
        energies = power.sum(2)
        shift = (
            power.mul_(distance).sum(2).div_(energies * root_alpha).masked_fill_(energies == 0, 0)
        )
        if settings.dc:
            shift[:, 0] = 0
        changes = torch.sub(gains, old.gains, out=distance).square_().mul_(weights).sum(2)
        if settings.relative:
            change = (changes / (energies.abs() + self.floor)).sum(1)
        else:
            change = changes.sum(1) * self.units + sys.float_info.epsilon

        active = self.active
        met = active & (change <= settings.tol) & (settings.tol > 0)
        self.state = Solution(
            torch.where(active[:, None, None], gains, old.gains, out=gains),
            torch.where(active[:, None], old.centres + shift, old.centres),
            torch.where(active[:, None], energies, old.energies),
            old.n_iter + active,
            old.converged | met,
            old.coarse,
            old.tied | active & ((change - settings.tol).abs() < self.tie * settings.tol),
        )
        self.active = active & ~met

    def guard(self) -> None:
        """Stops the signals whose gains the panels no longer resolve."""
        if not self.guarded:
            return
        failed = is_too_coarse(
            self.state.gains, self.weights, self.state.energies.abs() + self.floor
        )
        self.state = self.state._replace(coarse=self.state.coarse | failed)
        self.active = self.active & ~failed


def iterate(problem: Problem, settings: VmdSettings) -> Solution:
    sweeper = Sweeper(problem, settings)
    solution = Solution(*(torch.empty_like(field) for field in sweeper.state))
    running = torch.arange(len(problem.start), device=problem.start.device)
    for sweep in range(1, settings.max_iter + 1):
        sweeper.sweep()
        is_last, is_due = sweep == settings.max_iter, sweep % SWEEPS_PER_CHECK == 0
        if is_last or is_due or sweep & (sweep - 1) == 0:
            sweeper.guard()
        if is_last or (is_due and not settings.direct):  # a warm-up is too short to repay a wait
            for whole, part in zip(solution, sweeper.state, strict=True):
                whole[running] = part
            # This is the only wait for the device.
            if is_last or not len(still := sweeper.active.nonzero()[:, 0]):
                break
            sweeper.keep(still)
            running = running[still]
    return solution
