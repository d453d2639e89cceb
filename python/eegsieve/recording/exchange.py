"""Between a Recording and MNE's objects."""

import re
import sys
import threading
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.recording.channels import kind_of, kind_of_type, per_si_unit
from eegsieve.recording.events import Event, split_gaps
from eegsieve.recording.header import Band, ChannelDetails, EventDetails, Header
from eegsieve.recording.kinds import not_eeg, note_on
from eegsieve.recording.listing import Channel, all_bads, all_channels, annotations_of

if TYPE_CHECKING:
    from eegsieve.recording.core import Recording

# MNE quietens itself through a global setting, so the threads of a run take turns with it.
MNE_LOCK = threading.RLock()
# The other readers call a channel EEG whenever the file does not say what it is.
_MODULES_WITH_TYPES = ("mne.io.fiff", "mne.io.array")
_AVERAGE_PROJECTOR = 10  # FIF's kind


def is_mne(item: Any, kind: str) -> bool:
    """`kind` is "Raw", "Epochs" or "Evoked". It never imports MNE."""
    module, name = {
        "Raw": ("mne.io.base", "BaseRaw"),
        "Epochs": ("mne.epochs", "BaseEpochs"),
        "Evoked": ("mne.evoked", "Evoked"),
    }[kind]
    return isinstance(item, getattr(sys.modules.get(module), name, ()))


def _states_its_types(instance: Any) -> bool:
    origin = instance if is_mne(instance, "Raw") else getattr(instance, "_raw", None)
    modules = [type(each).__module__ for each in (instance, origin)]
    from_reader = [module for module in modules if module.startswith("mne.io.")]
    return all(module.startswith(_MODULES_WITH_TYPES) for module in from_reader)


def stated_types(instance: Any) -> list[str | None]:
    """Each channel's type, or None where "eeg" is no more than a reader's default."""
    types = instance.get_channel_types()
    return types if _states_its_types(instance) else [None if t == "eeg" else t for t in types]


def kinds_of(names: Sequence[str], types: Sequence[str | None]) -> list[str]:
    """A stated type beats a guess from the name."""
    pairs = zip(names, types, strict=True)
    return [kind_of_type(mne_type) if mne_type else kind_of(name) for name, mne_type in pairs]


def positions_of(info: Any) -> dict[str, Sequence[float]]:
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    known = np.isfinite(places).all(axis=1) & places.any(axis=1)
    return {info["ch_names"][row]: places[row].tolist() for row in np.flatnonzero(known)}


def band_of(info: Any) -> Band:
    is_open = info["lowpass"] is None or info["lowpass"] >= info["sfreq"] / 2
    return Band(info["highpass"] or None, None if is_open else info["lowpass"])


def _annotations(raw: Any) -> tuple[list[Event], tuple[EventDetails, ...]]:
    found = raw.annotations
    onsets, labels = (found.onset - raw.first_time).tolist(), found.description.tolist()
    marks = list(map(Event, onsets, found.duration.tolist(), labels))
    details = map(EventDetails, onsets, labels, map(tuple, found.ch_names), map(dict, found.extras))
    return marks, tuple(details) if any(found.ch_names) or any(found.extras) else ()


def described_by(
    info: Any,
    types: Sequence[str | None],
    first_sample: int = 0,
    marks: Sequence[Event] = (),
    event_details: tuple[EventDetails, ...] = (),
) -> dict[str, Any]:
    """The arguments of `assemble` but for the rows."""
    names, date = list(info["ch_names"]), info["meas_date"]
    events, gaps = split_gaps(marks, info["sfreq"])
    header = Header(
        channels=dict(zip(names, map(ChannelDetails, types), strict=True)),
        events=event_details,
        recorded_band=band_of(info),
        first_sample=first_sample,
        subject=dict(info["subject_info"] or {}),
        line_freq=info["line_freq"],
        info=info,
    )
    return {
        "names": names,
        "kinds": kinds_of(names, types),
        "header": header,
        "sfreq": info["sfreq"],
        "events": events,
        "gaps": gaps,
        "bads": list(info["bads"]),
        "start": date and date + timedelta(seconds=first_sample / info["sfreq"]),
        "positions": positions_of(info),
    }


def description_of(instance: Any, info: Any = None) -> dict[str, Any]:
    """`info` spares a copy of the instance's."""
    of_raw = (int(instance.first_samp), *_annotations(instance)) if is_mne(instance, "Raw") else ()
    return described_by(
        instance.info.copy() if info is None else info, stated_types(instance), *of_raw
    )


def contents_of(raw: Any) -> dict[str, Any]:
    """The arguments of `assemble`."""
    if not is_mne(raw, "Raw"):
        raise ValueError(
            f"from_mne takes an MNE Raw, got {type(raw).__name__}. Epochs and an Evoked go to "
            "eegsieve.clean as they are."
        )
    description, rows = description_of(raw), raw.get_data()
    names, kinds = description["names"], description["kinds"]
    verdicts = not_eeg(names, kinds, description["header"], rows)
    for row, verdict in verdicts.items():
        kinds[row] = verdict.kind
    rows *= per_si_unit(kinds)[:, None]
    notes = [note_on(verdicts, names, "use set_channel_types")] if verdicts else []
    return description | {"rows": rows, "notes": notes}


def measurement_date(recording: "Recording") -> datetime | None:
    """When sample 0 of the measurement was taken, which may be before the recording starts."""
    if recording.start is None:
        return None
    info, offset = recording._header.info, recording._header.first_sample
    sfreq = recording.sfreq if info is None else info["sfreq"]
    return recording.start.astimezone(UTC) - timedelta(seconds=offset / sfreq)


def _for_channels(recording: "Recording", channels: Sequence[Channel]) -> Any:
    """A new Info with the source's description of these channels, where it has one."""
    import mne

    source = recording._header.info
    names, types = [each.name for each in channels], [each.mne_type for each in channels]
    if source is not None and (source["ch_names"], source.get_channel_types()) == (names, types):
        return source.copy()
    fresh = mne.create_info(names, recording.sfreq, types, verbose="error")
    if source is None:
        fresh["subject_info"] = dict(recording._header.subject) or None
        if recording._header.references:
            set_new_reference(fresh, recording._header.references)
        return fresh
    info = source.copy()
    known = {
        (channel["ch_name"], mne_type): channel
        for channel, mne_type in zip(info["chs"], info.get_channel_types(), strict=True)
    }
    places = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    for channel in fresh["chs"]:  # an electrode that its name shows to be EOG is still where it was
        channel["loc"] = places.get(channel["ch_name"], channel["loc"])
    keys = zip(names, types, strict=True)
    with info._unlock(update_redundant=True):
        info["bads"] = []
        info["chs"] = [known.get(key, new) for key, new in zip(keys, fresh["chs"], strict=True)]
        needed = [name for comp in info["comps"] for name in comp["data"]["col_names"]]
        info["comps"] = info["comps"] if set(needed) <= set(names) else []
    return info


def set_band(info: Any, band: Band) -> None:
    """MNE has no public way to say what another program's filter did."""
    with info._unlock():
        info["highpass"] = band.highpass or info["highpass"]
        info["lowpass"] = band.lowpass or info["lowpass"]


def _is_average(projector: Any) -> bool:
    is_named_so = re.fullmatch("Average .* reference", projector["desc"])
    return projector["kind"] == _AVERAGE_PROJECTOR or bool(is_named_so)


def projectors_on(info: Any, names: Collection[str]) -> list[Any]:
    """Those that MNE would apply to any of these channels, other than for an average reference."""
    touching = (each for each in info["projs"] if set(each["data"]["col_names"]) & set(names))
    return [each for each in touching if not _is_average(each)]


def set_new_reference(info: Any, names: Collection[str]) -> None:
    """Says that these channels were re-referenced, so that MNE does not undo it."""
    with info._unlock():
        info["projs"] = [
            each
            for each in info["projs"]
            if not _is_average(each) or set(each["data"]["col_names"]).isdisjoint(names)
        ]
        info["custom_ref_applied"] = 1
    for channel in info["chs"]:
        if channel["ch_name"] in names and np.isfinite(channel["loc"][3:6]).all():
            channel["loc"][3:6] = 0  # where its reference electrode was


def with_references(header: Header, references: Mapping[str, str | tuple[str, ...]]) -> Header:
    """After these channels were given new ones: "average", "median" or the mean of named ones."""
    if not references:
        return header
    info = header.info
    if info is not None:
        with MNE_LOCK:
            set_new_reference(info := info.copy(), references)
    texts = {
        name: new if isinstance(new, str) else ", ".join(new) for name, new in references.items()
    }
    zeros = [name for name in header.stored_reference if name not in references]
    zeros += [name for name, new in references.items() if new == (name,)]
    return replace(
        header, references={**header.references, **texts}, stored_reference=tuple(zeros), info=info
    )


def ordered_bads(info: Any, bads: Sequence[str]) -> list[str]:
    """Those that it has already keep their order."""
    return list(dict.fromkeys([*(name for name in info["bads"] if name in bads), *bads]))


def description_with(info: Any, remark: str | None) -> str:
    """The remark follows the source's own description."""
    return "\n\n".join(filter(None, [info["description"], remark]))


def _set_positions(info: Any, positions: Mapping[str, Sequence[float]]) -> None:
    """A new montage replaces the landmarks and the head's shape, so one more channel sets none."""
    import mne

    known = positions_of(info)
    changed = [name for name, place in positions.items() if known.get(name) != place]
    if changed and len(changed) < len(positions) and known.keys().isdisjoint(changed):
        for name in changed:
            info["chs"][info["ch_names"].index(name)]["loc"][:6] = [*positions[name], 0, 0, 0]
    elif changed:
        montage = mne.channels.make_dig_montage(dict(positions), coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")


def info_of(recording: "Recording", remark: str | None) -> Any:
    """A new Info with all that is known."""
    header, info = recording._header, _for_channels(recording, all_channels(recording))
    with info._unlock():
        if not np.isclose(info["sfreq"], recording.sfreq, rtol=1e-7):
            info["sfreq"] = recording.sfreq
        info["meas_date"] = measurement_date(recording)
    info["line_freq"] = header.line_freq or info["line_freq"]
    info["bads"] = ordered_bads(info, all_bads(recording))
    set_band(info, header.band)
    info["description"] = description_with(info, remark) or None
    _set_positions(info, recording.positions)
    return info


def details_of(recording: "Recording", marks: Sequence[Event]) -> list[EventDetails]:
    """For each mark. Channels that the recording no longer has are left out."""
    waiting = defaultdict(list)
    for details in reversed(recording._header.events):
        waiting[details.onset, details.label].append(details)
    names = {*recording.ch_names, *(channel.name for channel in recording.other)}
    found = []
    for onset, _, label in marks:
        known = waiting.get((onset, label))
        details = known.pop() if known else EventDetails(onset, label, (), {})
        found.append(details._replace(ch_names=tuple(n for n in details.ch_names if n in names)))
    return found


def stated_annotations(recording: "Recording") -> list[Event]:
    """Without the events that a trigger channel holds and that the source did not annotate."""
    implied = recording._header.implied_events
    has_triggers = any(channel.kind == "stim" for channel in recording.other)
    return [mark for mark in annotations_of(recording) if not (has_triggers and mark in implied)]


def to_raw(recording: "Recording") -> Any:
    import mne

    channels = all_channels(recording)
    rows = np.array([channel.data for channel in channels], dtype=float)
    rows *= 1 / per_si_unit([channel.kind for channel in channels])[:, None]
    info = info_of(recording, recording.recipe)
    raw = mne.io.RawArray(rows, info, recording._header.first_sample, verbose="error")
    if marks := annotations_of(recording):
        _, _, ch_names, extras = zip(*details_of(recording, marks), strict=True)
        found = mne.Annotations(*zip(*marks, strict=True), ch_names=ch_names, extras=list(extras))
        raw.set_annotations(found, emit_warning=False)
    return raw


def doubtful_types(header: Header) -> str | None:
    """A note on the channels that are stated to be EEG and named as something else."""
    stated = [name for name, details in header.channels.items() if details.stated_type == "eeg"]
    if not (doubtful := [name for name in stated if kind_of(name) != "eeg"]):
        return None
    return (
        f"These channels have the type eeg and are cleaned, though their names suggest "
        f"otherwise: {listed(doubtful)}. To leave them alone, use set_channel_types."
    )
