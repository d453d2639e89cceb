"""What both analyses promise: groups, recipes, resuming, clusters and the memory bound."""

import os
import sys
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from mne.stats.erp import compute_sme

import eegsieve as es
from eegsieve.batch.finding.subjects import subject_and_task
from eegsieve.batch.running import cluster
from eegsieve.studies import simulation
from support import NAMES, assert_close, run_python

RUNS = {"spectra": es.spectra_files, "epochs": es.epoch_files}
FILES = ["sub-1_task-a_run-1", "sub-1_task-a_run-2", "sub-2_task-a", "sub-1_task-b"]


@pytest.fixture(scope="module")
def study(eeg, tmp_path_factory):
    """The runs differ in length and in the order of their channels, and the second lacks one."""
    folder = tmp_path_factory.mktemp("study")
    for number, name in enumerate(FILES):
        seconds = 26 + 6 * number
        x = eeg[:6, 15_000 * number :][:, : 500 * seconds]
        cues = [(at, 2, "xy"[at % 4 // 2]) for at in range(1, seconds - 2, 2)]
        recording = es.Recording(x, 500, NAMES[:6], cues)
        recording = recording.pick(NAMES[4::-1]) if number == 1 else recording
        es.write(recording, folder / f"{name}_eeg_raw.fif")
    return folder


def tables_in(folder):
    return {path.name: pd.read_csv(path) for path in folder.glob("*.csv")}


def assert_same_tables(ours, theirs, rtol=1e-6):
    ours, theirs = tables_in(ours), tables_in(theirs)
    assert ours.keys() == theirs.keys() >= {"subjects.csv"}
    for name, table in ours.items():
        pd.testing.assert_frame_equal(table, theirs[name], rtol=rtol, atol=rtol)


def test_averages_pool_runs_and_then_subjects(study, tmp_path):
    es.epoch_files(study, tmp_path, reject=None)
    with mne.use_log_level("error"):
        runs = [mne.read_epochs(tmp_path / f"{n}_eeg-epo.fif")["x"].pick("F3") for n in FILES]
        subjects = [mne.concatenate_epochs(runs[:2]), runs[2]]
    tables = {n: t.query("condition == 'x'") for n, t in tables_in(tmp_path).items()}
    pooled = tables["subjects.csv"].query("task == 'task-a' and channel == 'F3'")
    assert pooled["n_trials"].tolist() == list(map(len, subjects))
    np.testing.assert_allclose(
        pooled["sme_uv"], [1e6 * compute_sme(s, 0)[0] for s in subjects], 1e-6
    )

    group = tables["group_averages.csv"].query("channel == 'F3'")
    between, within = [each.get_data()[:, 0].mean(axis=0) for each in subjects], runs[3].get_data()
    for task, values in (("task-a", between), ("task-b", within[:, 0])):
        own = group[group["task"] == task]
        error = np.std(values, axis=0, ddof=1) / np.sqrt(len(values))
        assert_close(own["mean_uv"].to_numpy(), 1e6 * np.mean(values, axis=0), 1e-6)
        assert_close(own["standard_error_uv"].to_numpy(), 1e6 * error, 1e-6)


def test_spectra_pool_by_seconds_and_then_in_decibels(study, tmp_path):
    es.spectra_files(study, tmp_path)
    tables = tables_in(tmp_path)
    query = "subject == 'sub-1' and task == 'task-a' and condition == 'all' and channel == 'F3'"
    runs, pooled = (tables[name].query(query) for name in ("spectra.csv", "subjects.csv"))
    expected = np.average(runs["alpha_power"], weights=[26, 32])
    assert pooled[["seconds_used", "alpha_power"]].to_numpy()[0] == pytest.approx([58, expected])

    first, second, other = (np.load(tmp_path / f"{n}_eeg-psd.npy")["density"][0] for n in FILES[:3])
    first[:5] = (26 * first[:5] + 32 * second[::-1]) / 58
    levels = 10 * np.log10([first.mean(axis=0), other.mean(axis=0)])
    group = tables["group_spectra.csv"].query("task == 'task-a' and condition == 'all'")
    assert_close(group["mean_db"].to_numpy(), levels.mean(axis=0), 1e-6)
    assert_close(group["standard_error_db"].to_numpy(), abs(levels[0] - levels[1]) / 2, 1e-6)


@pytest.mark.parametrize("rates", [(250, 128), (128, 173.61)])
def test_groups_mix_rates(rates, tmp_path):
    for number, sfreq in enumerate(rates):
        times = np.arange(round(20 * sfreq)) / sfreq
        x = 20 * np.sin(4 * np.pi * times) + np.random.default_rng(0).normal(0, 0.1, len(times))
        es.write(es.Recording(x, sfreq, events=[(8, 0, "a")]), tmp_path / f"in/{number}.npz")
    es.epoch_files(tmp_path / "in", tmp_path / "epochs", baseline=None)
    group = pd.read_csv(tmp_path / "epochs/group_averages.csv")
    np.testing.assert_allclose(group["mean_uv"], 20 * np.sin(4 * np.pi * group["time"]), atol=0.6)
    es.spectra_files(tmp_path / "in", tmp_path / "spectra")
    group = pd.read_csv(tmp_path / "spectra/group_spectra.csv").set_index("frequency")
    assert (group.index.max(), group["mean_db"].idxmax(), *set(group["n_subjects"])) == (64, 2, 2)


@pytest.mark.parametrize(
    ("name", "patterns", "expected"),
    [
        ("sub-1/eeg/sub-1_task-a_eeg.edf", (None, None), ("sub-1", "task-a")),
        ("sub-1_ses-2_task-a_eeg_raw.fif", (None, r"ses-\w+-a"), ("sub-1", "ses-2_task-a")),
        ("open/s1.edf", (None, None), ("open/s1.edf", "open")),
        ("anna/run1.edf", ("^[^/]+", None), ("anna", "all")),
        ("rest.edf", (r"\d*", None), ("", "all")),
        ("S001R04.edf", (r"S(\d+)", r"R\d+"), ("001", "R04")),
    ],
)
def test_subjects_and_tasks(name, patterns, expected):
    assert subject_and_task(name, *patterns) == expected


@pytest.mark.parametrize("command", RUNS)
def test_a_recipe_gives_what_its_cleaned_folder_gives(command, study, backend, tmp_path):
    recipe = [es.steps.Resample(new_sfreq=90), es.steps.Butterworth(h_freq=None)]
    cleaned = es.clean_files(study, tmp_path / "cleaned", recipe).folder
    RUNS[command](cleaned, tmp_path / "after")
    RUNS[command](study, tmp_path / "with", recipe, **backend)
    assert_same_tables(tmp_path / "with", tmp_path / "after", 1e-3)


@pytest.mark.parametrize("command", RUNS)
def test_it_resumes(command, study, tmp_path):
    run, out = RUNS[command], tmp_path / "out"
    run(study, tmp_path / "whole")
    run([study / f"{name}_eeg_raw.fif" for name in sorted(FILES)[:2]], out)
    assert run(study, out).n_reused == 2
    next(out.glob("sub-2*.npy")).unlink()
    assert run(study, out).n_reused == 3
    assert_same_tables(out, tmp_path / "whole")
    with pytest.raises(ValueError, match="different events"):
        run(study, out, events=["x"])
    with pytest.raises(TypeError, match="Unknown argument 'format'"):
        run(study, out, format="edf")


def test_a_file_that_loses_its_events_loses_its_outputs(recording, tmp_path):
    for name in "ab":
        es.write(replace(recording, events=[(3, 0, "cue")]), tmp_path / f"in/{name}.npz")
    es.epoch_files(tmp_path / "in", tmp_path / "out")
    es.write(replace(recording, events=[]), tmp_path / "in/a.npz", overwrite=True)
    result = es.epoch_files(tmp_path / "in", tmp_path / "out")
    assert [file.output for file in result.files] == [None, "b-epo.fif"]
    assert not [name for name in os.listdir(tmp_path / "out") if name.startswith("a-")]
    assert set(pd.read_csv(tmp_path / "out/subjects.csv")["subject"]) == {"b.npz"}


def test_neither_a_cluster_nor_a_bound_changes_a_result(study, tmp_path):
    with cluster.connected(None, None, workers=1) as client:
        for name, run in RUNS.items():
            run(study, tmp_path / name, n_threads=1)
            for way in ({"client": client}, {"max_memory": 1e6, "n_threads": 3}):
                assert not run(study, tmp_path / "other", overwrite=True, **way).failed
                assert_same_tables(tmp_path / "other", tmp_path / name, 1e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.parametrize("function", ["spectra_files", "epoch_files"])
def test_peak_memory(function, study, tmp_path):
    """The file is 190 MB as float64, and its overlapping epochs twice that."""
    short = simulation.subject(0, seconds=100)
    cues = [(2.5 * number, 0, "cue") for number in range(1999)]
    es.write(es.Recording(np.tile(short.data, 50), 250, events=cues), tmp_path / "x.edf")
    code = f"""
import eegsieve as es
from eegsieve.checking.measuring import with_peak_memory
def run(path):
    options = dict(window=(-1, 4), max_memory="120MB", n_threads=2, overwrite=True)
    assert not es.{function}(path, {str(tmp_path / "out")!r}, **options).failed
run({str(study)!r})
print(with_peak_memory(lambda: run({str(tmp_path / "x.edf")!r}))[1])
"""
    assert 1e7 < float(run_python(code)) < 120e6
