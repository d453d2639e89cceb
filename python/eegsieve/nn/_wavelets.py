"""The stationary wavelet transform and its denoising as layers. The operators take circles."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve.backends import wavelet_trees
from eegsieve.methods.decompositions import wavelet_denoising, wavelets
from eegsieve.methods.decompositions.wavelets import LEVEL, WAVELET
from eegsieve.nn._layer import (
    Layer,
    computable,
    constant,
    mirrored,
    require_numbers,
    scaled,
    typed_like,
)
from eegsieve.nn._operator import Operator, on_backend, rows_for

_MOST_LEVELS = 16
_UNDECIMATED = ("swt", "modwt")
_RULES = ("universal", "minimax")


class Analysis(Operator):
    title = "swt"

    @staticmethod
    def compute(x: Tensor, bank: Tensor, level: int, is_checked: bool) -> Tensor:
        with on_backend(x) as s:
            if is_checked:
                s.require_finite()
            nodes = wavelet_trees.forward(s.backend, s.rows, bank.tolist(), level, "modwt")
            return s.give_each(s.backend.xp.stack(nodes, 1), level + 1, s.n_times)

    @staticmethod
    def empty(x: Tensor, bank: Tensor, level: int, is_checked: bool) -> Tensor:
        return x.new_empty((*x.shape[:-1], level + 1, x.shape[-1]))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(inputs[1])

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        return TransposedAnalysis.run(*pulls, *ctx.saved_tensors), None, None, None


class TransposedAnalysis(Operator):
    title = "swt_adjoint"

    @staticmethod
    def compute(nodes: Tensor, bank: Tensor) -> Tensor:
        slowest, *details = nodes.unbind(-2)
        with on_backend(slowest) as s:
            rows = [s.rows, *(rows_for(s, each) for each in details)]
            filters = wavelet_trees.transposed(bank.tolist())
            return s.give(wavelet_trees.inverse(s.backend, rows, filters, "modwt", s.n_times))

    @staticmethod
    def empty(nodes: Tensor, bank: Tensor) -> Tensor:
        return nodes.new_empty((*nodes.shape[:-2], nodes.shape[-1]))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.level = inputs[0].shape[-2] - 1
        ctx.save_for_backward(inputs[1])

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        return Analysis.run(*pulls, *ctx.saved_tensors, ctx.level, False), None


class MiddlePlaces(Operator):
    """Of the two finest details whose magnitudes make the median."""

    title = "middle_places"

    @staticmethod
    def compute(x: Tensor, bank: Tensor) -> Tensor:
        with on_backend(x) as s:
            s.require_finite()
            finest = s.backend.swt_step(s.rows, bank.tolist(), 1)[1]
            return s.give_each(s.backend.middle_places(finest), 2)

    @staticmethod
    def empty(x: Tensor, bank: Tensor) -> Tensor:
        return x.new_empty((*x.shape[:-1], 2), dtype=torch.int64)


class Shrinkage(Operator):
    title = "swt_shrink"
    n_rowwise = 2

    @staticmethod
    def compute(x: Tensor, limits: Tensor, bank: Tensor, hard: bool) -> Tensor:
        with on_backend(x) as s:
            s.require_finite()
            require_numbers("thresholds", limits)
            return s.give(s.backend.swt_shrink(s.rows, bank.tolist(), rows_for(s, limits), hard))

    @staticmethod
    def empty(x: Tensor, *_: Any) -> Tensor:
        return x.new_empty(x.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        *tensors, ctx.hard = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        return *ShrinkageGradients.run(*pulls, *ctx.saved_tensors, ctx.hard), None, None


class ShrinkageGradients(Operator):
    title = "swt_shrink_gradients"
    n_rowwise = 3

    @staticmethod
    def compute(
        pulls: Tensor, x: Tensor, limits: Tensor, bank: Tensor, hard: bool
    ) -> tuple[Tensor, Tensor]:
        with on_backend(x) as s:
            by_x, by_limits = s.backend.swt_shrink_gradients(
                s.rows, rows_for(s, pulls), bank.tolist(), rows_for(s, limits), hard
            )
            return s.give(by_x), s.give(by_limits, limits.shape)

    @staticmethod
    def empty(pulls: Tensor, x: Tensor, limits: Tensor, *_: Any) -> tuple[Tensor, Tensor]:
        return x.new_empty(x.shape), limits.new_empty(limits.shape)


def _as_circle(x: Tensor, level: int, transform: str) -> Tensor:
    n_missing = wavelet_trees.period(x.shape[-1], level, transform) - x.shape[-1]
    return mirrored(x, 0, n_missing) if n_missing else x


@documented(wavelets.dwt)
class SWT(Layer):
    """`eegsieve.swt` as a layer, which gives (..., level + 1, n_coefficients).

    The approximation comes first, then the details from slowest to fastest. Each is as long as the
    signal, rounded up to a multiple of ``2**level``.

    Parameters
    ----------
    level : int
        The number of levels, up to 16.

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> es.nn.SWT("db4", 5)(torch.randn(8, 3, 500)).shape
    torch.Size([8, 3, 6, 512])
    """

    def __init__(self, wavelet: Any = WAVELET, level: int = LEVEL) -> None:
        super().__init__()
        self._bank = constant(wavelets.filter_bank(wavelet))
        self._level = checks.whole("level", level, 1, _MOST_LEVELS)
        self._shown = {"wavelet": getattr(wavelet, "name", wavelet), "level": level}

    def forward(self, x: Tensor) -> Tensor:
        """Transform signals (..., n_times)."""
        circle = _as_circle(computable(x), self._level, "swt")
        return typed_like(x, Analysis.run(circle, self._bank, self._level, True))


@documented(SWT, wavelet_denoising.wavelet_denoise)
class WaveletDenoise(Layer):
    """`eegsieve.wavelet_denoise` as a layer, which can learn a threshold for each level.

    Parameters
    ----------
    transform : {"swt", "modwt"}
        Here "modwt" is "swt" without the padding.
    threshold : {"universal", "minimax"} or float
        A rule, or a number in the unit of `x`. A rule follows each signal's noise, and the gradient
        includes that.
    learn_thresholds : bool
        Makes each level's factor on that threshold a parameter. It needs ``mode="soft"``.

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> layer = es.nn.WaveletDenoise("db4", 3, learn_thresholds=True)
    >>> layer(torch.randn(8, 3, 500)).shape, layer.factors.tolist()
    (torch.Size([8, 3, 500]), [1.0, 1.0, 1.0])
    """

    def __init__(
        self,
        wavelet: Any = WAVELET,
        level: int = LEVEL,
        transform: str = "swt",
        threshold: str | float = "universal",
        mode: str = "soft",
        *,
        learn_thresholds: bool = False,
    ) -> None:
        super().__init__()
        self._bank = constant(wavelets.synthesis_bank(wavelet))
        self._level = checks.whole("level", level, 1, _MOST_LEVELS)
        self._transform = checks.choice("transform", transform, _UNDECIMATED)
        if isinstance(threshold, str):
            checks.choice("threshold", threshold, _RULES)
        self._threshold = wavelet_denoising.threshold_or_rule("threshold", threshold)
        self._is_hard = checks.choice("mode", mode, wavelet_denoising.MODES) == "hard"
        if learn_thresholds and (self._is_hard or threshold == 0):
            raise ValueError(
                "A hard threshold, or one of 0, has no gradient to learn from. Use mode='soft' and "
                "a threshold above 0, or leave learn_thresholds out."
            )
        self._start("factors", [1.0] * self._level, learn_thresholds)
        self._shown = {"wavelet": getattr(wavelet, "name", wavelet), "level": level}
        self._shown |= {"transform": transform, "threshold": threshold, "mode": mode}
        self._shown |= {"learn_thresholds": learn_thresholds}

    @property
    def factors(self) -> Tensor:
        """On the threshold as they are now, for each level from the slowest to the fastest."""
        return scaled(self.factors_start, self.factors_shift)

    def _median_detail(self, circle: Tensor) -> Tensor:
        """(..., 1). It depends on two details alone, so torch computes those again."""
        high = self._bank[1].to(circle.device)
        reach = len(high) // 2 - torch.arange(len(high), device=circle.device)
        places = MiddlePlaces.run(circle.detach(), self._bank)[..., None] + reach
        samples = circle.gather(-1, places.flatten(-2) % circle.shape[-1]).view(places.shape)
        return (samples * high).sum(-1).abs().mean(-1, keepdim=True)

    def forward(self, x: Tensor) -> Tensor:
        """Denoise signals (..., n_times)."""
        circle = _as_circle(computable(x), self._level, self._transform)
        rule = wavelet_denoising.rule_of(self._threshold, x.shape[-1], self._is_hard)
        limits = self.factors.to(x.device) * rule.value
        if rule.relative:
            limits = limits * self._median_detail(circle)
        limits = limits.expand(*x.shape[:-1], self._level)
        result = Shrinkage.run(circle, limits, self._bank, self._is_hard)
        is_padded = circle.shape[-1] > x.shape[-1]
        return typed_like(x, result[..., : x.shape[-1]] if is_padded else result)
