"""FIF. MNE reads it; writing is ours, because MNE's takes longer than cleaning a short file."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from pathlib import Path
from typing import IO

import numpy as np

from eegsieve.io.atomic import whole_file
from eegsieve.io.source import Hints, Source
from eegsieve.io.storage import release
from eegsieve.io.through_mne import add_trigger_events, from_epochs, from_raw, with_ending
from eegsieve.recording.core import (
    VOLTAGE_KINDS,
    Recording,
    all_channels,
    annotations_of,
    mne_kinds,
)

PART_BYTES = 2_000_000_000  # FIF offsets are 32-bit, so longer recordings continue in parts
_WRITER = "eegsieve format 1\n"
_CHANNEL_KINDS = {"eeg": 2, "stim": 3, "eog": 202, "emg": 302, "ecg": 402, "misc": 502}
_ID = struct.pack(">5i", 0x10004, 0, 0, 0, 2**31 - 1)  # the format's version, and no date


class _Type(IntEnum):
    VOID = 0
    INT = 3
    FLOAT = 4
    DOUBLE = 5
    STRING = 10
    CHANNEL = 30
    ID = 31
    POINT = 33


class _Block(IntEnum):
    MEASUREMENT = 100
    INFO = 101
    RAW_DATA = 102
    DIGITISATION = 107
    CHANNEL = 113
    REFERENCE = 118
    BAD_CHANNELS = 359
    ANNOTATIONS = 3810


class _Tag(IntEnum):
    FILE_ID = 100
    DIRECTORY = 101
    BLOCK_ID = 103
    BLOCK_START = 104
    BLOCK_END = 105
    FREE_LIST = 106
    NOTHING = 108
    ROLE = 115
    FILE_NAME = 118
    N_CHANNELS = 200
    SFREQ = 201
    DATA_TYPE = 202
    CHANNEL = 203
    DATE = 204
    COMMENT = 206
    FIRST_SAMPLE = 208
    POINT = 213
    CHANNEL_NAME = 258
    SAMPLES = 300
    NAME_LIST = 3507
    ONSETS = 3568
    ENDS = 3569


def read(path: Path, hints: Hints) -> Source:
    import mne

    with with_ending(path, ".fif", ".fif.gz") as named:
        try:
            raw = mne.io.read_raw_fif(named, verbose="error", on_split_missing="raise")
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return from_epochs(mne.read_epochs(named, verbose="error"))
        description = raw.info["description"] or ""
        is_ours = description.startswith(_WRITER)
        source = from_raw(raw, mne_kinds(raw, trust_types=is_ours))
        last_part = Path(raw.filenames[-1])
        if last_part.suffix != ".gz" and not _is_closed(last_part):
            source.notes.append("The file does not end as FIF does, so it may be cut off.")
    source.sfreq = float(str(np.float32(raw.info["sfreq"])))  # 173.61, not 173.61000061
    if is_ours:
        source.details["recipe"] = description.removeprefix(_WRITER) or None
    else:
        add_trigger_events(source)
    return source


def later_parts(path: Path) -> list[Path]:
    """The files in which a recording continues. Each part names the next at its end."""
    parts, marker = [path], struct.pack(">2i", _Tag.FILE_NAME, _Type.STRING)
    while parts[-1].is_file():
        with parts[-1].open("rb") as stream:
            stream.seek(max(0, stream.seek(0, 2) - 600))
            _, found, rest = stream.read().rpartition(marker)
        name = rest[8 : 8 + int.from_bytes(rest[:4])].decode("latin-1")
        if (
            not found
            or not name.endswith(".fif")
            or (part := path.parent / Path(name).name) in parts
        ):
            break
        parts.append(part)
    return parts[1:]


def _is_closed(path: Path) -> bool:
    """Whether the file ends in a closing tag, or points to a directory, which is written last."""
    with path.open("rb") as stream:
        directory = struct.unpack(">i", stream.read(56)[52:])[0]
        stream.seek(-4, 2)
        return stream.read() == b"\xff" * 4 or 0 < directory < stream.tell()


class _TagWriter:
    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def tag(self, tag: _Tag, kind: _Type, content: bytes, following: int = 0) -> None:
        self.stream.write(struct.pack(">4i", tag, kind, len(content), following))
        self.stream.write(content)

    def integer(self, tag: _Tag, value: int) -> None:
        self.tag(tag, _Type.INT, struct.pack(">i", value))

    def doubles(self, tag: _Tag, values: Sequence[float]) -> None:
        self.tag(tag, _Type.DOUBLE, np.array(values, dtype=">f8").tobytes())

    def text(self, tag: _Tag, text: str) -> None:
        # FIF is Latin-1. MNE restores other characters from six-digit references.
        if any(ord(letter) > 255 for letter in text):
            text = "".join(f"&#{ord(c):06d};" if ord(c) > 255 or c == "&" else c for c in text)
        self.tag(tag, _Type.STRING, text.encode("latin-1"))

    def names(self, tag: _Tag, names: Sequence[str]) -> None:
        self.text(tag, ":".join(name.replace(":", "{COLON}") or " " for name in names))

    @contextmanager
    def block(self, block: _Block) -> Iterator[None]:
        self.integer(_Tag.BLOCK_START, block)
        yield
        self.integer(_Tag.BLOCK_END, block)


def _write_channels(out: _TagWriter, recording: Recording) -> None:
    channels = all_channels(recording)
    all_fit = all(name.isascii() and len(name) < 16 for name, _, _ in channels)
    for number, (name, kind, _) in enumerate(channels, start=1):
        place = [*recording.positions.get(name, [np.nan] * 3), *[0.0] * 9]
        unit = 107 if kind in VOLTAGE_KINDS else -1  # volts, or none
        short = (name if all_fit else f"#{number}").encode()
        fields = (number, number, _CHANNEL_KINDS[kind], 1, 1, kind == "eeg", *place, unit, 0, short)
        out.tag(_Tag.CHANNEL, _Type.CHANNEL, struct.pack(">3i2fi12f2i16s", *fields))
    for name, _, _ in () if all_fit else channels:
        with out.block(_Block.CHANNEL):
            out.text(_Tag.CHANNEL_NAME, name)


def _write_info(out: _TagWriter, recording: Recording) -> None:
    with out.block(_Block.INFO):
        out.integer(_Tag.N_CHANNELS, len(recording.data) + len(recording.other))
        out.tag(_Tag.SFREQ, _Type.FLOAT, struct.pack(">f", recording.sfreq))
        out.integer(_Tag.DATA_TYPE, _Type.FLOAT)
        out.text(_Tag.COMMENT, _WRITER + (recording.recipe or ""))
        if (start := recording.start) and abs(start.timestamp()) < 2**31:
            stamp = struct.pack(">2i", int(start.timestamp() // 1), start.microsecond)
            out.tag(_Tag.DATE, _Type.INT, stamp)
        _write_channels(out, recording)
        if recording.bads:
            with out.block(_Block.BAD_CHANNELS):
                out.names(_Tag.NAME_LIST, recording.bads)
        if recording.positions:
            with out.block(_Block.DIGITISATION):
                for number, place in enumerate(recording.positions.values(), start=1):
                    out.tag(_Tag.POINT, _Type.POINT, struct.pack(">2i3f", 3, number, *place))
    if marks := annotations_of(recording):
        with out.block(_Block.ANNOTATIONS):
            out.doubles(_Tag.ONSETS, [mark.onset for mark in marks])
            out.doubles(_Tag.ENDS, [mark.onset + mark.duration for mark in marks])
            out.names(_Tag.COMMENT, [mark.label for mark in marks])


def _write_part(out: _TagWriter, recording: Recording, span: range, following: Path | None) -> None:
    out.tag(_Tag.FILE_ID, _Type.ID, _ID)
    out.integer(_Tag.DIRECTORY, -1)
    out.integer(_Tag.FREE_LIST, -1)
    channels = all_channels(recording)
    step = max(1, 2**17 // len(channels))
    with out.block(_Block.MEASUREMENT):
        out.tag(_Tag.BLOCK_ID, _Type.ID, _ID)
        _write_info(out, recording)
        with out.block(_Block.RAW_DATA):
            out.integer(_Tag.FIRST_SAMPLE, span.start)
            for begin in span[::step]:
                times = slice(begin, min(begin + step, span.stop))
                block = np.empty((len(channels), times.stop - begin), dtype=np.float32)
                for target, (_, kind, row) in zip(block, channels, strict=True):
                    np.multiply(row[times], 1e-6 if kind in VOLTAGE_KINDS else 1, out=target)
                out.tag(_Tag.SAMPLES, _Type.FLOAT, block.T.astype(">f4", order="C").tobytes())
                release(recording.data)
        if following:
            with out.block(_Block.REFERENCE):
                out.integer(_Tag.ROLE, 2)  # the next file
                out.text(_Tag.FILE_NAME, following.name)
    out.tag(_Tag.NOTHING, _Type.VOID, b"", following=-1)


def write(recording: Recording, path: Path) -> list[str]:
    per_part = PART_BYTES // (4 * (len(recording.data) + len(recording.other)))
    starts = range(0, recording.n_times, per_part)
    paths = [path, *(path.with_stem(f"{path.stem}-{part}") for part in range(1, len(starts)))]
    with ExitStack() as stack:  # the first part appears last
        for start, part, following in zip(starts, paths, [*paths[1:], None], strict=True):
            span = range(start, min(start + per_part, recording.n_times))
            _write_part(
                _TagWriter(stack.enter_context(whole_file(part))), recording, span, following
            )
    return [f"The output continues in {part.name}; keep the parts together." for part in paths[1:]]
