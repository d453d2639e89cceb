"""Undecimated wavelet denoising with up to three levels in each launch, and none of them in memory.

From level k on, samples that lie 2**k apart meet only each other. So a tile has steps of that size,
each with a few neighbouring phases, and every group of levels has the same short halo.
Only what the thresholds remove is rebuilt.
"""

from collections.abc import Callable

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegsieve.backends.interface import FilterBank
from eegsieve.backends.tensor.blocks import doubles

_TILE = 2048  # values, of which each of its threads holds 8 for every level
N_WARPS = 8
_MOST_LEVELS = 3  # in one launch
_MOST_HALO = 64  # of a tile that is 512 long; longer filters get fewer levels in a launch
_MOST_PHASES = 4  # doubles that fill the 32 bytes which a GPU fetches at once
_MOST_TAPS = 64


@triton.jit
def _shifted(values: tl.tensor, by: tl.tensor) -> tl.tensor:
    """What wraps around spoils only the halo.

    The tile is flat, which Triton gathers through shared memory. With two axes it would unroll a
    shuffle for every pair of a thread's values.
    """
    places = (tl.arange(0, values.shape[0]) + by) & (values.shape[0] - 1)
    return tl.gather(values, places, 0)


@triton.jit
def _split(
    approx: tl.tensor, bank: tl.tensor, N_TAPS: tl.constexpr, STEP: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    low, high = tl.zeros_like(approx), tl.zeros_like(approx)
    for k in range(N_TAPS):
        values = _shifted(approx, (N_TAPS // 2 - k) * STEP)
        low += tl.load(bank + k) * values
        high += tl.load(bank + N_TAPS + k) * values
    return low, high


@triton.jit
def _merged(
    low: tl.tensor, high: tl.tensor, bank: tl.tensor, N_TAPS: tl.constexpr, STEP: tl.constexpr
) -> tl.tensor:
    total = tl.zeros_like(low)
    for k in range(N_TAPS):
        values = tl.load(bank + 2 * N_TAPS + k) * low + tl.load(bank + 3 * N_TAPS + k) * high
        total += _shifted(values, (N_TAPS // 2 - 1 - k) * STEP)
    return total * 0.5


@triton.jit(do_not_specialize=["n_source", "period", "dilation", "n_tiles", "n_limits"])
def kernel(
    source: tl.tensor,
    out: tl.tensor,
    other: tl.tensor,
    bank: tl.tensor,
    limits: tl.tensor,
    n_source: tl.tensor,
    period: tl.tensor,
    dilation: tl.tensor,
    n_tiles: tl.tensor,
    n_limits: tl.tensor,
    N_TAPS: tl.constexpr,
    N_LEVELS: tl.constexpr,
    N_STEPS: tl.constexpr,
    N_PHASES: tl.constexpr,
    REBUILDS: tl.constexpr,
    HAS_OTHER: tl.constexpr,
    IS_FIRST: tl.constexpr,
    HARD: tl.constexpr,
) -> None:
    """Rows of `n_source` samples are reflected out to `period`. It computes in the type of `bank`.

    Going down, `out` gets the last approximation and `other` the first details. If it REBUILDS,
    `other` has what the slower levels remove, and `out` gets that with these levels' share, or the
    denoised signal if this group IS_FIRST.
    """
    halo = (N_TAPS - 1) * ((1 << N_LEVELS) - 1)
    program, n_strands = tl.program_id(0).to(tl.int64), dilation // N_PHASES
    row, tile = program // (n_strands * n_tiles), program // n_strands % n_tiles
    places = tl.arange(0, N_STEPS * N_PHASES)
    steps, phases = places // N_PHASES - halo, program % n_strands * N_PHASES + places % N_PHASES
    times = (tile * (N_STEPS - 2 * halo) + steps) * dilation + phases
    is_needed = times < period + halo * dilation
    is_own = (steps >= 0) & (steps < N_STEPS - 2 * halo) & (times < period)
    on_circle = (times % period + period) % period
    mirrored = tl.where(on_circle < n_source, on_circle, 2 * (n_source - 1) - on_circle)
    given = tl.load(source + row * n_source + mirrored, is_needed, 0.0).to(bank.dtype.element_ty)

    approx = given
    details = ()  # type: tuple[tl.tensor, ...]
    for level in tl.static_range(N_LEVELS):
        approx, detail = _split(approx, bank, N_TAPS, N_PHASES << level)
        details += (detail,)

    if REBUILDS:
        removed = tl.zeros_like(given)
        if HAS_OTHER:
            removed = tl.load(other + row * period + on_circle, is_needed, 0.0)
        for level in tl.static_range(N_LEVELS - 1, -1, -1):
            limit, detail = tl.load(limits + row * n_limits + level), details[level]
            if HARD:
                taken = tl.where(tl.abs(detail) < limit, detail, 0.0)
            else:
                taken = tl.minimum(tl.maximum(detail, -limit), limit)
            removed = _merged(removed, taken, bank, N_TAPS, N_PHASES << level)
        if IS_FIRST:
            tl.store(out + row * n_source + times, given - removed, is_own & (times < n_source))
        else:
            tl.store(out + row * period + times, removed, is_own)
    else:
        tl.store(out + row * period + times, approx, is_own)
        if HAS_OTHER:
            tl.store(other + row * period + times, details[0], is_own)


def fits(bank: FilterBank, n_times: int, period: int) -> bool:
    """The kernel reflects a row just once."""
    return len(bank[0]) <= _MOST_TAPS and period < 2 * n_times


def levels_per_launch(n_taps: int) -> int:
    return min((_MOST_HALO // (n_taps - 1) + 1).bit_length() - 1, _MOST_LEVELS)


def layout(n_taps: int, n_levels: int, dilation: int, period: int) -> tuple[int, int, int]:
    """A tile's steps and phases, and how many tiles follow each other in a row."""
    halo, length = (n_taps - 1) * (2**n_levels - 1), -(-period // dilation)
    n_phases = min(dilation, _MOST_PHASES)
    n_steps = min(_TILE // n_phases, triton.next_power_of_2(length + 2 * halo))
    return n_steps, n_phases, -(-length // (n_steps - 2 * halo))


def variant(n_taps: int, level: int, period: int) -> tuple[object, ...]:
    """What decides which kernels are compiled."""
    at_once = levels_per_launch(n_taps)
    groups = [(min(at_once, level - first), 2**first) for first in range(0, level, at_once)]
    return n_taps, level, *(layout(n_taps, *group, period)[:2] for group in groups)


def denoise(
    x: Tensor,
    bank: FilterBank,
    level: int,
    period: int,
    hard: bool,
    limits: Tensor | Callable[[Tensor], Tensor],
) -> Tensor:
    """`limits` is (n_rows, level) from the finest on, or gives that from the finest details."""
    # As in C++: a hard threshold would turn float32's rounding into whole coefficients.
    filters = doubles(bank, x).to(torch.float64 if hard else x.dtype)
    n_taps, at_once = len(bank[0]), levels_per_launch(len(bank[0]))
    firsts = range(0, level, at_once)

    def launch(source: Tensor, first: int, other: Tensor | None, own: Tensor | None) -> Tensor:
        """It rebuilds if it is given its `own` thresholds."""
        n_levels, is_last = min(at_once, level - first), own is not None and first == 0
        n_steps, n_phases, n_tiles = layout(n_taps, n_levels, 2**first, period)
        out = torch.empty_like(x) if is_last else filters.new_empty((len(x), period))
        kernel[(len(x) * n_tiles * 2**first // n_phases,)](
            *(source, out, out if other is None else other, filters),
            filters if own is None else own[:, first:],
            *(source.shape[1], period, 2**first, n_tiles, level),
            *(n_taps, n_levels, n_steps, n_phases),
            *(own is not None, other is not None, first == 0, hard),
            num_warps=N_WARPS,
        )
        return out

    with torch.cuda.device_of(x):
        finest = filters.new_empty((len(x), period)) if callable(limits) else None
        sources = [x]
        for first in firsts[: max(len(firsts) - 1, finest is not None)]:
            sources.append(launch(sources[-1], first, None if first else finest, None))
        given = limits(finest) if callable(limits) else limits
        thresholds, removed = given.to(filters.dtype).contiguous(), None
        for first, source in reversed(list(zip(firsts, sources, strict=False))):
            removed = launch(source, first, removed, thresholds)
    return removed
