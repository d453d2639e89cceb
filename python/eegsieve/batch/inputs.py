"""Finds the recordings among files and folders."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from eegsieve.batch import manifest
from eegsieve.io.reading import check_hints, format_of, read_quietly
from eegsieve.methods.positions import load_montage, positions_source
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

PathLike = str | os.PathLike[str]
Inputs = PathLike | Sequence[PathLike]

# With one of these endings, a file that cannot be read is a failure and not just ignored.
_RECORDING = re.compile(
    r"\.(dat|edf|bdf|rec|fif|fif\.gz|vhdr|set|mat|np[yz]|[ct]sv|txt|asc|xlsx?|ods)$"
)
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

    def __post_init__(self) -> None:
        check_hints(self.sfreq, self.unit)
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
        """Sizes and times of change, alternating."""
        stats = [path.stat() for path in (self.path, *self.companions) if path.exists()]
        return [number for stat in stats for number in (stat.st_size, stat.st_mtime_ns)]


@dataclass
class Found:
    files: list[InputFile]
    folders: list[Path]
    ignored: list[Path]


def _format(path: Path) -> str | None:
    with suppress(OSError):
        return format_of(path) if path.is_file() else None
    return None


def _companions(path: Path) -> list[Path]:
    name = path.name.lower()
    if name.endswith(".vhdr") and _format(path) == "brainvision":
        from eegsieve.io.formats.brainvision import companions

        return [Path(os.path.abspath(file)) for file in companions(path)]
    if name.endswith(".fif") and _format(path) == "fif":
        from eegsieve.io.formats.fif import later_parts

        return later_parts(path)
    return [path.with_suffix(".fdt")] if name.endswith(".set") else []


def _is_recording(path: Path) -> bool:
    name = path.name.lower()
    if _SIDECAR.search(name):
        return False
    if _RECORDING.search(name):
        return True
    if (kind := _format(path)) != "text":
        return kind is not None
    with path.open("rb") as stream:
        head = stream.read(4096).replace(b"\0", b"")
    return len(head) > 200 and len(re.findall(rb"[-\d.,;\s]", head)) > 0.8 * len(head)


def _walk(folder: Path, out: Path | None) -> Iterator[Path]:
    """Follows links, but enters no folder twice. What eegsieve wrote below `folder` is left out."""
    visited, written = {out.resolve()} if out else set(), set()
    for place, folders, names in os.walk(folder, followlinks=True, onerror=_refuse):
        here = Path(place)
        if here.resolve() in visited and here != folder:
            folders.clear()
            continue
        visited.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        if manifest.NAME in names:
            written |= manifest.written_files(here, with_recordings=here != folder)
        yield from (here / n for n in sorted(names) if n[0] != "." and here / n not in written)


def _refuse(error: OSError) -> None:
    raise ValueError(f"Cannot list {error.filename}: {error.strerror}.")


def find_inputs(inputs: Inputs, out: Path | None = None) -> Found:
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    paths = [Path(os.path.abspath(path)) for path in given]
    if missing := [str(name) for name, path in zip(given, paths, strict=True) if not path.exists()]:
        raise ValueError(f"No such file or folder: {', '.join(missing)}.")
    folders = [path for path in paths if path.is_dir()]
    candidates, ignored = {}, []
    for path in paths:
        for file in _walk(path, out) if path.is_dir() else [path]:
            if file is path or _is_recording(file):
                candidates[file] = _companions(file)
            else:
                ignored.append(file)
    belonging = {companion for companions in candidates.values() for companion in companions}
    if not (files := [file for file in candidates if file not in belonging]):
        raise ValueError(f"No recordings were found in: {', '.join(map(str, given)) or 'nothing'}.")
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in paths])
    return Found(
        [InputFile(file, file.relative_to(root).as_posix(), candidates[file]) for file in files],
        folders,
        [file for file in ignored if file not in belonging],
    )
