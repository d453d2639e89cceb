"""manifest.json: what an output folder holds and how it was made."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from eegsieve._base.version import __version__
from eegsieve.io.atomic import whole_file
from eegsieve.io.bids.names import earlier_positions, shared_frame, written_with

NAME = "manifest.json"
REPORT = "report.html"
METHODS = "methods.txt"
METHODS_MARK = "Written by eegsieve from manifest.json."  # tells it from a user's own
PAGES = "pages"
VERSION = 1
EPOCHS_ENDING = "-epo.fif"


@dataclass
class FileResult:
    """What became of one input file.

    Attributes
    ----------
    name : str
        Its path below the folder that all inputs share.
    source : str
        Its whole path.
    output : str or None
        The path of its result, relative to the output folder. A study writes none, and neither
        does a file that gave no epoch or spectrum.
    status : {"pending", "done", "failed"}
        How far it came.
    error : str or None
        Why it failed.
    notes : list of str
        What was found in it, and done to it.
    device : str or None
        Where it was computed.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.clean_files(f"{folder.name}/raw", f"{folder.name}/out", "butterworth")
    >>> result.files[0].name, result.files[0].status
    ('one.edf', 'done')
    >>> folder.cleanup()
    """

    name: str
    source: str
    output: str | None
    status: str = "pending"
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    device: str | None = None


def load(folder: Path) -> dict[str, Any] | None:
    """None if the folder has no manifest of ours."""
    document = None
    with suppress(OSError, ValueError):
        document = json.loads((folder / NAME).read_bytes())
    if not isinstance(document, dict) or document.get("format") != "eegsieve":
        return None
    if document.get("version") != VERSION:
        raise ValueError(
            f"{folder / NAME} has version {document.get('version')}. Upgrade eegsieve."
        )
    outputs = (file["output"] or "" for file in document["files"])
    for name in [*document["tables"], *document.get("extras", ()), *outputs]:
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or Path(name).drive:
            raise ValueError(f"{folder / NAME} lists {name!r}, which lies outside its folder.")
    return document


def save(folder: Path, header: dict[str, Any], files: list[FileResult]) -> None:
    """`header` has the command, its settings, the device and the names of the tables."""
    document = {"format": "eegsieve", "version": VERSION, "eegsieve_version": __version__}
    with whole_file(folder / NAME, text=True) as stream:
        json.dump(document | header | {"files": list(map(vars, files))}, stream, indent=1)


def page_of(output: str) -> str:
    """Where the page of a single file goes."""
    return f"{PAGES}/{output}.html"


def has_our_methods(folder: Path) -> bool:
    return (folder / METHODS).is_file() and METHODS_MARK.encode() in (folder / METHODS).read_bytes()


def written_files(folder: Path, with_recordings: bool = True) -> set[Path]:
    document = load(folder)
    if document is None:
        return set()
    outputs = [file["output"] for file in document["files"] if with_recordings and file["output"]]
    names = {NAME, REPORT, *document["tables"], *document.get("extras", ()), *outputs}
    names |= {METHODS} if has_our_methods(folder) else set()
    if (folder / PAGES).is_dir():
        names |= {page_of(file["output"]) for file in document["files"] if file["output"]}
    return {file for name in names for file in with_shared_files(folder / name)}


def beside_epochs(path: Path) -> tuple[Path, Path]:
    """Their averages for MNE, and the moments from which the group's are pooled."""
    stem = path.name.removesuffix(EPOCHS_ENDING)
    return path.with_name(f"{stem}-ave.fif"), path.with_name(f"{stem}-moments.npy")


def with_parts(path: Path) -> list[Path]:
    """An output and its sidecars, or the files in which a long FIF continues."""
    if path.suffix == ".vhdr":
        return [path, *written_with(path).values(), *earlier_positions(path)]
    parts = [path]
    while (
        path.name.endswith(("_raw.fif", EPOCHS_ENDING))
        and (part := path.with_stem(f"{path.stem}-{len(parts)}")).exists()
    ):
        parts.append(part)
    return [*parts, *beside_epochs(path)] if path.name.endswith(EPOCHS_ENDING) else parts


def with_shared_files(path: Path) -> list[Path]:
    """Its parts, and what it has in common with other outputs."""
    return with_parts(path) + ([shared_frame(path)] if path.suffix == ".vhdr" else [])


def size_of(output: Path) -> int:
    """In bytes, by which a later run knows it is whole; 0 if it is missing."""
    has_sidecars = output.name.endswith((".vhdr", EPOCHS_ENDING)) and output.is_file()
    parts = with_parts(output) if has_sidecars else [output]
    return sum(part.stat().st_size for part in parts if part.is_file())
