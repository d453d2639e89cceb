"""Where electrodes sit: from their names, a mapping, an array or a file."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._text import decode

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = r"ref\d*|le|re|avg?|ar|car|[am][12]|a1a2|a12|m1m2|cz|gnd"


def electrode_of(name: str) -> str:
    """The electrode that a channel name stands for: "EEG T3-Ref" and "T7.." both give "t7"."""
    key = re.sub(r"^eeg[\s_:-]*", "", name.strip().lower()).strip(". ")
    key = re.sub(rf"\s*[-_:/ ]\s*({_REFERENCE})$", "", key).strip(". ")
    return _OLD_NAMES.get(key, key)


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """The 10-05 system in metres; x points right, y to the nose and z up."""
    from mne.channels import make_standard_montage

    places = make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    return {name.lower(): place for name, place in places.items()}


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t," if mark in line), None)
    return [cell.strip() for cell in line.split(delimiter)]


@lru_cache(maxsize=16)
def _read_positions(path: Path, _version: int) -> Mapping[str, Any]:
    from mne.channels import read_custom_montage

    try:
        lines = decode(path.read_bytes())[0].replace('"', "").splitlines()
        rows = [_cells(line.strip()) for line in lines if line.strip()]
        if path.suffix.lower() in (".csv", ".tsv", ".txt") and rows and len(rows[-1]) >= 4:
            has_header = [cell.lower() for cell in rows[0][1:4]] == ["x", "y", "z"]
            known = [row for row in rows[has_header:] if row[1] != "n/a"]
            return {row[0]: [float(cell.replace(",", ".")) for cell in row[1:4]] for row in known}
        return read_custom_montage(path).get_positions()["ch_pos"]
    except (OSError, ValueError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"Cannot read positions from {path}: {error}. Give rows of name, x, y, z in a .csv or "
            ".tsv file, or a format that mne.channels.read_custom_montage reads."
        ) from None


def _lookup(positions: Any) -> Mapping[str, Any]:
    if isinstance(positions, str | os.PathLike):
        path = Path(positions)
        if not path.is_file():
            raise ValueError(f"positions={str(path)!r} is not a file. Check the path.")
        return _read_positions(path.resolve(), path.stat().st_mtime_ns)
    return {} if positions is None else positions


def find_positions(ch_names: Sequence[str] | None, positions: Any, n_channels: int) -> np.ndarray:
    """(n_channels, 3). Given positions replace the standard ones: their frames may differ."""
    if ch_names is not None and len(ch_names) != n_channels:
        raise ValueError(f"ch_names has {len(ch_names)} names for {n_channels} channels.")
    if positions is None or isinstance(positions, str | os.PathLike | Mapping):
        if ch_names is None:
            raise ValueError("The electrode positions are needed: pass ch_names or positions.")
        given = _lookup(positions)
        places = {electrode_of(n): p for n, p in given.items()} if given else standard_positions()
        positions = [given.get(name, places.get(electrode_of(name))) for name in ch_names]
        if missing := [n for n, place in zip(ch_names, positions, strict=True) if place is None]:
            raise ValueError(
                f"No position is known for: {', '.join(missing)}. Give 10-20 or 10-05 names "
                "(ch_names=, --ch-names), supply positions= (a mapping, or a file of name, x, y, "
                "z), or leave those channels out (--channels)."
            )
    try:
        array = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (n_channels, 3) or not np.isfinite(array).all():
        raise ValueError(f"positions must give finite x, y, z for each of {n_channels} channels.")
    return array
