"""BIDS file names, and which sidecars belong to a recording."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count
from pathlib import Path, PurePosixPath

DESCRIPTION = "dataset_description.json"
NOT_RAW = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")  # folders of a dataset
_RECORDING = re.compile(r"(sub-[^\W_]+(?:_[a-z]+-[^\W_]+)*)_(?:eeg|ieeg|meg)\.[\w.]+")
_ORDER = ("sub", "ses", "task", "acq", "run", "proc", "space", "recording", "desc")
_MOST_LEVELS = 3  # above a recording's folder: session, subject and dataset
_OWN_SIDECARS = ("channels.tsv", "events.tsv", "events.json")
_POSITIONS = ("electrodes.tsv", "coordsystem.json")
SPACE = "CapTrak"  # BIDS's name for MNE's head frame


def _pairs(text: str) -> dict[str, str]:
    return dict(part.partition("-")[::2] for part in text.split("_") if part)


def entities_of(name: str) -> dict[str, str]:
    """Such as {"sub": "01", "task": "rest"}; empty if it is not named as a recording is."""
    match = _RECORDING.fullmatch(PurePosixPath(name).name)
    return _pairs(match[1]) if match else {}


def stem_of(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{entities[key]}" for key in _ORDER if key in entities)


def root_of(path: Path) -> Path | None:
    """The dataset that a file or folder lies in."""
    folders = [path, *path.parents][: _MOST_LEVELS + 2]
    return next((folder for folder in folders if (folder / DESCRIPTION).is_file()), None)


@lru_cache(maxsize=64)
def _listing(folder: Path, _version: int) -> list[str]:
    return [name for name in os.listdir(folder) if name.endswith((".json", ".tsv"))]


def _levels(path: Path) -> list[Path]:
    """From the top. Without a dataset's description they end at the subject's folder."""
    folders, root = list(path.parents)[: _MOST_LEVELS + 1], root_of(path.parent)
    tops = (
        place
        for place, each in enumerate(folders)
        if each == root or (not root and each.name.startswith("sub-"))
    )
    return folders[: next(tops, 0) + 1][::-1]


def sidecars(path: Path, ending: str) -> list[Path]:
    """Those that end in "events.tsv" or the like and apply to this recording, the closest last."""
    own, found = entities_of(path.name), []
    for level, folder in enumerate(_levels(Path(os.path.abspath(path)))):
        for name in _listing(folder, folder.stat().st_mtime_ns):
            if name == ending or name.endswith(f"_{ending}"):
                named = _pairs(name.removesuffix(ending))
                space = named.pop("space", None) if ending in _POSITIONS else None
                if named.items() <= own.items():
                    found.append((level, len(named), space == SPACE, name, folder / name))
    return [entry[-1] for entry in sorted(found)]


def suffix_of(path: Path) -> str:
    return path.name.rpartition("_")[2].partition(".")[0]


def all_sidecars(path: Path) -> Iterator[Path]:
    for ending in (f"{suffix_of(path)}.json", *_OWN_SIDECARS, *_POSITIONS):
        yield from sidecars(path, ending)


def written_with(header: Path) -> dict[str, Path]:
    """The files of one written recording besides its .vhdr, by what they end in."""
    stem, _, suffix = header.stem.rpartition("_")
    placed = stem_of(_pairs(stem) | {"space": SPACE})
    files = {ending: header.with_suffix(f".{ending}") for ending in ("eeg", "vmrk", "json")}
    files |= {ending: header.with_name(f"{stem or suffix}_{ending}") for ending in _OWN_SIDECARS}
    return files | {ending: header.with_name(f"{placed}_{ending}") for ending in _POSITIONS}


def _label(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[-60:]


def derivative_names(name: str, source: Path, description: str) -> Iterator[str]:
    """Where its output may go, the best first. A file from outside BIDS is a subject of its own."""
    entities = entities_of(source.name)
    suffix = "ieeg" if entities and suffix_of(source) == "ieeg" else "eeg"
    if not entities:
        stem = str(PurePosixPath(name.removesuffix(".gz")).with_suffix("")).removesuffix("_raw")
        entities = {"sub": _label(stem.removeprefix("sub-")) or "unnamed", "task": "unspecified"}
    folder = "/".join(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    for number in count(1):
        own = entities.get("desc", "") + description + str(number) * (number > 1)
        yield f"{folder}/{suffix}/{stem_of(entities | {'desc': own})}_{suffix}.vhdr"
