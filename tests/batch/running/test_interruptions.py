"""Real signals, a really full disk, and a real cluster."""

import json
import logging
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import eegsieve as es
from eegsieve.batch.running import cluster
from eegsieve.batch.running.job import Job
from support import cli, command

N_FILES = 130  # three batches
RECIPE = '[[steps]]\nstep = "vmd_denoise"\ntol = 0\nmax_iter = 1500\n'
forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has worker processes")


def contents(out):
    return {
        file.name: file.read_bytes() for file in out.iterdir() if file.suffix in (".fif", ".csv")
    }


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments of a run that takes a second or two, and what it gives undisturbed."""
    folder = tmp_path_factory.mktemp("job")
    (folder / "in").mkdir()
    for seed in range(N_FILES):
        np.save(folder / f"in/{seed:03}.npy", np.random.default_rng(seed).normal(0, 20, (2, 1500)))
    (folder / "slow.toml").write_text(RECIPE)
    arguments = [
        "clean",
        folder / "in",
        "--sfreq",
        250,
        "--recipe",
        folder / "slow.toml",
        "--no-report",
        "-o",
    ]
    assert cli(*arguments, folder / "plain") == 0
    return arguments, contents(folder / "plain")


def wait_for_an_output(out, process):
    deadline = time.monotonic() + 120
    while not any(out.glob("*.fif")):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_resumes(job, out):
    arguments, expected = job
    left = contents(out)
    assert len(left) < N_FILES
    assert left.items() <= expected.items()  # whatever looks finished is
    times = {name: (out / name).stat().st_mtime_ns for name in left}
    assert cli(*arguments, out) == 0
    assert contents(out) == expected
    assert sum((out / name).stat().st_mtime_ns != time for name, time in times.items()) <= 1
    assert not list(out.glob(".*partial"))


def listen():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell ignores it


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_ctrl_c_and_kill(number, code, job, tmp_path):
    process = subprocess.Popen(
        command(*job[0], tmp_path), stderr=subprocess.PIPE, text=True, preexec_fn=listen
    )
    wait_for_an_output(tmp_path, process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == code
    assert "pending" in {
        file["status"] for file in json.loads((tmp_path / "manifest.json").read_text())["files"]
    }
    assert_resumes(job, tmp_path)


def start_on_two_workers(job, out, **options):
    """Returns the run, once it has an output, and its worker processes."""
    words = command(*job[0], out, "--threads", 2)
    process = subprocess.Popen(words, **({"stderr": subprocess.PIPE, "text": True} | options))
    wait_for_an_output(out, process)
    workers = psutil.Process(process.pid).children()
    assert len(workers) == 2
    return process, workers


def have_ended(workers):
    def is_running(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + 30
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not any(map(is_running, workers))


@forks
def test_worker_processes_give_the_same_files_as_threads(job, tmp_path):
    """On a terminal, whose progress bar must not keep the run from forking."""
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    process, workers = start_on_two_workers(job, tmp_path, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:  # it fails at the end
        while block := stream.read(4096):
            shown += block
    assert process.wait(timeout=120) == 0
    assert f"{N_FILES}/{N_FILES}".encode() in shown
    assert contents(tmp_path) == job[1]
    assert have_ended(workers)


@forks
def test_ctrl_c_reaches_the_workers_too(job, tmp_path):
    process, workers = start_on_two_workers(job, tmp_path, preexec_fn=listen, process_group=0)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert have_ended(workers)
    assert not list(tmp_path.glob(".*partial"))
    assert_resumes(job, tmp_path)


@forks
def test_workers_die_with_a_run_that_is_killed(job, tmp_path):
    process, workers = start_on_two_workers(job, tmp_path, stderr=subprocess.DEVNULL)
    process.kill()
    process.wait()
    assert have_ended(workers)
    assert_resumes(job, tmp_path)


@forks
def test_a_worker_process_that_dies(job, tmp_path):
    process, workers = start_on_two_workers(job, tmp_path)
    for worker in workers:
        worker.kill()
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 0  # their files were in groups, and each was tried again alone
    assert contents(tmp_path) == job[1]
    assert not list(tmp_path.glob(".*partial"))


def test_a_full_disk(job, tmp_path):
    """The run writes to a small file system in a private namespace; what it left is copied out."""
    disk, out = tmp_path / "disk", tmp_path / "out"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o size=600k none {disk}"
    if sys.platform != "linux" or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("cannot mount a file system here")
    script = f'{mount}; "$@"; code=$?; cp -a {disk} {out}; exit $code'
    done = subprocess.run(
        [*private, script, "sh", *command(*job[0], disk)], capture_output=True, text=True
    )
    assert (done.returncode, "No space left" in done.stderr, "Traceback" in done.stderr) == (
        1,
        True,
        False,
    )
    assert contents(out)
    assert_resumes(job, out)


def test_a_write_that_fails_midway(cohort, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    arguments = ["clean", cohort, "-o", tmp_path / "out", "--recipe", "swt", "--no-report"]
    assert (
        subprocess.run(command(*arguments), preexec_fn=limit, capture_output=True).returncode == 1
    )
    assert not list((tmp_path / "out").glob("[ab]/*"))
    assert cli(*arguments) == 0


def test_a_cluster_that_loses_a_worker_gives_the_same_outputs(job, tmp_path):
    from distributed import Client

    dask, out = [sys.executable, "-m", "dask"], tmp_path / "out"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", tmp_path / "scheduler.json"]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
    processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
    try:
        with Client(scheduler_file=tmp_path / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            run = subprocess.Popen(
                command(*job[0], out, "--scheduler", client.scheduler.address, "-q")
            )
            processes.append(run)
            wait_for_an_output(out, run)
            os.kill(processes[1].pid, signal.SIGKILL)
            assert len(contents(out)) < N_FILES
            assert run.wait(timeout=200) == 0
            assert contents(out) == job[1]
            recipe = es.Recipe.from_toml(RECIPE, name="slow")
            es.clean_files(
                job[0][1] / "007.npy", tmp_path / "one", recipe, sfreq=250, client=client
            )
            assert contents(tmp_path / "one")["007_raw.fif"] == job[1]["007_raw.fif"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_local_workers(job, tmp_path):
    assert subprocess.run(command(*job[0], tmp_path, "--workers", 2, "-q")).returncode == 0
    assert contents(tmp_path) == job[1]


# Runs in each worker as it starts. It makes one file deadly.
DEADLY = """
import os
from eegsieve.batch.running.job import Job

def dask_setup(worker):
    original = Job.run_batch
    def run_batch(job, tasks):
        if any(task.source.name == "001.npy" for task in tasks):
            os._exit(1)
        return original(job, tasks)
    Job.run_batch = run_batch
"""


def local_cluster(n_workers, **options):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


def test_only_the_file_that_kills_its_worker_fails(job, tmp_path):
    import dask
    import distributed  # noqa: F401 (its defaults must be loaded before one is changed)

    files = sorted(job[0][1].iterdir())[:12]
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1, preload=[DEADLY]) as workers,
        workers.get_client() as client,
    ):
        result = es.clean_files(files, tmp_path / "out", "swt", sfreq=250, client=client)
    assert [file.name for file in result.failed] == ["001.npy"]
    assert "--max-memory" in result.failed[0].error
    assert len(list(result.folder.glob("*.fif"))) == 11


def test_workers_that_join_late_get_their_own_share(job, tmp_path, monkeypatch):
    shares, both_here = set(), threading.Barrier(2, timeout=60)

    def run_batch(self, tasks):
        shares.add((self.compute["device"], self.compute["n_threads"]))
        if len(shares) == 1:  # the first batch lasts until the second worker has joined
            both_here.wait()
            both_here.wait()
        time.sleep(0.1)  # leaves work for the other
        return []

    def join():
        both_here.wait()
        workers.scale(2)
        workers.wait_for_workers(2)
        both_here.wait()

    monkeypatch.setattr(Job, "run_batch", run_batch)
    monkeypatch.setattr(cluster, "count_gpus", lambda: 2)
    monkeypatch.setattr(cluster, "usable_cores", lambda: 12)
    with (
        local_cluster(1, processes=False, protocol="tcp://") as workers,
        workers.get_client() as client,
    ):
        threading.Thread(target=join).start()
        es.clean_files(job[0][1], tmp_path, "swt", sfreq=250, backend="torch", client=client)
    assert shares == {("cuda:0", 12), ("cuda:0", 6), ("cuda:1", 6)}
