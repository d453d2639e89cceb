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
from support import DATA, NAMES, write_bci2000

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--core-dir", help="a CMake build folder whose C++ modules to test")


def pytest_configure(config):
    if os.environ.get("EEGSIEVE_REQUIRE_DATA") and not DATA.is_dir():
        raise pytest.UsageError(f"The real recordings are not in {DATA}.")
    folder = config.getoption("--core-dir")
    if folder:  # merely loading a level that this CPU lacks can crash
        for level in _load_core(folder, "baseline").supported_levels()[1:]:
            _load_core(folder, level)


def _load_core(folder, level):
    name = f"eegsieve._simd.{level}._core"
    spec = importlib.util.spec_from_file_location(name, next(Path(folder, level).glob("_core*.so")))
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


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
    """For tests about a particular real file. Any other test takes one of the fixtures below."""
    if not DATA.is_dir():
        pytest.skip(f"the real recordings are not in {DATA}")
    return DATA


def _frozen(array):
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def eeg():
    """The channels NAMES of resting EEG at 500 Hz: real, or else simulated."""
    if DATA.is_dir():  # its end is padding
        return _frozen(es.read(DATA / "rest/Subject00_1.edf").data[:19, :88_373].copy())
    rows = simulation.brain(88_373, 500, np.random.default_rng(0), alpha=8)
    return _frozen(es.Recording(rows, 500, simulation.CHANNELS).pick(NAMES).data)


@pytest.fixture(scope="session")
def bonn():
    """Five rows of 4,097 whole numbers at 173.61 Hz: each Bonn set's first, or else simulated."""
    if DATA.is_dir():
        files = [next((DATA / "bonn" / letter).glob(f"{letter}001.*")) for letter in "ZONFS"]
        return _frozen(np.array([np.loadtxt(file) for file in files]))
    rows = simulation.brain(4097, 173.61, np.random.default_rng(1))[::4]
    return _frozen(np.round(rows * np.c_[[3, 4, 5, 3, 30]]))


@pytest.fixture(scope="session")
def unfiltered():
    """Three rows of 15,001 samples at 250 Hz, with large offsets, mains and blinks."""
    if DATA.is_dir():
        path = DATA / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
        return _frozen(es.read(path).data[:3, :15_001].copy())
    hum = 200 * np.sin(2 * np.pi * 60 / 250 * np.arange(15_001))
    return _frozen(simulation.subject(0, 61).data[:3, :15_001] + hum + 60_000)


@pytest.fixture(scope="session")
def bci2000_file(tmp_path_factory):
    """Eight channels at 256 Hz: real, or else simulated."""
    if DATA.is_dir():
        return DATA / "bci2000/eeg3_1.dat"
    raw = (simulation.subject(0, 110, 256).data[:8] / 0.1).astype("<i2")
    return write_bci2000(tmp_path_factory.mktemp("bci2000") / "x.dat", raw, gain="0.1muV")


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
