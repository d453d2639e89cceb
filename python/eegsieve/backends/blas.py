"""Keeps BLAS on one thread while small matrices alternate with our own threaded kernels.

Its idle threads spin, and would take the cores that the kernels need. And the last digits of a
factorisation depend on how many threads it had.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits: dict[Any, Any] = {}  # by controller
_n_holders = 0  # the setting is global, so the last caller to leave restores it


@cache
def _controller(_has_scipy: bool) -> Any:
    """It knows only the libraries that are loaded by now, and SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _let_go(controller: Any) -> None:
    """threadpoolctl ignores other threads until the one that set a limit leaves a `with` block."""
    with controller.limit(limits=None):
        pass


@contextmanager
def serial_blas() -> Iterator[None]:
    global _n_holders
    with _lock:
        controller = _controller("scipy.linalg" in sys.modules)
        if controller not in _limits:
            _limits[controller] = controller.limit(limits=1, user_api="blas")
            _let_go(controller)
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            while _limits and not _n_holders:
                controller, limit = _limits.popitem()  # the latest first
                limit.restore_original_limits()
                _let_go(controller)
