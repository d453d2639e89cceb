"""Lets only one run at a time write to an output folder."""

import errno
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO

from eegsieve.batch.output.done_log import WORK_FOLDER

# Lustre mounted without flock gives the first, NFS without its lock service the second.
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _take_system_lock(stream: IO[bytes]) -> None:
    """The system gives it back when the process ends, however that happens."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(stream.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)


def _has_ended(owner: str) -> bool:
    """Only a process of this host can be known to have ended."""
    host, _, process = owner.partition(" process ")
    if host != platform.node() or not process.isdigit() or sys.platform == "win32":
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def _marked(marker: Path, folder: Path) -> Iterator[None]:
    """A lock that is only a file, which outlives a run that is killed."""
    owner = ""
    with suppress(FileNotFoundError):
        owner = marker.read_text(errors="replace")
        if _has_ended(owner):
            marker.unlink()
    try:
        with marker.open("x") as stream:
            stream.write(f"{platform.node()} process {os.getpid()}")
    except FileExistsError:
        raise ValueError(
            f"Another run ({owner or 'unknown'}) is writing to {folder}, or was killed there. "
            f"This file system has no locks that could tell. If that run has ended, delete "
            f"{marker} and run again."
        ) from None
    try:
        yield
    finally:
        marker.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be, and holds it."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"The output {folder} is a file. Name a folder.")
    path = folder / WORK_FOLDER / "lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as stream:
        has_locks = True
        try:
            _take_system_lock(stream)
        except (BlockingIOError, PermissionError):
            raise ValueError(
                f"Another run is writing to {folder}. Wait, or choose another."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS_HERE:
                raise ValueError(
                    f"Cannot lock {path}: {error.strerror}. Choose a folder on another file system."
                ) from error
            has_locks = False
        with nullcontext() if has_locks else _marked(path.with_name("lock.owner"), folder):
            yield
