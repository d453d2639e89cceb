"""Settings for the whole process. Those are a program's to choose, so only our own make them."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from malloc.h
_LARGEST_KEPT, _MOST_IDLE = 2**27, 2**28  # bytes
_OBJECTS_PER_COLLECTION = 50_000
_is_ours = False


def _keep_large_blocks() -> None:
    """glibc would hand each back, and fresh pages cost as much as filtering them."""
    with suppress(AttributeError):  # not every C library has it
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)  # the arenas of other threads would not keep them
        mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT)
        mallopt(_TRIM_THRESHOLD, _MOST_IDLE)


def is_ours() -> bool:
    return _is_ours


def tune() -> None:
    """Call it before NumPy is imported."""
    global _is_ours
    _is_ours = True
    if sys.platform == "linux":
        _keep_large_blocks()
    os.environ.setdefault(
        "OPENBLAS_THREAD_TIMEOUT", "16"
    )  # its idle threads spin for 2^this cycles
    # Imports make many objects and no garbage, and at the exit none needs collecting.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
