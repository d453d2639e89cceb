"""MAT files of any version: plain arrays, the BNCI layout, FieldTrip's structures and EEGLAB's."""

from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.io import stored
from eegsieve.io.channel_types import retype_by_words
from eegsieve.io.destination import Destination
from eegsieve.io.formats import fieldtrip
from eegsieve.io.formats.hdf5 import check_claim
from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source, check_size
from eegsieve.io.through_mne import from_epochs, from_raw, with_ending
from eegsieve.io.variables import from_variables, records_of, text_of
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event


def _variables(path: Path) -> dict[str, Any]:
    from scipy import io

    with path.open("rb") as stream:
        head = stream.read(16)
    if not head.startswith(b"MATLAB 7.3"):
        with quietly():
            for name, shape, _ in io.whosmat(path, appendmat=False):
                check_claim(name, shape, path)
            return _plain(io.loadmat(path, appendmat=False, simplify_cells=True))

    import h5py
    from pymatreader import read_mat

    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: check_claim(name, getattr(item, "shape", ()), path))
    with quietly():
        return read_mat(path)


def _plain(value: Any) -> Any:
    """Cells as lists, as pymatreader gives them. Function handles and objects become None."""
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return None
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(np.atleast_1d(value))
    return list(map(_plain, value)) if isinstance(value, list) else value


def _bnci_days(data: Any) -> list[dict[str, Any]]:
    days = records_of(data, "X")
    fits = all(isinstance(day, dict) and {"X", "fs", "trial", "y"} <= day.keys() for day in days)
    return days if fits else []


def _from_bnci(days: list[dict[str, Any]]) -> Source:
    """The recording days end to end, with an event at the start of each trial."""
    sfreq = float(days[0]["fs"])
    matrices = [np.reshape(day["X"], (len(day["X"]), -1)).T for day in days]
    if any(day["fs"] != sfreq for day in days) or len({len(m) for m in matrices}) > 1:
        raise ValueError("Its recording days differ in rate or in number of channels.")
    offsets = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)]).tolist()
    events = []
    for day, offset in zip(days, offsets, strict=False):
        classes = dict(enumerate(np.ravel(day.get("classes", [])), start=1))
        for start, code in zip(np.ravel(day["trial"]), np.ravel(day["y"]), strict=True):
            label = str(classes.get(int(code), int(code))).strip()
            events.append(Event((offset + int(start) - 1) / sfreq, 0.0, label))
    rows = np.ascontiguousarray(np.hstack(matrices), dtype=float)
    return Source(rows, sfreq, events=events, gaps=offsets)


def _events_of_epochs(dataset: dict[str, Any]) -> list[Event]:
    """MNE keeps one for each epoch. Their latencies count through the epochs laid end to end."""
    sfreq, events = float(dataset["srate"]), []
    for event in records_of(dataset.get("event", []), "latency"):
        durations = np.nan_to_num(np.ravel(event.get("duration", [])).astype(float))
        onset = (float(event["latency"]) - 1) / sfreq
        events.append(Event(onset, float(durations.sum()) / sfreq, text_of(event.get("type"))))
    return sorted(events)


def _with_types(source: Source, texts: list[str]) -> Source:
    """EEGLAB's types are free text, and MNE takes all that it does not know for EEG."""
    if len(texts) != len(source.names):
        return source
    rows = [row for row, name in enumerate(source.names) if not source.header.of(name).stated_type]
    retype_by_words(source, {row: texts[row] for row in rows})
    return source


def _from_eeglab(path: Path, dataset: dict[str, Any], hints: Hints) -> Source:
    n_trials = int(dataset.get("trials", 1))
    n_channels, n_times = int(dataset["nbchan"]), int(dataset["pnts"]) * n_trials
    check_size(n_channels, n_times)
    files = []
    if isinstance(dataset["data"], str):
        files = [
            f for f in (path.parent / dataset["data"], path.with_suffix(".fdt")) if f.is_file()
        ]
        if not files:
            raise ValueError(f"Its samples are in {dataset['data']}, which is missing.")
        if files[0].stat().st_size < 4 * n_channels * n_times:
            raise ValueError(f"{files[0].name} is cut off: it lacks some of {n_times} samples.")
    events = _events_of_epochs(dataset) if n_trials > 1 else []
    types = [text_of(each.get("type")) for each in records_of(dataset["chanlocs"], "labels")]
    dataset.clear()
    with with_ending(path, ".set", files) as named:
        with quietly():
            import mne

            if n_trials > 1:
                source = from_epochs(mne.read_epochs_eeglab(named, verbose="error"))
                source.events = events or source.events
                return _with_types(source, types)
            raw = mne.io.read_raw_eeglab(named, verbose="error")
        return _with_types(from_raw(raw, hints), types)


def read(path: Path, hints: Hints) -> Source:
    variables = _variables(path)
    dataset = variables.get("EEG", variables)
    if (
        isinstance(dataset, dict)
        and {"nbchan", "pnts", "srate", "data", "chanlocs"} <= dataset.keys()
    ):
        return _from_eeglab(path, dataset, hints)
    if hints.variable is None and (days := _bnci_days(variables.get("data"))):
        return _from_bnci(days)
    structures = {name: each for name, each in variables.items() if fieldtrip.is_structure(each)}
    if fieldtrip.is_structure(variables):  # as saved with -struct
        structures = {"": variables}
    if hints.variable is None and len(structures) > 1:
        raise ValueError(
            f"It holds several FieldTrip structures: {listed(structures)}. "
            "Choose with variable= (--variable)."
        )
    if (name := hints.variable or next(iter(structures), None)) in structures:
        return fieldtrip.from_structure(structures[str(name)], hints)
    return from_variables(variables, hints)


def write(recording: Recording, destination: Destination) -> list[str]:
    from scipy.io import savemat

    if recording.data.nbytes >= 2**31:
        raise ValueError("A MAT file holds at most 2 GB per variable. Choose fif or npz.")
    variables = stored.to_variables(recording)
    for name in ("ch_names", "other_names", "event_labels"):
        variables[name] = variables[name].astype(object)  # cell arrays, so no name is padded
    matrices = {name: variables[name][:] for name in ("data", "other_data")}
    savemat(destination.open(), variables | matrices)
    return []
