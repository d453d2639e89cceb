"""Writes a Recording in one of the output formats."""

import os
from importlib import import_module
from pathlib import Path

from eegsieve import _checks
from eegsieve.recording.core import Recording

FORMATS = {"fif": "fif", "edf": "edf", "npz": "numpy_files", "csv": "own_csv", "mat": "matlab"}


def write(
    recording: Recording,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Writes fif, edf, npz, csv or mat, by default as the ending of `path` says.

    The file appears whole or not at all. Returns notes on what the format could not hold.
    """
    path = Path(path)
    chosen = _checks.choice("format", format or path.suffix[1:].lower(), FORMATS)
    if not isinstance(recording, Recording):
        raise ValueError(f"recording must be a Recording, got {type(recording).__name__}.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists. Pass overwrite=True to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    return import_module(f"eegsieve.io.formats.{FORMATS[chosen]}").write(recording, path)
