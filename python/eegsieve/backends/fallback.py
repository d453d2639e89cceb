"""Under device="auto", work that a GPU cannot do runs on the CPU, and the user is told."""

import re
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

from eegsieve._base.options import Compute
from eegsieve.backends import select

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


def on_cpu(compute: Compute) -> Compute:
    return compute | Compute(device="cpu")


def cpu_threads(compute: Compute) -> int:
    """Without looking for a GPU, which takes seconds."""
    return select(**on_cpu(compute)).n_threads


def note_for(error: BaseException, compute: Compute) -> str:
    """Says why the CPU takes over. A user who named the device gets an error instead."""
    first_line = str(error).partition("\n")[0]
    cause = "has too little memory" if is_out_of_memory(error) else f"failed ({first_line})"
    if compute.get("device") == "auto":
        return f"The GPU {cause}, so the CPU did the work."
    kind = MemoryError if is_out_of_memory(error) else ValueError
    raise kind(
        f"The GPU {cause}. With device='auto' (--device auto) the CPU does what the GPU cannot."
    ) from error


def where_it_fits(
    work: Callable[[Compute], _Result], compute: Compute, say: Callable[[str], None]
) -> _Result:
    """Calls `work` with `compute`, and again for the CPU if the GPU fails it."""
    try:
        return work(compute)
    except RuntimeError as error:
        if not is_gpu_failure(error):
            raise
        note = note_for(error, compute)
    say(note)  # outside the handler, whose traceback would keep the device's memory
    return work(on_cpu(compute))


def falls_back_to_cpu(method: _Method) -> _Method:
    """For the methods on arrays, which have no place for a note and so warn."""

    @wraps(method)
    def guarded(*arguments: Any, **options: Any) -> Any:
        if options.get("device") != "auto":
            return method(*arguments, **options)

        def call(place: Compute) -> Any:
            options.update(place)
            return method(*arguments, **options)

        return where_it_fits(call, Compute(device="auto"), partial(warnings.warn, stacklevel=3))

    return cast(_Method, guarded)
