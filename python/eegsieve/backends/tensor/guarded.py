"""Uses a Triton kernel only where it has shown that it works.

Triton compiles at run time. That needs a recent version, a C compiler and compute capability 7,
and a user may lack any of them.
"""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TypeVar

from torch import Tensor

from eegsieve.backends.fallback import is_out_of_memory

_Result = TypeVar("_Result")


class GuardedTriton:
    """Remembers which variants of a kernel have passed their trial, and whether any has failed."""

    def __init__(self, title: str, module: str) -> None:
        self.title, self.module = title, module
        self.passed: set[Hashable] = set()
        self.has_failed = False
        self._compiling = threading.Lock()

    def serves(self, x: Tensor) -> bool:
        return x.is_cuda and not self.has_failed and find_spec("triton") is not None

    def attempt(self, x: Tensor, work: Callable[[ModuleType], _Result | None]) -> _Result | None:
        """`work` with the kernel's module; None if torch's own operations must do it."""
        if not self.serves(x):
            return None
        try:
            return work(import_module(f"eegsieve.backends.tensor.{self.module}"))
        except Exception as error:  # a compiler's failures have no common class
            if is_out_of_memory(error):
                raise
            self.has_failed = True
            cause = f"{type(error).__name__}: {str(error).strip()[-200:]}"
            warnings.warn(
                f"{self.title}'s Triton kernel does not work here ({cause}). Plain torch is used "
                "instead; it gives the same results more slowly.",
                stacklevel=2,
            )
            return None

    def require(
        self,
        variant: Hashable,
        trial: Callable[[], Iterable[tuple[Tensor, Tensor]]],
        tolerance: float,
    ) -> None:
        """`trial` gives results of the kernel, each with plain torch's. It runs once a variant."""
        with self._compiling:
            if variant in self.passed:
                return
            for found, expected in trial():
                if not (found.double() - expected.double()).abs().max() <= tolerance:
                    raise RuntimeError("on a trial, its results differ from plain torch's")
            self.passed.add(variant)
