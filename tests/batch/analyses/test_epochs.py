from dataclasses import replace
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from mne.stats.erp import compute_sme

import eegsieve as es
from bids_support import add_recording, write_table
from eegsieve.io.formats import fif_writer
from support import NAMES, assert_close, cli


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def raw_of(eeg, sfreq=500.0):
    """With other channels, a late start, calibrations, a bad channel and a bad stretch."""
    types = ["eeg"] * 4 + ["eog", "stim", "misc"]
    x = 1e-6 * eeg[:7, :30_000] + 1e-4
    x[5], x[3] = np.arange(30_000) % 977 == 0, 50 * x[3]
    x[1, 9000:9400] += np.linspace(0, 1e-3, 400)
    info = mne.create_info([*NAMES[:4], "EOG", "STI", "Belt"], sfreq, types)
    info["chs"][0]["cal"], info["bads"] = 0.25, ["F4"]
    raw = mne.io.RawArray(x, info, 321).set_meas_date(datetime(2020, 1, 1, tzinfo=UTC))
    onsets = np.arange(20, 30_000, 901) / sfreq
    labels = [("go", "stop/\xe9")[number % 3 == 0] for number in range(len(onsets))]
    raw.set_annotations(mne.Annotations(onsets, 0, labels))
    raw.annotations.append(raw.first_time + 18_000 / sfreq, 0.3, "BAD_move")
    return raw


def assert_like_mne(source, out, labels, window, **options):
    raw, stem = mne.io.read_raw(source), source.stem.removesuffix("_raw")
    codes = {label: code for code, label in enumerate(labels, start=1)}
    events = mne.events_from_annotations(raw, codes)[0]
    expected = mne.Epochs(raw, events, codes, *window, preload=True, **options)
    ours = mne.read_epochs(out / f"{stem}-epo.fif")
    assert (ours.event_id, ours.ch_names) == (codes, expected.ch_names)
    assert ours.info["bads"] == expected.info["bads"]
    np.testing.assert_array_equal(ours.events, expected.events)
    np.testing.assert_array_equal(ours.selection, expected.selection)
    np.testing.assert_allclose(ours.times, expected.times, atol=1e-7)
    for row in range(len(ours.ch_names)):
        assert_close(ours.get_data()[:, row], expected.get_data()[:, row], 1e-6)
    table = pd.read_csv(out / "amplitudes.csv").query("file == @source.name")
    for label, average in zip(labels, mne.read_evokeds(out / f"{stem}-ave.fif"), strict=True):
        own = expected[expected.events[:, 2] == codes[label]]
        theirs = own.average()
        assert (average.comment, average.nave) == (label, theirs.nave)
        assert (average.ch_names, average.baseline is None) == (theirs.ch_names, not own.baseline)
        np.testing.assert_allclose(average.times, theirs.times, atol=1e-7)
        assert_close(average.data, theirs.data, 1e-6)
        rows = table[(table["condition"] == label) & table["remark"].isna()]
        errors = 1e6 * compute_sme(own.pick(rows["channel"].tolist()), 0)
        np.testing.assert_allclose(rows["sme_uv"], errors, rtol=1e-6)
    return ours, expected


@pytest.mark.parametrize(
    ("sfreq", "baseline", "for_mne"),
    [(500.0, "auto", (None, 0)), (256.0, (-0.15, 0.05), (-0.15, 0.05)), (333.0, None, None)],
)
def test_it_equals_mne(sfreq, baseline, for_mne, eeg, tmp_path):
    raw_of(eeg, sfreq).save(source := tmp_path / "x_raw.fif")
    labels, out = ["stop/\xe9", "go"], tmp_path / "out"
    es.epoch_files(source, out, events=labels, window=(-0.2, 0.75), baseline=baseline, reject=400)
    options = {"baseline": for_mne, "reject": {"eeg": 400e-6}}
    ours, theirs = assert_like_mne(source, out, labels, (-0.2, 0.75), **options)
    assert ours.drop_log[10] == theirs.drop_log[10] == ("Fp2",)
    dropped = pd.read_csv(out / "dropped.csv")
    assert dropped["reason"].tolist()[:3] == ["beyond_recording", "over_threshold", "marked"]
    assert dropped["channel"][1] == "Fp2"
    trials = pd.read_csv(out / "trials.csv")
    assert (trials["n_events"] == trials.loc[:, "n_kept":"n_over_threshold"].sum(axis=1)).all()
    assert trials["n_kept"].sum() == len(theirs) == 34 - len(dropped)


def test_the_threshold_that_it_finds_gives_the_same_trials_in_mne(data, tmp_path):
    sources = [data / f"motor_imagery/S001R0{run}.edf" for run in (1, 4)]
    flags = ["--events", "T1,T2", "--window", "-0.2", "0.8", "--no-report"]
    assert cli("epochs", *sources, "-o", tmp_path, *flags) == 0
    [threshold] = set(pd.read_csv(tmp_path / "trials.csv")["threshold_uv"])
    reject = {"eeg": 1e-6 * threshold}
    assert_like_mne(sources[1], tmp_path, ["T1", "T2"], (-0.2, 0.8), reject=reject)


@pytest.mark.parametrize("name", ["test.vhdr", "test_bdf_stim_channel.bdf", "*_raw_sss.fif"])
def test_channels_with_a_range_keep_their_scale(name, data, tmp_path):
    [source] = sorted(data.rglob(name))[:1]
    recording = es.read(source)
    es.epoch_files(source, tmp_path, length=0.25, reject=None, skip=[])
    epochs = mne.read_epochs(tmp_path / f"{source.stem}-epo.fif", proj=False)
    first = round(epochs.metadata["onset"].iloc[0] * recording.sfreq)
    expected = recording.data[:, first : first + len(epochs.times)]
    assert_close(1e6 * epochs.get_data(recording.ch_names)[0], expected, 1e-6)


def test_windows_equal_mnes_and_long_files_continue_in_parts(eeg, tmp_path, monkeypatch):
    monkeypatch.setattr(fif_writer, "PART_BYTES", 300_000)
    raw = raw_of(eeg)
    raw.save(tmp_path / "x_raw.fif")
    es.epoch_files(tmp_path / "x_raw.fif", out := tmp_path / "out", length=1.3, reject=None)
    assert (out / "x-epo-2.fif").exists()
    expected = mne.make_fixed_length_epochs(raw, 1.3, preload=True)
    for preload in (True, False):
        ours = mne.read_epochs(out / "x-epo.fif", preload=preload)
        assert_close(ours.get_data(), expected.get_data(), 1e-6)
        assert list(map(bool, ours.drop_log)) == list(map(bool, expected.drop_log))
    es.epoch_files(tmp_path / "x_raw.fif", out, events=["go"], window=(0, 0.1), overwrite=True)
    assert not list(out.glob("x-epo-*"))


@pytest.mark.parametrize("cleaned_first", [False, True])
def test_bids_columns_become_metadata(cleaned_first, eeg, tmp_path):
    stem = add_recording(source := tmp_path / "in", "sub-01_task-x", eeg[:3, :5000], NAMES[:3])
    write_table(
        f"{stem}_events.tsv",
        ["onset", "duration", "trial_type", "response_time", "word", "index"],
        [0.1, 0, "a;b", 0.1, "early", 5],
        [3, 2.5, "a;b", 0.42, "=\u7720", 6],
        [8, 2, "\u7720", "n/a", "tree", 7],
    )
    if cleaned_first:
        source = es.clean_files(source, tmp_path / "cleaned", "butterworth").folder
    result = es.epoch_files(source, tmp_path / "out")
    epochs = mne.read_epochs(result.folder / result.files[0].output)
    assert epochs.event_id == {"a,b": 1, "\u7720": 2}
    assert epochs.metadata.fillna(0).to_dict("list") == {
        "onset": [3, 8],
        "duration": [2.5, 2],
        "trial_type": ["a;b", "\u7720"],
        "response_time": [0.42, 0],
        "word": ["=\u7720", "tree"],
        "index_": [6, 7],
    }
    trials = pd.read_csv(tmp_path / "out/trials.csv")
    assert set(zip(trials["subject"], trials["task"], strict=True)) == {("sub-01", "task-x")}
    result = es.epoch_files(source, tmp_path / "windows", length=1)
    windows = mne.read_epochs(result.folder / result.files[0].output)
    assert windows.metadata["index_"].tolist() == [6, 6, 7, 7]


def test_every_reason_is_counted(recording, tmp_path):
    x = recording.data.copy()
    x[0, 1000], x[1] = np.nan, np.nan
    cues = [(0.1, "7"), (2, "7"), (4, "7"), (6, "7"), (8, "7"), (8, "12"), (10, "7")]
    events = [(at, 0, label) for at, label in cues] + [(2.5, 0.1, "BAD"), (10, 1, "remaining/x")]
    es.write(replace(recording, data=x, events=events, gaps=[1520]), tmp_path / "x.npz")
    [file] = es.epoch_files(tmp_path / "x.npz", tmp_path / "out", events=["7", "12", "3"]).files
    assert pd.read_csv(tmp_path / "out/dropped.csv")["reason"].tolist() == [
        *("beyond_recording", "marked", "missing_samples", "across_gap", "same_onset")
    ]
    assert mne.read_epochs(tmp_path / "out/x-epo.fif").event_id == {"7": 7, "12": 12}
    remarks = pd.read_csv(tmp_path / "out/amplitudes.csv")["remark"]
    assert remarks.value_counts().to_dict() == {"one trial": 36, "bad channel": 2}
    assert "It has no events 3." in file.notes
    assert any("takes 10 trials, so none was rejected" in note for note in file.notes)


@pytest.mark.parametrize("options", [{"reject": 0.001}, {"window": (0, 60)}])
def test_a_file_without_a_trial_has_rows_but_no_output(options, recording, tmp_path):
    es.write(replace(recording, events=[(2, 0, "a"), (4, 0, "a")]), tmp_path / "x.npz")
    for n_reused in (0, 1):
        result = es.epoch_files(tmp_path / "x.npz", tmp_path / "out", **options)
        assert (result.files[0].output, result.n_reused, result.failed) == (None, n_reused, [])
        assert "No trial is left of a; trials.csv says why." in result.files[0].notes
        assert pd.read_csv(tmp_path / "out/trials.csv")["n_kept"].tolist() == [0]
    assert not list((tmp_path / "out").glob("x*"))


def test_anonymize(eeg, tmp_path):
    raw = raw_of(eeg)
    raw.info["subject_info"] = {"his_id": "secret"}
    raw.save(tmp_path / "x_raw.fif")
    for anonymize in (False, True):
        es.epoch_files(
            tmp_path / "x_raw.fif", tmp_path / "out", anonymize=anonymize, overwrite=True
        )
        found = [b"secret" in path.read_bytes() for path in (tmp_path / "out").glob("*.fif")]
        assert found == [not anonymize] * 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window", "1", "0"], "a start and a later end"),
        (["--window", "0", "1", "--length", "2"], "not both"),
        (["--baseline", "-1", "0"], "baseline must lie within -0.2 to 0.8"),
        (["--baseline", "-0.1", "0", "--no-baseline"], "not both"),
        (["--measure-window", "0.3", "2"], "measure_window must lie within"),
        (["--reject", "often"], "reject, unless it is"),
        (["--reject", "-3"], "must be above 0"),
        (["--events", "nothing"], "No file could be used. a/one.edf: It has no events nothing"),
    ],
)
def test_a_wrong_call_does_not_block_the_right_one(flags, message, cohort, tmp_path, capsys):
    assert cli("epochs", cohort, "-o", tmp_path / "out", *flags) == 2
    assert message in capsys.readouterr().err
    right = ["--length", "2", "--reject", "none", "--no-report"]
    assert cli("epochs", cohort, "-o", tmp_path / "out", *right) == 0
