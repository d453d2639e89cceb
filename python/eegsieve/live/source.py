"""Finds the stream to clean, reads it, and finds it again after it has vanished."""

import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from eegsieve.live.description import Description, description_in

OURS = "eegsieve-live"  # begins the source id of what we publish
_LOOK_SECONDS = 1.0  # in which the streams on a network answer
_CONNECT_SECONDS, _RECONNECT_SECONDS = 5.0, 1.0
_POLL_SECONDS = 0.1
_SILENT_SECONDS = 2.0  # after which it may have been replaced without a word
_MOST_SAMPLES = 2048  # at once

_Result = TypeVar("_Result")


class Chunk(NamedTuple):
    samples: np.ndarray  # (n_channels, n_times)
    stamps: np.ndarray


def _title(info: Any) -> str:
    rate = f"at {info.nominal_srate():g} Hz" if info.nominal_srate() else "without a rate"
    return (
        f"{info.name()} (type {info.type() or 'none'}, {info.channel_count()} channel(s) {rate}, "
        f"on {info.hostname()})"
    )


def _listing(streams: Sequence[Any]) -> str:
    return "".join(f"\n  {title}" for title in sorted(map(_title, streams)))


def _matches(info: Any, name: str | None, stream_type: str | None) -> bool:
    """Our own results are taken only by their name."""
    is_named = info.name() == name if name else not info.source_id().startswith(OURS)
    wanted = stream_type or ("" if name else "EEG")
    return is_named and wanted.lower() in ("", info.type().lower())


def find(pylsl: ModuleType, name: str | None, stream_type: str | None, wait: float) -> Any:
    """The one stream with that name or type, which has so many seconds to appear."""
    deadline = time.monotonic() + wait
    while True:
        seen = pylsl.resolve_streams(_LOOK_SECONDS)
        found = [info for info in seen if _matches(info, name, stream_type)]
        if found or time.monotonic() >= deadline:
            break
    wanted = f"named {name}" if name else f"of the type {stream_type or 'EEG'}"
    if len(found) > 1:
        remedy = "Stop or rename all but one" if name else "Choose one with --name"
        raise ValueError(f"Several streams are {wanted}. {remedy}:{_listing(found)}")
    if not found:
        others = f"Choose from these with --name:{_listing(seen)}" if seen else "None was seen."
        raise ValueError(
            f"No stream is {wanted}. Start its program, or wait longer (--wait). {others}"
        )
    if not found[0].nominal_srate() or found[0].channel_format() == pylsl.cf_string:
        raise ValueError(
            f"{_title(found[0])} holds no regular samples. Choose another with --name."
        )
    return found[0]


class Source:
    """`notes` has what is odd about its description."""

    def __init__(self, pylsl: ModuleType, info: Any) -> None:
        self._pylsl, self._host = pylsl, info.hostname()
        self._inlet: Any = None
        self._watching: Any = None  # a resolver, while the source is silent
        self._ahead: deque[Chunk | None] = deque()
        self.notes: list[str] = []
        if (description := self._connect(info, _CONNECT_SECONDS, self.notes)) is None:
            raise OSError(f"{_title(info)} does not answer. Check the firewall.")
        self.description = description

    @property
    def is_connected(self) -> bool:
        return self._inlet is not None

    @property
    def is_silent(self) -> bool:
        return not self.is_connected or time.monotonic() - self._heard_at > _SILENT_SECONDS

    @property
    def n_unread(self) -> int:
        return int(self._inlet.samples_available()) if self.is_connected else 0

    def _connect(self, info: Any, timeout: float, notes: list[str]) -> Description | None:
        """Stamps from another computer are brought to this one's clock, as ours must be."""
        pylsl, errors = self._pylsl, self._pylsl.util
        flags = pylsl.proc_none if info.hostname() == socket.gethostname() else pylsl.proc_clocksync
        inlet = pylsl.StreamInlet(info, recover=False, processing_flags=flags)
        try:
            xml = inlet.info(timeout).as_xml()
            inlet.open_stream(timeout)
        except (errors.TimeoutError, errors.LostError):
            return None
        self._inlet, self._uid, self._heard_at = inlet, info.uid(), time.monotonic()
        return description_in(xml, notes)

    def _successor(self) -> Any:
        """One of the same name on another computer would be another person's."""
        own = self.description
        self._watching = self._watching or self._pylsl.ContinuousResolver()
        alike = [
            info
            for info in self._watching.results()
            if (info.name(), info.type(), info.hostname())
            == (own.name, own.stream_type, self._host)
            and (info.uid() != self._uid or not self.is_connected)
        ]
        # Some programs make up a new source id each time.
        return max(
            alike, key=lambda i: (i.source_id() == own.source_id, i.created_at()), default=None
        )

    def _look_again(self) -> bool:
        """Whether it is back."""
        info = self._successor()
        if info is None or (description := self._connect(info, _RECONNECT_SECONDS, [])) is None:
            return False
        own = self.description
        if (description.sfreq, description.channels) != (own.sfreq, own.channels):
            raise ValueError(f"{own.name} is back with other channels or another rate. Start anew.")
        return True

    def read(self) -> Chunk | None:
        """What has come, which may be nothing. None tells of a break in the connection."""
        return self._ahead.popleft() if self._ahead else self._pull()

    def read_during(self, work: Callable[[], _Result]) -> _Result:
        """liblsl drops what it holds if the source vanishes, so that is kept here meanwhile."""
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(work)
            while not result.done():
                self._ahead.append(self._pull())
        return result.result()

    def _pull(self) -> Chunk | None:
        if self.is_silent and self._look_again():
            return None
        if self._inlet is None:
            time.sleep(_POLL_SECONDS)
            return None
        try:
            samples, stamps = self._inlet.pull_chunk(
                _POLL_SECONDS, _MOST_SAMPLES, min_samples=1, as_numpy=True
            )
        except self._pylsl.util.LostError:
            self._inlet = None
            return None
        if len(stamps):
            self._heard_at, self._watching = time.monotonic(), None
        return Chunk(samples.T, stamps)
