import errno
import os
import socket
import subprocess
import sys

import pytest

from eegsieve.batch.output.lock import locked

fcntl = pytest.importorskip("fcntl")


def refuse_locks(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_file_keeps_a_second_run_out(number, tmp_path, monkeypatch):
    refuse_locks(monkeypatch, number)
    for _ in range(2):
        remedy = r"delete .*lock\.owner and run again"
        with locked(tmp_path), pytest.raises(ValueError, match=remedy), locked(tmp_path):
            pass


def test_a_killed_run_blocks_only_if_it_was_on_another_host(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.ENOSYS)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    marker = tmp_path / ".eegsieve/lock.owner"
    marker.parent.mkdir()
    marker.write_text(f"{socket.gethostname()} process {ended.pid}")
    with locked(tmp_path):
        assert marker.read_text().endswith(f" {os.getpid()}")
    marker.write_text(f"node17 process {ended.pid}")
    with pytest.raises(ValueError, match=r"node17.*lock\.owner"), locked(tmp_path):
        pass


def test_any_other_failure_names_the_file(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.EIO)
    with pytest.raises(ValueError, match=r"Cannot lock .*lock: .*another file"), locked(tmp_path):
        pass
