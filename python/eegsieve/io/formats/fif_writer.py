"""Writes FIF, a buffer at a time."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegsieve.backends.packing import interleave
from eegsieve.io.destination import Destination
from eegsieve.io.formats import fif_info
from eegsieve.io.formats.fif_tags import HEAD, NO_DATE, Block, Tag, TagWriter, Type
from eegsieve.recording.core import Recording
from eegsieve.recording.exchange import details_of, stated_annotations
from eegsieve.recording.listing import Channel, all_channels
from eegsieve.recording.samples import BLOCK_VALUES, Stack, spans_of

PART_BYTES = 2_000_000_000  # FIF offsets are 32-bit, so longer recordings continue in parts
IDENTITY = struct.pack(">5i", 0x10004, 0, 0, *NO_DATE)  # the format's version, and no date
_NEXT_FILE = 2
_MOST_ROUNDING = 1e-5  # of a sensor's range, beyond which float32 does it harm


def _needs_doubles(channels: Sequence[Channel], steps: np.ndarray) -> bool:
    """Whether float32 would change a code, or blur a sensor with a large offset such as a clock."""
    rows = [row for row, c in enumerate(channels) if c.row is None and c.kind in ("stim", "misc")]
    if not rows:
        return False
    samples = Stack([channels[row].data for row in rows])
    low, high, worst = np.full(len(rows), np.inf), np.full(len(rows), -np.inf), np.zeros(len(rows))
    has_fractions = np.zeros(len(rows), dtype=bool)
    for span in spans_of(samples.shape[1], BLOCK_VALUES // len(rows)):
        block = samples[:, span] / steps[rows, None]
        with np.errstate(invalid="ignore", over="ignore"):
            worst = np.fmax(worst, np.fmax.reduce(abs(block.astype(np.float32) - block), axis=1))
        low = np.fmin(low, np.fmin.reduce(block, axis=1))
        high = np.fmax(high, np.fmax.reduce(block, axis=1))
        has_fractions |= (np.rint(block) != block).any(axis=1, where=np.isfinite(block))
    allowed = np.where(high > low, _MOST_ROUNDING * (high - low), np.inf)
    return bool((worst > np.where(has_fractions, allowed, 0)).any())


def sample_type(channels: Sequence[Channel], steps: np.ndarray) -> Type:
    return Type.DOUBLE if _needs_doubles(channels, steps) else Type.FLOAT


def single_steps(recording: Recording) -> np.ndarray | None:
    """Of the EEG rows, if the file will be in single precision."""
    channels = all_channels(recording)
    steps = fif_info.steps_of(recording, channels)
    is_main = [channel.row is not None for channel in channels]
    return None if _needs_doubles(channels, steps) else steps[is_main]


@dataclass(frozen=True)
class _Encoder:
    recording: Recording
    channels: Sequence[Channel]
    gains: np.ndarray
    type: Type

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(">f4" if self.type == Type.FLOAT else ">f8")

    def __call__(self, span: slice) -> np.ndarray:
        """One buffer with its tag."""
        n_bytes = (span.stop - span.start) * len(self.channels) * self.dtype.itemsize
        content = np.empty(HEAD.size + n_bytes, np.uint8)
        HEAD.pack_into(content.data, 0, Tag.SAMPLES, self.type, n_bytes, 0)
        frames = content[HEAD.size :].view(self.dtype).reshape(-1, len(self.channels))
        main = [column for column, each in enumerate(self.channels) if each.row is not None]
        interleave(self.recording.data[:, span], self.gains[main], main, frames)
        if others := [column for column, each in enumerate(self.channels) if each.row is None]:
            rows = Stack([self.channels[column].data for column in others])
            interleave(rows[:, span], self.gains[others], others, frames)
        return content


def _write_annotations(out: TagWriter, recording: Recording) -> None:
    if not (marks := stated_annotations(recording)):
        return
    # Without a date, MNE counts from the start of the measurement and not from the first sample.
    has_date = fif_info.storable_date(recording) is not None
    origin = 0 if has_date else recording._header.first_sample / float(np.float32(recording.sfreq))
    with out.block(Block.ANNOTATIONS):
        out.doubles(Tag.ONSETS, [origin + mark.onset for mark in marks])
        out.doubles(Tag.ENDS, [origin + mark.onset + mark.duration for mark in marks])
        out.names(Tag.COMMENT, [mark.label for mark in marks])
        if recording._header.events:
            _, _, ch_names, extras = zip(*details_of(recording, marks), strict=True)
            out.text(Tag.ANNOTATION_CHANNELS, json.dumps(ch_names))
            out.text(Tag.FREE_LIST, json.dumps(extras))


def _block_of(encoder: _Encoder) -> Block:
    """MEG that was shielded actively must not pass for corrected."""
    info = encoder.recording._header.info
    has_meg = any(channel.mne_type in ("mag", "grad") for channel in encoder.channels)
    is_shielded = has_meg and info is not None and info.get("maxshield")
    return Block.SHIELDED_DATA if is_shielded else Block.RAW_DATA


def part_paths(path: Path, count: int) -> list[Path]:
    return [path, *(path.with_stem(f"{path.stem}-{part}") for part in range(1, count))]


def write_link(out: TagWriter, following: Path) -> None:
    with out.block(Block.REFERENCE):
        out.integer(Tag.ROLE, _NEXT_FILE)
        out.text(Tag.FILE_NAME, following.name)


def _write_part(
    out: TagWriter,
    encoder: _Encoder,
    description: bytes,
    span: slice,
    following: Path | None,
    destination: Destination,
) -> None:
    recording = encoder.recording
    with out.measurement(IDENTITY):
        out.stream.write(description)
        _write_annotations(out, recording)
        with out.block(_block_of(encoder)):
            out.integer(Tag.FIRST_SAMPLE, recording._header.first_sample + span.start)
            buffers = spans_of(span.stop - span.start, BLOCK_VALUES // len(encoder.channels))
            buffers = [slice(span.start + b.start, span.start + b.stop) for b in buffers]
            destination.write_blocks(out.stream, encoder, buffers, 32 * BLOCK_VALUES)
        if following:
            write_link(out, following)


def write(recording: Recording, destination: Destination) -> list[str]:
    channels, path = all_channels(recording), destination.path
    steps = fif_info.steps_of(recording, channels)
    kind = sample_type(channels, steps)
    encoder = _Encoder(recording, channels, 1 / steps, kind)
    description = fif_info.serialised(recording, channels, steps, kind)
    spans = spans_of(recording.n_times, PART_BYTES // (encoder.dtype.itemsize * len(channels)))
    paths = part_paths(path, len(spans))
    for span, part, following in zip(spans, paths, [*paths[1:], None], strict=True):
        out = TagWriter(destination.pending.open(part))
        with destination.workspace.phase(span.start / spans[-1].stop, span.stop / spans[-1].stop):
            _write_part(out, encoder, description, span, following, destination)
    return notes_on(recording, paths)


def notes_on(recording: Recording, paths: Sequence[Path]) -> list[str]:
    notes = [f"The output continues in {part.name}; keep the parts together." for part in paths[1:]]
    if recording.start and not fif_info.storable_date(recording):
        notes.append("FIF holds no date before 1902 or after 2037, so the start was left out.")
    return notes
