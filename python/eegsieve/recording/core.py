"""One recording in memory, and its exchange with MNE."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from eegsieve import _checks
from eegsieve._text import listed
from eegsieve.backends import to_numpy
from eegsieve.methods.electrodes import electrode_of
from eegsieve.methods.signals import as_real

GAP_LABEL = "EDGE boundary"  # MNE's own filters stop at it too
VOLTAGE_KINDS = ("eeg", "eog", "ecg", "emg")
KINDS = (*VOLTAGE_KINDS, "stim", "misc")

BREAK_LABELS = (GAP_LABEL, "boundary", "New Segment/")
_KIND_PATTERNS = {
    "ecg": r"(?<![a-z])e[ck]g",
    "eog": r"eog|^(loc|roc)\b",
    "emg": r"(?<![a-z])emg|^chin",
    "stim": r"^(status|trig(ger)?s?|stim(ulus)?|sti|markers?|events?|digital)(?![a-z])",
    "misc": r"(?<![a-z])(aux|acc(el(erometer)?)?[xyz]?|gyro[xyz]?|analog|battery|resp(iration)?|"
    r"temp(erature)?|spo2|sao2|pulse|pleth|ppg|gsr|eda|photic|misc|hsi|headbandon|(raw)?cq|quality|"
    r"interpolated|airflow|snore)(?![a-z])|^(delta|theta|alpha|beta|gamma|pow|mot)[_.]",
}


class Event(NamedTuple):
    """Something that happened, in seconds from the first sample. Gaps take no time."""

    onset: float
    duration: float
    label: str


@dataclass(frozen=True, eq=False)
class OtherChannel:
    """A channel that is carried along untouched. EOG, ECG and EMG are in microvolts."""

    name: str
    data: np.ndarray
    kind: str = "misc"  # or "eog", "ecg", "emg", "stim"


def kind_of(name: str) -> str:
    """What a channel holds, going by its name."""
    key = name.strip().lower()
    return next((kind for kind, words in _KIND_PATTERNS.items() if re.search(words, key)), "eeg")


def default_names(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


@dataclass(eq=False)
class Recording:
    """EEG in microvolts, with what is needed to clean it and write it back.

    data: (n_channels, n_times), EEG rows only. NaN marks missing samples.
    notes: what was found or done, in plain words.
    other: the non-EEG channels.
    gaps: the samples that follow a break in the recording. No method works across one.
    bads: the names of dead channels, which methods across channels leave out.
    positions: electrode positions by channel name, where the file had them.
    recipe: the TOML text of the recipe that last cleaned it.
    """

    data: np.ndarray
    sfreq: float
    ch_names: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _: KW_ONLY
    other: list[OtherChannel] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    start: datetime | None = None
    positions: dict[str, Sequence[float]] = field(default_factory=dict)
    recipe: str | None = None

    def __post_init__(self) -> None:
        self.data = np.atleast_2d(to_numpy(as_real(self.data, "data")))
        if self.data.ndim != 2 or not self.data.size:
            raise ValueError(f"data must be (n_channels, n_times), got shape {self.data.shape}.")
        self.sfreq = _checks.rate(self.sfreq)
        given = () if self.ch_names is None else self.ch_names
        self.ch_names = [str(name) for name in given] or default_names(len(self.data))
        if len(self.ch_names) != len(self.data):
            raise ValueError(
                f"ch_names has {len(self.ch_names)} names for {len(self.data)} channels."
            )
        names = self.ch_names + [channel.name for channel in self.other]
        if len(set(names)) < len(names):
            repeated = sorted({name for name in names if names.count(name) > 1})
            raise ValueError(f"Channel names must differ, but these repeat: {listed(repeated)}.")
        for channel in self.other:
            _checks.choice("channel kind", channel.kind, KINDS[1:])
            if np.shape(channel.data) != (self.n_times,):
                raise ValueError(f"Channel {channel.name} must have {self.n_times} samples.")
        self.events = [Event(float(at), float(span), str(label)) for at, span, label in self.events]
        self.gaps = sorted({int(gap) for gap in self.gaps if 0 < gap < self.n_times})
        self.notes = list(self.notes)
        self.bads = [name for name in self.ch_names if name in self.bads]
        self.positions = {n: self.positions[n] for n in self.ch_names if n in self.positions}

    def __repr__(self) -> str:
        return f"<Recording: {len(self.data)} channels, {self.duration:g} s at {self.sfreq:g} Hz>"

    @property
    def n_times(self) -> int:
        return self.data.shape[1]

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.n_times / self.sfreq

    def pick(self, channels: Sequence[str]) -> "Recording":
        """A copy whose data are these channels. "fp1" finds "EEG Fp1-Ref"; ECG may be picked."""
        rows = dict(zip(self.ch_names, self.data, strict=True))
        rows |= {channel.name: channel.data for channel in self.other}
        names = find_channels(channels, list(rows))
        other = [channel for channel in self.other if channel.name not in names]
        return replace(self, data=np.array([rows[n] for n in names]), ch_names=names, other=other)

    def to_mne(self) -> Any:
        """A copy as `mne.io.RawArray`, in volts. Events and gaps become annotations."""
        import mne

        names, kinds, rows = zip(*all_channels(self), strict=True)
        info = mne.create_info(list(names), self.sfreq, list(kinds))
        info["bads"], info["description"] = list(self.bads), self.recipe
        scales = [[1e-6 if kind in VOLTAGE_KINDS else 1.0] for kind in kinds]
        raw = mne.io.RawArray(np.array(rows, dtype=float) * scales, info, verbose="error")
        raw.set_meas_date(self.start and self.start.astimezone(UTC))
        if marks := annotations_of(self):
            raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)), emit_warning=False)
        if self.positions:
            montage = mne.channels.make_dig_montage(dict(self.positions), coord_frame="head")
            raw.set_montage(montage, on_missing="ignore", verbose="error")
        return raw

    @classmethod
    def from_mne(cls, raw: Any) -> "Recording":
        """A copy of an MNE Raw. Its EEG channels, by type and by name, become `data`."""
        kinds = mne_kinds(raw)
        rows = raw.get_data()
        rows *= np.where(np.isin(kinds, VOLTAGE_KINDS), 1e6, 1.0)[:, None]
        return assemble(rows, raw.ch_names, kinds, sfreq=raw.info["sfreq"], **mne_details(raw))


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    found = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        alike = [known for known in names if electrode_of(known) == electrode_of(name)]
        if name not in names and len(alike) != 1:
            raise ValueError(f"There is no single channel {name!r}. {_checks.suggest(name, names)}")
        found.append(name if name in names else alike[0])
    return found


def all_channels(recording: Recording) -> list[tuple[str, str, np.ndarray]]:
    """The name, kind and samples of every channel, EEG first."""
    eeg = zip(recording.ch_names, recording.data, strict=True)
    other = [(channel.name, channel.kind, channel.data) for channel in recording.other]
    return [(name, "eeg", row) for name, row in eeg] + other


def annotations_of(recording: Recording) -> list[Event]:
    gaps = [Event(gap / recording.sfreq, 0.0, GAP_LABEL) for gap in recording.gaps]
    return sorted(recording.events + gaps, key=lambda event: event.onset)


def main_rows(kinds: Sequence[str]) -> list[int]:
    """The rows to clean: the EEG, or failing that the other voltages."""
    for wanted in (("eeg",), VOLTAGE_KINDS):
        if rows := [row for row, kind in enumerate(kinds) if kind in wanted]:
            return rows
    raise ValueError("None of the channels holds EEG. Check their names and types.")


def assemble(
    rows: np.ndarray, names: Sequence[str], kinds: Sequence[str], **rest: Any
) -> Recording:
    """Parts the EEG from the other channels; without a copy if it comes first."""
    main = main_rows(kinds)
    data = rows[: len(main)] if main[-1] == len(main) - 1 else rows[main]
    other = [OtherChannel(n, rows[i], kinds[i]) for i, n in enumerate(names) if i not in main]
    return Recording(data, ch_names=[names[row] for row in main], other=other, **rest)


def mne_kinds(instance: Any, trust_types: bool = False) -> list[str]:
    """MNE calls every channel of an EDF file EEG, so by default the name has a say too."""
    kinds = []
    for name, given in zip(instance.ch_names, instance.get_channel_types(), strict=True):
        kind = "eeg" if given in ("seeg", "ecog", "dbs") else given if given in KINDS else "misc"
        kinds.append(kind_of(name) if kind == "eeg" and not trust_types else kind)
    return kinds


def split_gaps(marks: Sequence[Event], sfreq: float) -> tuple[list[Event], list[int]]:
    gaps = [round(mark.onset * sfreq + 0.01) for mark in marks if mark.label in BREAK_LABELS]
    return [mark for mark in marks if mark.label != GAP_LABEL], gaps


def mne_positions(info: Any) -> dict[str, Sequence[float]]:
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {name: at.tolist() for name, at in places.items() if np.isfinite(at).all() and at.any()}


def mne_details(raw: Any) -> dict[str, Any]:
    """The fields of a Recording that a Raw has beside its samples."""
    found, offset, date = raw.annotations, raw.first_time, raw.info["meas_date"]
    columns = zip(found.onset - offset, found.duration, found.description, strict=True)
    events, gaps = split_gaps([Event(*mark) for mark in columns], raw.info["sfreq"])
    return {
        "events": events,
        "gaps": gaps,
        "bads": list(raw.info["bads"]),
        "start": date and date + timedelta(seconds=offset),
        "positions": mne_positions(raw.info),
    }
