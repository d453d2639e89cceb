"""The temporal filters as layers. The gradient of a linear filter is a filter."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.methods.filters import temporal
from eegsieve.methods.filters.checked_designs import Recursion, butterworth_design, fir_design
from eegsieve.nn._layer import (
    Layer,
    computable,
    constant,
    factors,
    mirrored,
    require_numbers,
    typed_like,
)
from eegsieve.nn._operator import Operator, on_backend, rows_for, torchs_threads


class ZeroPhase(Operator):
    """`turns` counts how often it was transposed."""

    title = "sosfiltfilt"

    @staticmethod
    def compute(x: Tensor, sos: Tensor, what: str, turns: int) -> Tensor:
        recursion = Recursion(to_numpy(sos), what)
        if not turns:
            return temporal.zero_phase(x, recursion, torchs_threads())
        with on_backend(x) as s:
            run = s.backend.sosfiltfilt_adjoint if turns % 2 else s.backend.sosfiltfilt
            return s.give(run(s.rows, recursion.sections, recursion.padding))

    @staticmethod
    def empty(x: Tensor, *_: Any) -> Tensor:
        return x.new_empty(x.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        _, sos, ctx.what, ctx.turns = inputs
        ctx.save_for_backward(sos)

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        return ZeroPhase.run(*pulls, *ctx.saved_tensors, ctx.what, ctx.turns + 1), None, None, None


class Convolution(Operator):
    title = "convolve"

    @staticmethod
    def compute(x: Tensor, taps: Tensor, is_checked: bool) -> Tensor:
        with on_backend(x) as s:
            if is_checked:
                require_numbers("edges", taps)
                s.require_finite()
            return s.give(s.backend.convolve(s.rows, to_numpy(taps), reflect=False))

    empty = ZeroPhase.empty

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        x, taps, _ = inputs
        ctx.save_for_backward(x if ctx.needs_input_grad[1] else None, taps)

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        (x, taps), (wants_x, wants_taps, _) = ctx.saved_tensors, ctx.needs_input_grad
        by_x = Convolution.run(*pulls, taps.flip(0), False) if wants_x else None
        by_taps = LagProducts.run(*pulls, x, len(taps)).to(taps.device) if wants_taps else None
        return by_x, by_taps, None


class LagProducts(Operator):
    title = "lag_products"
    n_rowwise = 0

    @staticmethod
    def compute(weights: Tensor, x: Tensor, n_taps: int) -> Tensor:
        with on_backend(weights) as s:
            return s.give(s.backend.lag_products(s.rows, rows_for(s, x), n_taps), [n_taps])

    @staticmethod
    def empty(weights: Tensor, x: Tensor, n_taps: int) -> Tensor:
        return x.new_empty(n_taps, dtype=torch.float64)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(*inputs[:2])

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        (weights, x), [taps] = ctx.saved_tensors, pulls
        return Convolution.run(x, taps, False), Convolution.run(weights, taps.flip(0), False), None


@documented(temporal.butterworth)
class Butterworth(Layer):
    """`eegsieve.butterworth` as a layer, with its true gradient up to the signal's ends.

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> x = torch.randn(8, 3, 500, requires_grad=True)
    >>> es.nn.Butterworth(250, 8, 30)(x).square().mean().backward()
    >>> x.grad.shape
    torch.Size([8, 3, 500])
    """

    def __init__(
        self, sfreq: float, l_freq: float | None, h_freq: float | None, order: int = 4
    ) -> None:
        super().__init__()
        sections, self._what = butterworth_design(sfreq, l_freq, h_freq, order)
        self._sections = constant(sections)
        self._shown = {"sfreq": sfreq, "l_freq": l_freq, "h_freq": h_freq, "order": order}

    def forward(self, x: Tensor) -> Tensor:
        """Filter signals (..., n_times)."""
        return typed_like(x, ZeroPhase.run(computable(x), self._sections, self._what, 0))


def _between(low: Tensor | float, share: Tensor, factor: Tensor) -> Tensor:
    """The place at this share of the way from `low` to 1, after its odds have been multiplied."""
    return low + (1 - low) * share * factor / (share * factor + (1 - share))


@documented(temporal.fir)
class FIR(Layer):
    """`eegsieve.fir` as a layer, whose band can be learnt.

    Parameters
    ----------
    learn_edges : bool
        Makes the given edges parameters. They stay in order, between 0 and the Nyquist frequency.

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> layer = es.nn.FIR(250, 8, 30, 101, learn_edges=True)
    >>> layer(torch.randn(8, 3, 500)).shape, layer.band.tolist()
    (torch.Size([8, 3, 500]), [8.0, 30.0])
    """

    def __init__(
        self,
        sfreq: float,
        l_freq: float | None,
        h_freq: float | None,
        n_taps: int | None = None,
        *,
        edges: str = "zeros",
        learn_edges: bool = False,
    ) -> None:
        super().__init__()
        self._taps = constant(fir_design(sfreq, l_freq, h_freq, n_taps))
        self._nyquist, self._has_edges = float(sfreq) / 2, (l_freq is not None, h_freq is not None)
        is_mirrored = checks.choice("edges", edges, temporal.EDGES) == "reflect"
        self._margin = len(self._taps) // 2 * is_mirrored
        self._start("band", [float(edge) for edge in (l_freq, h_freq) if edge], learn_edges)
        self._shown = {"sfreq": sfreq, "l_freq": l_freq, "h_freq": h_freq}
        self._shown |= {"n_taps": len(self._taps), "edges": edges, "learn_edges": learn_edges}

    @property
    def band(self) -> Tensor:
        """The edges in Hz as they are now: two, or one for a low-pass or a high-pass."""
        if self.band_shift is None:
            return self.band_start.clone()
        start, moves = self.band_start.double() / self._nyquist, factors(self.band_shift)
        edges = [_between(0, start[0], moves[0])]
        if len(start) == 2:
            edges.append(_between(edges[0], (start[1] - start[0]) / (1 - start[0]), moves[1]))
        return torch.stack(edges) * self._nyquist

    def _learnt_taps(self) -> Tensor:
        """As `design.hamming_taps` makes them."""
        edges, count, (has_low, has_high) = (
            self.band / self._nyquist,
            len(self._taps),
            self._has_edges,
        )
        like = {"dtype": edges.dtype, "device": edges.device}
        lags = torch.arange(count, **like) - count // 2
        low, high = edges[0] if has_low else 0, edges[-1] if has_high else 1
        angles = math.pi * lags.where(lags != 0, 1)  # torch's sinc has no second derivative at 0
        ideal = ((high * angles).sin() - (low * angles).sin()) / angles
        ideal = ideal.where(lags != 0, high - low)
        taps = ideal * torch.hamming_window(count, periodic=False, **like)
        centre = (low + high) / 2 if has_low and has_high else int(has_low)
        return taps / (taps * torch.cos(math.pi * lags * centre)).sum()

    def forward(self, x: Tensor) -> Tensor:
        """Filter signals (..., n_times)."""
        taps = self._taps if self.band_shift is None else self._learnt_taps()
        if not (margin := self._margin):
            return typed_like(x, Convolution.run(computable(x), taps, True))
        padded = Convolution.run(mirrored(computable(x), margin, margin), taps, True)
        return typed_like(x, padded[..., margin:-margin])
