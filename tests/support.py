"""Helpers for the tests and the benchmarks."""

import importlib.util
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking.workloads import relative_error
from eegsieve.cli import main
from eegsieve.studies import simulation

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("EEGSIEVE_DATA", ROOT.parent / "shared" / "data"))
NAMES = [
    "Fp1",
    "Fp2",
    "F3",
    "F4",
    "F7",
    "F8",
    "T3",
    "T4",
    "C3",
    "C4",
    "T5",
    "T6",
    "P3",
    "P4",
    "O1",
    "O2",
    "Fz",
    "Cz",
    "Pz",
]


def assert_close(result, expected, double=1e-9, single=1e-5):
    """Relative L2, with the tolerance of the result's precision."""
    expected = np.asarray(expected)
    assert tuple(result.shape) == expected.shape
    assert relative_error(result, expected) <= (single if result.itemsize == 4 else double)


def load_module(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load_nolds():
    """Only its measures: the package's data sets fail to load on Python 3.11."""
    return load_module(Path(importlib.util.find_spec("nolds").origin).with_name("measures.py"))


def cli(*arguments):
    """Runs the command line in this process and returns its exit code."""
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def command(*arguments):
    return [sys.executable, "-m", "eegsieve", *map(str, arguments)]


def run_python(code, timeout=300, **environment):
    """In a fresh process. Returns what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def write_bci2000(path, raw, sfreq="256Hz", gain="0.5muV", codes=None, names=""):
    """A version 1.1 file of `raw` (n_channels, n_times), with offsets 0, 1, 2, ..."""
    count = len(raw)
    body = (
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nStimulusCode 9 0 0 3\r\n"
        "[ Parameter Definition ]\r\n"
        f"Source int SamplingRate= {sfreq} 128 1 % // the rate\r\n"
        f"Source list ChannelNames= {len(names.split())} {names} // names\r\n"
        f"Source floatlist SourceChOffset= {count} {' '.join(map(str, range(count)))} 0 % %\r\n"
        f"Source floatlist SourceChGain= {count} {' '.join([gain] * count)} 1 % %\r\n"
        # BCI2kReader reads ahead, and misses the lines near the header's end.
        f"Storage string SubjectName= none Name % % // {'.' * 1000}\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= {} StatevectorLen= 2 DataFormat= {}\r\n"
    length = len(first.format(0, count, raw.dtype.name) + body)
    frames = np.zeros(raw.shape[1], [("signal", raw.dtype, (count,)), ("state", "<u2")])
    frames["signal"], frames["state"] = raw.T, 1 if codes is None else 1 + 8 * codes
    path.write_bytes(
        (first.format(length, count, raw.dtype.name) + body).encode() + frames.tobytes()
    )
    return path


def write_eeglab(path, x, names, types=None, has_fdt=False):
    """A set at 250 Hz, of `x` (n_channels, n_times) or (n_channels, n_times, n_epochs)."""
    from scipy.io import savemat

    pairs = list(zip(names, types or [""] * len(names), strict=True))
    n_trials = x.shape[2] if x.ndim == 3 else 1
    fields = {"data": x.astype("f4"), "nbchan": float(len(x)), "pnts": float(x.shape[1])}
    fields |= {"trials": float(n_trials), "srate": 250.0, "xmin": 0.0, "event": []}
    fields |= {"xmax": (x.shape[1] - 1) / 250, "setname": "x"}
    fields["chanlocs"] = np.array(pairs, [("labels", "O"), ("type", "O")])
    if n_trials > 1:
        events = [("go", 1.0 + x.shape[1] * n, n + 1.0) for n in range(n_trials)]
        fields["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("epoch", "O")])
        epochs = [(n + 1.0, "go", 0.0) for n in range(n_trials)]
        keys = [("event", "O"), ("eventtype", "O"), ("eventlatency", "O")]
        fields["epoch"] = np.array(epochs, keys)
    if has_fdt:
        path.with_suffix(".fdt").write_bytes(fields["data"].tobytes("F"))
        fields["data"] = path.with_suffix(".fdt").name
    savemat(path, {"EEG": fields}, appendmat=False)
    return path


def write_troubled_cohort(folder):
    """One sound recording, and one for each of five troubles."""
    fine, rng = simulation.subject(0, seconds=40), np.random.default_rng(99)
    noisy, moving, dead = (fine.data.copy() for _ in range(3))
    noisy[[8, 15]] += rng.normal(0, 300, (2, fine.n_times))
    moving[8:, 2500:4000] += es.butterworth(rng.normal(0, 4000, (11, 1500)), 250, 1, 4)
    dead[3] = 0
    recordings = {
        "fine": fine,
        "noisy": replace(fine, data=noisy),
        "moving": replace(fine, data=moving),
        "nameless": replace(fine, data=dead, ch_names=[]),
        "short": es.Recording(fine.data[:, 400:700], 250, fine.ch_names),
        "volts": replace(fine, data=fine.data * 1e-6),
    }
    for name, recording in recordings.items():
        es.write(recording, folder / f"{name}.npz")
    return folder
