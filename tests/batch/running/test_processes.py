"""When a run uses worker processes, and what comes back from them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from support import cli, command, run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has worker processes")

COUNT_FORKS = """
import atexit, os, signal, sys, threading
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
atexit.register(lambda: print(len(forks)))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    for seed in range(20):
        np.save(folder / f"{seed:02}.npy", np.random.default_rng(seed).normal(0, 20, (2, 1500)))
    return folder


def arguments(inputs, out, *flags):
    fixed = ["--sfreq", 250, "--recipe", "swt", "--no-report", "--quiet"]
    return [str(word) for word in ("clean", *inputs, "-o", out, *fixed, *flags)]


@pytest.mark.parametrize(
    ("n_files", "flags", "before", "n_forks"),
    [
        (20, ["--threads", 2], "", 2),
        (15, ["--threads", 2], "", 0),
        (20, ["--threads", 1], "", 0),
        (20, ["--threads", 2, "--max-memory", "500MB"], "", 0),
        (20, ["--threads", 2], "threading.Thread(target=signal.pause, daemon=True).start()", 0),
    ],
    ids=["many files", "few files", "one core", "little memory", "another thread"],
)
def test_when_the_command_forks(n_files, flags, before, n_forks, folder, tmp_path):
    words = arguments(sorted(folder.iterdir())[:n_files], tmp_path, *flags)
    code = f"{COUNT_FORKS}\n{before}\nsys.argv[1:] = {words}\nfrom eegsieve.cli import main\nmain()"
    assert int(run_python(code)) == n_forks
    assert len(list(tmp_path.glob("*.fif"))) == n_files


def test_the_library_never_forks(folder, tmp_path):
    call = (
        f"eegsieve.clean_files({str(folder)!r}, {str(tmp_path)!r}, 'swt', sfreq=250, n_threads=2)"
    )
    assert int(run_python(f"{COUNT_FORKS}\nimport eegsieve\n{call}")) == 0
    assert len(list(tmp_path.glob("*.fif"))) == 20


@pytest.mark.parametrize("format", ["edf", "bids"])
def test_sidecars_and_failures_are_as_on_threads(format, folder, tmp_path):
    def contents(out):
        files = (file for file in out.rglob("*") if file.is_file())
        return {f.relative_to(out): f.read_bytes() for f in files if f.parent.name != ".eegsieve"}

    broken = tmp_path / "broken.edf"
    broken.write_bytes(b"0       a header that is cut short")
    inputs, flags = [folder, broken], ["--threads", 2, "--format", format]
    assert cli(*arguments(inputs, tmp_path / "threads", *flags)) == 1
    forked = command(*arguments(inputs, tmp_path / "processes", *flags))
    assert subprocess.run(forked, capture_output=True).returncode == 1
    assert contents(tmp_path / "processes") == contents(tmp_path / "threads")
    files = json.loads((tmp_path / "processes/manifest.json").read_text())["files"]
    assert [file["source"] for file in files if file["status"] != "done"] == [str(broken)]


def test_an_error_in_a_worker_is_raised_in_the_parent():
    code = """
import errno, multiprocessing
from eegsieve._base.forking import as_finished

def work(unit):
    if unit == 7:
        raise OSError(errno.ENOSPC, "full")
    return unit**2

print(sum(as_finished(work, range(7), 3)))
try:
    list(as_finished(work, range(20), 3))
except OSError as error:
    print(errno.errorcode[error.errno], len(multiprocessing.active_children()))
"""
    assert run_python(code).split() == ["91", "ENOSPC", "0"]
