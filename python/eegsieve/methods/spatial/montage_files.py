"""Reads the files that list where electrodes sit."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from eegsieve._base.text import decode
from eegsieve.methods.spatial.frames import Frame, in_head_frame

Places = Mapping[str, Any]


def _rows(path: Path) -> list[list[str]]:
    lines = decode(path.read_bytes())[0].replace('"', "").splitlines()
    rows = []
    for line in lines:
        delimiter = next((mark for mark in ";\t," if mark in line), None)
        if any(cells := [cell.strip() for cell in line.split(delimiter)]):
            rows.append(cells)
    return rows


def _number(cell: str) -> float:
    if cell.lower() in ("", "n/a", "[]"):
        return math.nan
    return float(cell.replace(",", ".").replace("\u2212", "-"))


def _from_table(rows: list[list[str]], path: Path) -> tuple[Places, Frame]:
    """Rows of name, x, y, z. Those of a BIDS dataset have their frame beside them."""
    header = [cell.lower() for cell in rows[0]]
    has_header = {"x", "y", "z"} <= set(header)
    axes = [header.index(axis) for axis in "xyz"] if has_header else [1, 2, 3]
    name = header.index("name") if "name" in header else min({0, 1, 2, 3} - set(axes))
    places = {row[name]: [_number(row[axis]) for axis in axes] for row in rows[has_header:]}
    beside = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    if beside == path or not beside.is_file():
        return places, Frame()
    return places, Frame.of_bids(json.loads(decode(beside.read_bytes())[0]))


def _from_ced(rows: list[list[str]]) -> tuple[Places, Frame]:
    """EEGLAB's table, which has X, Y and Z, or only the angle and the radius of a flat map."""
    header, places = [cell.lower() for cell in rows[0]], {}
    if "labels" not in header:
        raise ValueError("its first line names no column 'labels'")
    for cells in rows[1:]:
        row = dict(zip(header, cells, strict=False))
        x, y, z, theta, radius = (
            _number(row.get(k, "")) for k in ("x", "y", "z", "theta", "radius")
        )
        if "x" not in header:
            flat, angle = math.sin(math.pi * radius), math.radians(theta)
            x, y, z = flat * math.cos(angle), -flat * math.sin(angle), math.cos(math.pi * radius)
        places[row.get("labels", "")] = [x, y, z]
    return places, Frame("EEGLAB")


def _through_mne(path: Path) -> tuple[Places, Frame]:
    from mne.channels import read_custom_montage

    found = read_custom_montage(path).get_positions()
    landmarks = {name: found[name] for name in ("nasion", "lpa", "rpa")}
    return found["ch_pos"], Frame(landmarks=landmarks)


def _places_in(path: Path) -> tuple[Places, Frame]:
    ending, rows = path.suffix.lower(), _rows(path)
    if not rows:
        raise ValueError("it is empty")
    if ending == ".ced":
        return _from_ced(rows)
    is_table = ending in (".csv", ".tsv", ".txt") and len(rows[-1]) >= 4
    return _from_table(rows, path) if is_table else _through_mne(path)


@lru_cache(maxsize=16)
def read_positions(path: Path, _version: int) -> dict[str, Sequence[float]]:
    """In the head's frame if the file shows that, and in metres."""
    try:
        return in_head_frame(*_places_in(path))[0]
    except (OSError, ValueError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"Cannot read positions from {path}: {error}. Give rows of name, x, y, z in a .csv or "
            ".tsv file, EEGLAB's .ced, or a format that mne.channels.read_custom_montage reads."
        ) from None
