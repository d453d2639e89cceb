"""Whole commands, start-up and report included, and the readers."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.measuring import best_time
from eegsieve.checking.verify import read_by_bci2kreader
from eegsieve.checking.workloads import relative_error
from racing import peer_time, timed_clean
from support import command, write_bci2000


def test_start_up(race):
    seconds = race.time(
        partial(subprocess.run, command("--help"), capture_output=True, check=True)
    )[0]
    race.limit("`eegsieve --help`", seconds, 0.5)
    importing = partial(subprocess.run, [sys.executable, "-c", "import eegsieve"], check=True)
    race.limit("`import eegsieve`, with Python's start", best_time(importing, 1), 0.5)


def test_vmd_paper(eeg, tmp_path, race):
    import modewise

    (tmp_path / "in").mkdir()
    for index in range(16):
        raw = (eeg[:, 6000 * index :][:, :25_600] / 0.033).astype("<i2")
        write_bci2000(tmp_path / f"in/{index}.dat", raw, gain="0.033")
    rows = np.vstack([es.read(file).data for file in sorted((tmp_path / "in").iterdir())])
    x = ref.butterworth(ref.scale_range(rows, -100, 100), 256, 0.5, 40)
    n_sweeps = round(es.vmd(x, stop="absolute", tol=1e-4).n_iter.mean())
    rule = {"init": "uniform", "tolerance": 1e-300, "tau": 0.0, "max_iterations": n_sweeps}
    seconds = peer_time(partial(modewise.vmd, x[:16], 256, 5, 2000.0, **rule), 16)[0]
    flags = ("--recipe", "vmd-paper", "--overwrite", "-q")
    ours = partial(
        subprocess.run,
        command("clean", tmp_path / "in", "-o", tmp_path / "out", *flags),
        check=True,
    )
    work = "`clean`, `vmd-paper`, 16 files of 16 x 25,600, with the report"
    race.against(work, ours, {"modewise, the VMD alone": seconds}, rounds=2)


def test_bonn(data, tmp_path, race):
    flags = ("--recipe", "swt", "--sfreq", 173.61)
    for copy in range(10):
        shutil.copytree(data / "bonn", tmp_path / f"many/{copy}")
    start_up = min(
        timed_clean(data / "bonn/Z/Z001.txt", tmp_path / "out", *flags)[0] for _ in range(2)
    )
    runs = []
    race.time(lambda: runs.append(timed_clean(data / "bonn", tmp_path / "out", *flags)), rounds=2)
    (seconds, peak) = min(runs)
    (longer, higher) = timed_clean(tmp_path / "many", tmp_path / "out", *flags)
    race.limit("`clean`, `swt`, the 500 Bonn files, less a run on one", seconds - start_up, 5)
    race.limit("The same, time for 5,000 files", longer / seconds, 11, "{:.1f}x".format)
    race.limit("The same, peak memory for 5,000 files", higher / peak, 1.2, "{:.2f}x".format)


def test_reading_bci2000(data, race):
    path = data / "bci2000/eeg3_1.dat"
    seconds, expected = peer_time(partial(read_by_bci2kreader, path))

    def error(recording):
        return relative_error(recording.data, expected)

    race.against("Reading BCI2000", partial(es.read, path), {"BCI2kReader": seconds}, error=error)


def test_reading_openbci(data, race):
    path = data / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    seconds, table = peer_time(partial(pd.read_csv, path, comment="%"))

    def error(recording):
        return relative_error(recording.data, table.iloc[:, 1:9].to_numpy().T)

    race.against("Reading OpenBCI text", partial(es.read, path), {"pandas": seconds}, error=error)
