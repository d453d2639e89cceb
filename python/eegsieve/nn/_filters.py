"""The temporal filters as layers. The gradient of a linear filter is a filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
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

_NEARLY_NO_LAG = 1e-20  # at which sin(x) / x is its limit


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
        pull = pulls[0].contiguous()  # once for both
        by_x = Convolution.run(pull, taps.flip(0), False) if wants_x else None
        by_taps = LagProducts.run(pull, x, len(taps)).to(taps.device) if wants_taps else None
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


def _design_of(
    n_taps: int, nyquist: float, l_freq: float | None, h_freq: float | None
) -> list[Tensor]:
    """What turns the edges into the centre and the half-width, the lags' angles, and the window."""
    if l_freq and h_freq:
        mixing, offsets = [[0.5, 0.5], [-0.5, 0.5]], [0.0, 0.0]
    elif l_freq:
        mixing, offsets = [[0.0], [-1.0]], [nyquist, nyquist]
    else:
        mixing, offsets = [[0.0], [1.0]], [0.0, 0.0]
    lags = np.arange(n_taps) - n_taps // 2
    angles = np.pi / nyquist * np.where(lags == 0, _NEARLY_NO_LAG, lags)
    return [constant(each) for each in (mixing, offsets, angles, np.hamming(n_taps) / angles)]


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
    >>> layer(torch.randn(8, 3, 500)).shape, layer.band.round().tolist()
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
        self._nyquist = float(sfreq) / 2
        self._design = _design_of(len(self._taps), self._nyquist, l_freq, h_freq)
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
        # Each edge has odds within the room that the one before leaves, and those are learnt.
        start = self.band_start.double()
        odds = start.diff(prepend=start.new_zeros(1)) / (self._nyquist - start)
        taken = (odds * factors(self.band_shift)).log1p().cumsum(0)
        return -self._nyquist * torch.expm1(-taken)

    def _learnt_taps(self) -> Tensor:
        """Those of `design.hamming_taps`: a low-pass, moved to the centre of the band."""
        band = self.band
        mixing, offsets, angles, window = (each.to(band.device) for each in self._design)
        phases = torch.addmv(offsets, mixing, band)[:, None] * angles
        carrier = phases[0].cos()
        taps = carrier * phases[1].sin() * window
        return taps / (taps @ carrier)

    def forward(self, x: Tensor) -> Tensor:
        """Filter signals (..., n_times)."""
        taps = self._taps if self.band_shift is None else self._learnt_taps()
        if not (margin := self._margin):
            return typed_like(x, Convolution.run(computable(x), taps, True))
        padded = Convolution.run(mirrored(computable(x), margin, margin), taps, True)
        return typed_like(x, padded[..., margin:-margin])
