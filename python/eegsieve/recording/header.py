"""All that a source says of a recording beyond what cleaning needs. Writers give it back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from eegsieve.recording.events import Event


class ChannelDetails(NamedTuple):
    stated_type: str | None = None  # MNE's name for it, such as "seeg" or "mag"; never a guess
    is_bad: bool = False  # of a channel that is not cleaned; the others' are in `bads`
    unit: str = ""  # as the source spells it
    transducer: str = ""
    prefiltering: str = ""
    # EDF's physical minimum and maximum, in `unit`, and its digital ones.
    calibration: tuple[float, ...] | None = None
    per_record: int | None = None  # of a channel that was recorded at another rate than the EEG


class EventDetails(NamedTuple):
    """For the event with this onset and label."""

    onset: float
    label: str
    ch_names: tuple[str, ...]
    extras: Mapping[str, Any]


class Band(NamedTuple):
    """The edges in Hz of the filters that samples have passed; None where there was none."""

    highpass: float | None = None
    lowpass: float | None = None

    def after(self, other: "Band") -> "Band":
        highs, lows = (list(filter(None, edges)) for edges in zip(self, other, strict=True))
        return Band(max(highs, default=None), min(lows, default=None))


@dataclass(frozen=True, eq=False)
class Header:
    """It is shared between copies of a recording, so nothing in it is ever changed in place."""

    channels: Mapping[str, ChannelDetails] = field(default_factory=dict)  # in the source's order
    events: tuple[EventDetails, ...] = ()
    implied_events: frozenset[Event] = frozenset()  # in a trigger channel, and not annotated
    recorded_band: Band = field(default_factory=Band)
    cleaned_band: Band = field(default_factory=Band)
    # By channel, the reference that eegsieve gave it: "average", "median" or names with commas.
    references: Mapping[str, str] = field(default_factory=dict)
    stored_reference: tuple[str, ...] = ()  # rows of zeros that are the reference, and not dead
    first_sample: int = 0  # since the measurement began
    subject: Mapping[str, Any] = field(default_factory=dict)  # as MNE's subject_info
    edf_patient: str = ""
    edf_recording: str = ""
    per_record: int | None = None  # the samples in an EDF record
    faster: Mapping[str, Any] = field(default_factory=dict)  # channels as recorded, (1, n_times)
    line_freq: float | None = None  # of the mains, in Hz
    bids: Mapping[str, Any] = field(default_factory=dict)  # its sidecars, if it is from BIDS
    info: Any = None  # MNE's Info, if the source came through MNE
    unread: tuple[str, ...] = ()  # what the file holds and a recording has no place for

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the fields that were added since."""
        vars(self).update(vars(Header()) | state)

    @property
    def band(self) -> Band:
        return self.recorded_band.after(self.cleaned_band)

    def of(self, name: str) -> ChannelDetails:
        return self.channels.get(name, _NO_DETAILS)

    def renamed(self, names: Mapping[str, str]) -> "Header":
        channels = {names.get(name, name): details for name, details in self.channels.items()}
        events = tuple(
            each._replace(ch_names=tuple(names.get(name, name) for name in each.ch_names))
            for each in self.events
        )
        by_channel = {
            key: {names.get(name, name): row for name, row in self.bids[key].items()}
            for key in self.bids.keys() & {"channels", "electrodes"}
        }
        info = self.info
        if info is not None:
            import mne

            known = {old: new for old, new in names.items() if old in info["ch_names"]}
            mne.rename_channels(info := info.copy(), known, verbose="error")
        return replace(
            self,
            channels=channels,
            events=events,
            references={names.get(name, name): text for name, text in self.references.items()},
            faster={names.get(name, name): own for name, own in self.faster.items()},
            stored_reference=tuple(names.get(name, name) for name in self.stored_reference),
            bids={**self.bids, **by_channel},
            info=info,
        )


_NO_DETAILS = ChannelDetails()
NO_HEADER = Header()
