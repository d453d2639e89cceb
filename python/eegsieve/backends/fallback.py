"""Under device="auto", work that a GPU cannot do runs on the CPU, and the user is told."""

import inspect
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.options import Compute, options_of
from eegsieve.backends import Card
from eegsieve.backends.placing import NO_WORK, Work, on_cpu, placed

_Method = TypeVar("_Method", bound=Callable[..., Any])
_Result = TypeVar("_Result")

# Only torch's own allocator has an exception class. CUDA's libraries raise a plain RuntimeError,
# and call it an internal error when they find no room for their plans.
_LOW_MEMORY = re.compile(
    r"(?i)out of memory|ALLOC_FAILED|CUFFT_INTERNAL_ERROR|CUBLAS_STATUS_NOT_INITIALIZED"
)
_FROM_CUDA = re.compile(r"(?i)\b(cuda|cufft|cublas|cusolver|cudnn)")


def _is_torchs_shortage(error: BaseException) -> bool:
    return type(error).__name__ == "OutOfMemoryError"


def is_gpu_failure(error: BaseException) -> bool:
    """Whether the device is at fault, and not the data or the arguments."""
    is_cudas = isinstance(error, RuntimeError) and bool(_FROM_CUDA.search(str(error)))
    return is_cudas or _is_torchs_shortage(error)


def is_out_of_memory(error: BaseException) -> bool:
    """On the host or on a device."""
    if isinstance(error, MemoryError) or _is_torchs_shortage(error):
        return True
    return is_gpu_failure(error) and bool(_LOW_MEMORY.search(str(error)))


def failure_of(compute: Compute) -> str | None:
    """The note on a card that has failed earlier in this call or run."""
    return getattr(compute.get("device"), "failure", None)


def give_up(error: BaseException, compute: Compute) -> str:
    """Leaves the card for good, and says why. A user who named it gets an error instead."""
    first_line = str(error).partition("\n")[0]
    cause = "has too little memory" if is_out_of_memory(error) else f"failed ({first_line})"
    if isinstance(card := compute.get("device"), Card):
        card.failure = card.failure or f"The GPU {cause}, so the CPU did the work."
        return card.failure
    kind = MemoryError if is_out_of_memory(error) else ValueError
    raise kind(
        f"The GPU {cause}. With device='auto' (--device auto) the CPU does what the GPU cannot."
    ) from error


def where_it_fits(
    work: Callable[[Compute], _Result], compute: Compute, say: Callable[[str], None]
) -> _Result:
    """Calls `work` with a `compute` that is placed, or for the CPU once the GPU has failed."""
    if not (note := failure_of(compute)):
        try:
            return work(compute)
        except RuntimeError as error:
            if not is_gpu_failure(error):
                raise
            note = give_up(error, compute)
    say(note)  # outside the handler, whose traceback would keep the device's memory
    return work(on_cpu(compute))


def _work_of(cost: Callable[..., Work] | None, x: Any, settings: dict[str, Any]) -> Work:
    """Bad arguments cost nothing, and the method will name them. Nothing lazy is loaded."""
    if cost is None:
        return NO_WORK
    with suppress(AttributeError, TypeError, ValueError, LookupError):
        shape = np.shape(x) if isinstance(x, list | tuple) else x.shape
        *outer, n_times = shape[::-1] if hasattr(x, "columns") else shape
        return cost(n_times, **settings).times(math.prod(outer))
    return NO_WORK


def weighs_devices(cost: Callable[..., Work] | None) -> Callable[[_Method], _Method]:
    """Gives a method on arrays its device="auto". It has no place for a note, and so warns.

    `cost` takes the length of a row and the method's arguments.
    """

    def decorate(method: _Method) -> _Method:
        @wraps(method)
        def guarded(*arguments: Any, **options: Any) -> Any:
            if (device := options.get("device")) != "auto" and not isinstance(device, Card):
                return method(*arguments, **options)
            given = inspect.signature(method).bind(*arguments, **options)
            given.apply_defaults()
            x = next(iter(given.arguments.values()))
            asked = cast(Compute, {k: v for k, v in options.items() if k in options_of(Compute)})
            compute = placed(asked, _work_of(cost, x, given.arguments), x)

            def call(place: Compute) -> Any:
                return method(*arguments, **{**options, **place})

            return where_it_fits(call, compute, partial(caveats.say, stacklevel=3))

        return cast(_Method, guarded)

    return decorate


falls_back_to_cpu = weighs_devices(None)  # for a method that is bound by memory
