"""The whole VMD iteration in one launch, with a program for each signal.

Its gains stay in registers if they fit. Otherwise a second kernel takes them a tile at a time.
"""

import math
import sys
from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegsieve.backends.interface import VmdSettings
from eegsieve.backends.tensor import vmd_sweeps
from eegsieve.backends.tensor.blocks import doubles
from eegsieve.backends.tensor.node_grid import NODES, TO_SERIES
from eegsieve.backends.tensor.vmd_sweeps import Problem, Solution

_NODES = tl.constexpr(NODES)
_PER_CHECK = tl.constexpr(vmd_sweeps.SWEEPS_PER_CHECK)
# Triton passes Python floats in single precision, so the constants travel in a tensor.
(
    _ROOT_ALPHA,
    _HALF_TAU,
    _TOL,
    _NEGLIGIBLE,
    _TINY,
    _EPSILON,
    _ENERGY_ERROR,
    _GAIN_ERROR,
    _TIE,
    _TAILS,
) = map(tl.constexpr, range(10))
_MOST_NODES, _MOST_GAINS = 2048, 9 * 2048  # beyond these, registers spill heavily
_PANELS_PER_TILE = 64


@triton.jit
def _shifted(items: tl.tuple, last: tl.tensor, N_ITEMS: tl.constexpr) -> tl.tuple:
    """Drops the first item and appends `last`."""
    result = (last,)  # type: tuple[tl.tensor, ...]
    for k in tl.static_range(N_ITEMS - 1):
        result = (items[N_ITEMS - 1 - k],) + result  # noqa: RUF005 (Triton has no starred items)
    return result


@triton.jit
def _tail(values: tl.tensor, constants: tl.tensor) -> tl.tensor:
    rows = constants + _TAILS + tl.arange(0, _NODES)[None, :]
    return tl.abs(tl.sum(values * tl.load(rows), 1)) + tl.abs(
        tl.sum(values * tl.load(rows + _NODES), 1)
    )


@triton.jit
def _grid_error(
    gain: tl.tensor, weight: tl.tensor, panels: tl.tensor, constants: tl.tensor
) -> tl.tensor:
    """The grid is too coarse for a mode whose energy lies below this."""
    of_gain = _tail(gain, constants) / tl.load(constants + _GAIN_ERROR)
    of_square = _tail(gain * gain, constants) / tl.load(constants + _ENERGY_ERROR)
    error = tl.maximum(of_square, of_gain * of_gain) * tl.sum(weight, 1)
    return tl.max(tl.where(panels > 0, error, 0.0))  # the first panel is exact


@triton.jit
def _verdicts(
    change: tl.tensor, unit: tl.tensor, constants: tl.tensor, RELATIVE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Whether a sweep has met the stopping rule, and whether that was too close to call."""
    tol = tl.load(constants + _TOL)
    if not RELATIVE:
        change = change * tl.load(unit) + tl.load(constants + _EPSILON)
    return (change <= tol) & (tol > 0), tl.abs(change - tol) < tl.load(constants + _TIE) * tol


@triton.jit
def _is_guard_due(sweep: tl.tensor, max_iter: tl.tensor) -> tl.tensor:
    return (sweep % _PER_CHECK == 0) | (sweep & (sweep - 1) == 0) | (sweep == max_iter)


@triton.jit
def _report(
    outcome: tl.tensor, sweep: tl.tensor, converged: tl.tensor, coarse: tl.tensor, tied: tl.tensor
) -> None:
    tl.store(outcome, sweep)
    tl.store(outcome + 1, converged)
    tl.store(outcome + 2, coarse)
    tl.store(outcome + 3, tied)


@triton.jit(do_not_specialize=["n_nodes", "max_iter"])
def kernel(
    frequencies: tl.tensor,
    weights: tl.tensor,
    units: tl.tensor,
    constants: tl.tensor,
    centres: tl.tensor,
    gains_out: tl.tensor,
    outcome: tl.tensor,
    n_nodes: tl.tensor,
    max_iter: tl.tensor,
    N_MODES: tl.constexpr,
    N_PANELS: tl.constexpr,
    RELATIVE: tl.constexpr,
    DC: tl.constexpr,
    DUAL: tl.constexpr,
    GUARDED: tl.constexpr,
) -> None:
    """Follows Sweeper in vmd_sweeps.py. `centres` holds the start, and then the result."""
    signal = tl.program_id(0).to(tl.int64)
    node = tl.arange(0, N_PANELS)[:, None] * _NODES + tl.arange(0, _NODES)[None, :]
    root_alpha = tl.load(constants + _ROOT_ALPHA)
    frequency = tl.load(frequencies + node, node < n_nodes, 0.0) * root_alpha
    weight = tl.load(weights + signal * n_nodes + node, node < n_nodes, 0.0)
    floor = tl.load(constants + _NEGLIGIBLE) * tl.sum(weight) + tl.load(constants + _TINY)
    dual = tl.zeros_like(weight)
    rest = dual + 1.0
    # Triton would evaluate annotations here, so the types are comments.
    gains = ()  # type: tuple[tl.tensor, ...]
    places = ()  # type: tuple[tl.tensor, ...]
    for k in tl.static_range(N_MODES):
        gains += (dual,)
        places += (tl.load(centres + signal * N_MODES + k) * root_alpha,)

    sweep = max_iter * 0
    converged, coarse, tied = sweep > 0, sweep > 0, sweep > 0
    while (sweep < max_iter) & ~converged & ~coarse:
        sweep += 1
        change = floor * 0.0
        # The modes take turns at the front of the tuples. Unrolled, the loop would spill registers.
        for mode in range(N_MODES):
            distance = frequency - places[0]
            share = rest + gains[0]
            gain = share / (1.0 + distance * distance)
            rest = share - gain
            power, step = weight * gain * gain, gain - gains[0]
            energy, moved = tl.sum(power), tl.sum(weight * step * step)
            change += moved / (tl.abs(energy) + floor) if RELATIVE else moved
            shift = tl.sum(power * distance) / tl.where(energy != 0, energy, 1.0)
            place = tl.where(mode == 0, places[0], places[0] + shift) if DC else places[0] + shift
            gains, places = _shifted(gains, gain, N_MODES), _shifted(places, place, N_MODES)
        if DUAL:
            ascent = -tl.load(constants + _HALF_TAU) * (rest + dual)
            dual, rest = dual + ascent, rest - ascent
        converged, is_tie = _verdicts(change, units + signal, constants, RELATIVE)
        tied |= is_tie
        if GUARDED and _is_guard_due(sweep, max_iter) | converged:
            for _ in range(N_MODES):
                error = _grid_error(gains[0], weight, tl.arange(0, N_PANELS), constants)
                coarse |= error > tl.abs(tl.sum(weight * gains[0] * gains[0])) + floor
                gains = _shifted(gains, gains[0], N_MODES)

    for k in tl.static_range(N_MODES):
        tl.store(gains_out + (signal * N_MODES + k) * n_nodes + node, gains[k], node < n_nodes)
        tl.store(centres + signal * N_MODES + k, places[k] / root_alpha)
    _report(outcome + signal * 4, sweep, converged, coarse, tied)


@triton.jit(do_not_specialize=["n_nodes", "max_iter", "n_modes"])
def tiled_kernel(
    frequencies: tl.tensor,
    weights: tl.tensor,
    units: tl.tensor,
    constants: tl.tensor,
    centres: tl.tensor,
    state: tl.tensor,
    outcome: tl.tensor,
    n_nodes: tl.tensor,
    max_iter: tl.tensor,
    n_modes: tl.tensor,
    MOST_MODES: tl.constexpr,
    N_PANELS: tl.constexpr,
    RELATIVE: tl.constexpr,
    DC: tl.constexpr,
    DUAL: tl.constexpr,
    GUARDED: tl.constexpr,
) -> None:
    """As `kernel`. `state` starts at 0, and has each signal's gains, their sum and the dual.

    A centre's move counts only from the next sweep on, so each tile can go through all modes alone.
    """
    signal = tl.program_id(0).to(tl.int64)
    modes, panels = tl.arange(0, MOST_MODES), tl.arange(0, N_PANELS)
    in_tile = panels[:, None] * _NODES + tl.arange(0, _NODES)[None, :]
    root_alpha = tl.load(constants + _ROOT_ALPHA)
    places = tl.load(centres + signal * n_modes + modes, modes < n_modes, 0.0) * root_alpha
    own_weights = weights + signal * n_nodes
    gains = state + signal * (n_modes + 2) * n_nodes
    sums, duals = gains + n_modes * n_nodes, gains + (n_modes + 1) * n_nodes
    total = root_alpha * 0.0
    for first in range(0, n_nodes, N_PANELS * _NODES):
        total += tl.sum(tl.load(own_weights + first + in_tile, first + in_tile < n_nodes, 0.0))
    floor = tl.load(constants + _NEGLIGIBLE) * total + tl.load(constants + _TINY)

    sweep = max_iter * 0
    converged, coarse, tied = sweep > 0, sweep > 0, sweep > 0
    while (sweep < max_iter) & ~converged & ~coarse:
        sweep += 1
        energies, moments, moves = (
            tl.zeros_like(places),
            tl.zeros_like(places),
            tl.zeros_like(places),
        )
        for first in range(0, n_nodes, N_PANELS * _NODES):
            node, is_node = first + in_tile, first + in_tile < n_nodes
            frequency = tl.load(frequencies + node, is_node, 0.0) * root_alpha
            weight = tl.load(own_weights + node, is_node, 0.0)
            dual = tl.load(duals + node, is_node, 0.0) if DUAL else tl.zeros_like(weight)
            rest = 1.0 - dual - tl.load(sums + node, is_node, 0.0)
            for mode in range(n_modes):
                is_mode, before = (
                    modes == mode,
                    tl.load(gains + mode * n_nodes + node, is_node, 0.0),
                )
                distance = frequency - tl.sum(tl.where(is_mode, places, 0.0))
                share = rest + before
                gain = share / (1.0 + distance * distance)
                rest = share - gain
                power, step = weight * gain * gain, gain - before
                energies += tl.where(is_mode, tl.sum(power), 0.0)
                moments += tl.where(is_mode, tl.sum(power * distance), 0.0)
                moves += tl.where(is_mode, tl.sum(weight * step * step), 0.0)
                tl.store(gains + mode * n_nodes + node, gain, is_node)
            tl.store(sums + node, 1.0 - dual - rest, is_node)
            if DUAL:
                ascent = -tl.load(constants + _HALF_TAU) * (rest + dual)
                tl.store(duals + node, dual + ascent, is_node)
        tl.debug_barrier()  # another thread may read what this one has stored
        shifts = moments / tl.where(energies != 0, energies, 1.0)
        places += tl.where(modes == 0, 0.0, shifts) if DC else shifts
        significant = tl.abs(energies) + floor
        change = tl.sum(moves / significant if RELATIVE else moves)
        converged, is_tie = _verdicts(change, units + signal, constants, RELATIVE)
        tied |= is_tie
        if GUARDED and _is_guard_due(sweep, max_iter) | converged:
            for first in range(0, n_nodes, N_PANELS * _NODES):
                node, is_node = first + in_tile, first + in_tile < n_nodes
                weight = tl.load(own_weights + node, is_node, 0.0)
                for mode in range(n_modes):
                    gain = tl.load(gains + mode * n_nodes + node, is_node, 0.0)
                    error = _grid_error(gain, weight, first + panels, constants)
                    coarse |= error > tl.sum(tl.where(modes == mode, significant, 0.0))

    tl.store(centres + signal * n_modes + modes, places / root_alpha, modes < n_modes)
    _report(outcome + signal * 4, sweep, converged, coarse, tied)


class Layout(NamedTuple):
    is_tiled: bool
    n_panels: int  # a power of two
    n_warps: int


def layout(n_nodes: int, n_modes: int) -> Layout:
    n_panels = triton.next_power_of_2(max(-(-n_nodes // NODES), 2))
    padded = n_panels * NODES
    is_tiled = padded > _MOST_NODES or max(padded, 1024) * n_modes > _MOST_GAINS
    n_panels = min(n_panels, _PANELS_PER_TILE) if is_tiled else n_panels
    return Layout(is_tiled, n_panels, max(1, min(n_panels // 8, 8)))


def _constants(settings: VmdSettings, like: Tensor) -> Tensor:
    limits = vmd_sweeps.TOLERANCES[like.dtype]
    numbers = [math.sqrt(settings.alpha), settings.tau / 2, settings.tol, limits.negligible]
    numbers += [torch.finfo(like.dtype).tiny, sys.float_info.epsilon, limits.energy_error]
    numbers += [limits.gain_error, limits.tie, *TO_SERIES[-2:].ravel().tolist()]
    return doubles(numbers, like).to(like.dtype)


def iterate(problem: Problem, settings: VmdSettings) -> Solution:
    weights, (n_signals, n_modes) = problem.weights, problem.start.shape
    n_nodes = weights.shape[1]
    is_tiled, n_panels, n_warps = layout(n_nodes, n_modes)
    centres = problem.start.clone(memory_format=torch.contiguous_format)
    state = weights.new_zeros((n_signals, n_modes + 2 * is_tiled, n_nodes))
    outcome = weights.new_empty((n_signals, 4), dtype=torch.int64)
    counts = [n_modes, triton.next_power_of_2(n_modes)] if is_tiled else [n_modes]
    with torch.cuda.device_of(weights):
        (tiled_kernel if is_tiled else kernel)[(n_signals,)](
            *(problem.frequencies, weights, problem.units, _constants(settings, weights)),
            *(centres, state, outcome, n_nodes, settings.max_iter, *counts, n_panels),
            *(settings.relative, settings.dc, settings.tau != 0, problem.guarded),
            num_warps=n_warps,
            enable_fp_fusion=True,
        )
    gains = state[:, :n_modes]
    energies = (gains.square() * weights[:, None]).sum(2)
    return Solution(gains, centres, energies, outcome[:, 0], *(outcome[:, 1:] != 0).unbind(1))
