import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import eegsieve as es
from eegsieve.backends import count_gpus, native
from eegsieve.studies import simulation
from support import DATA

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--core-dir", help="a CMake build folder whose C++ modules to test")


def pytest_configure(config):
    folder = config.getoption("--core-dir")
    for path in Path(folder).glob("*/_core*.so") if folder else ():
        name = f"eegsieve._simd.{path.parent.name}._core"
        spec = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def _compute_for(name, monkeypatch):
    backend, _, variant = name.partition("-")
    if backend == "torch":
        if variant == "cuda" and not count_gpus():
            pytest.skip("no CUDA device")
        return {"backend": "torch", "device": variant}
    if variant and variant not in native.simd_levels():
        pytest.skip(f"this CPU lacks {variant}")
    if variant:
        monkeypatch.setenv(native.SIMD_VARIABLE, variant)
    return {"backend": "native"}


_LEVELS = ["native-baseline", "native-avx2", "native-avx512"]


@pytest.fixture(params=[*_LEVELS, "torch-cpu", "torch-cuda"])
def compute(request, monkeypatch):
    """Every SIMD level, backend and device."""
    return _compute_for(request.param, monkeypatch)


@pytest.fixture(params=["native", "torch-cpu", "torch-cuda"])
def backend(request, monkeypatch):
    """Every backend and device, for what does not depend on the SIMD level."""
    return _compute_for(request.param, monkeypatch)


@pytest.fixture(params=_LEVELS)
def simd(request, monkeypatch):
    return _compute_for(request.param, monkeypatch)


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        stop = pytest.fail if os.environ.get("EEGSIEVE_REQUIRE_DATA") else pytest.skip
        stop(f"the real recordings are not in {DATA}")
    return DATA


def _frozen(array):
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def eeg(data):
    """19 channels of resting EEG at 500 Hz, without the padding at its end."""
    return _frozen(es.read(data / "rest/Subject00_1.edf").data[:19, :88_373].copy())


@pytest.fixture(scope="session")
def bonn(data):
    """The first record of each set."""
    files = [next((data / "bonn" / letter).glob(f"{letter}001.*")) for letter in "ZONFS"]
    return _frozen(np.array([np.loadtxt(file) for file in files]))


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(0, 20, (3, 3001))


@pytest.fixture
def recording():
    return simulation.subject(0, seconds=12)


@pytest.fixture
def cohort(tmp_path):
    """Two groups of two short EDF files, with the same names in each."""
    for seed, name in enumerate(["a/one", "a/two", "b/one", "b/two"]):
        es.write(simulation.subject(seed, seconds=12), tmp_path / f"in/{name}.edf")
    return tmp_path / "in"
