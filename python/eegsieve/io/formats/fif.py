"""Reads FIF. MNE parses any description that is not plain. Samples are decoded where they lie."""

import gzip
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from eegsieve.io.catalogue import likely_companions
from eegsieve.io.formats.fif_plain import plain_description
from eegsieve.io.formats.fif_tags import (
    HEAD,
    SAMPLE_FORMATS,
    VERSION,
    VOLTS,
    WALK_BUFFER,
    WRITER_MARK,
    Block,
    Tag,
    Type,
    walk,
)
from eegsieve.io.source import Hints, Source
from eegsieve.io.through_mne import RawSamples, described, from_epochs
from eegsieve.io.triggers import add_trigger_events
from eegsieve.io.unfetched import is_unfetched
from eegsieve.recording.channels import per_si_unit
from eegsieve.recording.exchange import MNE_LOCK, description_of, doubtful_types
from eegsieve.recording.packed import CHUNK_BYTES, Packed, SharedFile, in_frames
from eegsieve.recording.samples import Joined, Samples

_DATA_BLOCKS = (Block.RAW_DATA, Block.CONTINUOUS_DATA, Block.SHIELDED_DATA)
_OPENING: dict[str, Any] = {"allow_maxshield": "yes", "verbose": "error"}
_SHIELDED = (
    "It was recorded with active shielding, which does not affect the EEG. Its MEG still needs "
    "MaxFilter, so MNE opens it, and a FIF file made from it, only with allow_maxshield=True."
)
_REMARK = re.compile(rf"(?s)(?:(.*)\n\n)?{WRITER_MARK}(\d+)\n(.*)")
_SENSOR_UNITS = {1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}


class _Buffer(NamedTuple):
    start: int
    type: int
    n_bytes: int
    n_skipped: int  # buffers of this size that were left out before it


def _buffers(stream: IO[bytes]) -> Iterator[_Buffer]:
    """The whole ones. A skip before the first only moves the first sample's number."""
    is_raw, n_skipped, is_first = False, 0, True
    for tag, kind, start, n_bytes, value in walk(stream):
        if tag in (Tag.BLOCK_START, Tag.BLOCK_END) and value in _DATA_BLOCKS:
            is_raw = tag == Tag.BLOCK_START
        elif is_raw and tag == Tag.SKIP:
            n_skipped = value
        elif is_raw and tag == Tag.SAMPLES:
            yield _Buffer(start, kind, n_bytes, 0 if is_first else n_skipped)
            n_skipped, is_first = 0, False


def _parts(path: Path, gains: np.ndarray) -> Iterator[Samples | int]:
    """Buffers that are alike and follow each other are decoded as the records of one part."""
    with path.open("rb", buffering=WALK_BUFFER) as stream:
        buffers = [
            each for each in _buffers(stream) if each.type in SAMPLE_FORMATS and each.n_bytes
        ]
    file = SharedFile.open(path)

    def series(numbered: tuple[int, _Buffer]) -> tuple[object, ...]:
        number, (start, kind, n_bytes, n_skipped) = numbered
        stands_alone = n_skipped or n_bytes > CHUNK_BYTES * 4
        return kind, n_bytes, start - number * (HEAD.size + n_bytes), stands_alone and number + 1

    for _, group in groupby(enumerate(buffers), series):
        first, *rest = (buffer for _, buffer in group)
        packing = in_frames(SAMPLE_FORMATS[Type(first.type)], first.start, len(gains))
        count = first.n_bytes // packing.step
        if rest and count:
            packing = replace(packing, per_record=count, record_bytes=HEAD.size + first.n_bytes)
        if first.n_skipped:
            yield first.n_skipped * count
        yield Packed(file, packing, count * (1 + len(rest)), gains)


def _decoded(paths: Sequence[Any], info: Any, scales: np.ndarray, n_times: int) -> Samples | None:
    """None for complex numbers and damaged buffers."""
    gains = scales * [channel["cal"] * channel["range"] for channel in info["chs"]]
    parts = [part for path in paths for part in _parts(Path(path), gains)]
    return samples if parts and (samples := Joined(parts)).shape[1] == n_times else None


def _take_remark(info: Any) -> tuple[int | None, str | None]:
    """The version and the recipe of a file of ours, which leave the description."""
    if not (match := _REMARK.fullmatch(info["description"] or "")):
        return None, None
    if int(match[2]) > VERSION:
        raise ValueError(f"It has format version {match[2]}. Upgrade eegsieve.")
    info["description"] = match[1]
    return int(match[2]), match[3] or None


def _restore_sensor_units(description: dict[str, Any], scales: np.ndarray) -> None:
    """A sensor that was read in microvolts is written in volts, with that factor beside it."""
    header = description["header"]
    channels = dict(header.channels)
    for row, channel in enumerate(header.info["chs"]):
        factor = float(str(np.float32(channel["cal"])))
        is_sensor = description["kinds"][row] == "misc" and channel["unit"] == VOLTS
        if is_sensor and factor in _SENSOR_UNITS:
            scales[row] = 1 / channel["cal"]
            name = channel["ch_name"]
            channels[name] = channels[name]._replace(unit=_SENSOR_UNITS[factor])
    description["header"] = replace(header, channels=channels)


def _without_raw(path: Path) -> Source:
    with MNE_LOCK:
        import mne

        if mne.what(path) == "evoked":
            raise ValueError(
                "It holds an Evoked, not a recording. Load it with mne.read_evokeds, and pass that "
                "to eegsieve.clean."
            )
        return replace(from_epochs(mne.read_epochs(path, verbose="error")), stored_unit="V")


def _opened_by_mne(path: Path) -> Any:
    """A Raw, or None if it has none."""
    with MNE_LOCK:
        import mne

        try:
            if path.suffix.lower() == ".gz" and path.suffix != ".gz":  # MNE would not unpack it
                with gzip.open(path) as stream:
                    return mne.io.read_raw_fif(stream, preload=True, **_OPENING)
            return mne.io.read_raw_fif(path, on_split_missing="raise", **_OPENING)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return None


def read(path: Path, hints: Hints) -> Source:
    is_compressed, raw = path.suffix.lower() == ".gz", None
    if plain := None if is_compressed else plain_description(path):
        (description, n_times), paths = plain, [path]
    elif (raw := _opened_by_mne(path)) is not None:
        description, n_times = description_of(raw, raw.info), raw.n_times
        paths = [] if is_compressed else list(raw.filenames)
    else:
        return _without_raw(path)
    info = description["header"].info
    version, recipe = _take_remark(info)
    scales = per_si_unit(description["kinds"])
    if version is not None and version > 1:
        _restore_sensor_units(description, scales)
    if (samples := _decoded(paths, info, scales, n_times)) is None:
        samples = RawSamples(_opened_by_mne(path) if raw is None else raw, scales)
    source = described(samples, description)
    source.stored_unit = "V"
    source.sfreq = float(str(np.float32(info["sfreq"])))  # 173.61, not 173.61000061
    source.details["recipe"], source.is_ours = recipe, version is not None
    if version is None and (doubt := doubtful_types(source.header)):
        source.notes.append(doubt)
    source.notes += [_SHIELDED] * bool(info.get("maxshield"))
    source.complete = None if version == 1 else add_trigger_events
    if paths and not _is_closed(Path(paths[-1])):
        source.notes.append("The file does not end as FIF does, so it may be cut off.")
    return source


def later_parts(path: Path) -> list[Path]:
    """The files in which a recording continues. Each part names the next at its end."""
    parts, marker = [path], struct.pack(">2i", Tag.FILE_NAME, Type.STRING)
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
    return parts[1:] + (likely_companions(parts[-1]) if is_unfetched(parts[-1]) else [])


def _is_closed(path: Path) -> bool:
    """Whether the file ends in a closing tag, or points to a directory, which is written last."""
    with path.open("rb") as stream:
        directory = struct.unpack(">i", stream.read(56)[52:])[0]
        stream.seek(-4, 2)
        return stream.read() == b"\xff" * 4 or 0 < directory < stream.tell()
