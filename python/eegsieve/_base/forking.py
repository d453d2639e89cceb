"""Worker processes, for work of which so much is Python that threads would queue for the GIL.

Only our own program forks. A program that imports us may hold locks and devices that we cannot see.
"""

import ctypes
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_Unit = TypeVar("_Unit")
_Result = TypeVar("_Result")

_SET_PARENT_DEATH_SIGNAL = 1  # from prctl.h
_KILLED_BY = 128  # a shell adds the signal's number to this
_GRACE_SECONDS = 2.0  # for a worker to remove its temporary files
_is_allowed = False


class WorkerDied(ChildProcessError):
    """`unit` is what it was working on."""

    def __init__(self, unit: Any, exit_code: int) -> None:
        cause = signal.strsignal(-exit_code) if exit_code < 0 else f"exit code {exit_code}"
        super().__init__(f"A worker process died ({cause})")
        self.unit = unit


def allow() -> None:
    global _is_allowed
    _is_allowed = True


def is_safe() -> bool:
    """A child could not use torch's devices, nor any lock that another thread held."""
    is_alone = threading.active_count() == 1 and "torch" not in sys.modules
    return _is_allowed and sys.platform == "linux" and is_alone


def _die_with(parent: int) -> None:
    """An orphan would keep the output folder locked."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it died before that
        os._exit(1)


def _serve(
    work: Callable[[_Unit], Any], units: Sequence[_Unit], channel: "Connection", parent: int
) -> None:
    """Answers each index with a result or an error, until it is ended."""
    _die_with(parent)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_KILLED_BY + number))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for a BLAS that is yet to be loaded
    while True:
        unit = units[channel.recv()]
        try:
            channel.send((work(unit), None))
        except Exception as error:
            error.add_note(traceback.format_exc())
            channel.send((None, error))


class _Worker:
    """A child with its own copy of the units, so that only their indices travel."""

    def __init__(self, work: Callable[[_Unit], Any], units: Sequence[_Unit]) -> None:
        from multiprocessing import get_context

        context = get_context("fork")
        self.units = units
        self.held: deque[int] = deque()
        self.channel, far_end = context.Pipe()
        arguments = work, units, far_end, os.getpid()
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        far_end.close()

    def take_from(self, waiting: deque[int], n_workers: int) -> None:
        """A unit in reserve keeps it busy while we are. The last ones go to whoever is free."""
        while waiting and len(self.held) < (2 if len(waiting) > n_workers else 1):
            self.held.append(waiting.popleft())
            with suppress(ConnectionError):  # `result` tells of its death
                self.channel.send(self.held[-1])

    def result(self) -> Any:
        index = self.held.popleft()
        try:
            result, error = self.channel.recv()
        except (EOFError, OSError):
            self.process.join()
            raise WorkerDied(self.units[index], self.process.exitcode or 0) from None
        if error is not None:
            raise error
        return result

    def wait_or_kill(self) -> None:
        self.process.join(_GRACE_SECONDS)
        self.process.kill()
        self.process.join()
        self.channel.close()


def as_finished(
    work: Callable[[_Unit], _Result], units: Sequence[_Unit], n_workers: int
) -> Generator[_Result, None, None]:
    """Maps on forked processes, in no fixed order. None is left once the generator is closed."""
    from multiprocessing.connection import wait

    workers: list[_Worker] = []
    waiting = deque(range(len(units)))
    try:
        # The children keep this mask, and so leave Ctrl-C to us.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            for _ in range(n_workers):
                workers.append(_Worker(work, units))
                workers[-1].take_from(waiting, n_workers)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        while busy := [worker for worker in workers if worker.held]:
            ready = wait([worker.channel for worker in busy])
            for worker in busy:
                if worker.channel in ready:
                    result = worker.result()
                    worker.take_from(waiting, n_workers)
                    yield result
    finally:
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.wait_or_kill()
