"""Runs the main job with the installed package, and touches each of its dependencies."""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import mne
import numpy as np
from threadpoolctl import threadpool_info

import eegsieve as es
from eegsieve.backends.blas import serial_blas


def command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "eegsieve", *map(str, words)], check=True)


def check_commands(folder: Path) -> None:
    command("--help")
    command("clean", "--help")
    command("demo", "-o", folder)
    raw = folder / "raw/eyes-open"
    command("clean", raw, "-o", folder / "vmd", "--recipe", "vmd", "--backend", "native", "-q")
    assert len(list((folder / "vmd").glob("*.fif"))) == 4
    command("compare", raw, "-o", folder / "compared", "--study", "syiva", "--ground-truth", "-q")
    command("decompose", raw / "subject01.edf", "-o", folder / "bands", "--method", "dwt", "-q")
    command("classify", raw, "-o", folder / "decoded", "--recipe", "swt", "--channels", "C3,C4")
    command("verify", "--method", "vmd,recipe auto,recipe fir-swt-sphara,recipe elliptic", "-q")


def check_formats(folder: Path) -> None:
    recording = es.read(folder / "raw/eyes-open/subject01.edf")
    for ending in ("fif", "edf", "npz", "csv", "mat"):
        es.write(recording, path := folder / f"x_raw.{ending}")
        np.testing.assert_allclose(es.read(path).data, recording.data, atol=0.02)
    raw = mne.io.read_raw_fif(folder / "x_raw.fif", verbose="error")
    assert es.clean(raw).n_times == recording.n_times

    with h5py.File(folder / "v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("eeg", data=recording.data.T).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with (folder / "v73.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(es.read(folder / "v73.mat", 250).data, recording.data)


def check_blas_is_found() -> None:
    """Apple's Accelerate offers no control of its threads."""
    with serial_blas():
        threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    assert threads == {1} or sys.platform == "darwin", threads


with tempfile.TemporaryDirectory() as scratch:
    check_commands(Path(scratch))
    check_formats(Path(scratch))
    check_blas_is_found()
print("The main job passed.")
