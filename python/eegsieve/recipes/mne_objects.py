"""MNE's Raw, Epochs and Evoked on their way into the engine and back."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve.methods.signals import as_real, signals
from eegsieve.recording import exchange
from eegsieve.recording.channels import main_rows, per_si_unit
from eegsieve.recording.core import Recording, assemble
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import is_mne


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
        recordings = [exchange.from_raw(item)]
    elif is_mne(item, "Epochs") or is_mne(item, "Evoked"):
        recordings = _of_trials(item)
    else:
        return []
    if doubt := exchange.doubtful_types(recordings[0]._header):
        warnings.warn(doubt, stacklevel=3)
    return recordings


def with_results(instance: Any, results: Sequence[Recording], added: Sequence[Event]) -> Any:
    """A copy of the instance with other samples. A channel is bad if it is so in every result."""
    copy, first = instance.copy(), results[0]
    rows = [instance.ch_names.index(name) for name in first.ch_names]
    if is_mne(instance, "Epochs"):
        copy.load_data()
    if first.n_times < len(instance.times):
        copy.crop(tmax=instance.times[first.n_times - 1], verbose="error")
    if is_mne(instance, "Raw"):
        copy.load_data(verbose="error")
        copy[rows, :] = first.data * 1e-6
        for onset, duration, label in added:
            copy.annotations.append(onset + instance.first_time, duration, label)
    elif is_mne(instance, "Evoked"):
        copy.data[rows] = first.data * 1e-6
    else:
        volts = np.array([result.data for result in results]) * 1e-6
        copy.apply_function(lambda _: volts, rows, channel_wise=False)
    dead = [name for name in first.bads if all(name in result.bads for result in results)]
    exchange.set_bads(copy.info, [*copy.info["bads"], *dead])
    exchange.set_band(copy.info, first._header.band)
    return copy
