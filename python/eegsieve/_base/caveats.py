"""Caveats are warnings, unless a caller that has a place for notes collects them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("caveats", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Within this scope caveats go to a list, each once, and raise no warning."""
    texts: list[str] = []
    token = _collected.set(texts)
    try:
        yield texts
    finally:
        _collected.reset(token)


def say(text: str, category: type[Warning] = UserWarning, stacklevel: int = 3) -> None:
    """`stacklevel` counts from the caller, as in `warnings.warn`."""
    if (texts := _collected.get()) is None:
        warnings.warn(text, category, stacklevel=stacklevel + 1)
    elif text not in texts:
        texts.append(text)
