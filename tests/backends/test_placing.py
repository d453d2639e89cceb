"""device="auto" takes a GPU only for work that repays it."""

import mne
import numpy as np
import pytest
import torch

import eegsieve as es
from eegsieve.backends import Card, placing
from eegsieve.recipes.recipe import program_of
from fake_gpu import fake_gpu
from support import ROOT, run_python

HOUR = 900_000  # samples


def test_small_jobs_import_no_torch_though_there_is_a_driver(cohort, tmp_path):
    code = f"""
import sys, numpy as np, eegsieve as es
from eegsieve import backends
backends._driver_loads = lambda: True
x = np.random.default_rng(0).normal(0, 20, (4, 2500))
es.vmd(x, device="auto"), es.swt(x, device="auto"), es.metrics.sd(x, device="auto")
es.features.hjorth(x, device="auto"), es.emd(x, device="auto")
es.fit(x, "vmd", 250, device="auto").apply(x, device="auto")
for recipe in ("butterworth", "vmd", "fir-swt-sphara"):
    assert not es.clean_files({str(cohort)!r}, {str(tmp_path)!r} + "/" + recipe, recipe).failed
es.decompose_files({str(cohort)!r}, {str(tmp_path / "modes")!r})
es.compare({str(cohort / "a")!r}, ["vmd"])
print("torch" in sys.modules)
"""
    assert run_python(code) == "False"


@pytest.mark.parametrize(
    ("recipe", "shape", "n_threads", "repays"),
    [
        ("butterworth", (10**6, 64, HOUR), 1, False),
        ("swt", (10**3, 64, HOUR), 8, False),
        ("vmd", (64, 20_000), 2, False),
        ("vmd", (1000, 64, 1280), 8, True),
        ("vmd", (1000, 64, 1280), 64, False),
        ("vmd-auto", (1000, 64, 1280), 1, False),
        ("cbavmd", (1000, 64, 1280), 8, True),
    ],
)
def test_the_rule(recipe, shape, n_threads, repays, monkeypatch):
    with fake_gpu(monkeypatch, is_weighed=True):
        program = program_of(es.Recipe.load(recipe))
        asked = {"device": "auto", "n_threads": n_threads}
        device = program.placed(asked, program.work([shape]))["device"]
    assert (device, isinstance(device, Card)) == (("cuda", True) if repays else ("cpu", False))


def test_once_cuda_runs_less_work_repays_it(noise, recording, monkeypatch):
    many = np.tile(noise[:, :512], (20, 1))
    with fake_gpu(monkeypatch, is_weighed=True) as card:
        es.vmd_denoise(many, 250, max_iter=499, tol=1, device="auto", n_threads=1)
        assert not card.uploads
        monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
        es.vmd_denoise(many[:3], 250, device="auto", n_threads=1)
        es.butterworth(many, 250, 1, 40, device="auto", n_threads=1)
        assert not card.uploads
        es.vmd_denoise(many, 250, max_iter=499, tol=1, device="auto", n_threads=1)
        assert many.size in card.uploads


def test_a_run_is_weighed_as_a_whole_and_a_resumed_one_keeps_its_record(
    cohort, tmp_path, monkeypatch
):
    recipe = es.steps.VmdDenoise(tol=1)
    monkeypatch.setattr(placing, "START_SECONDS", 0.02)
    with fake_gpu(monkeypatch, is_weighed=True):
        one = es.clean_files(cohort / "a/one.edf", tmp_path / "one", recipe, n_threads=1)
        for _ in range(2):
            whole = es.clean_files(cohort, tmp_path / "all", recipe, n_threads=1)
    assert [file.device for file in one.files + whole.files] == ["cpu"] + ["cuda"] * 4
    assert '"device": "cuda",\n "tables"' in (whole.folder / "manifest.json").read_text()


def test_whoever_names_torch_or_brings_a_tensor_gets_the_card(noise, monkeypatch):
    with fake_gpu(monkeypatch, is_weighed=True) as card:
        es.wiener(noise, backend="torch", device="auto")
        assert noise.size in card.uploads
        assert es.wiener(torch.tensor(noise).to("cuda"), device="auto").is_cuda


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([[1, 2], [3]],), "equal length"), (([1, 2], "many"), "n_modes"), ((3.0,), "n_times")],
)
def test_weighing_hides_no_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        es.vmd(*arguments, device="auto")


def test_the_manual_states_the_rules_numbers():
    page = " ".join((ROOT / "docs/gpu.md").read_text().split())
    numbers = placing.IMPORT_SECONDS, placing.START_SECONDS, placing.CALL_SECONDS
    assert all(f" {seconds:g} s " in page for seconds in numbers)
    assert f" {placing.BYTES_PER_SECOND / 1e9:g} GB/s" in page


def test_weighing_loads_none_of_the_callers_epochs(recording):
    epochs = mne.make_fixed_length_epochs(recording.to_mne(), 2, verbose="error")
    es.wavelet_denoise(epochs, device="auto")
    assert not epochs._bad_dropped
