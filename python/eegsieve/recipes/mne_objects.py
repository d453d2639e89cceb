"""MNE's Raw, Epochs and Evoked on their way into the engine and back."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegsieve.methods.signals import as_real, signals
from eegsieve.recording import exchange
from eegsieve.recording.channels import main_rows, per_si_unit
from eegsieve.recording.core import Recording, assemble
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import is_mne
from eegsieve.recording.listing import all_channels


def _of_trials(instance: Any) -> list[Recording]:
    """A recording for each epoch, or one for an Evoked."""
    description = exchange.description_of(instance, instance.info)
    trials = instance.data[None] if is_mne(instance, "Evoked") else as_real(instance, "data")
    trials = trials * per_si_unit(description["kinds"])[:, None]
    main = main_rows(description["kinds"])
    with signals(trials[:, main], "data", [description["names"][row] for row in main]):
        return [assemble(trial, **description) for trial in trials]


def recordings_of(item: Any) -> list[Recording]:
    """Empty if `item` is none of these three."""
    if is_mne(item, "Raw"):
        recordings = [Recording.from_mne(item)]
    elif is_mne(item, "Epochs") or is_mne(item, "Evoked"):
        recordings = _of_trials(item)
    else:
        return []
    if doubt := exchange.doubtful_types(recordings[0]._header):
        warnings.warn(doubt, stacklevel=5)
    for note in recordings[0].notes:
        warnings.warn(note, stacklevel=5)
    return recordings


def _volts(results: Sequence[Recording]) -> np.ndarray:
    """(n_results, n_channels, n_times) of every channel, in MNE's units."""
    channels = [all_channels(result) for result in results]
    rows = np.array([[channel.data for channel in own] for own in channels], dtype=float)
    return rows / per_si_unit([channel.kind for channel in channels[0]])[:, None]


def _rebuilt(instance: Any, results: Sequence[Recording]) -> Any:
    """A new object, as MNE has no public way to give one another length or more channels."""
    import mne

    first = results[0]
    if is_mne(instance, "Raw"):
        raw = exchange.to_raw(replace(first, recipe=None, events=[], gaps=[]))
        annotations = instance.annotations.copy()
        annotations.onset -= instance.first_time
        with raw.info._unlock():
            raw.info["meas_date"] = instance.info["meas_date"]
        annotations._orig_time = None
        return raw.set_annotations(annotations, emit_warning=False)
    info, volts = exchange.info_of(first, None), _volts(results)
    if is_mne(instance, "Evoked"):
        described = {key: getattr(instance, key) for key in ("comment", "nave", "kind")}
        copy = mne.EvokedArray(volts[0], info, **described, verbose="error")
    else:
        kept = instance if instance.preload else instance.copy().drop_bad(verbose="error")
        keys = ("events", "event_id", "metadata", "selection", "drop_log")
        described = {key: getattr(kept, key) for key in keys} | {"raw_sfreq": kept._raw_sfreq}
        copy = mne.EpochsArray(
            volts, info, **described, proj=False, on_missing="ignore", verbose="error"
        )
    copy.shift_time(instance.tmin, relative=False)
    copy.baseline = instance.baseline
    return copy


def _with_samples(instance: Any, results: Sequence[Recording]) -> Any:
    copy, first = instance.copy(), results[0]
    rows = [instance.ch_names.index(name) for name in first.ch_names]
    if is_mne(instance, "Epochs"):
        copy.load_data()
    if first.n_times < len(instance.times):
        copy.crop(tmax=instance.times[first.n_times - 1], verbose="error")
    if is_mne(instance, "Raw"):
        copy.load_data(verbose="error")
        copy[rows, :] = first.data * 1e-6
    elif is_mne(instance, "Evoked"):
        copy.data[rows] = first.data * 1e-6
    else:
        volts = np.array([result.data for result in results]) * 1e-6
        copy.apply_function(lambda _: volts, rows, channel_wise=False)
    return copy


def _forget_dropped_projectors(instance: Any) -> None:
    """MNE keeps their product beside the list, and applies that when Epochs give their samples."""
    from mne._fiff.proj import setup_proj

    if getattr(instance, "_projector", None) is not None:
        options = {"add_eeg_ref": False, "activate": False, "verbose": "error"}
        instance._projector = setup_proj(instance.info, **options)[0]


def with_results(instance: Any, results: Sequence[Recording], added: Sequence[Event]) -> Any:
    """A copy of the instance with other samples. A channel is bad if it is so in every result."""
    first = results[0]
    has_its_rate = first.sfreq == instance.info["sfreq"]
    has_its_channels = set(first.ch_names) <= set(instance.ch_names)
    copy = (_with_samples if has_its_rate and has_its_channels else _rebuilt)(instance, results)
    if first._header.references:
        exchange.set_new_reference(copy.info, first._header.references)
        _forget_dropped_projectors(copy)
    for onset, duration, label in added if is_mne(instance, "Raw") else ():
        copy.annotations.append(onset + copy.first_time, duration, label)
    others = [name for name in instance.info["bads"] if name not in first.ch_names]
    dead = [name for name in first.bads if all(name in result.bads for result in results)]
    copy.info["bads"] = exchange.ordered_bads(copy.info, [*others, *dead])
    exchange.set_band(copy.info, first._header.band)
    return copy
