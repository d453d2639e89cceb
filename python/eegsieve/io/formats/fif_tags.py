"""The few FIF tags that eegsieve reads or writes itself. MNE knows the rest."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum
from typing import IO, Any, NamedTuple

import numpy as np

VERSION = 2
VOLTS = 107  # as a channel's unit
HEAD = struct.Struct(">4i")  # of a tag: its kind, type, size, and where the next one is
WALK_BUFFER = 2048  # bytes. It holds many tags of a description, and few of the samples passed over
WRITER_MARK = "eegsieve format "  # in the description; the version and the recipe follow
CHANNEL = struct.Struct(">3i2fi12f2i16s")
NO_DATE = 0, 2**31 - 1  # in seconds and microseconds
JULIAN_DAY_OF_ORDINAL_0 = 1_721_425
# FIF's channel kind and coil for the types that need nothing else.
PLAIN_TYPES = {
    "eeg": (2, 1),
    "seeg": (802, 1),
    "dbs": (803, 1),
    "ecog": (902, 1),
    "stim": (3, 0),
    "eog": (202, 0),
    "emg": (302, 0),
    "ecg": (402, 0),
    "misc": (502, 0),
}
SUBJECT_TAGS = {"id": 400, "first_name": 401, "middle_name": 402, "last_name": 403}
SUBJECT_TAGS |= {"birthday": 404, "sex": 405, "hand": 406, "weight": 407, "height": 408}
SUBJECT_TAGS |= {"his_id": 410}
_MATRIX = 1 << 30  # in a tag's type
_REFERENCE = re.compile(r"&#[0-9a-fA-F]{6};")  # to a character beyond Latin-1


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


SAMPLE_FORMATS = {
    Type.SHORT: ">i2",
    Type.PACKED_SHORT: ">i2",
    Type.INT: ">i4",
    Type.FLOAT: ">f4",
    Type.DOUBLE: ">f8",
}


class Block(IntEnum):
    MEASUREMENT = 100
    INFO = 101
    RAW_DATA = 102
    PROCESSED_DATA = 103
    EVOKED = 104
    ASPECT = 105
    SUBJECT = 106
    DIGITISATION = 107
    CHANNEL = 113
    CONTINUOUS_DATA = 112
    REFERENCE = 118
    SHIELDED_DATA = 119  # recorded with internal active shielding
    BAD_CHANNELS = 359
    EVENTS = 361
    EPOCHS = 373
    ANNOTATIONS = 3810
    METADATA = 3811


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
    N_AVERAGED = 207
    FIRST_SAMPLE = 208
    LAST_SAMPLE = 209
    ASPECT_KIND = 210
    POINT = 213
    LOWPASS = 219
    HIGHPASS = 223
    LINE_FREQ = 235
    CHANNEL_NAME = 258
    SAMPLES = 300
    SKIP = 301
    EPOCH = 302
    NAME_LIST = 3507
    EVENT_LIST = 3561
    CUSTOM_REFERENCE = 3567
    ONSETS = BASELINE_START = 3568
    ENDS = BASELINE_END = 3569
    SELECTION = 3800
    ANNOTATION_CHANNELS = DROP_LOG = 3801
    RAW_SFREQ = 3803


class Found(NamedTuple):
    tag: int
    type: int
    start: int  # of its content
    n_bytes: int
    first_number: int  # its first four bytes


def walk(stream: IO[bytes]) -> Iterator[Found]:
    """The whole tags, in order."""
    size, place = stream.seek(0, 2), 0
    while place + HEAD.size <= size:
        stream.seek(place)
        content = stream.read(HEAD.size + 4)
        tag, kind, n_bytes, following = HEAD.unpack_from(content)
        end = place + HEAD.size + n_bytes
        if n_bytes < 0 or end > size:
            return
        yield Found(tag, kind, place + HEAD.size, n_bytes, int.from_bytes(content[HEAD.size :]))
        if following < 0 or 0 < following <= place:
            return
        place = following or end


def _unescaped(text: str) -> str:
    import html

    return html.unescape(text)


@dataclass
class Node:
    """A block. Of its buffers of samples it has only the type and the size."""

    kind: int
    tags: list[tuple[int, int, bytes]] = field(default_factory=list)  # tag, type and content
    children: list["Node"] = field(default_factory=list)
    buffers: list[tuple[int, int]] = field(default_factory=list)

    def child(self, kind: Block) -> "Node | None":
        """The last of that kind."""
        return next((each for each in reversed(self.children) if each.kind == kind), None)

    def _last(self, wanted: int) -> tuple[int, bytes]:
        found = (entry[1:] for entry in reversed(self.tags) if entry[0] == wanted)
        return next(found, (Type.VOID, b""))

    def numbers(self, tag: int) -> np.ndarray:
        kind, content = self._last(tag)
        return np.frombuffer(content, SAMPLE_FORMATS.get(Type(kind), "void"))

    def value(self, tag: int, default: Any = None) -> Any:
        """Text, a date, an ID's bytes, or one or several numbers."""
        kind, content = self._last(tag)
        if not content or kind == Type.ID:
            return content or default
        if kind == Type.STRING:
            text = content.decode("latin-1")
            return _unescaped(text) if _REFERENCE.search(text) else text
        if kind == Type.JULIAN:
            return date.fromordinal(int.from_bytes(content) - JULIAN_DAY_OF_ORDINAL_0)
        numbers = self.numbers(tag)
        return numbers.item() if len(numbers) == 1 else numbers


def read_tree(stream: IO[bytes]) -> Node:
    """A ValueError means that its blocks do not nest."""
    opened = [Node(0)]
    for tag, kind, start, n_bytes, number in walk(stream):
        if tag == Tag.BLOCK_START:
            opened[-1].children.append(Node(number))
            opened.append(opened[-1].children[-1])
        elif tag == Tag.BLOCK_END and opened[1:]:
            opened.pop()
        elif tag == Tag.SAMPLES:
            opened[-1].buffers.append((kind, n_bytes))
        else:
            stream.seek(start)
            opened[-1].tags.append((tag, kind, stream.read(n_bytes)))
    [root] = opened
    return root


def split_names(text: str | None) -> list[str]:
    return [name.replace("{COLON}", ":") for name in text.split(":")] if text else []


class TagWriter:
    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def tag(self, tag: int, kind: int, content: bytes, following: int = 0) -> None:
        self.stream.write(HEAD.pack(tag, kind, len(content), following))
        self.stream.write(content)

    def integer(self, tag: int, value: int) -> None:
        self.tag(tag, Type.INT, struct.pack(">i", value))

    def integers(self, tag: int, values: Any) -> None:
        self.tag(tag, Type.INT, np.array(values, dtype=">i4").tobytes())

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
    def matrix(self, tag: int, kind: Type, shape: Sequence[int]) -> Iterator[None]:
        """Within it, the values are written to the stream."""
        sizes = np.array([*reversed(shape), len(shape)], dtype=">i4").tobytes()
        n_bytes = math.prod(shape) * np.dtype(SAMPLE_FORMATS[kind]).itemsize
        self.stream.write(HEAD.pack(tag, kind | _MATRIX, n_bytes + len(sizes), 0))
        yield
        self.stream.write(sizes)

    @contextmanager
    def block(self, block: int) -> Iterator[None]:
        self.integer(Tag.BLOCK_START, block)
        yield
        self.integer(Tag.BLOCK_END, block)

    def node(self, node: Node) -> None:
        with self.block(node.kind):
            for entry in node.tags:
                self.tag(*entry)
            for child in node.children:
                self.node(child)

    @contextmanager
    def measurement(self, identity: bytes) -> Iterator[None]:
        """A whole file."""
        self.tag(Tag.FILE_ID, Type.ID, identity)
        self.integer(Tag.DIRECTORY, -1)
        self.integer(Tag.FREE_LIST, -1)
        with self.block(Block.MEASUREMENT):
            self.tag(Tag.BLOCK_ID, Type.ID, identity)
            yield
        self.tag(Tag.NOTHING, Type.VOID, b"", following=-1)
