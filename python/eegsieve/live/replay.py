"""Plays a recording as an LSL stream, as an amplifier would send it."""

import os
import time
from collections.abc import Callable
from itertools import pairwise
from types import ModuleType

import numpy as np

from eegsieve.live.clock import GAP_SECONDS
from eegsieve.live.description import MICROVOLTS, Channel, Description
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import all_channels
from eegsieve.recording.samples import Stack

_CHUNK_SECONDS, _BLOCK_SECONDS = 0.02, 10.0  # that are sent at once, and read at once
_PAUSE_SECONDS = 1.5 * GAP_SECONDS  # at a gap, and before it begins again
_POLL_SECONDS = 0.1


def _description(recording: Recording, name: str) -> Description:
    def unit_of(channel_name: str, kind: str) -> str:
        return MICROVOLTS if kind in VOLTAGE_KINDS else recording._header.of(channel_name).unit

    channels = [
        Channel(own, mne_type, unit_of(own, kind), position=recording.positions.get(own))
        for own, kind, mne_type, _, _ in all_channels(recording)
    ]
    source_id = f"eegsieve-replay:{name}:{os.getpid()}"
    return Description(name, "EEG", source_id, recording.sfreq, "double64", channels)


class Replay:
    """The stamps keep the recording's own pace, whatever the `speed`."""

    def __init__(
        self,
        pylsl: ModuleType,
        recording: Recording,
        name: str,
        speed: float,
        must_stop: Callable[[], bool],
    ) -> None:
        self._pylsl, self._recording, self._speed = pylsl, recording, speed
        self._must_stop = must_stop
        self._rows = Stack([channel.data for channel in all_channels(recording)])
        self.description = _description(recording, name)
        self._marker_outlet = pylsl.StreamOutlet(self.description.markers().as_info(pylsl))
        self._outlet = pylsl.StreamOutlet(self.description.as_info(pylsl))

    def wait_for_listener(self) -> None:
        while not (self._must_stop() or self._outlet.wait_for_consumers(_POLL_SECONDS)):
            pass

    def _wait_until(self, stamp: float) -> bool:
        """False if it must stop."""
        due = self._began_at + (stamp - self._began_at) / self._speed
        while not self._must_stop() and (left := due - self._pylsl.local_clock()) > 0:
            time.sleep(min(left, _POLL_SECONDS))
        return not self._must_stop()

    def _play_stretch(self, begin: int, end: int, origin: float) -> None:
        """`origin` is the stamp that the recording's first sample would have."""
        sfreq = self._recording.sfreq
        size = max(round(_CHUNK_SECONDS * sfreq), 1)
        block_size = size * round(_BLOCK_SECONDS / _CHUNK_SECONDS)
        events = sorted(
            (each for each in self._recording.events if begin <= round(each.onset * sfreq) < end),
            reverse=True,
        )
        for first in range(begin, end, block_size):
            block = self._rows[:, first : min(first + block_size, end)]
            stamps = origin + (first + np.arange(block.shape[1])) / sfreq
            for span in (slice(at, at + size) for at in range(0, len(stamps), size)):
                if not self._wait_until(stamps[span][-1]):
                    return
                self._outlet.push_chunk(block[:, span].T, stamps[span].tolist())
                while events and origin + events[-1].onset < stamps[span][-1] + 1 / sfreq:
                    onset, _, label = events.pop()
                    self._marker_outlet.push_sample([label], origin + onset)

    def play(self, is_endless: bool) -> None:
        recording = self._recording
        self._began_at = stamp = self._pylsl.local_clock()
        while not self._must_stop():
            for begin, end in pairwise([0, *recording.gaps, recording.n_times]):
                self._play_stretch(begin, end, stamp - begin / recording.sfreq)
                stamp += (end - begin) / recording.sfreq + _PAUSE_SECONDS
            if not is_endless:
                return
