"""Finds the recordings among files and folders."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from eegsieve._base.options import PathLike
from eegsieve.batch.output import manifest
from eegsieve.io import catalogue
from eegsieve.io.bids import names as bids
from eegsieve.io.bids.reading import is_meg_alone
from eegsieve.io.channel_types import checked_types
from eegsieve.io.reading import check_hints, read_quietly
from eegsieve.io.sidecars import sidecars_of
from eegsieve.io.unfetched import is_unfetched
from eegsieve.methods.spatial.positions import load_montage, positions_source
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

Inputs = PathLike | Sequence[PathLike]

_SIDECAR = re.compile(
    r"^(readme|licen[cs]e|changes|changelog|sha\d+sums|md5sums|records|annotators)(\.\w+)?$|^~\$|"
    r"(^|_)(participants|events|channels|electrodes|scans|sessions)\.tsv$|[-_](eve|trans|ica)\.fif$|"
    r"\.(vmrk|locs?|elc|sfp|ced|xyz|bvef|json|toml|ya?ml|md|rst|html?|xml|py|m|r|sh|log|ini|docx)$"
)


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `eegsieve.read`, for every file of a run."""

    sfreq: float | None = None
    unit: str | None = None
    ch_names: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    variable: str | None = None
    montage: str | None = None
    ch_types: Mapping[str, str] | None = None
    true_unit: str | None = None

    def __post_init__(self) -> None:
        check_hints(self.sfreq, self.unit, self.true_unit)
        if self.ch_types is not None:
            object.__setattr__(self, "ch_types", checked_types(self.ch_types) or None)
        if self.montage is not None:
            load_montage(self.montage)  # a wrong name must not fail every file
            object.__setattr__(self, "montage", positions_source("montage", self.montage))

    def read(self, path: Path, workspace: Workspace | None = None) -> Recording:
        return read_quietly(path, workspace=workspace, **vars(self))


@dataclass
class InputFile:
    path: Path  # absolute
    name: str  # below the folder that all inputs share
    companions: list[Path] = field(default_factory=list)

    def fingerprint(self) -> list[int]:
        """The sizes and times of change of those files that can be reached, alternating."""
        stats = [path.stat() for path in (self.path, *self.companions) if os.path.exists(path)]
        return [number for stat in stats for number in (stat.st_size, stat.st_mtime_ns)]

    def lacks_content(self) -> bool:
        """Whether any of its files is not fetched, or it is an empty placeholder."""
        is_empty = os.path.isfile(self.path) and not os.path.getsize(self.path)
        return is_empty or any(map(is_unfetched, (self.path, *self.companions)))


@dataclass
class Found:
    files: list[InputFile]
    folders: list[Path]
    ignored: list[Path]


def _format(path: Path) -> catalogue.Format | None:
    with suppress(OSError):
        return catalogue.format_of(path) if path.is_file() or path.is_dir() else None
    return None


def _companions(path: Path) -> list[Path]:
    """All other files whose change changes the recording."""
    format = None if is_unfetched(path) else _format(path)
    found = format.companions(path) if format else catalogue.likely_companions(path)
    found += sidecars_of(path) if format and format.may_lack_a_rate else []
    found += bids.all_sidecars(path) if bids.entities_of(path.name) else []
    return [Path(os.path.abspath(file)) for file in found]


def _is_recording(path: Path, is_in_bids: bool) -> bool:
    name = path.name.lower()
    if _SIDECAR.search(name) or (is_in_bids and not bids.entities_of(path.name)):
        return False
    if is_in_bids and is_meg_alone(path):
        return False
    if name.endswith(".npz") and path.is_file() and catalogue.is_saved_cleaner(path):
        return False
    if name.endswith(catalogue.ENDINGS):
        return True
    if (format := _format(path)) is not catalogue.TEXT:
        return format is not None
    with path.open("rb") as stream:
        head = stream.read(4096).replace(b"\0", b"")
    return len(head) > 200 and len(re.findall(rb"[-\d.,;\s]", head)) > 0.8 * len(head)


def _is_in_bids(folder: Path) -> bool:
    """Whether it is a subject's folder in a dataset, or lies in one."""
    has_subject = any(part.startswith("sub-") for part in folder.parts[-3:])
    return has_subject and bids.root_of(folder) is not None


def _walk(folder: Path, out: Path | None) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it is a recording. It follows links, but enters no folder twice.

    What eegsieve wrote below `folder` is left out, and so is what a BIDS dataset derives.
    """
    visited, written = {out.resolve()} if out else set(), set()
    for place, folders, names in os.walk(folder, followlinks=True, onerror=_refuse):
        here = Path(place)
        if here.resolve() in visited and here != folder:
            folders.clear()
            continue
        visited.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        is_dataset = bids.DESCRIPTION in names and any(n.startswith("sub-") for n in folders)
        whole = [name for name in folders if catalogue.is_folder_recording(here / name)]
        folders[:] = [
            n for n in folders if n not in whole and not (is_dataset and n in bids.NOT_RAW)
        ]
        if manifest.NAME in names:
            written |= manifest.written_files(here, with_recordings=here != folder)
        is_in_bids = is_dataset or _is_in_bids(here)
        for path in (here / name for name in sorted([*names, *whole]) if name[0] != "."):
            is_recording = path not in written and _is_recording(path, is_in_bids)
            is_layout = is_in_bids and (is_dataset or path.suffix in (".json", ".tsv"))
            if is_recording or not (path in written or is_layout):
                yield path, is_recording


def _refuse(error: OSError) -> None:
    raise ValueError(f"Cannot list {error.filename}: {error.strerror}.")


def find_inputs(inputs: Inputs, out: Path | None = None) -> Found:
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    paths = [Path(os.path.abspath(path)) for path in given]
    if missing := [str(name) for name in given if not os.path.lexists(os.path.abspath(name))]:
        raise ValueError(f"No such file or folder: {', '.join(missing)}.")
    folders = {path for path in paths if path.is_dir() and not catalogue.is_folder_recording(path)}
    candidates, ignored = {}, []
    for path in paths:
        for file, is_recording in _walk(path, out) if path in folders else [(path, True)]:
            if is_recording:
                candidates[file] = _companions(file)
            else:
                ignored.append(file)
    belonging = {companion for companions in candidates.values() for companion in companions}
    if not (files := [file for file in candidates if file not in belonging]):
        raise ValueError(f"No recordings were found in: {', '.join(map(str, given)) or 'nothing'}.")
    root = os.path.commonpath([path if path in folders else path.parent for path in paths])
    return Found(
        [InputFile(file, file.relative_to(root).as_posix(), candidates[file]) for file in files],
        sorted(folders),
        [file for file in ignored if file not in belonging],
    )
