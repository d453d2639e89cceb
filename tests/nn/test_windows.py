"""A cleaned folder as a dataset."""

import os
import pickle
import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import psutil
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import DataLoader

import eegsieve as es
from eegsieve import Event

CUES = [Event(1, 3, "left"), Event(5.5, 0, "right"), Event(8, 4, "left"), Event(19.5, 0, "right")]


def written(folder, name="one_raw.fif", seconds=20, change=None, **fields):
    x = np.random.default_rng(len(name)).normal(0, 20, (3, 100 * seconds))
    if change:
        change(x)
    fields = {"sfreq": 100, "ch_names": ["C3", "Cz", "C4"], "events": CUES} | fields
    es.write(es.Recording(x, **fields), folder / name)
    return es.read(folder / name)


def stacked(windows):
    return np.array([window.numpy() for window, _, _ in windows])


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "csv", "mat", "bids"])
def test_windows_are_the_cleaned_samples(format, cohort, tmp_path):
    run = es.clean_files(cohort, tmp_path / "out", "butterworth", format=format)
    windows = es.nn.Windows(run.folder, 1.5, 1.1)
    assert (len(windows), windows.subjects) == (40, ["a", "b"])
    outputs = {file.name: es.read(run.folder / file.output) for file in run.files}
    for (x, _, subject), row in zip(windows, windows.table.itertuples(), strict=True):
        whole, first = outputs[row.file], round(row.onset * windows.sfreq)
        assert windows.subjects[subject] == row.subject == row.file[0]
        expected = whole.data[:, first : first + round(1.5 * whole.sfreq)].astype(np.float32)
        np.testing.assert_array_equal(x.numpy(), expected, strict=True)


def test_epochs_of_real_runs_are_mnes(data, tmp_path):
    runs = [data / "motor_imagery" / name for name in ("S001R04.edf", "S002R08.edf")]
    run = es.clean_files(runs, tmp_path, "butterworth")
    windows = es.nn.Windows(tmp_path, 3, events=["T2", "T1"], offset=0.5, subject=r"S\d+")
    raws = [mne.io.read_raw(tmp_path / file.output, verbose="error") for file in run.files]
    options = {"tmin": 0.5, "tmax": 3.5 - 1 / 160, "baseline": None, "verbose": "error"}
    epochs = [mne.Epochs(raw, event_id=["T1", "T2"], **options) for raw in raws]
    expected = np.concatenate([each.get_data(units="uV", verbose="error") for each in epochs])
    np.testing.assert_allclose(stacked(windows), expected, rtol=1e-6)
    is_first = np.concatenate([e.events[:, 2] == e.event_id["T1"] for e in epochs])
    assert [label for _, label, _ in windows] == is_first.astype(int).tolist()
    assert windows.subjects == ["S001", "S002"]


def test_where_windows_lie_and_how_they_are_labelled(tmp_path):
    written(tmp_path)

    def listing(*arguments, **options):
        table = es.nn.Windows(tmp_path, *arguments, **options).table
        return list(zip(table["onset"], table["label"], strict=True))

    assert listing()[:6] == [(0, ""), (2, "left"), (4, ""), (6, ""), (8, "left"), (10, "left")]
    assert listing(2, None, ["left", "right"]) == [(1, "left"), (5.5, "right"), (8, "left")]
    assert [onset for onset, _ in listing(2, 1, "left")] == [1, 2, 8, 9, 10]
    assert listing(1, 1, "right", offset=-0.5) == [(5, "right"), (19, "right")]


def test_marks_gaps_and_holes_are_left_out_with_a_note(tmp_path):
    def damage(x):
        x[0, 1650], x[1] = np.nan, np.nan

    marks = [Event(2.5, 2, "bad_move"), Event(8, 1, "remaining/large"), Event(0, 1, "removed/eye")]
    written(tmp_path, change=damage, events=marks, gaps=[1000, 1300])
    windows = es.nn.Windows(tmp_path)
    assert windows.table["onset"].tolist() == [0, 6, 10, 14, 18]
    assert [note.split()[1] for note in windows.notes] == ["1", "3", "1"]
    assert np.isfinite(stacked(windows)).all()
    assert not stacked(windows)[:, 1].any()
    assert len(es.nn.Windows(tmp_path, skip="BAD", channels=["c4"])) == 7
    assert es.nn.Windows(tmp_path, events="bad_move").table["onset"].tolist() == [2.5]


@given(st.integers(1, 9000), st.integers(1000, 9000), st.sampled_from(["_raw.fif", ".edf"]))
def test_any_window_across_the_files_records(tmp_path_factory, size, hop, ending):
    folder = tmp_path_factory.getbasetemp() / f"windows{ending}"
    if not folder.exists():
        x = np.random.default_rng(0).normal(0, 20, (70, 9000))
        es.write(es.Recording(x, 100), folder / f"one{ending}")
    whole = es.read(folder / f"one{ending}")
    windows = es.nn.Windows(folder, size / 100, hop / 100, channels=whole.ch_names[::-9])
    expected = np.lib.stride_tricks.sliding_window_view(whole.data[::-9], size, 1)[:, ::hop]
    np.testing.assert_array_equal(stacked(windows), expected.swapaxes(0, 1).astype(np.float32))


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_give_the_same_batches(start, tmp_path):
    written(tmp_path, "a/one_raw.fif")
    written(tmp_path, "b/other.edf")
    windows = es.nn.Windows(tmp_path, 1)
    alone = list(DataLoader(windows, 7))
    count = 2 if start == "fork" else 1
    shared = list(DataLoader(windows, 7, num_workers=count, multiprocessing_context=start))
    assert len(shared) == 6
    assert all(map(torch.equal, sum(alone, []), sum(shared, [])))  # noqa: RUF017


def test_it_holds_neither_samples_nor_open_files(tmp_path):
    sizes = [written(tmp_path, f"{number}_raw.fif", 2000).data.nbytes for number in range(4)]
    es.nn.Windows(tmp_path)  # imports
    tracemalloc.start()
    windows = es.nn.Windows(tmp_path)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert max(held, len(pickle.dumps(windows))) < sizes[0] / 10
    assert not [each for each in psutil.Process().open_files() if str(tmp_path) in each.path]


def test_channels_are_matched_by_name(tmp_path):
    first = written(tmp_path, "a_raw.fif")
    es.write(first.pick(["C4", "C3", "Cz"]), tmp_path / "b_raw.fif")
    np.testing.assert_allclose(*np.split(stacked(es.nn.Windows(tmp_path)), 2), rtol=1e-6)


def test_a_file_that_failed_is_mentioned(cohort, tmp_path):
    (cohort / "a/two.edf").write_bytes(b"damaged")
    windows = es.nn.Windows(es.clean_files(cohort, tmp_path / "out", "butterworth").folder)
    assert windows.notes == ["These were not cleaned, so they are left out: a/two.edf."]


def test_a_file_that_has_changed_is_not_misread(tmp_path):
    recording = written(tmp_path)
    windows = es.nn.Windows(tmp_path)
    os.remove(tmp_path / "one_raw.fif")
    es.write(replace(recording, events=[]), tmp_path / "one_raw.fif")
    with pytest.raises(ValueError, match=r"one_raw\.fif has changed"):
        windows[0]


@pytest.mark.parametrize(
    ("other", "arguments", "message"),
    [
        ({"sfreq": 50}, {}, r"two_raw\.fif: It has 50 Hz.*resample"),
        ({"ch_names": ["C3", "Cz", "Pz"]}, {}, r"two_raw\.fif.*C4, Pz.*channels="),
        ({}, {"channels": ["Oz"]}, r"one_raw\.fif.*'Oz'"),
        ({}, {"events": ["lift"]}, "No file has events lift; their events are: left, right"),
        ({}, {"seconds": 21}, "No window of 21 s"),
        ({}, {"stride": 0.001}, "hold a sample"),
        ({}, {"seconds": -1}, "seconds must be above 0"),
        ({}, {"subject": "S0"}, "does not match one_raw"),
    ],
)
def test_errors_name_the_cause(other, arguments, message, tmp_path):
    written(tmp_path)
    written(tmp_path, "two_raw.fif", **other)
    with pytest.raises(ValueError, match=message):
        es.nn.Windows(tmp_path, **arguments)
