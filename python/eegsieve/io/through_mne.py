"""What the formats that MNE parses have in common."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source
from eegsieve.recording.channels import per_si_unit
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import description_of
from eegsieve.recording.samples import Matrix, Samples, spans_of

_VALUES_AT_ONCE = 2**21


@contextmanager
def with_ending(path: Path, ending: str, companions: Sequence[Path] = ()) -> Iterator[Path]:
    """MNE goes by a file's ending, so it is shown a misnamed file under another name."""
    if path.suffix == ending:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        aliases = {Path(folder, each.name): each for each in companions if each.is_file()}
        aliases[alias := Path(folder, path.stem + ending)] = path
        for name, original in aliases.items():
            try:
                name.symlink_to(original.resolve())
            except OSError:  # as on Windows, without the privilege
                shutil.copyfile(original, name)
        yield alias


class RawSamples(Samples):
    """The samples of a Raw that is not preloaded, in our units."""

    is_interleaved = True

    def __init__(self, raw: Any, scales: np.ndarray) -> None:
        self._raw, self._scales, self.shape = raw, scales, (len(scales), int(raw.n_times))

    def read_into(self, rows: np.ndarray, start: int, out: np.ndarray) -> None:
        for span in spans_of(out.shape[1], _VALUES_AT_ONCE // len(self)):
            with quietly():
                block = self._raw.get_data(
                    rows, start + span.start, start + span.stop, verbose=False
                )
            np.multiply(block, self._scales[rows, None], out=out[:, span])


def described(rows: Matrix, description: dict[str, Any]) -> Source:
    """From what `description_of` gives."""
    keys = ("sfreq", "names", "kinds", "events", "gaps", "header")
    details = {key: value for key, value in description.items() if key not in keys}
    return Source(rows, details=details, **{key: description[key] for key in keys})


def from_raw(raw: Any, hints: Hints) -> Source:
    """The samples are fetched at once, since the file may be an alias that is about to go."""
    description = description_of(raw, raw.info)
    samples = RawSamples(raw, per_si_unit(description["kinds"]))
    return described(hints.workspace.settled(samples), description)


def from_epochs(epochs: Any) -> Source:
    """Lays the epochs end to end, with a gap between each two and an event at each one's zero."""
    description, length = description_of(epochs, epochs.info), len(epochs.times)
    rows = np.hstack(epochs.get_data(verbose="error")) * per_si_unit(description["kinds"])[:, None]
    source, sfreq = described(rows, description), epochs.info["sfreq"]
    labels = {code: label for label, code in epochs.event_id.items()}
    zero = float(np.clip(-epochs.tmin, 0, (length - 1) / sfreq))
    codes = enumerate(epochs.events[:, 2])
    source.events = [Event(i * length / sfreq + zero, 0.0, labels[code]) for i, code in codes]
    source.gaps = [index * length for index in range(len(epochs))]
    source.notes = [f"The file holds {len(epochs)} epochs, which were laid end to end."]
    return source
