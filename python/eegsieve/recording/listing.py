"""A recording's channels and marks as one list each, which is how other formats hold them."""

from typing import TYPE_CHECKING, Any, NamedTuple

from eegsieve.recording.channels import kind_of_type
from eegsieve.recording.events import Event, with_gaps
from eegsieve.recording.samples import channels_of

if TYPE_CHECKING:
    from eegsieve.recording.core import Recording


class Channel(NamedTuple):
    name: str
    kind: str  # one of KINDS, which tells the unit
    mne_type: str
    data: Any  # an array or a Row
    row: int | None  # in the recording's `data`, if it is there


def main_types(recording: "Recording") -> list[str]:
    """MNE's type for each row of `data`."""
    return [recording._header.of(name).stated_type or "eeg" for name in recording.ch_names]


def all_channels(recording: "Recording") -> list[Channel]:
    """Every channel, in the source's order unless the EEG has been renamed or reordered since."""
    header = recording._header
    main = zip(recording.ch_names, main_types(recording), channels_of(recording.data), strict=True)
    channels = [
        Channel(name, kind_of_type(mne_type), mne_type, data, row)
        for row, (name, mne_type, data) in enumerate(main)
    ]
    for other in recording.other:
        stated = header.of(other.name).stated_type
        mne_type = stated if stated and kind_of_type(stated) == other.kind else other.kind
        channels.append(Channel(other.name, other.kind, mne_type, other.data, None))

    places = {name: place for place, name in enumerate(header.channels)}
    main_places = [places.get(name, -1) for name in recording.ch_names]
    if min(main_places) < 0 or main_places != sorted(main_places):
        return channels
    return sorted(channels, key=lambda channel: places.get(channel.name, len(places)))


def all_bads(recording: "Recording") -> list[str]:
    others = [each.name for each in recording.other if recording._header.of(each.name).is_bad]
    return [*recording.bads, *others]


def annotations_of(recording: "Recording") -> list[Event]:
    return with_gaps(recording.events, recording.gaps, recording.sfreq)
