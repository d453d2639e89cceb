"""The gradient of VMD at a minimum of its cost, by implicit differentiation. See docs/vmd.md."""

import math
import sys

import torch
from torch import Tensor

from eegsieve.backends.interface import VmdSettings, rows_at_once
from eegsieve.backends.tensor.dct import dct, idct
from eegsieve.backends.tensor.vmd_cost import DampedHessians, first_where, model_of, shapes_at
from eegsieve.backends.tensor.vmd_sweeps import rounding_energy


def _of_spectra(
    spectra: Tensor, pulls: Tensor, centres: Tensor, settings: VmdSettings
) -> tuple[Tensor, Tensor]:
    """`spectra` is (n_groups, group_size, n_bins), and `pulls` has the modes before the bins."""
    n_bins = spectra.shape[-1]
    bins = torch.arange(n_bins, dtype=torch.float64, device=spectra.device)
    frequencies = bins / (2 * n_bins)
    counts = bins.clamp(0.5, 1)  # the inverse DCT counts its first bin half
    peak = spectra.abs().amax((1, 2), keepdim=True).clamp_(min=sys.float_info.min)
    weights = (spectra / peak).square_().sum(1)
    distances, totals, gains, slopes = shapes = shapes_at(frequencies, centres, settings.alpha)

    passed = (pulls * gains[:, None]).sum(2)  # the gradient if the centres stood still
    excess = (pulls - passed[:, :, None]).mul_((counts * spectra)[:, :, None]).sum(1)
    on_centres = excess.mul_(2 * totals * slopes)
    model = model_of(shapes, weights, centres)
    hessians = DampedHessians(model, rounding_energy(weights), settings.dc)
    shifts = first_where(hessians.is_positive, hessians.solutions(on_centres.sum(2)))[:, None]

    shifted_slopes = shifts @ slopes
    bends = shifts @ (gains * (2 * gains - 8 * totals * distances * slopes))
    curvature = 8 * totals * slopes.sum(1, keepdim=True) * shifted_slopes + bends
    by_root_alpha = (weights * curvature[:, 0] - on_centres.sum(1)) @ frequencies
    by_spectra = passed + (spectra / peak) * (4 * shifted_slopes / counts / peak)
    return by_spectra, by_root_alpha / (2 * math.sqrt(settings.alpha)) / (2 * n_bins)


def vmd_gradients(
    x: Tensor, pulls: Tensor, centres: Tensor, settings: VmdSettings
) -> tuple[Tensor, Tensor]:
    (n_groups, n_modes), n_times = centres.shape, x.shape[1]
    rows = x.view(n_groups, settings.group_size, n_times)
    modes = pulls.view(n_groups, settings.group_size, n_modes, n_times)
    by_x, by_alpha = torch.empty_like(rows), centres.new_empty(n_groups)
    count = rows_at_once(x.device.type, modes[0].numel())
    for part in (slice(first, first + count) for first in range(0, n_groups, count)):
        given = (dct(each[part].reshape(-1, n_times)).view_as(each[part]) for each in (rows, modes))
        spectra, their_pulls = (each.double() for each in given)
        by_spectra, by_alpha[part] = _of_spectra(spectra, their_pulls, centres[part], settings)
        by_x[part] = idct(by_spectra.flatten(0, 1).to(x.dtype)).view_as(by_spectra)
    return by_x.view_as(x), by_alpha
