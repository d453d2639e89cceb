"""Reads a stream, cleans it, and publishes the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from eegsieve.live.calibration import Calibration
from eegsieve.live.clock import Clock
from eegsieve.live.description import Channel, Corrections, Description
from eegsieve.live.recorder import Recorder
from eegsieve.live.source import OURS, Chunk, Source
from eegsieve.live.stamping import Marker, Stamped
from eegsieve.recipes.cleaner import Cleaner, fit, stream_of
from eegsieve.recipes.fitted.knowledge import check_rate
from eegsieve.recipes.recipe import Recipe
from eegsieve.recording.events import GAP_LABEL

RECORDED = ("raw.xdf", "cleaned.xdf", "cleaner.npz")


@dataclass(frozen=True)
class Settings:
    cleaner: Cleaner | None  # or else it learns the recipe
    recipe: Recipe
    calibration_seconds: float
    montage: str | None
    corrections: Corrections
    max_delay: float | None
    out_name: str | None
    record: Path | None  # a folder


class Status(NamedTuple):
    seconds: float  # of input so far
    is_waiting: bool  # for the source
    to_calibrate: float | None  # seconds; None once it cleans
    delay: float = 0  # seconds
    bads: Sequence[str] = ()
    tally: Mapping[str, int] = {}
    unread: float = 0  # seconds of input that it has yet to get to


def check_folder(folder: Path | None) -> None:
    """Before any wait."""
    if folder and folder.exists() and not folder.is_dir():
        raise ValueError(f"--record takes a folder, but {folder} is a file.")
    if folder and (taken := [name for name in RECORDED if (folder / name).exists()]):
        raise ValueError(f"{folder / taken[0]} exists. Choose another folder for --record.")


def _in_its_unit(description: Description) -> Description:
    channels = [channel._replace(scale=1.0) for channel in description.channels]
    return replace(description, value_format=description.float_format, channels=channels)


class Cleaning:
    """Call `step` in a loop, and `close` at the end. `tell` gets what the user should know."""

    def __init__(
        self, pylsl: ModuleType, source: Source, settings: Settings, tell: Callable[[str], None]
    ) -> None:
        self._pylsl, self._source, self._settings, self._tell = pylsl, source, settings, tell
        notes = list(source.notes)
        corrected = source.description.corrected(settings.corrections, notes)
        self._scales, self._input = corrected.scales(), _in_its_unit(corrected)
        for note in notes:
            tell(note)
        self._clock, self._n_read, self._follows_gap = Clock(self._input.sfreq), 0, False
        self._calibration = Calibration(self._input, settings.calibration_seconds)
        self._stamped: Stamped | None = None
        self._result_recorder: Recorder | None = None
        if settings.cleaner:
            self._start(settings.cleaner)
        self._raw_recorder = self._recorder(RECORDED[0], self._input)

    @property
    def recorders(self) -> list[Recorder]:
        return [each for each in (self._raw_recorder, self._result_recorder) if each]

    def _recorder(self, name: str, *streams: Description) -> Recorder | None:
        if (folder := self._settings.record) is None:
            return None
        folder.mkdir(parents=True, exist_ok=True)
        headers = [each.as_info(self._pylsl).as_xml() for each in streams]
        return Recorder(folder / name, headers, streams[0].value_format)

    def _start(self, cleaner: Cleaner) -> None:
        own, settings = self._input, self._settings
        check_rate(own.sfreq, cleaner.sfreq, "the cleaner has learnt at")
        kinds = [channel.kind for channel in own.channels]
        stream = stream_of(cleaner, settings.max_delay, own.names, kinds, own.sfreq)
        added = (stream.ch_names or ())[len(own.channels) :]
        unit = next((each.unit for each in own.channels if each.kind == "eeg"), "")
        name = settings.out_name or f"{own.name}-cleaned"
        result = replace(
            own,
            name=name,
            source_id=f"{OURS}:{name}",
            sfreq=stream.sfreq or own.sfreq,
            channels=[*own.channels, *(Channel(each, unit=unit) for each in added)],
        )
        self._result_recorder = self._recorder(RECORDED[1], result, result.markers())
        if settings.record:
            cleaner.save(settings.record / RECORDED[2])
        self._marker_outlet = self._pylsl.StreamOutlet(result.markers().as_info(self._pylsl))
        self._outlet = self._pylsl.StreamOutlet(result.as_info(self._pylsl))
        self._stamped, self._cleaner = Stamped(stream, own.sfreq), cleaner
        for line in (str(cleaner), *stream.notes, f"Publishing {name} and {name}-markers."):
            self._tell(line)

    def _mark(self, markers: Sequence[Marker]) -> None:
        for stamp, label in markers:
            self._marker_outlet.push_sample([label], stamp)
            if self._result_recorder:
                self._result_recorder.add_marker(label, stamp)

    def _publish(self, chunk: Chunk, markers: Sequence[Marker]) -> None:
        self._outlet.push_chunk(chunk.samples.T, chunk.stamps.tolist())
        if self._result_recorder:
            self._result_recorder.add_samples(*chunk)
        self._mark(markers)

    def _take(self, chunk: Chunk) -> None:
        if self._stamped is None:
            n_taken = self._calibration.take(chunk.samples)
            if not self._calibration.is_complete:
                return
            recording, settings = self._calibration.recording(), self._settings
            learn = partial(fit, recording, settings.recipe, montage=settings.montage)
            self._start(self._source.read_during(learn))
            chunk = Chunk(chunk.samples[:, n_taken:], chunk.stamps[n_taken:])
        elif self._follows_gap and len(chunk.stamps):
            self._mark([Marker(chunk.stamps[0], GAP_LABEL)])
            self._follows_gap = False
        assert self._stamped is not None
        self._publish(*self._stamped.push(chunk))

    def _break(self) -> None:
        if self._stamped is None:
            self._calibration.mark_gap()
        elif not self._follows_gap:
            self._publish(*self._stamped.flush())
            self._follows_gap = True

    def step(self) -> None:
        """Waits a moment for samples, and deals with those that come."""
        if (read := self._source.read()) is None:
            self._clock.reset()
            self._break()
        else:
            chunk = Chunk(read.samples * self._scales, read.stamps)
            self._n_read += len(chunk.stamps)
            if self._raw_recorder:
                self._raw_recorder.add_samples(*chunk)
            for stretch in self._clock.stretches(chunk):
                if stretch is None:
                    self._break()
                else:
                    self._take(stretch)
        for recorder in self.recorders:
            recorder.keep_up()

    def status(self) -> Status:
        sfreq, calibration = self._input.sfreq, self._calibration
        so_far = self._n_read / sfreq, self._source.is_silent
        if self._stamped is None:
            return Status(*so_far, (calibration.n_wanted - calibration.n_taken) / sfreq)
        stream = self._stamped.stream
        bads = list(dict.fromkeys([*self._cleaner.bads, *stream.bads]))
        unread = self._source.n_unread / sfreq
        return Status(*so_far, None, stream.delay / sfreq, bads, self._stamped.tally, unread)

    def close(self) -> None:
        try:
            self._break()
        finally:
            for recorder in self.recorders:
                recorder.close()
