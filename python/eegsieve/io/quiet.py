"""Keeps what other libraries say while they read a file away from the terminal."""

import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from eegsieve.recording.exchange import MNE_LOCK

_LOGGERS = ("pyxdf", "curryreader", "antio", "mffpy", "pymatreader")
# Most of what they say is chatter, but a user must hear that data may be missing.
_OF_LOSS = re.compile(r"(?i)truncat|corrupt|inconsistent|omitted|does not match|ignored|error pars")


class _OthersOutput:
    """Standard output without what this thread prints."""

    def __init__(self) -> None:
        self._stream, self._muted = sys.stdout, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._muted else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Listener(logging.Handler):
    def __init__(self, heard: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.heard = heard

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage())


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Afterwards the list holds notes of their warnings that tell of a loss.

    These settings are global, so it takes the lock under which MNE changes its own.
    """
    notes: list[str] = []
    heard: list[str] = []
    output: Any = _OthersOutput
    with MNE_LOCK, warnings.catch_warnings(record=True) as caught, redirect_stdout(output()):
        warnings.simplefilter("always")
        loggers = [logging.getLogger(name) for name in _LOGGERS]
        before = [(logger.handlers, logger.propagate) for logger in loggers]
        for logger in loggers:
            logger.handlers, logger.propagate = [_Listener(heard)], False
        try:
            yield notes
        finally:
            for logger, settings in zip(loggers, before, strict=True):
                logger.handlers, logger.propagate = settings
    said = dict.fromkeys([*heard, *(str(warning.message) for warning in caught)])
    notes += [f"Its reader warns: {text.splitlines()[0]}" for text in said if _OF_LOSS.search(text)]
