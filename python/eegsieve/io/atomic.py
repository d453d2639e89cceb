"""Files that appear whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

PARTIAL_ENDING = ".eegsieve-partial"
_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}


def hand_to_disk(stream: IO[Any]) -> None:
    """Lets the disk work on what was written while we go on, and frees what it has taken.

    The next output then reuses that memory, which is much quicker than getting fresh pages.
    """
    stream.flush()
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # it is only a hint
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class PendingFiles:
    """Written under hidden names. One thread can write them, and another wait for the disk."""

    def __init__(self) -> None:
        self._files: list[tuple[IO[Any], Path]] = []

    def open(self, path: Path, text: bool = False) -> IO[Any]:
        partial = path.with_name(f".{os.urandom(16).hex()}{PARTIAL_ENDING}")
        stream = partial.open("x", **_TEXT) if text else partial.open("xb")
        self._files.append((stream, path))
        return stream

    def start_syncing(self) -> None:
        for stream, _ in self._files:
            hand_to_disk(stream)

    def hand_over(self) -> list[tuple[str, Path]]:
        """Closes them and gives their hidden and final names, for another process to commit."""
        for stream, _ in self._files:
            stream.close()
        names = [(stream.name, path) for stream, path in self._files]
        self._files = []
        return names

    @classmethod
    def taken_over(cls, names: list[tuple[str, Path]]) -> Self:
        pending = cls()
        pending._files = [(Path(partial).open("rb"), path) for partial, path in names]  # noqa: SIM115
        return pending

    def commit(self, replaced: Iterable[Path] = ()) -> None:
        """Once all are on disk the `replaced` go, and they get their names, the first one last."""
        for stream, _ in self._files:
            stream.flush()
            os.fsync(stream.fileno())
            hand_to_disk(stream)
            stream.close()
        for path in replaced:
            path.unlink(missing_ok=True)
        while self._files:
            stream, path = self._files[-1]
            os.replace(stream.name, path)
            self._files.pop()

    def discard(self) -> None:
        while self._files:
            stream, _ = self._files.pop()
            with suppress(OSError):  # what made the write fail will fail the flush too
                stream.close()
            Path(stream.name).unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()


@contextmanager
def whole_file(path: Path, text: bool = False) -> Iterator[IO[Any]]:
    """A stream that becomes `path` once it is complete and on disk."""
    with PendingFiles() as pending:
        yield pending.open(path, text)
        pending.commit()
