"""manifest.json: what an output folder holds and how it was made."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from eegsieve._version import __version__
from eegsieve.io.atomic import whole_file

NAME = "manifest.json"
REPORT = "report.html"
VERSION = 1


@dataclass
class FileResult:
    """What became of one input file."""

    name: str  # its path below the folder that all inputs share
    source: str
    output: str | None  # relative to the output folder
    status: str = "pending"  # or "done", "failed"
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
    for name in [*document["tables"], *(file["output"] or "" for file in document["files"])]:
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or Path(name).drive:
            raise ValueError(f"{folder / NAME} lists {name!r}, which lies outside its folder.")
    return document


def save(folder: Path, header: dict[str, Any], files: list[FileResult]) -> None:
    """`header` has the command, its settings, the device and the names of the tables."""
    document = {"format": "eegsieve", "version": VERSION, "eegsieve_version": __version__}
    with whole_file(folder / NAME, text=True) as stream:
        stream.write(json.dumps(document | header | {"files": list(map(vars, files))}, indent=1))


def written_files(folder: Path, with_recordings: bool = True) -> set[Path]:
    document = load(folder)
    if document is None:
        return set()
    outputs = [file["output"] for file in document["files"] if with_recordings and file["output"]]
    names = {NAME, REPORT, *document["tables"], *outputs}
    return {part for name in names for part in with_parts(folder / name)}


def with_parts(path: Path) -> list[Path]:
    """An output and the files in which a long FIF continues."""
    parts = [path]
    while (
        path.name.endswith("_raw.fif")
        and (part := path.with_stem(f"{path.stem}-{len(parts)}")).exists()
    ):
        parts.append(part)
    return parts
