"""BrainVision: a .vhdr header that names its sample and marker files."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from eegsieve._base.text import decode
from eegsieve.io.source import Hints, Source, check_size, distinct, microvolts_per
from eegsieve.io.through_mne import from_raw, with_ending
from eegsieve.recording.channels import VOLTAGE_KINDS, kind_of
from eegsieve.recording.events import Event, cut_to, split_gaps
from eegsieve.recording.exchange import MNE_LOCK
from eegsieve.recording.header import Band, ChannelDetails, Header
from eegsieve.recording.packed import Packed, SharedFile, in_frames, in_rows

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_MICROSIEMENS = ("\u00b5S", "uS")
_IDEAL_HEAD_RADIUS = 95.0  # millimetres, for which a radius of 1 stands
Sections = dict[str, dict[str, str]]


def _parse(path: Path) -> tuple[Sections, str]:
    """The settings by section, with keys in lower case, and the free text at the end."""
    settings, _, comment = decode(path.read_bytes())[0].partition("[Comment]")
    sections: Sections = defaultdict(dict)
    section = sections[""]
    for line in re.split(r"[\r\n]+", settings):
        key, equals, value = line.partition("=")
        if line.startswith("["):
            section = sections[line.strip("[] \t").lower()]
        elif equals and not line.startswith(";"):
            section[key.strip().lower()] = value.strip()
    return sections, comment


def _cells(entry: str, count: int) -> list[str]:
    cells = [cell.replace(r"\1", ",") for cell in entry.split(",")]
    return (cells + [""] * count)[:count]


def _number(text: str, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise ValueError(f"Its header gives {what} as {text!r}, so it is damaged.")


def _marker_file(path: Path, common: dict[str, str]) -> Path | None:
    """Renaming the three files leaves the old names in the header."""
    named = [path.parent / common["markerfile"]] if common.get("markerfile") else []
    return next((p for p in named and [*named, path.with_suffix(".vmrk")] if p.is_file()), None)


def companions(path: Path) -> list[Path]:
    common = _parse(path)[0]["common infos"]
    return [path.parent / common[key] for key in ("datafile", "markerfile") if common.get(key)]


def _markers(path: Path, sfreq: float) -> tuple[list[Event], datetime | None]:
    """The first "New Segment" is no break. It holds the start."""
    marks, start = [], None
    for index, (key, entry) in enumerate(_parse(path)[0]["marker infos"].items()):
        kind, text, position, size, _, stamp = _cells(entry, 6)
        first = _number(position, f"the position of marker {key} in {path.name}") - 1
        if kind == "New Segment" and start is None:
            with suppress(ValueError):
                start = datetime.strptime(stamp.strip(), "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
        if kind != "New Segment" or index or first > 0:
            duration = int(size) if size.isdecimal() else 0
            marks.append(Event(first / sfreq, duration / sfreq, f"{kind}/{text}"))
    return sorted(marks, key=lambda mark: mark[:2]), start


def _place(entry: str) -> list[float]:
    """In metres, from a radius in millimetres and two angles."""
    radius, theta, phi = (_number(cell, "a coordinate") for cell in _cells(entry, 3))
    metres = (_IDEAL_HEAD_RADIUS if radius == 1 else radius) / 1000
    polar, azimuth = math.radians(theta), math.radians(phi)
    flat = metres * math.sin(polar)
    return [flat * math.cos(azimuth), flat * math.sin(azimuth), metres * math.cos(polar)]


def _band(comment: str, names: Sequence[str]) -> Band:
    """The widest of the channels' bands in Recorder's last table of filters, as MNE takes it."""
    tables = re.findall(r"(?m)^(#.*Low Cutoff.*)\r?\n((?:\d+ .*\n?)+)", comment)
    if not tables:
        return Band()
    title, body = tables[-1]
    units = re.findall(r"Cutoff \[(\w+)\]", title)
    edges: list[list[float | None]] = [[], []]
    for name, line in zip(names, body.splitlines(), strict=False):
        n_before = 1
        if "Name" in title:  # then come the name, the physical channel and the resolution
            n_before += len(name.split()) + 2 + ("Resolution / Unit" in title)
        for found, cell, unit in zip(edges, line.split()[n_before:], units, strict=False):
            value = float(cell) if re.fullmatch(r"[0-9]+\.?[0-9]*", cell) else 0
            found.append((1 / (math.tau * value) if unit == "s" else value) if value else None)
    highpasses, lowpasses = ([] if None in found else list(filter(None, found)) for found in edges)
    return Band(min(highpasses, default=None), max(lowpasses, default=None))


def _numbers_in(file: Path, layout: dict[str, str], names: Sequence[str]) -> list[np.ndarray]:
    """Of each line. A leading cell may be a channel's name, and that may hold spaces."""
    n_lines, n_cells = (int(_number(layout.get(k, "0"), k)) for k in ("skiplines", "skipcolumns"))
    lines = filter(str.strip, decode(file.read_bytes())[0].splitlines()[n_lines:])
    spaced, rows = [f"{name} " for name in names if " " in name], []
    for number, line in enumerate(lines, start=n_lines + 1):
        n_spaces = max((name.count(" ") - 1 for name in spaced if line.startswith(name)), default=0)
        cells = line.replace(layout.get("decimalsymbol") or ".", ".").split()
        try:
            rows.append(np.array(cells[n_cells + n_spaces :], dtype=float))
        except ValueError as error:
            raise ValueError(f"Line {number} of {file.name} is not all numbers: {error}.") from None
    return rows


def _text_samples(
    file: Path, sections: Sections, gains: np.ndarray, notes: list[str]
) -> np.ndarray:
    """A line has one sample of every channel, or with VECTORIZED all samples of one."""
    common, names = sections["common infos"], _channels(sections, len(gains))[0]
    rows, claimed = _numbers_in(file, sections["ascii infos"], names), common.get("datapoints", "")
    is_by_channel = common.get("dataorientation", "").upper() == "VECTORIZED"
    if not is_by_channel and rows and len(rows[-1]) < len(gains):
        notes.append(f"The last sample of {file.name} is cut off and was dropped.")
        rows.pop()
    widths = set(map(len, rows))
    if len(widths) != 1 or (len(rows) if is_by_channel else widths.pop()) != len(gains):
        raise ValueError(
            f"{file.name} does not hold {len(gains)} channels of one length, so it is cut off or "
            "damaged."
        )
    values = np.array(rows) if is_by_channel else np.column_stack(rows)
    if claimed.isdecimal() and int(claimed) > values.shape[1]:
        notes.append(f"{file.name} holds {values.shape[1]} of {claimed} samples; it is cut off.")
    return values * gains[:, None]


def _binary_samples(file: Path, sections: Sections, gains: np.ndarray, notes: list[str]) -> Packed:
    binary, n_channels = sections["binary infos"], len(gains)
    if (name := binary.get("binaryformat", "").upper()) not in _SAMPLE_TYPES:
        raise ValueError(f"Its BinaryFormat={name} is none of {', '.join(_SAMPLE_TYPES)}.")
    is_big = binary.get("usebigendianorder", "").upper() == "YES" and "INT" in name
    kind = (">" if is_big else "<") + _SAMPLE_TYPES[name]
    n_times, spare = divmod(file.stat().st_size, n_channels * int(kind[2:]))
    check_size(n_channels, n_times)
    common = sections["common infos"]
    orientation, claimed = common.get("dataorientation", "").upper(), common.get("datapoints", "")
    is_short = claimed.isdecimal() and int(claimed) > n_times
    if orientation == "MULTIPLEXED":
        packing = in_frames(kind, 0, n_channels)
        notes += [f"The last sample of {file.name} is cut off and was dropped."] * bool(spare)
        notes += [f"{file.name} holds {n_times} of {claimed} samples; it is cut off."] * is_short
    elif orientation != "VECTORIZED":
        raise ValueError(f"Its DataOrientation={orientation} is unknown. The header is damaged.")
    elif spare or is_short:
        raise ValueError(f"{file.name} is cut off, so its channels cannot be told apart.")
    else:
        packing = in_rows(kind, 0, (n_channels, n_times))
    return Packed(SharedFile.open(file), packing, n_times, gains)


def _channels(sections: Sections, n_channels: int) -> tuple[list[str], list[str], list[float]]:
    """Names, units and resolutions."""
    names, units, resolutions = [], [], []
    for number in range(1, n_channels + 1):
        if (entry := sections["channel infos"].get(f"ch{number}")) is None:
            raise ValueError(f"Its header does not describe channel {number}, so it is damaged.")
        name, _, resolution, unit = _cells(entry, 4)
        names.append(name)
        units.append(unit.replace("\u00c2", "") or "\u00b5V")  # UTF-8 that was encoded twice
        resolutions.append(_number(resolution or "1", f"the resolution of {name}"))
    return names, units, resolutions


def _from_header(path: Path, sections: Sections, comment: str, n_channels: int) -> Source:
    common, notes = sections["common infos"], list[str]()
    interval = _number(common.get("samplinginterval", ""), "SamplingInterval")
    if interval <= 0:
        raise ValueError(f"Its header gives SamplingInterval as {interval:g}, so it is damaged.")
    labels, units, resolutions = _channels(sections, n_channels)
    names, coordinates = distinct(labels, notes), sections["coordinates"]
    keys = (f"ch{number}" for number in range(1, n_channels + 1))
    places = {
        n: _place(coordinates[k]) for n, k in zip(names, keys, strict=True) if k in coordinates
    }
    positions = {name: place for name, place in places.items() if any(place)}

    kinds, gains, channels = [], [], {}
    for name, unit, resolution in zip(names, units, resolutions, strict=True):
        kind, microvolts = kind_of(name), microvolts_per(unit)
        is_off_head = kind == "eeg" and positions and name in places and name not in positions
        kind = "misc" if kind != "stim" and (not microvolts or is_off_head) else kind
        # Sensors and triggers come in the units that MNE gives them.
        if kind not in VOLTAGE_KINDS and (microvolts or unit in _MICROSIEMENS):
            scale, unit = 1e-6 * (microvolts or 1), "V" if microvolts else "S"
        else:
            scale = microvolts or 1
        kinds.append(kind)
        gains.append(resolution * scale)
        channels[name] = ChannelDetails(unit="" if unit == "n/a" else unit)

    read_samples = _text_samples if common["dataformat"].upper() == "ASCII" else _binary_samples
    samples = read_samples(path.parent / common["datafile"], sections, np.array(gains), notes)
    sfreq, marker_file = 1e6 / interval, _marker_file(path, common)
    marks, start = _markers(marker_file, sfreq) if marker_file else ([], None)
    inside = cut_to(marks, samples.shape[1] / sfreq)
    if len(inside) < len(marks):
        notes.append(f"{len(marks) - len(inside)} marker(s) outside the samples were dropped.")
    events, gaps = split_gaps(inside, sfreq)
    unread = ("the electrodes' impedances",) * ("Impedance [" in comment)
    return Source(
        samples,
        sfreq,
        names,
        kinds,
        events=events,
        gaps=gaps,
        notes=notes,
        header=Header(channels, recorded_band=_band(comment, labels), unread=unread),
        details={"start": start, "positions": positions},
    )


def read(path: Path, hints: Hints) -> Source:
    sections, comment = _parse(path)
    common = sections["common infos"]
    n_channels = int(_number(common.get("numberofchannels", ""), "NumberOfChannels"))
    check_size(n_channels, 1)
    samples = path.parent / common.get("datafile", "")
    if not samples.is_file():
        raise ValueError(
            f"Its DataFile {samples.name!r} is missing. Keep the three files together."
        )
    ending = ".ahdr" if path.suffix.lower() == ".ahdr" else ".vhdr"
    if (form := common.get("dataformat", "").upper()) not in ("BINARY", "ASCII"):
        raise ValueError(f"Its DataFormat={form} is neither BINARY nor ASCII, so it is damaged.")
    if ending == ".vhdr":
        source = _from_header(path, sections, comment, n_channels)
    else:  # V-Amp's has an extra channel
        with MNE_LOCK, with_ending(path, ending, companions(path)) as header:
            import mne

            raw = mne.io.read_raw_brainvision(header, preload=True, verbose="error")
        source = from_raw(raw, hints)
    if common.get("markerfile") and not (path.parent / common["markerfile"]).is_file():
        source.notes.append(f"The MarkerFile {common['markerfile']!r} is missing.")
    return source
