"""Checks every method, on every backend, device and precision, against its reference."""

import warnings
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from eegsieve._base import checks
from eegsieve._base.options import Compute, FileOptions, PathLike
from eegsieve._base.signatures import documented
from eegsieve.backends import select
from eegsieve.batch.output.overview import live_rows
from eegsieve.batch.run import split_options
from eegsieve.checking.whole_recipes import recipe_workloads
from eegsieve.checking.workload import Workload
from eegsieve.checking.workloads import places, relative_error, workloads
from eegsieve.io import catalogue
from eegsieve.io.reading import read_quietly
from eegsieve.io.source import microvolts_per
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import all_channels
from eegsieve.studies import simulation

_COLUMNS = ["method", "reference", "backend", "precision", "error", "tolerance", "status"]
_N_CHANNELS, _N_TIMES = 8, 4100  # long enough for VMD's node grid, and no multiple of 64
_FEWEST_SAMPLES = 256
_READER_TOLERANCE = 1e-6
_BDF_MARK = 0xFF  # its first byte


def _excerpt(recording: Recording) -> np.ndarray:
    """Of even length for vmdpy, and without offsets, on which the references lose digits."""
    span = gaps.longest_span(recording)
    x = gaps.bridged(recording.data[live_rows(recording), span][:, :_N_TIMES])[0]
    x = x[np.ptp(x, axis=1) > 0][:_N_CHANNELS, : x.shape[1] // 2 * 2]
    if not len(x) or x.shape[1] < _FEWEST_SAMPLES:
        raise ValueError(f"Verifying needs a live channel with {_FEWEST_SAMPLES} samples in a row.")
    return x - x.mean(axis=1, keepdims=True)


def _row(
    method: str, peer: str, place: str, precision: str, error: float, tolerance: float
) -> list[Any]:
    return [
        method,
        peer,
        place,
        precision,
        error,
        tolerance,
        "ok" if error <= tolerance else "MISS",
    ]


def _skipped(method: str, module: str) -> list[Any]:
    return [method, module, "", "", np.nan, np.nan, "skipped: install the `reference` extra"]


def _check(work: Workload, x: np.ndarray, targets: dict[str, Compute]) -> Iterator[list[Any]]:
    if work.needs and find_spec(work.needs) is None:
        yield _skipped(work.name, work.needs)
        return
    x = work.prepare(x) if work.prepare else x
    expected = work.reference(x)
    for name, compute in targets.items():
        if work.native_only and compute["backend"] != "native":
            continue
        for precision, tolerance in (
            ("float64", work.tolerance),
            ("float32", work.tolerance_single),
        ):
            try:
                error = relative_error(work.ours(x.astype(precision), **compute), expected)
            except (ValueError, RuntimeError, MemoryError) as failure:  # the other checks go on
                warnings.warn(f"{work.name} failed on {name}: {failure}", stacklevel=2)
                error = np.inf
            yield _row(work.name, work.peer, name, precision, error, tolerance)


def read_by_bci2kreader(path: Path) -> np.ndarray:
    from BCI2kReader.BCI2kReader import BCI2kReader

    with warnings.catch_warnings(), BCI2kReader(str(path)) as reader:
        warnings.simplefilter("ignore")
        return np.asarray(reader.readall()[0])


def _check_bci2000(path: Path, recording: Recording) -> list[Any]:
    if find_spec("BCI2kReader") is None:
        return _skipped("read", "BCI2kReader")
    ours = np.vstack([channel.data for channel in all_channels(recording)])
    error = relative_error(ours, read_by_bci2kreader(path))
    return _row("read", "BCI2kReader", "", "float64", error, _READER_TOLERANCE)


def _check_edf(path: Path, recording: Recording) -> list[Any]:
    """The EEG channels that have the full rate, where they are not missing."""
    import edfio

    is_bdf = np.fromfile(path, np.uint8, 1)[0] == _BDF_MARK
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file: Any = edfio.read_bdf(path) if is_bdf else edfio.read_edf(path)
    signals = [signal for signal in file.signals if signal.samples_per_data_record]
    errors = [0.0]
    for channel, signal in zip(all_channels(recording), signals, strict=True):
        details = recording._header.of(channel.name)
        if channel.row is not None and not details.per_record:
            theirs = signal.data[: recording.n_times] * (microvolts_per(details.unit) or 1)
            errors.append(
                relative_error(np.where(np.isnan(channel.data), theirs, channel.data), theirs)
            )
    return _row("read", "edfio", "", "float64", max(errors), _READER_TOLERANCE)


def _check_reader(path: Path) -> list[list[Any]]:
    by_format = {catalogue.BCI2000: _check_bci2000, catalogue.EDF: _check_edf, None: None}
    check = by_format.get(catalogue.format_of(path))
    return [check(path, read_quietly(path))] if check else []


@documented()
def verify(
    path: PathLike | None = None,
    *,
    methods: Sequence[str] | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Check every backend, device and precision of this machine against the references.

    `backend` and `device` narrow the checks.

    Parameters
    ----------
    path : path-like
        The methods run on the start of this recording, or else on a simulated one. Whole recipes
        always run on simulated EEG.
    methods : sequence of str
        The checks to run, such as "butterworth" or "recipe auto"; by default all.

    Returns
    -------
    DataFrame
        A row for each check, with its relative L2 error, its tolerance, and a status: "ok", "MISS",
        or why it was skipped.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.verify(methods=["notch"], backend="native")["status"].tolist()
    ['ok', 'ok']
    """
    reading, compute = split_options(options)
    select(**compute)
    recording = simulation.subject(0, seconds=20) if path is None else reading.read(Path(path))
    x, progress = _excerpt(recording), options.get("progress") or (lambda *_: None)
    found = places(compute["backend"], compute["device"])
    targets = {
        name: place | Compute(n_threads=compute["n_threads"]) for name, place in found.items()
    }
    rows = _check_reader(Path(path)) if path else []
    available = workloads(recording.sfreq, len(x)) | recipe_workloads()
    chosen = [available[checks.choice("method", name, available)] for name in methods or available]
    for index, work in enumerate(chosen, start=1):
        rows += _check(work, x, targets)
        progress(index, len(chosen))
    return pd.DataFrame(rows, columns=_COLUMNS)
