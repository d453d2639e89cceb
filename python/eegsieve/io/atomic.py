"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

PARTIAL_ENDING = ".eegsieve-partial"


@contextmanager
def whole_file(path: Path, text: bool = False) -> Iterator[IO[Any]]:
    """A stream that becomes `path` once it is complete and on disk."""
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_ENDING}")
    options: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    try:
        with open(partial, "x", **options) if text else open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
