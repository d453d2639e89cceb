"""Tells a file's format by its content, and makes a checked Recording of it."""

import os
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from eegsieve._base import checks
from eegsieve._base.machine import physical_memory
from eegsieve._base.options import Reading
from eegsieve._base.signatures import documented
from eegsieve.io import catalogue
from eegsieve.io.bids.names import entities_of
from eegsieve.io.bids.reading import apply_sidecars
from eegsieve.io.channel_types import checked_types, settle_kinds
from eegsieve.io.sidecars import rate_beside
from eegsieve.io.source import (
    HIGHEST_RATE,
    Hints,
    ReadError,
    Source,
    check_size,
    distinct,
)
from eegsieve.io.triggers import add_other_triggers
from eegsieve.io.unfetched import require_fetched
from eegsieve.io.units import apply_units, check_unit, unit_notes
from eegsieve.recording import health
from eegsieve.recording.channels import default_names, kind_of
from eegsieve.recording.core import Recording, assemble, with_montage
from eegsieve.recording.exchange import MNE_LOCK
from eegsieve.recording.samples import Samples
from eegsieve.recording.workspace import Workspace

_TEXT_MAY_END = (".dat", ".rec", *catalogue.TEXT.endings)
_LONGEST_TEXT_HEADER = 256  # bytes, the fixed part of EDF's


def _unknown(path: Path) -> ValueError:
    if owner := catalogue.owner_of(path):
        return ValueError(f"It is only a part of {owner.name}. Read that file.")
    ending = path.suffix.lower()
    if ending in (".eeg", ".fdt"):
        return ValueError("It seems to hold samples whose header (.vhdr or .set) is missing.")
    readable = [each for each in catalogue.FORMATS if each.reader]
    if ending not in _TEXT_MAY_END and (
        named := [f.title for f in readable if ending in f.endings]
    ):
        return ValueError(
            f"It does not begin as a {ending} file ({' or '.join(named)}) does, "
            "so it may be damaged."
        )
    titles = dict.fromkeys(each.title for each in readable)
    return ValueError(f"Its content is none of: {', '.join(titles)}.")


def _is_stump(path: Path) -> bool:
    """Some binary formats begin with words and numbers, which alone would pass for a table."""
    ending = path.suffix.lower()
    if ending in _TEXT_MAY_END or ending not in catalogue.ENDINGS:
        return False
    return path.stat().st_size < _LONGEST_TEXT_HEADER and b"\n" not in path.read_bytes()


def _format_of(path: Path) -> catalogue.Format:
    """One that can be read here."""
    require_fetched(path)
    if not path.is_file() and not catalogue.is_folder_recording(path):
        raise ValueError("It is a folder; name a file." if path.is_dir() else "No such file.")
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError("The file is empty.")
    format = catalogue.format_of(path)
    is_stray_text = format is catalogue.TEXT and path.suffix.lower() not in catalogue.TEXT.endings
    if format is None or (is_stray_text and (catalogue.owner_of(path) or _is_stump(path))):
        raise _unknown(path)
    if format.reader is None:
        raise ValueError(
            f"Its format is {format.title}, which eegsieve does not read. Export it as EDF or FIF."
        )
    if format.package and find_spec(format.package) is None:
        raise ValueError(
            f"Reading {format.title} needs the package {format.package}. Install eegsieve with the "
            f'extra "{catalogue.EXTRA}": pip install ".[{catalogue.EXTRA}]" in its clone.'
        )
    for companion in format.companions(path):
        require_fetched(companion, "One of its files")
    return format


def _is_ours(error: Exception) -> bool:
    """Whether one of our readers raised it, with a message that is meant for the user."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return isinstance(error, ValueError) and frame.f_globals["__name__"].startswith("eegsieve.")


def _load(path: Path, hints: Hints) -> Source:
    format = _format_of(path)
    beside = rate_beside(path) if format.may_lack_a_rate else None
    if beside and hints.sfreq is None:
        hints = replace(hints, sfreq=beside[0])
    try:
        source: Source = format.function(str(format.reader))(path, hints)
    except Exception as error:  # other libraries' parsers fail in many ways on damaged files
        if isinstance(error, OSError | CancelledError) or _is_ours(error):
            raise
        raise ValueError(
            f"It seems damaged as {format.title} ({type(error).__name__}: {error})."
        ) from error
    if beside and (source.sfreq is None or not source.rate_stated):
        source.sfreq = source.sfreq or hints.sfreq
        _change_rate(source, beside[0])
        source.rate_stated = True
        source.notes.append(f"The rate of {beside[0]:g} Hz is from {beside[1].name}.")
    return source


def _change_rate(source: Source, sfreq: float) -> None:
    """Events that were timed at an inferred rate stay at their samples."""
    ratio = (source.sfreq or sfreq) / sfreq
    source.events = [
        e._replace(onset=e.onset * ratio, duration=e.duration * ratio) for e in source.events
    ]
    source.sfreq = sfreq


def _rate(source: Source, given: float | None) -> float:
    found = source.sfreq
    if found is None:
        if given is None:
            raise ValueError("It does not state its sampling rate. Pass sfreq= (--sfreq), in Hz.")
        return given
    if not 0 < found <= HIGHEST_RATE:
        raise ValueError(f"It states a sampling rate of {found:g} Hz. The header may be damaged.")
    if given is None:
        return found
    if source.rate_stated:
        if abs(given / found - 1) > 1e-6:
            source.notes.append(f"The file states {found:g} Hz, so sfreq={given:g} was not used.")
        return found
    if abs(given / found - 1) > 0.01:
        source.notes.append(f"sfreq={given:g} was used, though the file suggests {found:g} Hz.")
    _change_rate(source, given)
    return given


def _fetch(source: Source, workspace: Workspace) -> None:
    check_size(*source.rows.shape)
    if isinstance(source.rows, Samples):
        size = source.rows.nbytes
        if workspace.folder is None and size > 2**30 and size > physical_memory():
            raise ValueError(
                f"Its samples take {size / 1e9:.1f} GB, more than this machine's memory. "
                "Use `eegsieve clean` or `clean_files`, which work from disk."
            )
        source.rows = workspace.settled(source.rows)
    if source.complete:
        source.complete(source)
    if not isinstance(source.rows, Samples):
        source.rows = workspace.taken_in(source.rows)


def _describe(path: Path, source: Source, hints: Hints) -> None:
    """Settles the names, the rate, the types and the events."""
    source.names = distinct(source.names or default_names(len(source.rows)), source.notes)
    source.kinds = source.kinds or [kind_of(name) for name in source.names]
    sfreq = source.sfreq = _rate(source, hints.sfreq)
    if entities_of(path.name):
        apply_sidecars(path, source, sfreq)
    settle_kinds(source, hints.ch_types, hints.n_channels)
    add_other_triggers(source, sfreq)


def _assembled(source: Source) -> Recording:
    fields = source.details.copy()
    fields.update(sfreq=source.sfreq, events=source.events, gaps=source.gaps, notes=source.notes)
    return assemble(source.rows, source.names, source.kinds, source.header, **fields)


def _renamed(recording: Recording, names: list[str]) -> Recording:
    if len(names) != len(recording.data):
        raise ValueError(
            f"ch_names has {len(names)} names, but the file has {len(recording.data)} EEG channels."
        )
    new = dict(zip(recording.ch_names, names, strict=True))
    positions = {new[name]: place for name, place in recording.positions.items()}
    bads = [new[name] for name in recording.bads]
    with MNE_LOCK:
        header = recording._header.renamed(new)
    return replace(recording, ch_names=names, bads=bads, positions=positions, _header=header)


def _as_list(names: Sequence[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(map(str, names))


def check_hints(sfreq: float | None, unit: str | None, true_unit: str | None) -> None:
    if sfreq is not None:
        checks.rate(sfreq)
    check_unit("unit", unit)
    check_unit("true_unit", true_unit)


@contextmanager
def _errors_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise ReadError(f"{path}: {error}") from error
    except Exception as error:  # other libraries' parsers fail in many ways on damaged files
        raise ReadError(f"{path}: It seems damaged ({type(error).__name__}: {error}).") from error


def opened(path: Path) -> Recording:
    """Its samples are not examined, and stay on disk if the format allows."""
    with _errors_named(path):
        source = _load(path, hints := Hints())
        check_size(*source.rows.shape)
        if source.complete:
            source.complete(source)
        _describe(path, source, hints)
        apply_units(source, None, None)
        return _assembled(source)


def read_quietly(
    path: Path,
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    montage: Any = None,
    ch_types: Mapping[str, str] | None = None,
    true_unit: str | None = None,
    workspace: Workspace | None = None,
) -> Recording:
    """`read`, with every finding left to the notes.

    Given a workspace with a scratch folder, the samples of a long recording stay on disk.
    """
    check_hints(sfreq, unit, true_unit)
    workspace, types = workspace or Workspace(), checked_types(ch_types or {})
    names, wanted = _as_list(ch_names), _as_list(channels)
    with _errors_named(path):
        with workspace.phase(0, 0.5):
            n_named = None if names is None else len(names)
            hints = Hints(
                sfreq, n_named, variable, workspace, true_unit or unit, types, wanted or ()
            )
            source = _load(path, hints)
            _fetch(source, workspace)
        _describe(path, source, hints)
        taken = apply_units(source, unit, true_unit)
        recording = _assembled(source)
        recording = recording if names is None else _renamed(recording, names)
        recording = recording if wanted is None else recording.pick(wanted)
        with MNE_LOCK if montage else nullcontext():
            recording = with_montage(recording, montage)
        with workspace.phase(0.5, 1):
            sizes = health.examine(recording, workspace)
        recording.notes += unit_notes(sizes, taken)
    return recording


@documented(Reading)
def read(
    path: str | os.PathLike[str],
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    montage: Any = None,
    ch_types: Mapping[str, str] | None = None,
    true_unit: str | None = None,
) -> Recording:
    """Read a recording, in microvolts. Its content tells the format.

    Parameters
    ----------
    path : str or path-like
        A file, or a folder that is one recording. docs/formats.md lists the formats.

    Returns
    -------
    Recording
        Its `notes` list the problems that were found, and what was decided.

    Raises
    ------
    ReadError
        If the file is unusable.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> es.read(f"{folder.name}/raw/one.edf", channels=["C4"])
    <Recording: 1 channels, 10 s at 250 Hz>
    >>> folder.cleanup()
    """
    recording = read_quietly(
        Path(path), sfreq, unit, ch_names, channels, variable, montage, ch_types, true_unit
    )
    for note in recording.notes:
        if note.startswith(health.UNIT_NOTE):
            warnings.warn(f"{path}: {note}", stacklevel=2)
    return recording
