"""The description in a FIF file.

Importing MNE takes longer than cleaning a short file. So the few facts of other formats are written
here, and a plain FIF file's own tags are carried over. MNE serialises any other Info.
"""

import io
import struct
import tempfile
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.io.formats.fif_plain import StoredInfo
from eegsieve.io.formats.fif_tags import (
    CHANNEL,
    HEAD,
    JULIAN_DAY_OF_ORDINAL_0,
    PLAIN_TYPES,
    SUBJECT_TAGS,
    VERSION,
    VOLTS,
    WRITER_MARK,
    Block,
    Tag,
    TagWriter,
    Type,
)
from eegsieve.io.source import microvolts_per
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.core import Recording
from eegsieve.recording.exchange import (
    MNE_LOCK,
    description_with,
    info_of,
    measurement_date,
    ordered_bads,
    positions_of,
)
from eegsieve.recording.listing import Channel, all_bads

_NO_UNIT, _EEG_POINT = -1, 3
_CHANGEABLE = (Tag.HIGHPASS, Tag.LOWPASS, Tag.LINE_FREQ, Tag.DATA_TYPE, Tag.COMMENT)
_NO_PLACE = [np.nan] * 12
# What MNE's file of an Info has before and after it: four tags, and two.
_PROLOGUE_BYTES, _EPILOGUE_BYTES = 4 * HEAD.size + 20 + 3 * 4, 2 * HEAD.size + 4


def storable_date(recording: Recording) -> datetime | None:
    measured = measurement_date(recording)
    return measured if measured and abs(measured.timestamp()) < 2**31 - 1 else None


def _sensor_volts(recording: Recording, channel: Channel) -> float | None:
    """What 1 is in volts, for a sensor whose unit is a voltage."""
    microvolts = channel.kind == "misc" and microvolts_per(recording._header.of(channel.name).unit)
    return float(np.float32(1e-6 * microvolts)) if microvolts else None


def _needs_mne(recording: Recording, channels: Sequence[Channel]) -> bool:
    is_plain = all(channel.mne_type in PLAIN_TYPES for channel in channels)
    return recording._header.info is not None or not is_plain


def steps_of(recording: Recording, channels: Sequence[Channel]) -> np.ndarray:
    """What a stored 1 is in our units. A channel keeps its calibration, and so its very numbers."""
    info, calibrations = recording._header.info, {}
    if info is not None:
        known = zip(info["chs"], info.get_channel_types(), strict=True)
        calibrations = {(c["ch_name"], kind): c["cal"] * c["range"] for c, kind in known}

    def step(channel: Channel) -> float:
        volts = _sensor_volts(recording, channel)
        if volts:
            return calibrations.get((channel.name, channel.mne_type), volts) / volts
        calibration = calibrations.get((channel.name, channel.mne_type)) or 1.0
        return calibration * (1e6 if channel.kind in VOLTAGE_KINDS else 1.0)

    return np.array([step(channel) for channel in channels])


def _write_channels(out: TagWriter, recording: Recording, channels: Sequence[Channel]) -> None:
    all_fit = all(channel.name.isascii() and len(channel.name) < 16 for channel in channels)
    for number, channel in enumerate(channels, start=1):
        position, volts = recording.positions.get(channel.name), _sensor_volts(recording, channel)
        place = _NO_PLACE if position is None else [*position, 0, 0, 0, *_NO_PLACE[6:]]
        unit = VOLTS if channel.kind in VOLTAGE_KINDS or volts else _NO_UNIT
        short = (channel.name if all_fit else f"#{number}").encode()
        kind, coil = PLAIN_TYPES[channel.mne_type]
        fields = (number, number, kind, 1, volts or 1, coil, *place, unit, 0, short)
        out.tag(Tag.CHANNEL, Type.CHANNEL, CHANNEL.pack(*fields))
    for channel in () if all_fit else channels:
        with out.block(Block.CHANNEL):
            out.text(Tag.CHANNEL_NAME, channel.name)


def _write_subject(out: TagWriter, subject: dict[str, Any]) -> None:
    with out.block(Block.SUBJECT):
        for key, value in subject.items():
            tag = SUBJECT_TAGS[key]
            if isinstance(value, date):
                day = value.toordinal() + JULIAN_DAY_OF_ORDINAL_0
                out.tag(tag, Type.JULIAN, struct.pack(">i", day))
            elif isinstance(value, str):
                out.text(tag, value)
            elif isinstance(value, int):
                out.integer(tag, value)
            else:
                out.single(tag, value)


def _write_changeable(
    out: TagWriter, recording: Recording, kind: Type, text: str, bads: Sequence[str]
) -> None:
    """The tags in `_CHANGEABLE`, and the bad channels."""
    header = recording._header
    out.single(Tag.HIGHPASS, header.band.highpass or 0)
    out.single(Tag.LOWPASS, header.band.lowpass or recording.sfreq / 2)
    if header.line_freq:
        out.single(Tag.LINE_FREQ, header.line_freq)
    out.integer(Tag.DATA_TYPE, kind)
    out.text(Tag.COMMENT, text)
    if bads:
        with out.block(Block.BAD_CHANNELS):
            out.names(Tag.NAME_LIST, bads)


def _plain(recording: Recording, channels: Sequence[Channel], kind: Type, remark: str) -> bytes:
    header, out = recording._header, TagWriter(stream := io.BytesIO())
    with out.block(Block.INFO):
        out.integer(Tag.N_CHANNELS, len(channels))
        out.single(Tag.SFREQ, recording.sfreq)
        if header.references:
            out.integer(Tag.CUSTOM_REFERENCE, 1)
        if measured := storable_date(recording):
            stamp = struct.pack(">2i", int(measured.timestamp() // 1), measured.microsecond)
            out.tag(Tag.DATE, Type.INT, stamp)
        _write_channels(out, recording, channels)
        _write_changeable(out, recording, kind, remark, all_bads(recording))
        if recording.positions:
            with out.block(Block.DIGITISATION):
                for number, place in enumerate(recording.positions.values(), start=1):
                    out.tag(Tag.POINT, Type.POINT, struct.pack(">2i3f", _EEG_POINT, number, *place))
        if subject := {key: value for key, value in header.subject.items() if value != ""}:
            _write_subject(out, subject)
    return stream.getvalue()


def _still_holds(info: StoredInfo, recording: Recording, channels: Sequence[Channel]) -> bool:
    """Whether only what is changeable has changed since the file was read, or channels gone."""
    listed, names = [(c.name, c.mne_type) for c in channels], {each.name for each in channels}
    stored = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return (
        listed == [(name, mne_type) for name, mne_type in stored if name in names]
        and np.float32(recording.sfreq) == np.float32(info["sfreq"])
        and measurement_date(recording) == info["meas_date"]
        and recording.positions.items() <= positions_of(info).items()
        and all(entry["cal"] * entry["range"] for entry in info["chs"])
        and not any(_sensor_volts(recording, channel) for channel in channels)
    )


def _carried_over(
    info: StoredInfo, recording: Recording, channels: Sequence[Channel], kind: Type, remark: str
) -> bytes:
    numbers = {each.name: number for number, each in enumerate(channels, start=1)}
    stored_names = iter(info["ch_names"])
    out = TagWriter(stream := io.BytesIO())
    text, bads = description_with(info, remark), ordered_bads(info, all_bads(recording))
    with out.block(Block.INFO):
        out.tag(Tag.PARENT_BLOCK_ID, Type.ID, info.identity)
        for tag, own_type, content in info.node.tags:
            if tag == Tag.N_CHANNELS:
                out.integer(tag, len(channels))
            elif tag == Tag.CHANNEL:
                if number := numbers.get(next(stored_names)):  # a channel begins with it
                    out.tag(tag, own_type, number.to_bytes(4) + content[4:])
            elif tag not in (*_CHANGEABLE, Tag.PARENT_BLOCK_ID):
                out.tag(tag, own_type, content)
        for child in info.node.children:
            if child.kind != Block.BAD_CHANNELS:
                out.node(child)
        _write_changeable(out, recording, kind, text, bads)
    return stream.getvalue()


def _by_mne(
    recording: Recording, channels: Sequence[Channel], steps: np.ndarray, kind: Type, remark: str
) -> bytes:
    import mne

    info, out = info_of(recording, remark), TagWriter(stream := io.BytesIO())
    if storable_date(recording) is None:
        info.set_meas_date(None)
    for entry, channel, step in zip(info["chs"], channels, steps, strict=True):
        volts = _sensor_volts(recording, channel)
        if volts and step == 1:
            entry.update(cal=volts, range=1.0, unit=VOLTS)
        elif not entry["cal"] * entry["range"]:
            entry.update(cal=1.0, range=1.0)
    if own := info["meas_id"]:
        numbers = (own["version"], *own["machid"], own["secs"], own["usecs"])
        out.tag(Tag.PARENT_BLOCK_ID, Type.ID, np.array(numbers).astype(">i4").tobytes())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "info.fif")
        mne.io.write_info(path, info, data_type=int(kind), reset_range=False, verbose="error")
        return stream.getvalue() + path.read_bytes()[_PROLOGUE_BYTES:-_EPILOGUE_BYTES]


def serialised(
    recording: Recording, channels: Sequence[Channel], steps: np.ndarray, kind: Type
) -> bytes:
    """The tags that describe a measurement whose samples are stored as `kind`, in `steps`."""
    remark = f"{WRITER_MARK}{VERSION}\n{recording.recipe or ''}"
    if not _needs_mne(recording, channels):
        return _plain(recording, channels, kind, remark)
    info = recording._header.info
    if isinstance(info, StoredInfo) and _still_holds(info, recording, channels):
        return _carried_over(info, recording, channels, kind, remark)
    with MNE_LOCK:
        return _by_mne(recording, channels, steps, kind, remark)
