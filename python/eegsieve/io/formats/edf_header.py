"""Parses an EDF or BDF header, and checks it against its file."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from pathlib import Path

from eegsieve._base.text import decode
from eegsieve.io.source import check_size, nearest_usual_rate, shortest_within

SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}
ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_DURATION = r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_MANY_DECIMALS = 4  # of a duration, which was then probably cut short
_MOST_ROUNDING = 3e-3  # of the rate
_MICRO_IN_SHIFT_JIS = b"\x83\xca"


@dataclass
class EdfHeader:
    is_bdf: bool
    is_discontinuous: bool
    patient: str
    recording: str
    date: str
    time: str
    length: int
    n_records: int
    duration: str  # of a record, as written
    fields: dict[str, list[str]]
    counts: list[int]  # samples per record
    notes: list[str]

    @cached_property
    def signals(self) -> list[int]:
        labels = enumerate(self.fields["label"])
        return [i for i, label in labels if label not in ANNOTATION_LABELS]

    @property
    def sample_bytes(self) -> int:
        return 3 if self.is_bdf else 2

    @property
    def record_bytes(self) -> int:
        return sum(self.counts) * self.sample_bytes

    def offsets(self) -> list[int]:
        """Where each signal's part of the first record begins."""
        sizes = (count * self.sample_bytes for count in self.counts[:-1])
        return list(accumulate(sizes, initial=self.length))

    @cached_property
    def calibrations(self) -> list[tuple[float, ...]]:
        """Of each signal: the physical minimum and maximum, then the digital ones."""
        signals = set(self.signals)
        columns = [
            [
                _number(text, name, self.fields["label"][signal]) if signal in signals else 0
                for signal, text in enumerate(self.fields[name])
            ]
            for name in _RANGES
        ]
        return list(zip(*columns, strict=True))

    def rate(self, count: int) -> float:
        """A duration that fills its field was rounded, so the rate may be rounder than it says."""
        rate, (_, point, decimals) = count / float(self.duration), self.duration.partition(".")
        if len(decimals) >= _MANY_DECIMALS and rate % 1:
            usual = nearest_usual_rate(rate)
            fits = abs(count / usual - float(self.duration)) < 10.0 ** -len(decimals)
            if fits and abs(usual / rate - 1) < _MOST_ROUNDING:
                return usual
        rounding = 0.5 * 10.0 ** -len(decimals) if point and len(self.duration) == 8 else 0
        return shortest_within(rate, rate * (rounding / float(self.duration) + 1e-12))


def field_text(field: bytes) -> str:
    """The standard asks for ASCII padded with spaces. Real files also have NULs and micro signs."""
    content = field.lstrip(b"\0").partition(b"\0")[0].strip()
    if content.isascii():
        return content.decode()
    if content.startswith(_MICRO_IN_SHIFT_JIS):
        return "u" + field_text(content.removeprefix(_MICRO_IN_SHIFT_JIS))
    return decode(content)[0].strip()


def _column(content: bytes, width: int) -> list[str]:
    starts = range(0, len(content), width)
    if content.isascii() and b"\0" not in content:
        text = content.decode()
        return [text[start : start + width].strip() for start in starts]
    return [field_text(content[start : start + width]) for start in starts]


@lru_cache(maxsize=4096)  # the files of a cohort repeat most of their header
def _number(text: str, what: str, label: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise ValueError(f"Its header gives the {what} of {label} as {text!r}, so it is damaged.")


@lru_cache(maxsize=256)
def _integer(text: str, what: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]+", text):
        raise ValueError(f"Its header gives the {what} as {text!r}, so it is damaged.")
    return int(text)


def _was_sent_as_text(path: Path) -> bool:
    """Binary samples hold many LF bytes; if every one follows a CR, they were converted."""
    with path.open("rb") as stream:
        content = stream.read(2**24)
    return content.count(b"\n") == content.count(b"\r\n") > 3


def _whole_records(
    path: Path, claimed: int, record_bytes: int, length: int
) -> tuple[int, list[str]]:
    available = path.stat().st_size - length
    present, spare = divmod(available, record_bytes)
    if not spare and claimed in (present, -1):
        return present, []
    if _was_sent_as_text(path):
        raise ValueError(
            "It is damaged: its size does not match its header, and every LF byte has become "
            "CRLF, as in a text-mode transfer. Copy the original again in binary mode."
        )
    mismatch = f"The header announces {claimed} records, but the file holds {present}"
    if claimed > 1000 * max(present, 1) or present < 1:
        raise ValueError(f"{mismatch}. It is cut off or damaged.")
    if claimed > 0 and present >= claimed and spare:
        raise ValueError(
            f"It is {available - claimed * record_bytes} bytes longer than its header says, so "
            "its records may be shifted. It is damaged; copy the original again."
        )
    cause = "; it is cut off" if spare or present < claimed else ""
    return present, [f"{mismatch}{cause}. The whole records were read."]


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as stream:
        fixed = stream.read(256)
        n_signals = _integer(field_text(fixed[252:256]), "number of signals")
        check_size(n_signals, 1)
        fields = {
            name: _column(stream.read(width * n_signals), width)
            for name, width in SIGNAL_FIELDS.items()
        }
    length = _integer(field_text(fixed[184:192]), "header length")
    if length != 256 * (n_signals + 1) or length > path.stat().st_size:
        raise ValueError(f"Its header does not hold {n_signals} signals. It is cut off or damaged.")
    counts = [_integer(text, "samples per record") for text in fields["samples per record"]]
    is_bdf, duration = fixed[0] == 255, field_text(fixed[244:252])
    if min(counts) < 0 or not sum(counts):
        raise ValueError(f"Its header gives {min(counts)} samples per record, so it is damaged.")
    claimed = _integer(field_text(fixed[236:244]), "number of records")
    n_records, notes = _whole_records(path, claimed, sum(counts) * (2 + is_bdf), length)
    header = EdfHeader(
        is_bdf=is_bdf,
        is_discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
        patient=field_text(fixed[8:88]),
        recording=field_text(fixed[88:168]),
        date=field_text(fixed[168:176]),
        time=field_text(fixed[176:184]),
        length=length,
        n_records=n_records,
        duration=duration,
        fields=fields,
        counts=counts,
        notes=notes,
    )
    if not header.signals:
        raise ValueError("It holds annotations but no signals.")
    if not re.fullmatch(_DURATION, duration) or not 0 < float(duration) < math.inf:
        raise ValueError(f"Its header gives the record duration as {duration!r}, so it is damaged.")
    check_size(len(header.signals), n_records * max(counts[i] for i in header.signals))
    return header
