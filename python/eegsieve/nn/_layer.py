"""What the layers share: the types that they take, and settings that stay valid as they learn."""

import math
from typing import Any

import torch
from torch import Tensor

_MOST_LOG_FACTOR = math.log(1000)


def factors(parameter: Tensor) -> Tensor:
    """By which a setting has moved from its start: about exp(parameter), and within 1000 times."""
    return torch.exp(_MOST_LOG_FACTOR * torch.tanh(parameter.double() / _MOST_LOG_FACTOR))


def constant(values: Any) -> Tensor:
    """As a plain attribute it stays on the host in float64, whatever the layer is moved to."""
    return torch.tensor(values, dtype=torch.float64, device="cpu")


def computable(x: Tensor) -> Tensor:
    """The half-precision types are computed in float32, and whole numbers in float64."""
    if not isinstance(x, Tensor):
        raise ValueError(f"x must be a tensor, got {type(x).__name__}. Use torch.as_tensor.")
    if x.is_complex() or x.ndim == 0 or x.shape[-1] == 0:
        raise ValueError(f"x must be real and (..., n_times), got {x.dtype} of {x.shape}.")
    if not x.is_floating_point():
        return x.double()
    return x if x.element_size() >= 4 else x.float()


def typed_like(x: Tensor, result: Tensor) -> Tensor:
    return result.to(x.dtype) if x.is_floating_point() else result


class Layer(torch.nn.Module):
    """Each layer has a `forward` of its own, since torch compiles one function only so often."""

    _shown: dict[str, Any]  # the arguments, for the repr

    def _start(self, name: str, values: Any, is_learnt: bool) -> None:
        """A setting that is learnt keeps its start in the state, beside its parameter.

        That parameter begins at 0. So the layer begins as its function in every precision, and
        weight decay draws the setting back to its start.
        """
        if not is_learnt:
            setattr(self, f"{name}_start", constant(values))
            self.register_parameter(f"{name}_shift", None)
            return
        start = torch.tensor(values, dtype=torch.float64)
        self.register_buffer(f"{name}_start", start)
        shift = torch.zeros(start.shape)
        self.register_parameter(f"{name}_shift", torch.nn.Parameter(shift))

    def extra_repr(self) -> str:
        """Give the arguments that the layer was made with."""
        return ", ".join(f"{name}={value!r}" for name, value in self._shown.items())


def scaled(start: Tensor, shift: Tensor | None) -> Tensor:
    return start if shift is None else start.double() * factors(shift)


def require_numbers(name: str, values: Tensor) -> None:
    if values.isnan().any():
        raise ValueError(
            f"The layer's {name} became NaN, as a loss or a gradient must have. Load an earlier "
            "state, and lower the learning rate."
        )


def mirrored(x: Tensor, before: int, after: int) -> Tensor:
    """`x` reflected about its ends, as often as it takes."""
    n_times = x.shape[-1]
    turn = max(2 * (n_times - 1), 1)

    def part(begin: int, end: int) -> Tensor:
        phases = torch.arange(begin, end, device=x.device) % turn
        return x[..., torch.minimum(phases, turn - phases)]

    return torch.cat([part(-before, 0), x, part(n_times, n_times + after)], -1)
