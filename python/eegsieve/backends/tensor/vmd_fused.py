"""Hands VMD's iteration to the Triton kernels, where those serve."""

from dataclasses import replace
from functools import partial
from types import ModuleType

import torch
from torch import Tensor

from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor import vmd_sweeps
from eegsieve.backends.tensor.guarded import GuardedTriton
from eegsieve.backends.tensor.vmd_sweeps import Problem, Solution

guard = GuardedTriton("VMD", "vmd_triton")

_TRIAL_SWEEPS = 8
# Gains are about 1, and the two solvers differ by rounding alone.
_TRIAL_TOLERANCES = {torch.float64: 1e-8, torch.float32: 1e-3}


def _trial(kernel: ModuleType, like: Problem, settings: VmdSettings) -> list[tuple[Tensor, Tensor]]:
    """Two made-up spectra on the same nodes, so that the very kernel in use is what is tried."""
    frequencies, n_modes = like.frequencies, like.start.shape[1]
    weights = torch.stack([1 / (1 + (frequencies / knee).square()) for knee in (0.02, 0.2)])
    start = torch.arange(n_modes, dtype=weights.dtype, device=weights.device) / (2 * n_modes)
    problem = like._replace(
        weights=weights, start=start.repeat(2, 1), units=torch.ones_like(weights[:, 0])
    )
    tau = 0.1 if settings.tau else 0.0
    rule = replace(settings, alpha=200.0, tau=tau, tol=0.05, max_iter=_TRIAL_SWEEPS)
    found, expected = kernel.iterate(problem, rule), vmd_sweeps.iterate(problem, rule)
    fields = "gains", "centres", "n_iter", "converged", "coarse"
    return [(getattr(found, field), getattr(expected, field)) for field in fields]


def iterate(problem: Problem, settings: VmdSettings) -> Solution:
    weights, n_modes = problem.weights, problem.start.shape[1]

    def work(kernel: ModuleType) -> Solution:
        flags = settings.relative, settings.dc, settings.tau != 0, problem.guarded
        layout = kernel.layout(len(problem.frequencies), n_modes)
        variant = str(weights.device), weights.dtype, layout, n_modes, *flags
        trial = partial(_trial, kernel, problem, settings)
        guard.require(variant, trial, _TRIAL_TOLERANCES[weights.dtype])
        return kernel.iterate(problem, settings)

    return guard.attempt(weights, work) or vmd_sweeps.iterate(problem, settings)
