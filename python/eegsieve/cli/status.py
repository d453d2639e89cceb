"""The line that tells how a live stream is doing."""

import shutil
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TextIO

from eegsieve._base.text import listed
from eegsieve.cli.console import complain, printable, say

if TYPE_CHECKING:
    from eegsieve.live.cleaning import Status

_LOOK_SECONDS = 0.25
_NOTABLE_BACKLOG = 1.0  # seconds
_LOG_SECONDS = 10.0  # between lines that nobody watches, unless the state changes


def _counts(tally: Mapping[str, int], are_removed: bool) -> str:
    """By kind, whatever the channel."""
    counts: Counter[str] = Counter()
    for label, count in tally.items():
        if label.startswith("removed/") == are_removed:
            counts[label.removeprefix("removed/").removeprefix("remaining/").split("/")[0]] += count
    return ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items()))


def text_of(status: "Status") -> str:
    minutes, seconds = divmod(int(status.seconds), 60)
    parts = [f"{minutes}:{seconds:02}"]
    if status.is_waiting:
        parts.append("waiting for the source")
    if status.unread > _NOTABLE_BACKLOG:
        parts.append(f"{status.unread:.0f} s behind")
    if status.to_calibrate is not None:
        return " | ".join([*parts, f"calibrating for {status.to_calibrate:.0f} s more"])
    parts.append(f"delay {status.delay:.3g} s")
    parts.append(f"bad channels: {listed(status.bads) or 'none'}")
    parts.append(f"removed: {_counts(status.tally, True) or 'nothing'}")
    if remaining := _counts(status.tally, False):
        parts.append(f"remaining: {remaining}")
    return " | ".join(parts)


class StatusLine:
    """A terminal has it redrawn in place, and a log gets it now and then."""

    def __init__(self, stream: TextIO, is_quiet: bool) -> None:
        self._stream, self._is_quiet, self._is_terminal = stream, is_quiet, stream.isatty()
        self._looked_at = self._logged_at = -_LOG_SECONDS
        self._width = 0
        self._state: object = None

    def _draw(self, text: str) -> None:
        text = printable(text, self._stream)[: shutil.get_terminal_size().columns - 1]
        print(f"\r{text:{self._width}}", end="" if text else "\r", file=self._stream, flush=True)
        self._width = len(text)

    def clear(self) -> None:
        if self._width:
            self._draw("")

    def tell(self, text: str) -> None:
        if not self._is_quiet:
            self.clear()
            say(text, self._stream)
            self._stream.flush()

    def warn(self, text: str) -> None:
        self.clear()
        complain(text)

    def update(self, get_status: Callable[[], "Status"]) -> None:
        now = time.monotonic()
        if self._is_quiet or now - self._looked_at < _LOOK_SECONDS:
            return
        self._looked_at, status = now, get_status()
        state = status.is_waiting, status.to_calibrate is None, status.bads
        if self._is_terminal:
            self._draw(text_of(status))
        elif state != self._state or now - self._logged_at >= _LOG_SECONDS:
            self._logged_at, self._state = now, state
            self.tell(text_of(status))

    def finish(self, status: "Status") -> None:
        self.tell(text_of(status._replace(is_waiting=False)))
