"""Tells a file's format by its content, and makes a checked Recording of it."""

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve import _checks
from eegsieve._machine import physical_memory
from eegsieve._text import decode
from eegsieve.io.source import (
    HIGHEST_RATE,
    Hints,
    ReadError,
    Source,
    check_size,
    distinct,
    microvolts_per,
)
from eegsieve.recording import health
from eegsieve.recording.channels import VOLTAGE_KINDS, default_names, kind_of
from eegsieve.recording.core import Recording, assemble, with_montage
from eegsieve.recording.exchange import MNE_LOCK
from eegsieve.recording.samples import Samples, amended
from eegsieve.recording.workspace import Workspace

# Each names a module in formats/, with a function read(path, hints).
_SIGNATURES = {
    "bci2000": rb"(BCI2000V=|HeaderLen=)",
    "edf": rb"(?s)(0 {7}|\xffBIOSEMI)[^\t]{160}.{0,4}\d\d\D.\d\D\d\d|\xffBIOSEMI|0 {7}[^\r\n]{240}",
    "fif": rb"\0\0\0\x64\0\0\0\x1f",
    "brainvision": rb"(\xef\xbb\xbf)?Brain ?Vision [^\r\n]*Header File",
    "matlab": rb"MATLAB \d|\x89HDF\r\n",
    "numpy_files": rb"\x93NUMPY",
    "spreadsheet": rb"\xd0\xcf\x11\xe0",
}
_BINARY_ENDINGS = (".edf", ".bdf", ".fif", ".set", ".npy", ".npz", ".xlsx", ".xls", ".vhdr")


def _archive_members(path: Path) -> list[str]:
    import zipfile

    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


def format_of(path: Path) -> str | None:
    """The reader for this content: "text" for any plain text, None for an unknown binary."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    if head.startswith(b"PK\x03\x04") and (members := _archive_members(path)):
        if any(member.endswith(".npy") for member in members):
            return "numpy_files"
        is_sheet = any(m.startswith("xl/") or m == "content.xml" for m in members)
        return "spreadsheet" if is_sheet else None
    if head.startswith(b"\x1f\x8b") and path.name.lower().endswith(".fif.gz"):
        return "fif"
    return (
        None if re.search(r"[\0-\x08\x0e-\x19]", decode(head)[0].rstrip("\0") or "\0") else "text"
    )


def _load(path: Path, hints: Hints) -> Source:
    if not path.is_file():
        raise ValueError("It is a folder; name a file." if path.is_dir() else "No such file.")
    if path.stat().st_size == 0:
        raise ValueError("The file is empty.")
    name = format_of(path)
    if name is None:
        for header in (path.with_suffix(ending) for ending in (".vhdr", ".set")):
            if header != path and header.exists():
                raise ValueError(f"It holds only the samples of {header.name}. Read that file.")
        claim = path.suffix.lower() in _BINARY_ENDINGS
        raise ValueError(
            (
                f"It does not begin as a {path.suffix} file does, so it may be damaged. "
                if claim
                else ""
            )
            + "Its content is none of: BCI2000, EDF, BDF, FIF, BrainVision, EEGLAB, MAT, NPY, "
            "NPZ, XLSX or a text table."
        )
    return import_module(f"eegsieve.io.formats.{name}").read(path, hints)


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
    ratio = found / given
    source.events = [
        e._replace(onset=e.onset * ratio, duration=e.duration * ratio) for e in source.events
    ]
    return given


def _apply_unit(source: Source, kinds: list[str], unit: str | None) -> None:
    scale = microvolts_per(unit or "uV")
    stated = np.broadcast_to(source.unit_stated, len(kinds))
    open_rows = [row for row, kind in enumerate(kinds) if kind in VOLTAGE_KINDS and not stated[row]]
    if scale != 1 and not open_rows:
        source.notes.append(f"The file states its unit, so unit={unit!r} was not used.")
    if scale == 1 or not open_rows:
        return
    factors = np.ones((len(kinds), 1))
    factors[open_rows] = scale

    def rescale(block: np.ndarray, rows: np.ndarray, _: int) -> None:
        block *= factors[rows]

    source.rows = amended(source.rows, rescale)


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


def _finish(source: Source, sfreq: float | None, unit: str | None) -> Recording:
    names = distinct(source.names or default_names(len(source.rows)), source.notes)
    kinds = source.kinds or [kind_of(name) for name in names]
    sfreq = _rate(source, sfreq)
    _apply_unit(source, kinds, unit)
    fields = source.details.copy()
    fields.update(sfreq=sfreq, events=source.events, gaps=source.gaps, notes=source.notes)
    return assemble(source.rows, names, kinds, source.header, **fields)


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


def check_hints(sfreq: float | None, unit: str | None) -> None:
    if sfreq is not None:
        _checks.rate(sfreq)
    if unit is not None and microvolts_per(str(unit)) is None:
        raise ValueError(f"Unknown unit {unit!r}. Choose from: V, mV, uV, nV.")


def read_quietly(
    path: Path,
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    montage: Any = None,
    workspace: Workspace | None = None,
) -> Recording:
    """`read`, with every finding left to the notes.

    Given a workspace with a scratch folder, the samples of a long recording stay on disk.
    """
    check_hints(sfreq, unit)
    workspace = workspace or Workspace()
    names = (
        None if ch_names is None else [ch_names] if isinstance(ch_names, str) else list(ch_names)
    )
    try:
        with workspace.phase(0, 0.5):
            hints = Hints(sfreq, None if names is None else len(names), variable, workspace)
            source = _load(path, hints)
            _fetch(source, workspace)
        recording = _finish(source, sfreq, unit)
        recording = recording if names is None else _renamed(recording, names)
        recording = recording if channels is None else recording.pick(channels)
        with MNE_LOCK if montage else nullcontext():
            recording = with_montage(recording, montage)
        with workspace.phase(0.5, 1):
            health.examine(recording, workspace)
    except (ValueError, OSError) as error:
        raise ReadError(f"{path}: {error}") from error
    except Exception as error:  # other libraries' parsers fail in many ways on damaged files
        raise ReadError(f"{path}: It seems damaged ({type(error).__name__}: {error}).") from error
    return recording


def read(
    path: str | os.PathLike[str],
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    montage: Any = None,
) -> Recording:
    """Reads a recording, in microvolts. The format is told by content; see docs/formats.md.

    sfreq, unit: the rate in Hz and the unit ("V", "mV", "uV", "nV") of a file that does not state
        them. Without `unit` such a file is taken as microvolts; the rate is never guessed.
    ch_names: new names for the EEG channels.
    channels: the channels to keep as EEG.
    variable: the array of a MAT or NPZ file, or the sheet of a workbook, where there are several.
    montage: the positions of the channels by name: one of MNE's montages, such as "biosemi128",
        or a file of name, x, y, z. It replaces the file's own.

    Problems in the data are listed in `notes`. An unusable file raises `ReadError`.
    """
    recording = read_quietly(Path(path), sfreq, unit, ch_names, channels, variable, montage)
    for note in recording.notes:
        if note.startswith(health.UNIT_NOTE):
            warnings.warn(f"{path}: {note}", stacklevel=2)
    return recording
