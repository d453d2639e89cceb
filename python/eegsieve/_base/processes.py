"""Worker processes, for work of which so much is Python that threads would queue for the GIL.

Only our own program forks. A program that imports us may hold locks and devices that we cannot see,
so its workers are new interpreters, which never import its main module.
"""

import ctypes
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from eegsieve._base import tuning

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_SET_PARENT_DEATH_SIGNAL = 1  # from prctl.h
_KILLED_BY = 128  # a shell adds the signal's number to this
_GRACE_SECONDS = 2.0  # for a worker to remove its temporary files
_LAUNCH = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as p; p.serve_anew()"


class Death(NamedTuple):
    """It stands for the result of the unit that a worker died on."""

    unit: Any
    cause: str


class NoWorkers(Exception):
    """They could not be started."""


def can_fork() -> bool:
    """A child could not use torch's devices, nor any lock that another thread held."""
    return tuning.is_ours() and threading.active_count() == 1 and "torch" not in sys.modules


def can_launch() -> bool:
    """In a frozen or embedding program, `sys.executable` is not Python."""
    is_python = os.path.basename(sys.executable or "").startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def _serve(channel: "Connection", parent: int, work: Callable[[Any], Any] | None = None) -> None:
    """Answers each unit with a result or an error, until it is ended."""
    # An orphan would keep the output folder locked.
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it died before that
        os._exit(1)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_KILLED_BY + number))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for a BLAS that is yet to be loaded
    work = work or channel.recv()
    channel.send("ready")
    while True:
        unit = channel.recv()
        try:
            channel.send((work(unit), None))
        except Exception as error:
            error.add_note(traceback.format_exc())
            channel.send((None, error))


def serve_anew() -> None:
    from multiprocessing.connection import Connection

    tuning.tune()
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A child keeps this mask, and so leaves Ctrl-C to us."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _forked(channel: "Connection", work: Callable[[Any], Any]) -> Any:
    from multiprocessing import get_context

    arguments = channel, os.getpid(), work
    process = get_context("fork").Process(target=_serve, args=arguments, daemon=True)
    process.start()
    return process


def _launched(channel: "Connection") -> Any:
    import subprocess

    words = [sys.executable, "-c", _LAUNCH, str(channel.fileno()), str(os.getpid())]
    return subprocess.Popen([*words, *map(str, sys.path)], pass_fds=[channel.fileno()])


class _Worker:
    def __init__(self, work: Callable[[Any], Any]) -> None:
        from multiprocessing import Pipe

        self.held: deque[Any] = deque()
        self.is_forked = can_fork()
        self.channel, far_end = Pipe()
        with far_end:
            self.process = _forked(far_end, work) if self.is_forked else _launched(far_end)

    def brief(self, work: Callable[[Any], Any]) -> None:
        with suppress(ConnectionError):  # `await_start` tells of its death
            if not self.is_forked:
                self.channel.send(work)

    def await_start(self) -> None:
        try:
            self.channel.recv()
        except (EOFError, OSError):
            raise NoWorkers from None

    def take_from(self, waiting: deque[Any], n_workers: int) -> None:
        """A unit in reserve keeps it busy while we are. The last ones go to whoever is free."""
        while waiting and len(self.held) < (2 if len(waiting) > n_workers else 1):
            self.held.append(waiting.popleft())
            with suppress(ConnectionError):  # `result` tells of its death
                self.channel.send(self.held[-1])

    def result(self) -> Any:
        unit = self.held.popleft()
        try:
            result, error = self.channel.recv()
        except (EOFError, OSError):
            code = self.wait_or_kill()
            return Death(unit, signal.strsignal(-code) or "" if code < 0 else f"exit code {code}")
        if error is not None:
            raise error
        return result

    def _exit_code(self, seconds: float | None) -> Any:
        """None if it still runs after so long."""
        if self.is_forked:
            self.process.join(seconds)
            return self.process.exitcode
        from subprocess import TimeoutExpired

        with suppress(TimeoutExpired):
            return self.process.wait(seconds)

    def wait_or_kill(self) -> int:
        if self._exit_code(_GRACE_SECONDS) is None:
            self.process.kill()
        self.channel.close()
        return int(self._exit_code(None))


def _add_workers(workers: list[_Worker], count: int, work: Callable[[Any], Any]) -> None:
    """Until there are so many. They start side by side."""
    first = len(workers)
    try:
        with _deaf_to_ctrl_c():
            workers.extend(_Worker(work) for _ in range(count - first))
    except OSError as error:
        raise NoWorkers from error
    for worker in workers[first:]:
        worker.brief(work)
    for worker in workers[first:]:
        worker.await_start()


def as_finished(
    work: Callable[[Any], Any], waiting: deque[Any], n_workers: int
) -> Generator[Any, None, None]:
    """Gives each unit's result or a `Death`, in no fixed order. The caller may add units meanwhile.

    A new worker takes a dead one's place. None is left once the generator is closed.
    """
    from multiprocessing.connection import wait

    workers: list[_Worker] = []
    try:
        while waiting or any(worker.held for worker in workers):
            _add_workers(workers, n_workers if waiting else 0, work)
            for worker in workers:
                worker.take_from(waiting, n_workers)
            ready = wait([worker.channel for worker in workers if worker.held])
            for worker in [each for each in workers if each.channel in ready]:
                if isinstance(result := worker.result(), Death):
                    workers.remove(worker)
                    waiting.extendleft(worker.held)
                else:
                    worker.take_from(waiting, n_workers)
                yield result
    finally:
        for worker in workers:
            worker.process.terminate()
        for worker in workers:
            worker.wait_or_kill()
