"""Makes a backend's kernel an operator of torch, which autograd, vmap and the compiler can use."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, ClassVar

import torch
from torch import Tensor

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import native
from eegsieve.methods.signals import Signals, unchecked_signals


def torchs_threads() -> Compute:
    return Compute(n_threads=torch.get_num_threads())


@contextmanager
def on_backend(x: Tensor) -> Iterator[Signals]:
    """Unchecked, since a gradient that has overflowed must pass for a GradScaler to see it."""
    with unchecked_signals(x.contiguous(), **torchs_threads()) as s:
        yield s


def rows_for(s: Signals, values: Tensor) -> Array:
    """A further tensor as the backend of `s` takes it."""
    return s.backend.take(values.contiguous()).reshape(-1, values.shape[-1])


@cache
def _openmp_team() -> int:
    """The address by which torch starts its threads; 0 if it does not use OpenMP that way."""
    with suppress(OSError, AttributeError):
        start = ctypes.CDLL(torch._C.__file__).GOMP_parallel
        return ctypes.cast(start, ctypes.c_void_p).value or 0
    return 0


@contextmanager
def _on_torchs_threads() -> Iterator[None]:
    """They spin between operations, so threads of the core's own would run at half their speed."""
    if not native.is_built():
        yield
        return
    native.core().borrow_team(_openmp_team())
    try:
        yield
    finally:
        native.core().borrow_team(0)


class Operator:
    """A subclass becomes ``torch.ops.eegsieve.<title>``, and is used through `run`.

    It has `compute`, whose annotations are the operator's schema, and `empty`, which gives results
    of the right shapes. One that has a gradient also has `setup_context` and `backward`.
    """

    title: ClassVar[str]
    n_rowwise: ClassVar[int] = 1  # the first arguments, which share the results' leading axes
    compute: Any
    empty: Any
    operator: Any
    _function: Any

    def __init_subclass__(cls) -> None:
        name = f"eegsieve::{cls.title}"
        schema = torch.library.infer_schema(cls.compute, mutates_args=())
        operator = torch.library.custom_op(name, cls._compute, mutates_args=(), schema=schema)
        operator.register_fake(cls.empty)
        operator.register_autograd(cls.backward, setup_context=cls.setup_context)
        operator.register_vmap(cls._mapped)
        cls.operator = getattr(torch.ops.eegsieve, cls.title).default

        class Function(torch.autograd.Function):
            generate_vmap_rule = True
            setup_context, backward = staticmethod(cls.setup_context), staticmethod(cls.backward)

            @staticmethod
            def forward(*arguments: Any) -> Any:
                return cls.operator(*arguments)

        cls._function = Function

    @classmethod
    def run(cls, *arguments: Any) -> Any:
        """The compiler takes the operator, but torch.func differentiates only a Function."""
        if torch.compiler.is_compiling():
            return cls.operator(*arguments)
        return cls._function.apply(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *pulls: Tensor) -> Any:
        raise NotImplementedError(
            "eegsieve's VMD and WaveletDenoise have no second derivative. Detach their gradient."
        )

    @classmethod
    def _compute(cls, *arguments: Any) -> Any:
        if 0 in arguments[0].shape[:-1]:  # an empty batch
            results = cls.empty(*arguments)
            return results.zero_() if isinstance(results, Tensor) else results
        with _on_torchs_threads():
            results = cls.compute(*arguments)
        # Autograd would not let a later layer change a view in place.
        if isinstance(results, Tensor):
            return results.detach()
        return tuple(each.detach() for each in results)

    @classmethod
    def _mapped(cls, info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[Any, Any]:
        """More signals are just a larger batch. Several settings take a call each."""
        size, count = info.batch_size, cls.n_rowwise
        pairs = list(zip(arguments, axes, strict=False))
        if all(axis is None for axis in axes[count:]):
            batches = (
                each.expand(size, *each.shape) if axis is None else each.movedim(axis, 0)
                for each, axis in pairs[:count]
            )
            return cls.operator(*batches, *arguments[count:]), 0
        results = [
            cls.operator(*(each if axis is None else each.select(axis, n) for each, axis in pairs))
            for n in range(size)
        ]
        if isinstance(results[0], Tensor):
            return torch.stack(results), 0
        return tuple(map(torch.stack, zip(*results, strict=True))), 0
