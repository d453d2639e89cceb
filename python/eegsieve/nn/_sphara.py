"""SPHARA as a layer. What it keeps of an item changes only in steps, so that has no gradient."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.methods.filters.levels import mask_of
from eegsieve.methods.spatial import sphara
from eegsieve.nn._layer import Layer, computable, constant, typed_like
from eegsieve.nn._operator import Operator, on_backend


class LowPasses(Operator):
    """Each item's matrix."""

    title = "sphara_matrices"

    @staticmethod
    def compute(
        x: Tensor,
        vertices: Tensor,
        bads: Tensor,
        mode: str,
        power: float,
        n_harmonics: int | None,
        taper: int | None,
    ) -> Tensor:
        with on_backend(x) as s:
            s.require_finite()
            matrices = sphara.low_passes(
                s, to_numpy(vertices), to_numpy(bads) > 0, mode, power, n_harmonics, taper
            )
            return s.give_each(matrices, s.n_channels)

    @staticmethod
    def empty(x: Tensor, *_: Any) -> Tensor:
        return x.new_empty((*x.shape[:-1], x.shape[-2]), dtype=torch.float64)


class Mixing(Operator):
    title = "mix"
    n_rowwise = 2

    @staticmethod
    def compute(x: Tensor, matrices: Tensor) -> Tensor:
        with on_backend(x) as s:
            each = s.backend.take(matrices).reshape(-1, s.n_channels, s.n_channels)
            return s.give(s.backend.mix(s.rows, each))

    @staticmethod
    def empty(x: Tensor, matrices: Tensor) -> Tensor:
        return x.new_empty(x.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(inputs[1])

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        return Mixing.run(*pulls, ctx.saved_tensors[0].mT), None


@documented(sphara.sphara)
class Sphara(Layer):
    """`eegsieve.sphara` as a layer on (..., n_channels, n_times).

    Examples
    --------
    >>> import torch
    >>> import eegsieve as es
    >>> es.nn.Sphara(["Fz", "C3", "Cz", "C4", "Pz"])(torch.randn(8, 5, 500)).shape
    torch.Size([8, 5, 500])
    """

    def __init__(
        self,
        ch_names: Sequence[str] | None = None,
        *,
        positions: Any = None,
        mode: str = "fem",
        power: float = 0.95,
        n_harmonics: int | None = None,
        taper: int | None = None,
        bads: Any = None,
    ) -> None:
        super().__init__()
        sphara.check_settings(mode, power, taper)
        self._vertices = constant(sphara.sphara_mesh(ch_names, positions=positions)[0])
        width = len(self._vertices)
        self._bads = constant(mask_of(bads, (width,), ch_names))
        count = None if n_harmonics is None else checks.whole("n_harmonics", n_harmonics, 1, width)
        self._settings = mode, float(power), count, None if taper is None else int(taper)
        self._shown = {"n_channels": width, "mode": mode, "power": power}
        self._shown |= {"n_harmonics": n_harmonics, "taper": taper}

    def forward(self, x: Tensor) -> Tensor:
        """Smooth each item of (..., n_channels, n_times)."""
        signals = computable(x)
        if x.ndim < 2 or x.shape[-2] != len(self._vertices):
            raise ValueError(
                f"x must be (..., {len(self._vertices)}, n_times), with a row for each of the "
                f"layer's channels; got {x.shape}."
            )
        matrices = LowPasses.run(signals.detach(), self._vertices, self._bads, *self._settings)
        return typed_like(x, Mixing.run(signals, matrices))
