"""Uses the Triton kernel only where it has shown that it works.

Triton compiles at run time. That needs a recent version, a C compiler and compute capability 7,
and a user may lack any of them.
"""

import warnings
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import torch

from eegsieve.backends.fallback import is_out_of_memory
from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor import vmd_sweeps
from eegsieve.backends.tensor.vmd_sweeps import Problem, Solution

_TRIAL_SWEEPS = 8
_TRIAL_TOLERANCE = 1e-8  # gains are about 1; the two solvers differ by rounding alone


def _trial(like: Problem, settings: VmdSettings) -> tuple[Problem, VmdSettings]:
    """Two made-up spectra on the same nodes, so that the very kernel in use is what is tried."""
    frequencies, n_modes = like.frequencies, like.start.shape[1]
    weights = torch.stack([1 / (1 + (frequencies / knee).square()) for knee in (0.02, 0.2)])
    start = torch.arange(n_modes, dtype=weights.dtype, device=weights.device) / (2 * n_modes)
    problem = like._replace(
        weights=weights, start=start.repeat(2, 1), units=torch.ones_like(weights[:, 0])
    )
    tau = 0.1 if settings.tau else 0.0
    return problem, replace(settings, alpha=200.0, tau=tau, tol=0.05, max_iter=_TRIAL_SWEEPS)


def _check(kernel: ModuleType, like: Problem, settings: VmdSettings) -> None:
    trial = _trial(like, settings)
    found, expected = kernel.iterate(*trial), vmd_sweeps.iterate(*trial)
    for field in ("gains", "centres", "n_iter", "converged", "coarse"):
        difference = getattr(found, field).double() - getattr(expected, field).double()
        if not difference.abs().max() <= _TRIAL_TOLERANCE:
            raise RuntimeError(f"on a trial, its {field} differ from the torch solver's")


class GuardedTriton:
    """Remembers which variants of the kernel have passed, and whether any has failed."""

    def __init__(self) -> None:
        self.passed: set[tuple[object, ...]] = set()
        self.has_failed = False

    def iterate(self, problem: Problem, settings: VmdSettings) -> Solution:
        try:
            if not self.has_failed and find_spec("triton") is not None:
                kernel = import_module("eegsieve.backends.tensor.vmd_triton")
                if kernel.fits(problem):
                    return self._launch(kernel, problem, settings)
        except Exception as error:  # a compiler's failures have no common class
            if is_out_of_memory(error):
                raise
            self.has_failed = True
            cause = f"{type(error).__name__}: {str(error).strip()[-200:]}"
            warnings.warn(
                f"VMD's Triton kernel does not work here ({cause}). The torch solver is used "
                "instead; it gives the same results more slowly.",
                stacklevel=2,
            )
        return vmd_sweeps.iterate(problem, settings)

    def _launch(self, kernel: ModuleType, problem: Problem, settings: VmdSettings) -> Solution:
        shape = kernel.layout(len(problem.frequencies)), problem.start.shape[1]
        flags = settings.relative, settings.dc, settings.tau != 0, problem.guarded
        variant = (str(problem.weights.device), *shape, *flags)
        if variant not in self.passed:
            _check(kernel, problem, settings)
            self.passed.add(variant)
        return kernel.iterate(problem, settings)
