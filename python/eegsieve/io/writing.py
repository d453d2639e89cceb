"""Writes a Recording in one of the output formats."""

import os
from importlib import import_module
from pathlib import Path

import numpy as np

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve.backends import usable_cores
from eegsieve.io.atomic import PendingFiles
from eegsieve.io.destination import Destination
from eegsieve.io.losses import losses
from eegsieve.recording.core import Recording
from eegsieve.recording.exchange import is_mne
from eegsieve.recording.privacy import anonymized
from eegsieve.recording.workspace import Workspace

# Each names a module in formats/, with a function write(recording, destination).
FORMATS = {
    "fif": "fif_writer",
    "edf": "edf_writer",
    "npz": "numpy_files",
    "csv": "own_csv",
    "mat": "matlab",
    "bids": "bids",
}


def steps_kept_by(format: str, recording: Recording) -> np.ndarray | None:
    """If the format will round each EEG row to float32 multiples of a step, those steps."""
    if format != "fif":
        return None
    from eegsieve.io.formats.fif_writer import single_steps

    return single_steps(recording)


def write_pending(
    recording: Recording, format: str, destination: Destination, anonymize: bool
) -> list[str]:
    """`write`, up to the point where the files only have to be committed."""
    recording = anonymized(recording) if anonymize else recording
    destination.path.parent.mkdir(parents=True, exist_ok=True)
    writer = import_module(f"eegsieve.io.formats.{FORMATS[format]}")
    return writer.write(recording, destination) + losses(recording, format)


@documented()
def write(
    recording: Recording,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    overwrite: bool = False,
    anonymize: bool = False,
) -> list[str]:
    """Write a recording with all of its description that the format can hold.

    The file appears whole or not at all.

    Parameters
    ----------
    recording : Recording
        What to write.
    path : path-like
        Missing folders are made.
    format : {"fif", "edf", "npz", "csv", "mat", "bids"}
        By default, as the ending of `path` says. For "bids", `path` is a name such as
        sub-01_task-rest_eeg.vhdr, and the samples and sidecars go beside it.
    overwrite : bool
        Whether to replace a file that exists.
    anonymize : bool
        Leave out the subject's details, and move the date to 1 January 2000.

    Returns
    -------
    notes : list of str
        What the format could not hold.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     es.write(es.Recording(x, 250), f"{folder}/one.npz")
    []
    """
    path = Path(path)
    chosen = checks.choice("format", format or path.suffix[1:].lower(), FORMATS)
    if not isinstance(recording, Recording):
        advice = " Convert it with Recording.from_mne." if is_mne(recording, "Raw") else ""
        raise ValueError(f"recording must be a Recording, got {type(recording).__name__}.{advice}")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists. Pass overwrite=True to replace it.")
    with PendingFiles() as pending:
        destination = Destination(path, pending, Workspace(n_threads=usable_cores()))
        notes = write_pending(recording, chosen, destination, anonymize)
        pending.commit()
    return notes
