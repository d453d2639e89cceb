"""A folder of recordings as a dataset of windows, which stay on disk until they are asked for."""

import operator
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from eegsieve._base import checks
from eegsieve._base.defaults import ALL_MARKS
from eegsieve._base.options import PathLike
from eegsieve._base.signatures import documented
from eegsieve._base.text import as_words, listed
from eegsieve.batch.finding.inputs import find_inputs
from eegsieve.batch.finding.subjects import subject_of, subject_pattern
from eegsieve.batch.output import manifest
from eegsieve.io.reading import opened
from eegsieve.recording.windows import Cut, Cutting, cut_windows

if TYPE_CHECKING:
    import pandas as pd


def _recordings_in(folder: Path, notes: list[str]) -> dict[str, Path]:
    """By name. In an output folder that is the input's, whose sub-folders tell the subjects."""
    if (document := manifest.load(folder)) is None:
        return {file.name: file.path for file in find_inputs(folder).files}
    done = [file for file in document["files"] if file["status"] == "done" and file["output"]]
    if not done:
        raise ValueError(f"{folder} holds no finished recording. Run `eegsieve clean` into it.")
    if others := [file["name"] for file in document["files"] if file["status"] != "done"]:
        notes.append(f"These were not cleaned, so they are left out: {listed(others)}.")
    return {file["name"]: folder / file["output"] for file in done}


@documented()
class Windows(torch.utils.data.Dataset[tuple[Tensor, int, int]]):
    """The windows or epochs of a cleaned folder, for a `torch.utils.data.DataLoader`.

    An item is a float32 tensor (n_channels, n_times) in microvolts, its label's place in `classes`,
    and its subject's place in `subjects`.

    Parameters
    ----------
    folder : path-like
        What `clean_files` has written, or any folder of recordings.
    seconds : float
        The length of a window.
    stride : float
        The seconds from one window to the next. By default they do not overlap, and each of the
        `events` gives just one.
    events : sequence of str
        Cuts at the events with these labels, and with a `stride` on through each of them. By
        default it cuts the whole recordings, and a window has the label of the event that covers
        it, or "".
    offset : float
        The seconds from an event, or from a recording's start, to its first window.
    channels : sequence of str
        The channels to give. By default all EEG, which must then be the same in every file.
    subject : str
        A regular expression whose match in a file's name, or its first group, names the subject. By
        default that is a BIDS file's subject, or else its sub-folder, or else the file.
    skip : sequence of str
        How the labels begin, in any case, of the stretches to leave out. Windows across a gap or
        with missing samples are always left out.

    Attributes
    ----------
    classes : list of str
        The `events` in their order, or else the labels that were found.
    subjects : list of str
        Their names, sorted.
    ch_names : list of str
        The channels of each window. One that is missing throughout a file is 0 there.
    sfreq : float
        The sampling rate in Hz.
    notes : list of str
        What was left out, and why.

    Notes
    -----
    Making it reads each file once, to find missing samples. FIF, EDF and BIDS outputs are then read
    a window at a time. NPZ, MAT and CSV can only be loaded whole, so they stay in memory.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cues = [es.Event(2, 1, "left"), es.Event(6, 1, "right")]
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, events=cues), f"{folder.name}/one_raw.fif")
    >>> trials = es.nn.Windows(folder.name, 1.0, events=["left", "right"])
    >>> window, label, subject = trials[1]
    >>> len(trials), window.shape, trials.classes[label]
    (2, torch.Size([2, 250]), 'right')
    >>> folder.cleanup()
    """

    def __init__(
        self,
        folder: PathLike,
        seconds: float = 2.0,
        stride: float | None = None,
        events: Sequence[str] | None = None,
        *,
        offset: float = 0.0,
        channels: Sequence[str] | None = None,
        subject: str | None = None,
        skip: Sequence[str] = ALL_MARKS,
    ) -> None:
        cutting = Cutting(
            checks.positive("seconds", seconds),
            None if stride is None else checks.positive("stride", stride),
            checks.number("offset", offset),
            None if events is None else as_words(events),
            None if channels is None else as_words(channels),
            as_words(skip),
        )
        pattern = subject_pattern(subject)
        self.notes: list[str] = []
        paths = _recordings_in(Path(folder).absolute(), self.notes)
        cuts: dict[str, Cut] = {}
        for name, path in paths.items():
            recording = opened(path)
            try:
                cuts[name] = cut_windows(recording, cutting, next(iter(cuts.values()), None))
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
            self.notes += [f"{name}: {note}" for note in cuts[name].notes]
        self._require_windows(list(cuts.values()), cutting)
        self._index(
            {name: cut for name, cut in cuts.items() if len(cut.firsts)},
            {name: subject_of(name, pattern) for name in cuts},
            cutting.events,
        )

    def _require_windows(self, cuts: list[Cut], cutting: Cutting) -> None:
        present = sorted({label for cut in cuts for label in cut.present})
        if absent := [label for label in cutting.events or () if label not in present]:
            found = listed(present, 20) or "none"
            raise ValueError(f"No file has events {listed(absent)}; their events are: {found}.")
        if not any(len(cut.firsts) for cut in cuts):
            reasons = " ".join(self.notes[:3]) or "Use fewer seconds."
            raise ValueError(f"No window of {cutting.seconds:g} s fits. {reasons}")

    def _index(
        self, cuts: dict[str, Cut], owners: dict[str, str], events: list[str] | None
    ) -> None:
        """One array for all windows: a list's objects would be copied into every worker."""
        first = next(iter(cuts.values()))
        self.sfreq, self.ch_names = first.sfreq, first.ch_names
        self.classes = events or sorted({label for cut in cuts.values() for label in cut.labels})
        self.subjects = sorted({owners[name] for name in cuts})
        self._names, self._readers = list(cuts), [cut.reader for cut in cuts.values()]
        classes = {label: place for place, label in enumerate(self.classes)}
        subjects = {owner: place for place, owner in enumerate(self.subjects)}
        parts = (
            (file, cut.firsts, [classes[label] for label in cut.labels], subjects[owners[name]])
            for file, (name, cut) in enumerate(cuts.items())
        )
        self._places = np.vstack([np.column_stack(np.broadcast_arrays(*part)) for part in parts])

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each window, with its file, onset in seconds, label and subject."""
        import pandas as pd

        files, firsts, labels, subjects = self._places.T
        return pd.DataFrame(
            {
                "file": np.array(self._names, dtype=object)[files],
                "onset": firsts / self.sfreq,
                "label": np.array(self.classes, dtype=object)[labels],
                "subject": np.array(self.subjects, dtype=object)[subjects],
            }
        )

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> tuple[Tensor, int, int]:
        file, first, label, subject = self._places[operator.index(index)].tolist()
        return torch.from_numpy(self._readers[file].window(first)), label, subject

    def __repr__(self) -> str:
        channels = f"{len(self.ch_names)} channels at {self.sfreq:g} Hz"
        return f"<Windows: {len(self)} of {channels}, from {len(self.subjects)} subject(s)>"
