"""Files whose content is elsewhere, as DataLad, git-annex and Git LFS leave them."""

import os
from pathlib import Path

# An unlocked file of git-annex, and any file of Git LFS, holds the address of its content.
_POINTERS = (b"/annex/objects/", b"version https://git-lfs.")
_LONGEST_POINTER = 1024  # bytes


def is_named(path: Path) -> bool:
    """Whether there is a file of this name, with or without its content."""
    return os.path.lexists(path) and not os.path.isdir(path)


def is_unfetched(path: Path) -> bool:
    """Whether it is a link that leads nowhere, or a pointer in place of its content."""
    try:
        if path.stat().st_size > _LONGEST_POINTER:
            return False
        return path.read_bytes().startswith(_POINTERS)
    except FileNotFoundError:
        return path.is_symlink()
    except OSError:  # a folder, or a fault that reading will report
        return False


def require_fetched(path: Path, subject: str = "Its content") -> None:
    if is_unfetched(path):
        state = "a pointer" if path.exists() else "a link that leads nowhere"
        raise ValueError(
            f"{subject} is not fetched: {path.name} is {state}. "
            "Get it with `datalad get`, `git annex get` or `git lfs pull`."
        )
