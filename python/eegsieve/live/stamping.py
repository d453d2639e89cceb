"""A stream whose samples keep their time stamps, and whose episodes become markers."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from eegsieve.live.source import Chunk
from eegsieve.recipes.streaming.stream import Stream
from eegsieve.recording.events import Event

END = " ended"  # follows the label in the marker at an episode's end
_ROUNDING = 1e-6  # samples


class Marker(NamedTuple):
    stamp: float
    label: str


class Stamped:
    """A sample without a stamp stands for one that never came, and is not given out."""

    def __init__(self, stream: Stream, sfreq: float) -> None:
        self.stream, self._sfreq = stream, sfreq
        self.tally: Counter[str] = Counter()  # of the episodes so far
        self._pace = sfreq / (stream.sfreq or sfreq)  # samples in for each that comes out
        self._n_in = 0
        self._origin = 0.0  # the stamp that the stream's time 0 would have had, by the latest
        self._told: set[tuple[float, str]] = set()
        self._start_anew()

    def _start_anew(self) -> None:
        self._stamps, self._n_forgotten, self._n_out = np.zeros(0), 0, 0

    def _with_stamps(self, y: np.ndarray) -> Chunk:
        places = (self._n_out + np.arange(y.shape[1] + 1)) * self._pace - self._n_forgotten
        earlier = (places + _ROUNDING).astype(int)
        stamps = self._stamps[earlier[:-1]] + (places - earlier)[:-1] / self._sfreq
        n_done = min(earlier[-1], len(self._stamps))
        self._stamps, self._n_forgotten = self._stamps[n_done:], self._n_forgotten + n_done
        self._n_out += y.shape[1]
        has_come = np.isfinite(stamps)
        return Chunk(y[:, has_come], stamps[has_come])

    def _start_of(self, event: Event) -> list[Marker]:
        if (event.onset, event.label) in self._told:
            return []
        self.tally[event.label] += 1
        return [Marker(self._origin + event.onset, event.label)]

    def _markers(self) -> list[Marker]:
        ended, ongoing = self.stream.take_events(), self.stream.ongoing
        markers = [marker for event in ended + ongoing for marker in self._start_of(event)]
        markers += [Marker(self._origin + at + length, label + END) for at, length, label in ended]
        self._told = {(event.onset, event.label) for event in ongoing}
        return sorted(markers, key=lambda marker: marker.stamp)

    def push(self, chunk: Chunk) -> tuple[Chunk, list[Marker]]:
        self._stamps = np.concatenate([self._stamps, chunk.stamps])
        self._n_in += len(chunk.stamps)
        if np.isfinite(chunk.stamps[-1:]).any():
            self._origin = chunk.stamps[-1] - (self._n_in - 1) / self._sfreq
        return self._with_stamps(self.stream.push(chunk.samples)), self._markers()

    def flush(self) -> tuple[Chunk, list[Marker]]:
        rest = self._with_stamps(self.stream.flush())
        self._start_anew()
        return rest, self._markers()
