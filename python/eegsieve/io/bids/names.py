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
_LABEL = r"(?:[^\W_]|\+)+"
_RECORDING = re.compile(rf"(sub-{_LABEL}(?:_[a-z]+-{_LABEL})*)_(?:eeg|ieeg|meg)\.[\w.]+")
_ORDER = ("sub", "ses", "task", "acq", "run", "proc", "space", "recording", "desc")
_NOT_OF_EEG = ("proc", "recording")  # entities that only other kinds of file may have
_MOST_LEVELS = 3  # above a recording's folder: session, subject and dataset
_OWN_SIDECARS = ("channels.tsv", "channels.json", "events.tsv", "events.json")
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


def space_of(sidecar: Path) -> str | None:
    return _pairs(sidecar.name).get("space")


def closest(path: Path, ending: str) -> Path | None:
    return next(reversed(sidecars(path, ending)), None)


def suffix_of(path: Path) -> str:
    return path.name.rpartition("_")[2].partition(".")[0]


def all_sidecars(path: Path) -> Iterator[Path]:
    for ending in (f"{suffix_of(path)}.json", *_OWN_SIDECARS, *_POSITIONS):
        yield from sidecars(path, ending)


def _sidecar(header: Path, ending: str, *left_out: str, **added: str) -> Path:
    entities = {k: v for k, v in entities_of(header.name).items() if k not in left_out} | added
    return header.with_name(f"{stem_of(entities)}_{ending}")


def _is_numbered(header: Path) -> bool:
    """Then only `desc` tells it from another recording, which may have other positions."""
    return any(map(str.isdigit, entities_of(header.name).get("desc", "")))


def written_with(header: Path) -> dict[str, Path]:
    """The files of one written recording besides its .vhdr, by what they end in."""
    files = {ending: header.with_suffix(f".{ending}") for ending in ("eeg", "vmrk", "json")}
    files |= {ending: _sidecar(header, ending) for ending in _OWN_SIDECARS}
    left_out = ("space",) if _is_numbered(header) else ("space", "desc")
    return files | {"electrodes.tsv": _sidecar(header, "electrodes.tsv", *left_out)}


def shared_frame(header: Path) -> Path:
    """The coordsystem.json of a written recording. BIDS lets no run have one of its own."""
    return _sidecar(header, "coordsystem.json", "space", "desc", "run")


def earlier_positions(header: Path) -> list[Path]:
    """Where an earlier release put a recording's positions."""
    return [_sidecar(header, ending, space=SPACE) for ending in _POSITIONS]


def outside_the_standard(header: Path) -> list[Path]:
    """Those of a written recording's positions that have `desc`, which BIDS does not allow."""
    paths = (written_with(header)["electrodes.tsv"], *earlier_positions(header))
    return [path for path in paths if "_desc-" in path.name and path.exists()]


def _label(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[-60:]


def derivative_names(name: str, source: Path, description: str) -> Iterator[str]:
    """Where its output may go, the best first. A file from outside BIDS is a subject of its own."""
    entities = entities_of(source.name)
    suffix = "ieeg" if entities and suffix_of(source) == "ieeg" else "eeg"
    if not entities:
        stem = str(PurePosixPath(name.removesuffix(".gz")).with_suffix("")).removesuffix("_raw")
        entities = {"sub": _label(stem.removeprefix("sub-")) or "unnamed", "task": "unspecified"}
    entities = {key: label for key, label in entities.items() if key not in _NOT_OF_EEG}
    folder = "/".join(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    for number in count(1):
        own = entities.get("desc", "") + description + str(number) * (number > 1)
        yield f"{folder}/{suffix}/{stem_of(entities | {'desc': own})}_{suffix}.vhdr"
