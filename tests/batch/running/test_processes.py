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


def contents(out):
    files = (file for file in out.rglob("*") if file.is_file())
    return {f.relative_to(out): f.read_bytes() for f in files if f.parent.name != ".eegsieve"}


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


def in_python(folder, out, before=""):
    """Runs a script without a guard for its main code. Gives its forks, and its new processes."""
    script = f"""{COUNT_FORKS}
import eegsieve as es, psutil
seen = set()
def progress(*_):
    seen.update(child.pid for child in psutil.Process().children())
recipe = "swt"
{before}
options = dict(sfreq=250.0, n_threads=2, progress=progress)
assert not es.clean_files({str(folder)!r}, {str(out)!r}, recipe, **options).failed
print(len(seen), psutil.Process().children())"""
    return run_python(script).split()


def test_the_library_starts_new_interpreters_and_never_forks(folder, tmp_path):
    assert in_python(folder, tmp_path / "processes") == ["2", "[]", "0"]
    assert cli(*arguments([folder], tmp_path / "threads", "--threads", 1)) == 0
    assert contents(tmp_path / "processes") == contents(tmp_path / "threads")


OWN_STEP = """
class Idle(es.steps.Step):
    name = "idle"
    def learn(self, signal, facts):
        return None, es.steps.Findings()
recipe = Idle()"""


@pytest.mark.parametrize(
    "before",
    [OWN_STEP, "sys.frozen = True", "sys.executable = '/nowhere/python'"],
    ids=["a step in the script", "a frozen program", "no interpreter"],
)
def test_threads_serve_where_no_interpreter_can(before, folder, tmp_path):
    assert in_python(folder, tmp_path, before) == ["0", "[]", "0"]
    assert len(list(tmp_path.glob("*.fif"))) == 20


def test_only_the_file_that_kills_its_worker_fails(folder, tmp_path):
    words = arguments([folder], tmp_path, "--threads", 2)
    code = f"""
import os, signal, sys
from eegsieve.batch.finding.inputs import ReadOptions
from eegsieve.cli import main
read = ReadOptions.read
def deadly(self, path, workspace):
    if path.name == "07.npy":
        os.kill(os.getpid(), signal.SIGKILL)
    return read(self, path, workspace)
ReadOptions.read, sys.argv[1:] = deadly, {words}
main()"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1
    assert "07.npy: The worker process that took this file died (Killed)" in done.stderr
    assert done.stderr.count("Failed") == 1
    assert len(list(tmp_path.glob("*.fif"))) == 19
    assert not list(tmp_path.glob(".*partial"))


@pytest.mark.parametrize("format", ["edf", "bids"])
def test_sidecars_and_failures_are_as_on_threads(format, folder, tmp_path):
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
from collections import deque
from eegsieve._base import tuning
from eegsieve._base.processes import as_finished

tuning.tune()

def work(unit):
    if unit == 7:
        raise OSError(errno.ENOSPC, "full")
    return unit**2

print(sum(as_finished(work, deque(range(7)), 3)))
try:
    list(as_finished(work, deque(range(20)), 3))
except OSError as error:
    print(errno.errorcode[error.errno], len(multiprocessing.active_children()))
"""
    assert run_python(code).split() == ["91", "ENOSPC", "0"]
