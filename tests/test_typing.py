"""A user's type checker sees NumPy where NumPy went in, and a tensor where a tensor did."""

import subprocess
import sys

from support import ROOT

PROGRAM = """
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

import eegsieve as es


def use(x: NDArray[np.float32], tensor: Tensor, recording: es.Recording) -> None:
    assert_type(es.butterworth(x, 250, 1, 40), NDArray[np.float32])
    assert_type(es.butterworth(tensor, 250, 1, 40), Tensor)
    assert_type(es.savgol([1.0, 2.0]), NDArray[Any])
    assert_type(es.vmd(x).modes, NDArray[Any])
    assert_type(es.emd(tensor).imfs, Tensor)
    assert_type(es.iswt(es.swt(tensor)), Tensor)
    assert_type(es.hilbert_spectrum(es.emd(x), 250).power, NDArray[Any])
    assert_type(es.metrics.snr(x, x), NDArray[Any])
    assert_type(es.clean(recording, es.steps.Notch(freq=60)), es.Recording)
    es.swt(x, n_thread=2)  # type: ignore[call-arg]
    es.clean_files("in", "out", workers="2")  # type: ignore[arg-type]
    es.steps.Notch(frequency=60)  # type: ignore[call-arg]
"""


def test_results_have_the_type_of_their_input(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # Checking torch itself would take a minute.
    (tmp_path / "torch.pyi").write_text("class Tensor: ...\n")
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT / 'python'}\nfollow_imports = silent\n"
        "ignore_missing_imports = True\nwarn_unused_ignores = True\n"
        "[mypy-torch.*,triton.*,mne.*,distributed.*,dask.*,matplotlib.*]\nfollow_imports = skip\n"
    )
    command = [sys.executable, "-m", "mypy", "program.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout
