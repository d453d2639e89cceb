"""The few FIF tags that eegsieve reads or writes itself. MNE knows the rest."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import IO

import numpy as np

VERSION = 2
VOLTS = 107  # as a channel's unit
HEAD = struct.Struct(">4i")  # of a tag: its kind, type, size, and where the next one is
WRITER_MARK = "eegsieve format "  # in the description; the version and the recipe follow


class Type(IntEnum):
    VOID = 0
    SHORT = 2
    INT = 3
    FLOAT = 4
    DOUBLE = 5
    JULIAN = 6
    STRING = 10
    PACKED_SHORT = 16
    CHANNEL = 30
    ID = 31
    POINT = 33


class Block(IntEnum):
    MEASUREMENT = 100
    INFO = 101
    RAW_DATA = 102
    SUBJECT = 106
    DIGITISATION = 107
    CHANNEL = 113
    CONTINUOUS_DATA = 112
    REFERENCE = 118
    SHIELDED_DATA = 119  # recorded with internal active shielding
    BAD_CHANNELS = 359
    ANNOTATIONS = 3810


class Tag(IntEnum):
    FILE_ID = 100
    DIRECTORY = 101
    BLOCK_ID = 103
    BLOCK_START = 104
    BLOCK_END = 105
    FREE_LIST = 106
    NOTHING = 108
    PARENT_BLOCK_ID = 110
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
    LOWPASS = 219
    HIGHPASS = 223
    LINE_FREQ = 235
    CHANNEL_NAME = 258
    SAMPLES = 300
    SKIP = 301
    NAME_LIST = 3507
    CUSTOM_REFERENCE = 3567
    ONSETS = 3568
    ENDS = 3569
    ANNOTATION_CHANNELS = 3801


class TagWriter:
    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def tag(self, tag: int, kind: Type, content: bytes, following: int = 0) -> None:
        self.stream.write(HEAD.pack(tag, kind, len(content), following))
        self.stream.write(content)

    def integer(self, tag: int, value: int) -> None:
        self.tag(tag, Type.INT, struct.pack(">i", value))

    def single(self, tag: int, value: float) -> None:
        self.tag(tag, Type.FLOAT, struct.pack(">f", value))

    def doubles(self, tag: int, values: Sequence[float]) -> None:
        self.tag(tag, Type.DOUBLE, np.array(values, dtype=">f8").tobytes())

    def text(self, tag: int, text: str) -> None:
        # FIF is Latin-1. MNE restores other characters from six-digit references.
        if not text.isascii() and max(text) > "\xff":
            text = "".join(f"&#{ord(c):06d};" if ord(c) > 255 or c == "&" else c for c in text)
        self.tag(tag, Type.STRING, text.encode("latin-1"))

    def names(self, tag: int, names: Sequence[str]) -> None:
        self.text(tag, ":".join(name.replace(":", "{COLON}") or " " for name in names))

    @contextmanager
    def block(self, block: Block) -> Iterator[None]:
        self.integer(Tag.BLOCK_START, block)
        yield
        self.integer(Tag.BLOCK_END, block)
