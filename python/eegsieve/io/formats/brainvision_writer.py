"""Writes BrainVision's three files, with samples in float32."""

import re
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path

import numpy as np

from eegsieve.io.destination import Destination
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.core import Recording
from eegsieve.recording.events import span_of
from eegsieve.recording.listing import Channel
from eegsieve.recording.samples import BLOCK_VALUES, Stack, spans_of

MICROVOLTS = "\u00b5V"


def one_line(text: str) -> str:
    return re.sub(r"[\t\r\n]+", " ", text).strip()


def _cell(text: str) -> str:
    return one_line(text).replace(",", r"\1")


def unit_of(recording: Recording, channel: Channel) -> str:
    if channel.kind in VOLTAGE_KINDS:
        return MICROVOLTS
    return "n/a" if channel.kind == "stim" else recording._header.of(channel.name).unit or "n/a"


def _header(recording: Recording, channels: Sequence[Channel], samples: Path, markers: Path) -> str:
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "\n[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={samples.name}",
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / recording.sfreq!r}",
        "\n[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "\n[Channel Infos]",
    ]
    for number, channel in enumerate(channels, start=1):
        lines.append(f"Ch{number}={_cell(channel.name)},,1,{_cell(unit_of(recording, channel))}")
    return "\n".join([*lines, "\n[Comment]", ""])


def _type_and_text(label: str) -> str:
    """Readers join the two with a slash. A label without one is a comment."""
    kind, slash, text = label.partition("/")
    return f"{_cell(kind)},{_cell(text)}" if slash and kind else f"Comment,{_cell(label)}"


def _markers(recording: Recording, samples: Path) -> str:
    start = recording.start and recording.start.astimezone(UTC).strftime("%Y%m%d%H%M%S%f")
    marks = [(0, "New Segment,", 1, f",{start}" if start else "")]
    in_the_source = recording._header.bids.get("markers", {})
    for event in recording.events:
        begin, end = span_of(event, recording.sfreq)
        if 0 <= begin < recording.n_times:
            size = max(min(end, recording.n_times) - begin, 1)
            original = in_the_source.get((event.onset, event.label), "")
            marks.append(
                (begin, _type_and_text(original if "/" in original else event.label), size, "")
            )
    restarts = {at for at, what, _, _ in marks if what.startswith("New Segment,")}
    marks += [(gap, "New Segment,", 1, "") for gap in recording.gaps if gap not in restarts]
    lines = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        "\n[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={samples.name}",
        "\n[Marker Infos]",
    ]
    for number, (at, what, size, date) in enumerate(sorted(marks, key=lambda m: m[0]), start=1):
        lines.append(f"Mk{number}={what},{at + 1},{size},0{date}")
    return "\n".join([*lines, ""])


def write_files(
    recording: Recording,
    channels: Sequence[Channel],
    destination: Destination,
    samples: Path,
    markers: Path,
) -> None:
    """The header is opened first, so that it gets its name last."""
    destination.open(text=True).write(_header(recording, channels, samples, markers))
    destination.pending.open(markers, text=True).write(_markers(recording, samples))
    rows = Stack([channel.data for channel in channels])

    def encode(span: slice) -> np.ndarray:
        return np.array(rows[:, span].T, dtype="<f4", order="C")

    spans = spans_of(recording.n_times, BLOCK_VALUES // len(channels))
    destination.write_blocks(destination.pending.open(samples), encode, spans, 16 * BLOCK_VALUES)
