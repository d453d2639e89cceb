"""Saves a stream as it runs. An XDF file is a row of chunks, so one that is cut off still opens."""

import os
import struct
import time
from pathlib import Path

import numpy as np

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 1, 2, 3, 4, 6  # XDF's tags
_SIGNAL, _MARKERS = 1, 2  # the streams' ids
_STAMP_BYTES = 8
_DTYPES = {"float32": "<f4", "double64": "<f8"}
_WRITE_SECONDS = 0.5


def _count(value: int) -> bytes:
    return struct.pack("<BQ", 8, value)


def _chunk(tag: int, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream))
    return _count(len(head) + len(content)) + head + content


class Recorder:
    """`headers` has the XML of the signal, and perhaps of its markers.

    If the disk fails, it stops and keeps the `error`, since the stream itself must go on.
    """

    def __init__(self, path: Path, headers: list[str], value_format: str) -> None:
        self.path, self._file = path, path.open("xb")
        self.error: OSError | None = None
        self._dtype = _DTYPES[value_format]
        self._streams = (_SIGNAL, _MARKERS)[: len(headers)]
        self._counts, self._written_at = dict.fromkeys(self._streams, 0), time.monotonic()
        version = b'<?xml version="1.0"?><info><version>1.0</version></info>'
        self._pending = [b"XDF:", _chunk(_FILE_HEADER, version)]
        for stream, xml in zip(self._streams, headers, strict=True):
            self._pending.append(_chunk(_STREAM_HEADER, xml.encode(), stream))
        self._write()

    def _add(self, stream: int, count: int, content: bytes, first_stamp: float) -> None:
        if not self._counts[stream]:  # the stamps are of this computer's clock already
            self._pending.append(_chunk(_CLOCK_OFFSET, struct.pack("<dd", first_stamp, 0), stream))
        self._counts[stream] += count
        self._pending.append(_chunk(_SAMPLES, _count(count) + content, stream))

    def add_samples(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        layout = [("size", "u1"), ("stamp", "<f8"), ("values", self._dtype, (len(samples),))]
        frames = np.empty(len(stamps), layout)
        frames["size"], frames["stamp"], frames["values"] = _STAMP_BYTES, stamps, samples.T
        if len(frames):
            self._add(_SIGNAL, len(frames), frames.tobytes(), stamps[0])

    def add_marker(self, label: str, stamp: float) -> None:
        text = label.encode()
        self._add(
            _MARKERS, 1, struct.pack("<Bd", _STAMP_BYTES, stamp) + _count(len(text)) + text, stamp
        )

    def _write(self) -> None:
        content, self._pending, self._written_at = b"".join(self._pending), [], time.monotonic()
        try:
            if not self.error:
                self._file.write(content)
                self._file.flush()
        except OSError as error:
            self.error = error

    def keep_up(self) -> None:
        """Hands what has gathered to the system, where the end of this process cannot lose it."""
        if time.monotonic() - self._written_at >= _WRITE_SECONDS:
            self._write()

    def close(self) -> None:
        for stream, count in self._counts.items():
            footer = f'<?xml version="1.0"?><info><sample_count>{count}</sample_count></info>'
            self._pending.append(_chunk(_FOOTER, footer.encode(), stream))
        self._write()
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:
            self.error = self.error or error
