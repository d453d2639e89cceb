"""The annotation lists of EDF+ (section 2.2 of its specification), in and out."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eegsieve._base.text import decode
from eegsieve.io.formats.edf_header import EdfHeader
from eegsieve.recording.events import Event, cut_to
from eegsieve.recording.header import EventDetails
from eegsieve.recording.packed import CHUNK_BYTES, SharedFile
from eegsieve.recording.samples import spans_of

TICKS_PER_SECOND = 10**7  # EDFlib counts time in these, and checks each record's stamp exactly
_CHANNEL_MARK = "@@"  # MNE's way to tie an annotation to a channel
_NUMBER = rb"[0-9]+\.?[0-9]*"
_STAMP = re.compile(rb"([+-]%s)[\x14\x15]" % _NUMBER)
_LIST_WITH_TEXT = re.compile(rb"([+-]%s)(?:\x15(%s)?)?\x14+([^\x14\0][^\0]*)" % (_NUMBER, _NUMBER))
_ROOMY_BYTES = 1024  # of annotations in each record, that are no waste to speak of
_SLIGHT_SHARE, _SLIGHT_SECONDS = 0.1, 0.02  # of a record, or in all, that a stamp may be off
_USUALLY, _FEWEST_OFF = 0.2, 2  # a share of the records, and a count
_BEYOND_JITTER = 1.5


class Timeline(NamedTuple):
    marks: list[Event]  # on the time axis with its gaps closed
    details: tuple[EventDetails, ...]
    gaps: list[int]
    delay: float  # of the first sample, after the header's whole second
    n_outside: int  # marks that lay beyond the samples


def _contents(file: SharedFile, header: EdfHeader, signal: int) -> Iterator[bytes]:
    """Of each record, without the padding."""
    width = header.counts[signal] * header.sample_bytes
    starts = header.offsets()[signal] + header.record_bytes * np.arange(header.n_records)
    for span in spans_of(header.n_records, CHUNK_BYTES // width):
        yield from file.strips(starts[span], width).view(f"S{width}").ravel().tolist()


def _record_starts(contents: Sequence[bytes], header: EdfHeader) -> np.ndarray:
    """Files that call themselves continuous may have any stamps, and some of them pauses."""
    span, stamps = float(header.duration), list(map(_STAMP.match, contents))
    if header.is_discontinuous and not (stamps and all(stamps)):
        number = stamps.index(None) + 1 if stamps else 1
        raise ValueError(f"It is EDF+D, but record {number} has no time stamp.")
    starts = np.array([float(stamp[1]) for stamp in stamps if stamp])
    if header.is_discontinuous:
        return starts
    if len(starts) == header.n_records:
        excess = np.diff(starts) - span
        is_regular, is_pause = abs(excess) < 1e-3 * span, excess > span / 2
        if is_pause.any() and (is_regular | is_pause).all() and is_regular.mean() > 0.5:
            return starts
    keeps_time = stamps and stamps[0] and contents[0][stamps[0].end() :][:1] in (b"\x14", b"")
    return (starts[0] if keeps_time else 0) + span * np.arange(header.n_records)


def _breaks(excess: np.ndarray, span: float, count: int) -> np.ndarray:
    """The records that follow a pause, from how much later than due each but the first begins.

    Where a computer's clock stamped them as they came, most are a little off, which is no pause.
    """
    least = span / count / 2
    slight = abs(excess[abs(excess) < max(_SLIGHT_SHARE * span, _SLIGHT_SECONDS)])
    if np.count_nonzero(slight > least) > max(_USUALLY * len(excess), _FEWEST_OFF):
        least = _BEYOND_JITTER * slight.max()
    return np.flatnonzero(abs(excess) > least) + 1


def _with_channels(marks: list[Event], names: Sequence[str]) -> list[tuple[Event, list[str]]]:
    """Annotations that differ only in their channel are one."""
    found: list[tuple[Event, list[str]]] = []
    shared: dict[Event, list[str]] = {}
    for mark in marks:
        label, separator, name = mark.label.partition(_CHANNEL_MARK)
        if not separator or name not in names:
            found.append((mark, []))
            continue
        if (event := mark._replace(label=label)) not in shared:
            found.append((event, shared.setdefault(event, [])))
        shared[event].append(name)
    return found


def read_timeline(
    file: SharedFile, header: EdfHeader, names: Sequence[str], count: int
) -> Timeline:
    """`count` is the number of samples that a record will have."""
    signals = set(range(len(header.counts))) - set(header.signals)
    columns = [list(_contents(file, header, i)) for i in sorted(signals) if header.counts[i]]
    starts = _record_starts(columns[0] if columns else [], header)
    span = float(header.duration)
    breaks = _breaks(np.diff(starts) - span, span, count)

    def closed(time: float) -> float:
        record = max(int(np.searchsorted(starts, time, side="right")) - 1, 0)
        return record * span + min(time - float(starts[record]), span)

    marks, delay = [], float(starts[0])
    is_unsteady = abs(starts - delay - span * np.arange(len(starts))).max() > span / count / 2
    lists = _LIST_WITH_TEXT.findall(b"\0".join(map(b"\0".join, zip(*columns, strict=True))))
    for onset, duration, texts in lists:
        at, length = float(onset), float(duration or 0)
        if len(breaks) or is_unsteady:
            at, length = closed(at), closed(at + length) - closed(at)
        elif delay:
            at = round(at - delay, 9)
        for text in filter(None, texts.split(b"\x14")):
            marks.append(Event(at, length, text.decode() if text.isascii() else decode(text)[0]))

    inside = cut_to(marks, round(header.n_records * span, 9))
    tied = _with_channels(sorted(inside, key=lambda mark: mark[:2]), names)
    details = tuple(EventDetails(e.onset, e.label, tuple(channels), {}) for e, channels in tied)
    return Timeline(
        [event for event, _ in tied],
        details if any(channels for _, channels in tied) else (),
        (breaks * count).tolist(),
        delay,
        len(marks) - len(inside),
    )


def ticks_of(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


def _decimal(ticks: int) -> str:
    whole, fraction = divmod(abs(ticks), TICKS_PER_SECOND)
    return f"{whole}.{fraction:07}".rstrip("0").rstrip(".")


def _list(ticks: int, duration: int, text: str) -> bytes:
    lasting = f"\x15{_decimal(duration)}" if duration > 0 else ""
    head = f"{'-' if ticks < 0 else '+'}{_decimal(ticks)}{lasting}"
    return f"{head}\x14{text}\x14\0".encode(errors="replace")


class AnnotationSignal:
    """Each record's time stamp, and the annotations spread over the records."""

    def __init__(
        self,
        marks: Sequence[tuple[Event, Sequence[str]]],
        n_records: int,
        record_ticks: int,
        delay_ticks: int,
    ) -> None:
        self._record_ticks, self._delay_ticks = record_ticks, delay_ticks
        self._lists: dict[int, bytes] = defaultdict(bytes)
        lists = []
        for (onset, duration, label), channels in marks:
            plain = re.sub(r"[\0-\x08\x0a-\x1f]", " ", label)
            for text in [f"{plain}{_CHANNEL_MARK}{name}" for name in channels] or [plain]:
                lists.append(_list(delay_ticks + ticks_of(onset), ticks_of(duration), text))
                record = min(max(ticks_of(onset) // record_ticks, 0), n_records - 1)
                self._lists[record] += lists[-1]
        room = max(map(len, self._lists.values()), default=0)
        even_room = max(map(len, lists), default=0) + -(-sum(map(len, lists)) // n_records)
        if room > max(_ROOMY_BYTES, even_room):  # or every record would grow to fit one burst
            room = even_room
            self._fill_evenly(lists, room)
        longest_stamp = len(_list(delay_ticks + n_records * record_ticks, 0, "")) + len(".0000000")
        self.n_bytes = (longest_stamp + room + 1) // 2 * 2

    def _fill_evenly(self, lists: Sequence[bytes], room: int) -> None:
        self._lists.clear()
        record = 0
        for each in lists:
            record += len(self._lists[record]) + len(each) > room
            self._lists[record] += each

    def contents(self, records: range) -> np.ndarray:
        """(n_records, n_bytes)."""
        texts = [
            _list(self._delay_ticks + record * self._record_ticks, 0, "")
            + self._lists.get(record, b"")
            for record in records
        ]
        return np.array(texts, f"S{self.n_bytes}").view(np.uint8).reshape(len(texts), -1)
