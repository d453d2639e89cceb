"""Chooses where the maths runs. Private: torch is imported only if it is chosen."""

import ctypes
import logging
import os
import re
import sys
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from eegsieve._base import checks
from eegsieve.backends import native
from eegsieve.backends.interface import Backend
from eegsieve.backends.moments import Moments

if TYPE_CHECKING:
    from torch import Tensor

BACKENDS = ("auto", "native", "torch")
logger = logging.getLogger("eegsieve")
_OTHER_ACCELERATORS = {
    "mps": "Apple's MPS has no float64, which the kernels need",
    "meta": "such a tensor holds no values",
    **dict.fromkeys(("xpu", "xla", "hpu", "mtia"), "the only GPUs that it supports are CUDA's"),
}


class Card(str):
    """The name of a GPU that the user left to us, so that the CPU may take over from it.

    One is made for each call or run, and all its batches learn here that it has failed.
    """

    failure: str | None = None  # the note that says so


class InSingle(str):
    """A backend's name in a run with precision="float32". It goes wherever that name goes."""


def is_tensor(x: Any) -> TypeGuard["Tensor"]:
    return isinstance(x, getattr(sys.modules.get("torch"), "Tensor", ()))


def to_numpy(x: Any) -> np.ndarray:
    return x.detach().cpu().numpy() if is_tensor(x) else np.asarray(x)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _driver_loads() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def count_gpus() -> int:
    """Spares machines without a driver the seconds that importing torch takes."""
    if not _driver_loads():
        return 0
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


@cache
def _mention_unused_driver() -> None:
    """A machine whose driver merely has no card to offer, such as a login node, is not told."""
    if _driver_loads() and sys.modules["torch"].version.cuda is None:
        warnings.warn(
            "This machine has an NVIDIA driver, but its torch was built without CUDA, so the CPU "
            "is used. Install a CUDA build of torch, or pass device='cpu' (--device cpu).",
            stacklevel=2,
        )


def best_device() -> str:
    if count_gpus():
        return "cuda"
    _mention_unused_driver()
    return "cpu"


def _checked_device(device: Any) -> str:
    name = str(device)
    kind = name.partition(":")[0]
    if kind in _OTHER_ACCELERATORS:
        raise ValueError(
            f"eegsieve cannot compute on {name!r}: {_OTHER_ACCELERATORS[kind]}. "
            "Move a tensor with .cpu(), and use device='cpu'."
        )
    if not re.fullmatch(r"cpu|cuda(:\d+)?", name):
        raise ValueError(f"Unknown device {name!r}. Choose from: auto, cpu, cuda, cuda:N.")
    if name != "cpu" and int(name[5:] or 0) >= count_gpus():
        raise ValueError(
            f"device={name!r} is not available: torch finds {count_gpus()} CUDA device(s). "
            "Use device='cpu', or install a driver and a CUDA build of torch."
        )
    return name


def select(
    x: Any = None,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> Backend:
    """The backend for `x`. With no device named, the data stays where it is.

    `placing.placed` decides what "auto" means for work that a GPU would speed up.
    """
    checks.choice("backend", backend, BACKENDS)
    threads = usable_cores() if n_threads is None else checks.whole("n_threads", n_threads, 1, 4096)
    is_single = isinstance(backend, InSingle)
    if isinstance(device, Card) and device.failure:
        place = "cpu"
    elif device is not None and device != "auto":
        place = _checked_device(device)
    elif backend == "native":
        place = "cpu"
    elif is_tensor(x) and x.device.type != "cpu":
        place = _checked_device(x.device)
    else:
        place = best_device() if device == "auto" and backend == "torch" else "cpu"

    if backend == "auto":
        backend = "native" if place == "cpu" and native.is_built() else "torch"
        logger.debug("backend='auto' chose %s on %s", backend, place)
    if backend == "torch":
        from eegsieve.backends.tensor import TorchBackend

        return TorchBackend(place, threads, is_single)
    if place != "cpu":
        raise ValueError(f"backend='native' runs on the CPU, not on {place}. Use backend='torch'.")
    return native.NativeBackend(threads, is_single)


def host_moments() -> Moments:
    """For small arrays, on which no choice of backend bears."""
    return native.core() if native.is_built() else select().moments
