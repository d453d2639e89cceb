"""Gathers the first seconds of a stream as a recording, from which a cleaner can learn."""

import numpy as np

from eegsieve.live.description import Description
from eegsieve.recording.channels import OtherChannel, main_rows
from eegsieve.recording.core import Recording
from eegsieve.recording.header import ChannelDetails, Header


class Calibration:
    def __init__(self, description: Description, seconds: float) -> None:
        self._description, self._parts, self._gaps = description, list[np.ndarray](), set[int]()
        self._rows = main_rows([channel.kind for channel in description.channels])
        self.n_wanted, self.n_taken = max(round(seconds * description.sfreq), 1), 0

    @property
    def is_complete(self) -> bool:
        return self.n_taken == self.n_wanted

    def take(self, samples: np.ndarray) -> int:
        """Returns how many of them it has needed."""
        self._parts.append(samples[:, : self.n_wanted - self.n_taken])
        self.n_taken += self._parts[-1].shape[1]
        return self._parts[-1].shape[1]

    def mark_gap(self) -> None:
        self._gaps.add(self.n_taken)

    def recording(self) -> Recording:
        x, channels = np.hstack(self._parts), self._description.channels
        main = [channels[row] for row in self._rows]
        other = [
            OtherChannel(channel.name, x[row], channel.kind)
            for row, channel in enumerate(channels)
            if row not in self._rows
        ]
        return Recording(
            x[self._rows],
            self._description.sfreq,
            [channel.name for channel in main],
            other=other,
            gaps=sorted(self._gaps - {0, self.n_taken}),
            positions={each.name: each.position for each in main if each.position is not None},
            _header=Header({each.name: ChannelDetails(each.mne_type) for each in main}),
        )
