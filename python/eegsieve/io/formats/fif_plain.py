"""Reads the description of a plain FIF file: one part, with electrodes and no MEG.

MNE takes longer to import, and to parse each file, than we take to clean it. Its Info is made only
if something asks for it, and whatever is unusual in a file is left to it.
"""

import struct
import tempfile
from datetime import UTC, datetime, timedelta
from functools import cached_property
from json import loads
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.io.formats.fif_tags import (
    CHANNEL,
    NO_DATE,
    PLAIN_TYPES,
    SAMPLE_FORMATS,
    SUBJECT_TAGS,
    WALK_BUFFER,
    Block,
    Node,
    Tag,
    TagWriter,
    Type,
    read_tree,
    split_names,
)
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import MNE_LOCK, described_by
from eegsieve.recording.header import EventDetails

_EPOCH = datetime.fromtimestamp(0, UTC)
_TYPE_OF_KIND = {kind: name for name, (kind, _) in PLAIN_TYPES.items()}
_ELECTRODE_COILS = (0, 1, 5)  # none, an electrode and a bipolar pair
_USUAL_BLOCKS = ([Block.INFO, Block.RAW_DATA], [Block.INFO, Block.ANNOTATIONS, Block.RAW_DATA])


class _Unusual(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _Unusual


def _date(stamp: Any) -> datetime | None:
    seconds, microseconds = (int(each) for each in stamp)
    is_missing = (seconds, microseconds) == NO_DATE
    return None if is_missing else _EPOCH + timedelta(seconds=seconds, microseconds=microseconds)


def _channel(content: bytes) -> dict[str, Any]:
    _, _, kind, span, cal, coil, *place, unit, _, name = CHANNEL.unpack(content)
    _require(kind in _TYPE_OF_KIND and coil in _ELECTRODE_COILS and b"\0" in name)
    scales = {"range": span, "cal": cal, "unit": unit}
    return {"ch_name": name.partition(b"\0")[0].decode(), "kind": kind, "loc": place, **scales}


def _subject(info: Node) -> dict[str, Any] | None:
    if (node := info.child(Block.SUBJECT)) is None:
        return None
    keys = {tag: key for key, tag in SUBJECT_TAGS.items()}
    subject = {keys[tag]: node.value(tag) for tag, _, _ in node.tags if tag in keys}
    _require(None not in subject.values())
    return subject


class StoredInfo(dict[str, Any]):
    """Stands in for MNE's Info. It has the entries that we use, and keeps the file's own tags."""

    def __init__(self, node: Node, identity: bytes) -> None:
        self.node, self.identity = node, identity
        channels = [_channel(content) for tag, _, content in node.tags if tag == Tag.CHANNEL]
        names, sfreq = [channel["ch_name"] for channel in channels], node.value(Tag.SFREQ)
        _require(len(set(names)) == len(names) == node.value(Tag.N_CHANNELS) and sfreq > 0)
        _require(node.child(Block.CHANNEL) is None)  # it has longer names
        marked, stamp = node.child(Block.BAD_CHANNELS), node.value(Tag.DATE)
        bads = split_names(marked.value(Tag.NAME_LIST)) if marked else []
        band = node.value(Tag.HIGHPASS, 0.0), node.value(Tag.LOWPASS, sfreq / 2)
        _require(np.isfinite(band).all())
        super().__init__(
            chs=channels,
            ch_names=names,
            bads=[name for name in bads if name in names],
            sfreq=sfreq,
            highpass=band[0],
            lowpass=band[1],
            line_freq=node.value(Tag.LINE_FREQ),
            meas_date=_date(struct.unpack(">2i", identity[-8:]) if stamp is None else stamp),
            description=node.value(Tag.COMMENT),
            subject_info=_subject(node),
        )

    @cached_property
    def _whole(self) -> Any:
        with MNE_LOCK, tempfile.TemporaryDirectory() as folder:
            import mne

            with (path := Path(folder, "info.fif")).open("wb") as stream:
                out = TagWriter(stream)
                with out.measurement(self.identity):
                    out.node(self.node)
            info = mne.io.read_info(path, verbose="error")
        info["description"], info["bads"] = self["description"], self["bads"]
        return info

    def __missing__(self, key: str) -> Any:
        return self._whole[key]

    def copy(self) -> Any:
        return self._whole.copy()

    def to_json_dict(self) -> Any:
        return self._whole.to_json_dict()

    def get_channel_types(self) -> list[str]:
        return [_TYPE_OF_KIND[channel["kind"]] for channel in self["chs"]]

    def __reduce__(self) -> tuple[Any, ...]:
        return getitem, ([self._whole], 0)  # a pickle has MNE's own


def _marks(
    node: Node, info: StoredInfo, first_time: float, seconds: float
) -> tuple[list[Event], tuple[EventDetails, ...]]:
    """As MNE gives them: in order, in whole microseconds, and cut to the recording."""
    _require(not any(loads(node.value(Tag.ANNOTATION_CHANNELS, "[]"))))
    stamp, has_date = node.value(Tag.DATE), info["meas_date"] is not None
    _require(stamp is None or (has_date and _date(stamp) == info["meas_date"]))
    onsets, ends = (node.numbers(tag) for tag in (Tag.ONSETS, Tag.ENDS))
    durations, labels = (ends - onsets).tolist(), split_names(node.value(Tag.COMMENT))
    _require(min(durations, default=0) >= 0)
    # Without a stamp of their own they count from the first sample, if the measurement has a date.
    origin = 0 if stamp is None else first_time
    onsets = onsets.astype(float) - (0 if has_date else first_time)
    low = timedelta(seconds=origin)
    high, marks, details = low + timedelta(seconds=seconds), [], []
    extras = loads(node.value(Tag.FREE_LIST, "[]")) or [None] * len(labels)
    given = zip(onsets.tolist(), durations, labels, extras, strict=True)
    for onset, duration, label, more in sorted(given, key=lambda mark: mark[:2]):
        begin = timedelta(seconds=onset)
        end = begin + timedelta(seconds=duration)
        if begin <= high and end >= low:
            is_cut, begin = begin < low or end > high, max(begin, low)
            duration = (min(end, high) - begin).total_seconds() if is_cut else duration
            marks.append(Event(begin.total_seconds() - origin, duration, label))
            details.append(EventDetails(marks[-1].onset, label, (), dict(more or {})))
    return marks, tuple(details) if any(each.extras for each in details) else ()


def _described(root: Node) -> tuple[dict[str, Any], int]:
    [measurement] = root.children
    kinds = [child.kind for child in measurement.children]
    _require(measurement.kind == Block.MEASUREMENT and kinds in _USUAL_BLOCKS)
    node, *_, data = measurement.children
    owners = [(node, Tag.PARENT_BLOCK_ID), (node, Tag.BLOCK_ID), (measurement, Tag.BLOCK_ID)]
    owners += [(measurement, Tag.PARENT_BLOCK_ID), (root, Tag.FILE_ID)]
    info = StoredInfo(node, next(filter(None, (owner.value(tag) for owner, tag in owners))))
    _require({tag for tag, _, _ in data.tags} <= {Tag.FIRST_SAMPLE} and data.buffers)
    _require(not data.children)  # MNE names the next part there
    _require({kind for kind, _ in data.buffers} <= SAMPLE_FORMATS.keys())
    n_values = (
        size // np.dtype(SAMPLE_FORMATS[Type(kind)]).itemsize for kind, size in data.buffers
    )
    n_times = sum(count // len(info["chs"]) for count in n_values)
    first_sample, sfreq = data.value(Tag.FIRST_SAMPLE, 0), info["sfreq"]
    annotations = measurement.child(Block.ANNOTATIONS)
    marks = _marks(annotations, info, first_sample / sfreq, n_times / sfreq) if annotations else ()
    return described_by(info, info.get_channel_types(), first_sample, *marks), n_times


def plain_description(path: Path) -> tuple[dict[str, Any], int] | None:
    """What `description_of` would give, and the number of samples. None if it is not plain."""
    with path.open("rb", buffering=WALK_BUFFER) as stream:
        try:
            return _described(read_tree(stream))
        except (_Unusual, ValueError, TypeError, OverflowError, StopIteration, struct.error):
            return None  # MNE reads it, or says what is wrong
