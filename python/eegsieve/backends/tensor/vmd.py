"""VMD in Torch: signals that fail a grid's guard run again on a finer one."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from eegsieve.backends.interface import VmdOutput, VmdSettings, rows_at_once
from eegsieve.backends.tensor.blocks import doubles, in_blocks, indices
from eegsieve.backends.tensor.dct import dct, idct
from eegsieve.backends.tensor.node_grid import NODES, NodeGrid
from eegsieve.backends.tensor.vmd_cost import DAMPINGS
from eegsieve.backends.tensor.vmd_direct import descend
from eegsieve.backends.tensor.vmd_fused import iterate
from eegsieve.backends.tensor.vmd_sweeps import SAME_LINE, Problem, Solution


def _grids(spectra: Tensor, settings: VmdSettings) -> Iterator[NodeGrid]:
    n_bins = spectra.shape[-1]
    n_panels = 64 * 2 ** max(0, round(math.log2(settings.alpha / 2000) / 2))
    while not settings.dense and n_bins > 2 * NODES * n_panels:
        yield NodeGrid(n_bins, n_panels, spectra)
        n_panels *= 2
    yield NodeGrid(n_bins, None, spectra)


def pose(spectra: Tensor, start: Tensor, grid: NodeGrid) -> Problem:
    """`spectra` is (n_groups, group_size, n_bins). Each group is scaled to a peak of 1."""
    peak = torch.maximum(spectra.amax((1, 2)), -spectra.amin((1, 2))).double()
    peak = peak.masked_fill(peak == 0, 1)
    weights = in_blocks(
        lambda rows, scale: grid.fold((rows / scale).square_().sum(1)),
        spectra,
        peak[:, None, None],
        dtype=torch.float64,
    )
    units = peak.square() / (2 * spectra.shape[2])
    return Problem(grid.frequencies, weights, start, units, not grid.exact)


def wanted_gains(problem: Problem, solution: Solution, settings: VmdSettings) -> Tensor:
    """The gains by rising frequency, or the sum of those that are kept."""
    if not settings.summed:
        # Modes on one line keep their order, which rounding must not decide.
        centres = solution.centres
        n_below = (centres[:, None] < centres[..., None] - SAME_LINE).sum(2)
        return solution.gains.take_along_dim(n_below.argsort(stable=True)[..., None], 1)
    varying_energy = problem.weights[:, 1:].sum(1, keepdim=True)
    kept = solution.centres <= settings.max_centre
    kept &= solution.energies >= settings.min_energy * varying_energy
    return (solution.gains * kept[..., None]).sum(1, keepdim=True)


def _write(spectra: Tensor, gains: Tensor, grid: NodeGrid, groups: Tensor, out: Tensor) -> None:
    n_groups = rows_at_once(out.device.type, spectra.shape[1:].numel())
    for rows, values in zip(groups.split(n_groups), gains.split(n_groups), strict=True):
        source = spectra[rows]
        for mode in range(gains.shape[1]):
            shaped = source * grid.unfold(values[:, mode]).to(out.dtype)[:, None]
            out[rows, :, mode] = idct(shaped.flatten(0, 1)).view_as(shaped)


def vmd(x: Tensor, start: np.ndarray, settings: VmdSettings, is_single: bool) -> VmdOutput:
    """With `is_single` the sweeps run in float32. Newton's method never does."""
    (n_groups, n_modes), n_times = start.shape, x.shape[1]
    spectra = dct(x).view(n_groups, settings.group_size, n_times)
    out = x.new_empty((*spectra.shape[:2], 1 if settings.summed else n_modes, n_times))
    starts = doubles(start, x)
    centres = torch.empty_like(starts)
    n_iter = x.new_empty(n_groups, dtype=torch.int64)
    converged, tied_before = (x.new_zeros(n_groups, dtype=torch.bool) for _ in range(2))

    def solve_on(grid: NodeGrid, groups: Tensor) -> np.ndarray:
        """Returns the mask of the groups that it has solved."""
        own = spectra if len(groups) == n_groups else spectra[groups]
        problem = pose(own, starts[groups], grid)
        solution = iterate(problem.rounded() if is_single else problem, settings).exact()
        if settings.direct:
            solution = descend(problem, solution, settings)
        # A near tie is believed once a finer grid has had its say.
        void = solution.coarse | solution.tied & ~tied_before[groups]
        tied_before[groups] |= solution.tied
        centres[groups] = solution.centres.sort().values
        n_iter[groups], converged[groups] = solution.n_iter, solution.converged
        is_solved = np.full(len(groups), True) if grid.exact else ~void.cpu().numpy()
        if is_solved.any():
            good = indices(np.flatnonzero(is_solved), x)
            gains = wanted_gains(problem, solution, settings)[good]
            _write(spectra, gains, grid, groups[good], out)
        return is_solved

    pending = np.arange(n_groups)
    for grid in _grids(spectra, settings):
        width = max(len(grid.frequencies), len(DAMPINGS) * n_modes * settings.direct)
        parts = indices(pending, x).split(rows_at_once(x.device.type, n_modes * width))
        pending = pending[~np.concatenate([solve_on(grid, groups) for groups in parts])]
        if not len(pending):
            break
    return VmdOutput(out.view(-1, n_times), centres, n_iter, converged, None)
