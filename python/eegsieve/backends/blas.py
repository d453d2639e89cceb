"""Keeps BLAS on one thread while small matrices alternate with our own threaded kernels.

Its idle threads spin, and would take the cores that the kernels need.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: list[Any] = []  # the setting is global, so the last caller to leave restores it


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _let_go() -> None:
    """threadpoolctl ignores other threads until the one that set a limit leaves a `with` block."""
    with _controller().limit(limits=None):
        pass


@contextmanager
def serial_blas() -> Iterator[None]:
    with _lock:
        if not _holders:
            _holders.append(_controller().limit(limits=1, user_api="blas"))
            _let_go()
        else:
            _holders.append(_holders[0])
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
                _let_go()
