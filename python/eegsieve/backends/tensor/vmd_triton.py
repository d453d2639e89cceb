"""The whole VMD iteration in one launch: a program per signal, with its gains in registers."""

import math
import sys

import torch
import triton
import triton.language as tl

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
def _is_coarse(
    gain: tl.tensor, weight: tl.tensor, floor: tl.tensor, constants: tl.tensor
) -> tl.tensor:
    of_gain = _tail(gain, constants) / tl.load(constants + _GAIN_ERROR)
    of_square = _tail(gain * gain, constants) / tl.load(constants + _ENERGY_ERROR)
    error = tl.maximum(of_square, of_gain * of_gain) * tl.sum(weight, 1)
    error = tl.where(tl.arange(0, gain.shape[0]) > 0, error, 0.0)  # the first panel is exact
    return tl.max(error) > tl.abs(tl.sum(weight * gain * gain)) + floor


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
    root_alpha, tol = tl.load(constants + _ROOT_ALPHA), tl.load(constants + _TOL)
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
        change = tol * 0.0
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
        if not RELATIVE:
            change = change * tl.load(units + signal) + tl.load(constants + _EPSILON)
        converged = (change <= tol) & (tol > 0)
        tied |= tl.abs(change - tol) < tl.load(constants + _TIE) * tol
        is_due = (sweep % _PER_CHECK == 0) | (sweep & (sweep - 1) == 0)
        if GUARDED and is_due | converged | (sweep == max_iter):
            for _ in range(N_MODES):
                coarse |= _is_coarse(gains[0], weight, floor, constants)
                gains = _shifted(gains, gains[0], N_MODES)

    for k in tl.static_range(N_MODES):
        tl.store(gains_out + (signal * N_MODES + k) * n_nodes + node, gains[k], node < n_nodes)
        tl.store(centres + signal * N_MODES + k, places[k] / root_alpha)
    tl.store(outcome + signal * 4, sweep)
    tl.store(outcome + signal * 4 + 1, converged)
    tl.store(outcome + signal * 4 + 2, coarse)
    tl.store(outcome + signal * 4 + 3, tied)


def layout(n_nodes: int) -> tuple[int, int]:
    """The number of panels, a power of two, and of warps."""
    n_panels = triton.next_power_of_2(max(-(-n_nodes // NODES), 2))
    return n_panels, max(1, min(n_panels // 8, 8))


def fits(problem: Problem) -> bool:
    padded = layout(len(problem.frequencies))[0] * NODES
    return padded <= _MOST_NODES and max(padded, 1024) * problem.start.shape[1] <= _MOST_GAINS


def iterate(problem: Problem, settings: VmdSettings) -> Solution:
    weights, (n_signals, n_modes) = problem.weights, problem.start.shape
    numbers = [math.sqrt(settings.alpha), settings.tau / 2, settings.tol, vmd_sweeps.NEGLIGIBLE]
    numbers += [sys.float_info.min, sys.float_info.epsilon, vmd_sweeps.ENERGY_ERROR]
    numbers += [vmd_sweeps.GAIN_ERROR, vmd_sweeps.TIE, *TO_SERIES[-2:].ravel().tolist()]
    centres = problem.start.clone(memory_format=torch.contiguous_format)
    gains = weights.new_empty((n_signals, n_modes, weights.shape[1]))
    outcome = weights.new_empty((n_signals, 4), dtype=torch.int64)
    n_panels, n_warps = layout(weights.shape[1])
    with torch.cuda.device_of(weights):
        kernel[(n_signals,)](
            *(problem.frequencies, weights, problem.units, doubles(numbers, weights)),
            *(centres, gains, outcome, weights.shape[1], settings.max_iter),
            *(
                n_modes,
                n_panels,
                settings.relative,
                settings.dc,
                settings.tau != 0,
                problem.guarded,
            ),
            num_warps=n_warps,
            enable_fp_fusion=True,
        )
    energies = (gains.square() * weights[:, None]).sum(2)
    return Solution(gains, centres, energies, outcome[:, 0], *(outcome[:, 1:] != 0).unbind(1))
