"""VMD as a layer. Its gradient is that of the solution, however many sweeps led there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from eegsieve._base import checks
from eegsieve._base.defaults import ALPHA, N_MODES
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.methods.decompositions import vmd
from eegsieve.methods.decompositions.vmd_choice import MOST_ALPHA, MOST_MODES
from eegsieve.nn._layer import Layer, computable, constant, require_numbers, scaled, typed_like
from eegsieve.nn._operator import Operator, on_backend, rows_for, torchs_threads


def _groups(x: Tensor, multivariate: bool) -> tuple[int, ...]:
    return tuple(x.shape[: -2 if multivariate else -1])


class Decomposition(Operator):
    """The modes and their centres. `start` is in cycles per sample."""

    title = "vmd"

    @staticmethod
    def compute(
        x: Tensor, alpha: Tensor, start: Tensor, dc: bool, multivariate: bool
    ) -> tuple[Tensor, Tensor]:
        require_numbers("alpha", alpha)
        result = vmd.vmd(
            *(x, len(start), float(alpha)),
            init=to_numpy(start),
            dc=dc,
            multivariate=multivariate,
            solver="direct",
            **torchs_threads(),
        )
        return result.modes, result.frequencies

    @staticmethod
    def empty(
        x: Tensor, alpha: Tensor, start: Tensor, dc: bool, multivariate: bool
    ) -> tuple[Tensor, Tensor]:
        modes = x.new_empty((*x.shape[:-1], len(start), x.shape[-1]))
        return modes, x.new_empty((*_groups(x, multivariate), len(start)))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        x, alpha, _, *ctx.flags = inputs
        ctx.mark_non_differentiable(output[1])
        ctx.save_for_backward(x, output[1], alpha)

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        x, centres, alpha = ctx.saved_tensors
        by_x, by_alpha = Gradients.run(pulls[0], x, centres, alpha, *ctx.flags)
        return by_x, by_alpha.sum().to(alpha.device), None, None, None


class Gradients(Operator):
    title = "vmd_gradients"
    n_rowwise = 3

    @staticmethod
    def compute(
        pulls: Tensor, x: Tensor, centres: Tensor, alpha: Tensor, dc: bool, multivariate: bool
    ) -> tuple[Tensor, Tensor]:
        settings = vmd.checked_settings(float(alpha), 0, vmd.TOL, vmd.STOP, vmd.MAX_ITER, dc)
        with on_backend(x) as s:
            settings = replace(settings, group_size=s.n_channels if multivariate else 1)
            by_x, by_alpha = s.backend.vmd_gradients(
                s.rows, rows_for(s, pulls), rows_for(s, centres.double()), settings
            )
            return s.give(by_x), s.give(by_alpha, _groups(x, multivariate))

    @staticmethod
    def empty(pulls: Tensor, x: Tensor, centres: Tensor, *_: Any) -> tuple[Tensor, Tensor]:
        return x.new_empty(x.shape), x.new_empty(centres.shape[:-1], dtype=torch.float64)


@documented(vmd.vmd)
class VMD(Layer):
    """`eegsieve.vmd` with the direct solver as a layer, which gives (..., n_modes, n_times).

    Parameters
    ----------
    init : sequence of float
        The `n_modes` frequencies at which the centres start. By default they are evenly spread.
    sfreq : float
        The sampling rate in Hz. Without it, `init` is in cycles per sample.
    learn_alpha : bool
        Makes `alpha` a parameter.

    Notes
    -----
    The gradient includes how the centres follow the signal and `alpha`. It takes one small solve
    for each signal, and keeps nothing of the sweeps. docs/vmd.md derives it.

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> layer = es.nn.VMD(5, 2000.0, learn_alpha=True)
    >>> layer(torch.randn(8, 3, 500)).shape, layer.alpha.item()
    (torch.Size([8, 3, 5, 500]), 2000.0)
    """

    def __init__(
        self,
        n_modes: int = N_MODES,
        alpha: float = ALPHA,
        *,
        init: Sequence[float] | None = None,
        dc: bool = False,
        sfreq: float | None = None,
        multivariate: bool = False,
        learn_alpha: bool = False,
    ) -> None:
        super().__init__()
        count = checks.whole("n_modes", n_modes, 1, MOST_MODES)
        if isinstance(init, str):
            raise ValueError(f"init must be {count} frequencies, or be left out; got {init!r}.")
        rate = None if sfreq is None else checks.rate(sfreq)
        start = vmd.uniform_start(count) if init is None else vmd.given_start(init, (count,), rate)
        self._centres, self._flags = constant(start), (bool(dc), bool(multivariate))
        self._start("alpha", checks.positive("alpha", alpha, MOST_ALPHA), learn_alpha)
        self._shown = {"n_modes": n_modes, "alpha": alpha, "init": init, "dc": dc, "sfreq": sfreq}
        self._shown |= {"multivariate": multivariate, "learn_alpha": learn_alpha}

    @property
    def alpha(self) -> Tensor:
        """The bandwidth penalty as it is now."""
        return scaled(self.alpha_start, self.alpha_shift).clamp(max=MOST_ALPHA)

    def forward(self, x: Tensor) -> Tensor:
        """Split signals (..., n_times) into their modes, by rising frequency."""
        signals = computable(x)
        if self._flags[1] and x.ndim < 2:
            raise ValueError(f"multivariate needs (..., n_channels, n_times), got {x.shape}.")
        return typed_like(x, Decomposition.run(signals, self.alpha, self._centres, *self._flags)[0])
