"""The memory bound holds, and neither it nor the threads change a result."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pybv
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close, run_python


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """One has a noisy channel, and the other a gap, missing samples and a dead channel."""
    folder, plain = tmp_path_factory.mktemp("sources"), simulation.subject(0, seconds=40)
    holed = replace(plain, data=plain.data.copy(), gaps=[3000])
    holed.data[2, 5000:5100], holed.data[7] = np.nan, 0
    plain.data[4] += np.random.default_rng(99).normal(0, 300, plain.n_times)
    es.write(plain, folder / "plain.edf")
    es.write(holed, folder / "holed.npz")
    return folder


STEPS = es.steps
OWN_RECIPES = {
    "looks only": [STEPS.FindBadChannels()],
    "mends alone": [STEPS.Notch(), STEPS.InterpolateBads(), STEPS.Rereference(reference="median")],
    "resamples first": [STEPS.Resample(new_sfreq=100), STEPS.Rereference(reference=["O1", "O2"])],
    "resamples last": [*es.Recipe.load("auto").steps, STEPS.Resample(new_sfreq=128)],
}


@pytest.mark.parametrize("recipe", [*es.Recipe.names(), *OWN_RECIPES])
def test_results_do_not_depend_on_the_bound_or_the_threads(recipe, sources, tmp_path):
    recipe = OWN_RECIPES.get(recipe, recipe)
    free = es.clean_files(sources, tmp_path / "free", recipe, n_threads=1, device="cpu")
    tight = es.clean_files(
        sources, tmp_path / "tight", recipe, max_memory=2e6, n_threads=3, device="cpu"
    )
    assert not free.failed
    for file in free.files:
        ours, theirs = (es.read(run.folder / file.output) for run in (tight, free))
        np.testing.assert_array_equal(np.isnan(ours.data), np.isnan(theirs.data))
        assert_close(np.nan_to_num(ours.data), np.nan_to_num(theirs.data), 1e-6)
        assert (ours.events, ours.bads) == (theirs.events, theirs.bads)
    for name in ("metrics.csv", "stage_metrics.csv", "artifacts.csv", "quality.csv"):
        tables = (pd.read_csv(run.folder / name) for run in (tight, free))
        pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-6)


def test_a_long_file_reports_its_progress(sources, tmp_path):
    shares = []
    es.clean_files(
        sources / "plain.edf", tmp_path, "fir-sphara", max_memory=2e6,
        file_progress=lambda name, share: shares.append(share),
    )  # fmt: skip
    assert shares == sorted(shares)
    assert len(set(shares)) > 5
    assert 0 <= shares[0] < 0.3 < 0.9 < shares[-1] <= 1


@pytest.fixture(scope="module")
def long_files(tmp_path_factory):
    """Each is 190 MB as float64."""
    folder, short = tmp_path_factory.mktemp("long"), simulation.subject(0, seconds=100)
    recording = es.Recording(np.tile(short.data, 50), 250, short.ch_names)
    for name in ("x.edf", "x_raw.fif"):
        es.write(recording, folder / name)
    pybv.write_brainvision(
        data=recording.data * 1e-6, sfreq=250, ch_names=short.ch_names, fname_base="x",
        folder_out=folder,
    )  # fmt: skip
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.parametrize(
    ("name", "recipe", "format"),
    [
        ("x.edf", "auto", "fif"),
        ("x.vhdr", "fir-swt-sphara", "edf"),
        ("x_raw.fif", "butterworth", "fif"),
    ],
)
def test_peak_memory(name, recipe, format, long_files, sources, tmp_path):
    code = f"""
import eegsieve as es, mne.io.fiff
from eegsieve.checking.measuring import with_peak_memory
def run(path, out):
    options = dict(format={format!r}, max_memory="150MB", device="cpu", n_threads=2)
    assert not es.clean_files(path, out, {recipe!r}, **options).failed
run({str(sources / "plain.edf")!r}, {str(tmp_path / "imports")!r})
print(with_peak_memory(lambda: run({str(long_files / name)!r}, {str(tmp_path / "out")!r}))[1])
"""
    assert 1e7 < float(run_python(code)) < 1.1 * 150e6
