"""Runs a test on a network that has nothing but loopback.

liblsl's settings confine what it sends, but an outlet still listens on every interface. So a test
that opens a stream runs in a process with a network namespace of its own, and nowhere else.
"""

import functools
import os
import socket
import struct
import subprocess
import sys

import pytest

from eegsieve.live.network import write_local_settings
from support import ROOT

_INSIDE = "EEGSIEVE_ON_LOOPBACK"
# With process ids of its own too, nothing that it starts can outlive it.
_UNSHARE = ["unshare", "--map-root-user", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
_SET_FLAGS, _UP = 0x8914, 1  # from linux/sockios.h and if.h


@functools.cache
def _can_isolate():
    try:
        return subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0
    except OSError:
        return False


def _raise_loopback():
    import fcntl

    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))


def on_loopback(test):
    """The test must take the fixture tmp_path, and import pylsl only as it runs."""

    @functools.wraps(test)
    def run(**fixtures):
        if os.environ.get(_INSIDE):
            _raise_loopback()
            return test(**fixtures)
        if not _can_isolate():
            pytest.skip("this system gives no private network namespace")
        write_local_settings(settings := fixtures["tmp_path"] / "lsl_api.cfg")
        name = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        environment = os.environ | {_INSIDE: "1", "LSLAPICFG": str(settings)}
        inner = ["-q", "-p", "no:cacheprovider", f"--basetemp={settings.parent / 'inner'}", name]
        done = subprocess.run(
            [*_UNSHARE, sys.executable, "-m", "pytest", *inner],
            cwd=ROOT,
            env=environment,
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert "1 passed" in done.stdout

    return run
