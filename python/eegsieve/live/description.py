"""What an LSL stream says of itself, in XDF's convention for channels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from eegsieve._base.text import listed
from eegsieve.io.channel_types import checked_types
from eegsieve.io.formats.xdf import kind_of_channel
from eegsieve.io.reading import check_hints
from eegsieve.io.source import distinct, microvolts_per
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.recording.channels import INTRACRANIAL_TYPES, VOLTAGE_KINDS, kind_of_type
from eegsieve.recording.kinds import likely_eeg

MICROVOLTS = "microvolts"
_MILLIMETRES = 1000  # in a metre
_PRECISE = ("double64", "int32", "int64")  # formats whose values float32 cannot hold
_TYPES = {"stim": "Trigger", "misc": "Misc"}


class Channel(NamedTuple):
    name: str
    mne_type: str = "eeg"
    unit: str = ""
    scale: float = 1.0  # what brings a value to that unit
    position: Sequence[float] | None = None  # in metres

    @property
    def kind(self) -> str:
        return kind_of_type(self.mne_type)

    def in_microvolts(self, default_unit: str | None) -> "Channel":
        """If it is a voltage whose unit is known."""
        factor = microvolts_per(self.unit) or microvolts_per(default_unit or "")
        if self.kind not in VOLTAGE_KINDS or not factor:
            return self
        return self._replace(unit=MICROVOLTS, scale=self.scale * factor)


class Corrections(NamedTuple):
    """What the user knows better than the stream."""

    ch_names: Sequence[str] | None = None
    ch_types: Mapping[str, str] | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Description:
    name: str
    stream_type: str
    source_id: str
    sfreq: float  # 0 for markers
    value_format: str
    channels: Sequence[Channel]

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def float_format(self) -> str:
        return "double64" if self.value_format in _PRECISE else "float32"

    def markers(self) -> "Description":
        """Of a stream of text that goes with it."""
        names = f"{self.name}-markers", "Markers", f"{self.source_id}-markers"
        return Description(*names, 0, "string", [Channel("Marker", "stim")])

    def scales(self) -> np.ndarray:
        return np.array([[channel.scale] for channel in self.channels])

    def corrected(self, corrections: Corrections, notes: list[str]) -> "Description":
        check_hints(None, corrections.unit, None)
        channels = list(self.channels)
        if corrections.ch_names:
            channels = _renamed(channels, corrections.ch_names)
        channels = _without_strangers(channels, notes) if not corrections.ch_names else channels
        names = [channel.name for channel in channels]
        for name, mne_type in checked_types(corrections.ch_types or {}).items():
            row = names.index(find_channels([name], names)[0])
            channels[row] = channels[row]._replace(mne_type=mne_type)
        return replace(self, channels=[each.in_microvolts(corrections.unit) for each in channels])

    def as_info(self, pylsl: ModuleType) -> Any:
        facts = len(self.channels), self.sfreq, self.value_format, self.source_id
        info = pylsl.StreamInfo(self.name, self.stream_type, *facts)
        described = info.desc().append_child("channels")
        for name, mne_type, unit, scale, position in self.channels:
            node = described.append_child("channel")
            node.append_child_value("label", name)
            node.append_child_value("type", _TYPES.get(mne_type, mne_type.upper()))
            node.append_child_value("unit", unit)
            if scale != 1:
                node.append_child_value("scaling_factor", repr(scale))
            if position is not None:
                location = node.append_child("location")
                for axis, metres in zip("XYZ", position, strict=True):
                    location.append_child_value(axis, f"{metres * _MILLIMETRES:.9g}")
        return info


def _renamed(channels: Sequence[Channel], names: Sequence[str]) -> list[Channel]:
    """The names are those of all channels, or of the EEG."""
    eeg = [row for row, channel in enumerate(channels) if channel.kind == "eeg"]
    if len(names) not in (len(eeg), len(channels)):
        raise ValueError(
            f"--ch-names has {len(names)} names, but the stream has {len(channels)} channels, "
            f"of which {len(eeg)} are EEG."
        )
    renamed = list(channels)
    for row, name in zip(eeg if len(names) == len(eeg) else range(len(names)), names, strict=True):
        own = channels[row]
        mne_type = kind_of_channel(name, "") if own.mne_type == "eeg" else own.mne_type
        renamed[row] = own._replace(name=name, mne_type=mne_type)
    if len({channel.name for channel in renamed}) < len(renamed):
        raise ValueError("--ch-names must give each channel a name of its own.")
    return renamed


def _without_strangers(channels: Sequence[Channel], notes: list[str]) -> list[Channel]:
    """Many drivers call every channel EEG, their counters and sensors too."""
    names = [channel.name for channel in channels]
    stated = [row for row, channel in enumerate(channels) if channel.mne_type == "eeg"]
    strangers = set(stated) - set(likely_eeg(names, [""] * len(names), stated))
    if strangers:
        named = listed(names[row] for row in sorted(strangers))
        notes.append(f"By their names these are no EEG: {named}. If one is: --ch-types NAME=eeg.")
    return [
        channel._replace(mne_type="misc") if row in strangers else channel
        for row, channel in enumerate(channels)
    ]


def _number(text: str | None) -> float:
    """0 if it is none."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def _channel(name: str, node: ElementTree.Element) -> Channel:
    stated = node.findtext("type", "").strip().lower()
    mne_type = stated if stated in INTRACRANIAL_TYPES else kind_of_channel(name, stated)
    scale = _number(node.findtext("scaling_factor")) if mne_type != "stim" else 1
    position = [_number(node.findtext(f"location/{axis}")) / _MILLIMETRES for axis in "XYZ"]
    unit = node.findtext("unit", "").strip()
    return Channel(name, mne_type, unit, scale or 1.0, position if any(position) else None)


def description_in(xml: str, notes: list[str]) -> Description:
    """liblsl has written the XML anew, so it has no entities."""
    root = ElementTree.fromstring(xml)
    count, nodes = int(root.findtext("channel_count", "0")), root.findall("desc/channels/channel")
    if len(nodes) != count:
        notes.append("The stream does not describe its channels. Name them with --ch-names.")
        nodes = [ElementTree.Element("channel")] * count
    names = distinct([node.findtext("label", "").strip() for node in nodes], notes)
    return Description(
        root.findtext("name", ""),
        root.findtext("type", ""),
        root.findtext("source_id", ""),
        _number(root.findtext("nominal_srate")),
        root.findtext("channel_format", ""),
        [_channel(name, node) for name, node in zip(names, nodes, strict=True)],
    )
