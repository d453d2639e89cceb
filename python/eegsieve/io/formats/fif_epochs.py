"""Writes epochs and their averages as MNE does, a few trials at a time."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.io.destination import Destination
from eegsieve.io.formats import fif_info, fif_writer
from eegsieve.io.formats.fif_tags import CHANNEL, Block, Tag, TagWriter, Type, read_tree
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import all_channels
from eegsieve.recording.samples import BLOCK_VALUES, Stack, compact, spans_of
from eegsieve.recording.trials import Trials

_AVERAGE = 100  # FIF's kind of evoked response
_LEVELLED_SENSORS = ("mag", "grad", "ref_meg", "bio")  # beside voltages, MNE gives them a baseline
_BLOCK_BYTES = 32 * BLOCK_VALUES


@dataclass(frozen=True)
class Epochs:
    """All trials that were considered, kept or not."""

    recording: Recording
    trials: Trials
    labels: Sequence[str]
    codes: Mapping[str, int]  # by label
    reasons: Sequence[Sequence[str]]  # why each was dropped; none for one that is kept
    metadata: Sequence[Mapping[str, Any]]
    averages: Mapping[
        str, tuple[int, np.ndarray]
    ]  # by label: of how many, and the EEG channels' mean


class _Layout:
    """A recording's description, and how its samples are stored in a matrix."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.channels = recording, all_channels(recording)
        steps = fif_info.steps_of(recording, self.channels)
        self.type = fif_writer.sample_type(self.channels, steps)
        self.dtype = np.dtype(">f4" if self.type == Type.FLOAT else ">f8")
        self.description = fif_info.serialised(recording, self.channels, steps, self.type)
        # Unlike a Raw's, these samples are scaled by a channel's calibration and not by its range.
        ranges = np.ones(len(steps)) if recording._header.info is None else self._ranges()
        self.gains = (ranges / steps)[:, None]

    def _ranges(self) -> np.ndarray:
        info = read_tree(io.BytesIO(self.description)).child(Block.INFO)
        assert info is not None, "it has just been written"
        return np.array([CHANNEL.unpack(own)[3] for tag, _, own in info.tags if tag == Tag.CHANNEL])

    def encode(self, trials: Trials) -> np.ndarray:
        out = np.empty((len(trials), len(self.channels), trials.size), self.dtype)
        main = [place for place, each in enumerate(self.channels) if each.row is not None]
        cuts = trials.cut(self.recording.data)
        out[:, compact(main)] = np.multiply(cuts, self.gains[main], out=cuts)
        if places := [place for place, each in enumerate(self.channels) if each.row is None]:
            others = [self.channels[place] for place in places]
            is_levelled = [
                c.kind in VOLTAGE_KINDS or c.mne_type in _LEVELLED_SENSORS for c in others
            ]
            cuts = trials.cut(Stack([each.data for each in others]), np.array(is_levelled))
            out[:, places] = cuts * self.gains[places]
        return out


def _write_times(out: TagWriter, trials: Trials) -> None:
    out.integer(Tag.FIRST_SAMPLE, trials.offset)
    out.integer(Tag.LAST_SAMPLE, trials.offset + trials.size - 1)
    if trials.baseline is not None:
        times = trials.times[trials.baseline]
        out.single(Tag.BASELINE_START, times[0])
        out.single(Tag.BASELINE_END, times[-1])


def _write_events(out: TagWriter, epochs: Epochs, chosen: list[int]) -> None:
    samples = epochs.recording._header.first_sample + epochs.trials.anchors[chosen]
    codes = [epochs.codes[epochs.labels[trial]] for trial in chosen]
    # A semicolon parts the labels here. The metadata has them as they are.
    named = (f"{label.replace(';', ',')}:{code}" for label, code in epochs.codes.items())
    with out.block(Block.EVENTS):
        out.integers(Tag.EVENT_LIST, np.column_stack([samples, np.zeros_like(samples), codes]))
        out.text(Tag.COMMENT, ";".join(named))
    with out.block(Block.METADATA):
        rows = [{"index": trial, **epochs.metadata[trial]} for trial in chosen]
        out.text(Tag.COMMENT, json.dumps(rows, default=str))
    here = set(chosen)  # the other parts of a long file have the rest
    log = [[] if n in here else why or ["IGNORED"] for n, why in enumerate(epochs.reasons)]
    out.text(Tag.DROP_LOG, json.dumps(log))
    out.integers(Tag.SELECTION, chosen)


def _write_part(
    layout: _Layout, epochs: Epochs, chosen: list[int], following: Path | None, to: Destination
) -> None:
    out, trials = TagWriter(to.open()), epochs.trials[np.array(chosen)]
    shape = len(trials), len(layout.channels), trials.size
    blocks = spans_of(len(trials), BLOCK_VALUES // (shape[1] * shape[2]))
    with out.measurement(fif_writer.IDENTITY):
        out.stream.write(layout.description)
        with out.block(Block.PROCESSED_DATA), out.block(Block.EPOCHS):
            _write_events(out, epochs, chosen)
            _write_times(out, trials)
            out.single(Tag.RAW_SFREQ, trials.sfreq)
            with out.matrix(Tag.EPOCH, layout.type, shape):
                to.write_blocks(
                    out.stream, lambda block: layout.encode(trials[block]), blocks, _BLOCK_BYTES
                )
            if following:
                fif_writer.write_link(out, following)


def _write_averages(layout: _Layout, epochs: Epochs, destination: Destination) -> None:
    out = TagWriter(destination.open())
    with out.measurement(fif_writer.IDENTITY):
        out.stream.write(layout.description)
        with out.block(Block.PROCESSED_DATA):
            for label, (count, mean) in epochs.averages.items():
                with out.block(Block.EVOKED):
                    out.text(Tag.COMMENT, label)
                    _write_times(out, epochs.trials)
                    with out.block(Block.ASPECT):
                        out.integer(Tag.ASPECT_KIND, _AVERAGE)
                        out.integer(Tag.N_AVERAGED, count)
                        with out.matrix(Tag.EPOCH, layout.type, mean.shape):
                            out.stream.write((mean * layout.gains).astype(layout.dtype).tobytes())


def write(epochs: Epochs, destination: Destination, averages_path: Path) -> list[str]:
    """Returns notes."""
    recording, layout = epochs.recording, _Layout(epochs.recording)
    kept = [trial for trial, reasons in enumerate(epochs.reasons) if not reasons]
    trial_bytes = layout.dtype.itemsize * len(layout.channels) * epochs.trials.size
    spans = spans_of(len(kept), fif_writer.PART_BYTES // trial_bytes)
    paths = fif_writer.part_paths(destination.path, len(spans))
    for span, path, following in zip(spans, paths, [*paths[1:], None], strict=True):
        _write_part(layout, epochs, kept[span], following, replace(destination, path=path))
    of_eeg = _Layout(replace(recording, other=[])) if recording.other else layout
    _write_averages(of_eeg, epochs, replace(destination, path=averages_path))
    return fif_writer.notes_on(recording, paths)
