"""A GPU must not fail a user whose CPU works."""

import sys
import warnings
from functools import partial

import numpy as np
import pytest
import torch

import eegsieve as es
from eegsieve import backends
from eegsieve.backends import placing
from eegsieve.backends.tensor import vmd_fused, vmd_sweeps
from fake_gpu import fake_gpu
from support import assert_close, cli

TINY = 20_000  # bytes: less than one channel
MOVED = "The GPU has too little memory, so the CPU did the work."
needs_triton = pytest.mark.skipif(sys.platform != "linux", reason="Triton needs Linux")


@pytest.fixture
def gpu(monkeypatch):
    return partial(fake_gpu, monkeypatch)


@pytest.mark.parametrize("recipe", ["vmd", "fir-swt-sphara", "cbaemd", "cbawd"])
@pytest.mark.parametrize("capacity", [2**40, TINY])
def test_what_does_not_fit_runs_on_the_cpu_with_a_note(recipe, capacity, recording, gpu):
    expected = es.clean(recording, recipe).data
    with gpu(capacity) as card:
        result = es.clean(recording, recipe, device="auto")
    assert_close(result.data, expected, 1e-6)
    assert (MOVED in result.notes) == (capacity == TINY)
    assert card.uploads or card.n_refusals


def test_a_card_too_small_for_a_recording_takes_it_in_parts(recording, gpu):
    with gpu(recording.data.nbytes):
        result = es.clean(recording, "butterworth", device="auto")
    assert_close(result.data, es.clean(recording, "butterworth").data)
    assert result.notes == []


@pytest.mark.parametrize(
    ("error", "note"),
    [
        ("cuFFT error: CUFFT_INTERNAL_ERROR", "too little memory"),
        ("cuFFT error: CUFFT_ALLOC_FAILED", "too little memory"),
        ("CUDA error: no kernel image is available\nmore", "no kernel image is available"),
    ],
)
def test_plain_runtime_errors_of_cuda(error, note, recording, gpu):
    with gpu(fft_error=error):
        result = es.clean(recording, "butterworth", device="auto")
    assert_close(result.data, es.clean(recording, "butterworth").data)
    assert [note in text for text in result.notes] == [True]


def test_an_error_that_is_not_the_gpus_is_not_hidden(recording, gpu):
    with gpu(fft_error="shapes do not match"), pytest.raises(RuntimeError, match="shapes"):
        es.clean(recording, "butterworth", device="auto")


@pytest.mark.parametrize(
    "method",
    [
        partial(es.clean, recipe="elliptic", sfreq=250),
        es.wiener,
        es.common_average,
        es.metrics.sd,
        lambda x, **compute: es.vmd(x, **compute).modes,
    ],
)
def test_arrays_get_a_warning(method, noise, gpu):
    with gpu(TINY), pytest.warns(UserWarning, match="too little memory"):
        result = method(noise, device="auto")
    assert_close(result, method(noise))


def test_a_device_that_the_user_named_is_not_left(recording, gpu):
    with gpu(TINY), pytest.raises(MemoryError, match="device='auto'"):
        es.clean(recording, "fir-sphara", device="cuda")


@pytest.mark.parametrize("capacity", [2**40, TINY])
@pytest.mark.parametrize(
    "run",
    [partial(es.clean_files, recipe="fir-sphara"), es.decompose_files],
    ids=["clean", "decompose"],
)
def test_files_say_where_they_ran(run, capacity, cohort, tmp_path, gpu):
    on_cpu = run(cohort / "a/one.edf", tmp_path / "cpu", device="cpu").folder
    with gpu(capacity):
        [file] = run(cohort / "a/one.edf", tmp_path / "gpu").files
    assert (file.device, MOVED in file.notes) == (
        ("cpu", True) if capacity == TINY else ("cuda", False)
    )
    outputs = (es.read(folder / file.output).data for folder in (tmp_path / "gpu", on_cpu))
    assert_close(*outputs, 1e-6)


@pytest.mark.filterwarnings("ignore:The GPU")
def test_a_study_survives_a_small_card(recording, gpu):
    with gpu(TINY):
        result = es.compare(recording, ["fir-sphara", "auto"], ground_truth=True)
    assert not result.failed
    assert f"fir-sphara: {MOVED}" in result.files[0].notes


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_work_for_the_host_does_not_travel(device, recording, cohort, tmp_path, gpu):
    with gpu() as card:
        es.clean(recording, "auto", device=device)
        es.clean(recording.data, "auto", 250, recording.ch_names, device=device)
        es.adaptive_filter(recording.data, "emd", device=device)
        assert not es.decompose_files(cohort / "a", tmp_path / "out", "emd", device=device).failed
        assert card.uploads == []
        es.clean(recording, [es.steps.RemoveArtifacts(), es.steps.Wiener()], device=device)
    assert card.uploads.count(recording.data.size) <= 2  # the samples, and what they are scored by


def _broken(fault, kernel):
    """Stands in for the launch of the Triton kernel."""

    def iterate(problem, settings):
        kernel.n_launches += 1
        if fault == "compiler" or (fault == "later" and kernel.n_launches > 1):
            raise RuntimeError("Failed to find C compiler")
        solution = vmd_sweeps.iterate(problem, settings)
        factor = {"wrong": 1.001, "nan": np.nan}.get(fault, 1)
        return solution._replace(gains=solution.gains * factor)

    return iterate


@needs_triton
@pytest.mark.parametrize("fault", [None, "import", "compiler", "wrong", "nan", "later"])
def test_any_triton_failure_warns_once_and_uses_torch(fault, noise, gpu, monkeypatch):
    from eegsieve.backends.tensor import vmd_triton

    monkeypatch.setattr(vmd_triton, "n_launches", 0, raising=False)
    monkeypatch.setattr(vmd_triton, "iterate", _broken(fault, vmd_triton))
    if fault == "import":  # as under Triton 3.2
        monkeypatch.delitem(sys.modules, vmd_triton.__name__)
        monkeypatch.delattr("triton.language.tuple")
    x = noise[:, :500]
    with gpu(), warnings.catch_warnings(record=True, action="always") as said:
        vmd_fused.guard.has_failed = False
        results = [es.vmd(x, max_iter=20, device="cuda").modes for _ in range(2)]
    assert_close(np.array(results), [es.vmd(x, max_iter=20).modes] * 2, 1e-6)
    assert ["Triton" in str(each.message) for each in said] == [True] * bool(fault)
    if fault is None:
        assert vmd_triton.n_launches == 3  # one trial serves both calls


def test_a_driver_beside_a_cpu_only_torch_is_mentioned_once(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(backends, "_driver_loads", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    monkeypatch.setattr(placing, "repays", lambda *_: True)
    backends._mention_unused_driver.cache_clear()
    assert cli("clean", cohort, "-o", tmp_path / "out", "--recipe", "swt", "--no-report") == 0
    assert capsys.readouterr().err.count("Warning: This machine has an NVIDIA driver") == 1


def test_mps_is_refused_for_its_real_cause(noise):
    class OnMps(torch.Tensor):
        device = torch.device("mps:0")

    with pytest.raises(ValueError, match=r"MPS has no float64.*\.cpu\(\)"):
        es.wiener(torch.tensor(noise).float().as_subclass(OnMps))
    with pytest.raises(ValueError, match="MPS has no float64"):
        es.wiener(noise, device="mps")
