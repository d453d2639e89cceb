"""BIDS datasets in and derivatives out, with MNE-BIDS as the writer and reader beside us."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close, cli

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RUNS = [
    ("01", "move", 1),
    ("01", "move", 2),
    ("01", "rest", 1),
    ("02", "move", 1),
    ("02", "rest", 1),
]
FIRST = "sub-01/eeg/sub-01_task-move_run-1_eeg.vhdr"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    for seed, (subject, task, run) in enumerate(RUNS):
        start = datetime(2020, 1, 2, tzinfo=UTC)
        raw = replace(simulation.subject(seed, 64), start=start, bads=["Pz"]).to_mne()
        raw.set_montage("colin27_1020").info["line_freq"] = 50
        path = mne_bids.BIDSPath(subject, task=task, run=run, datatype="eeg", root=root)
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    for folder in ("derivatives/other/sub-01/eeg", "sourcedata", "sub-01/beh"):
        (root / folder).mkdir(parents=True)
    es.write(simulation.subject(0, 5), root / "derivatives/other/sub-01/eeg/sub-01_task-x_eeg.edf")
    es.write(simulation.subject(0, 5), root / "sourcedata/original.edf")
    (root / "sub-01/beh/sub-01_task-move_beh.tsv").write_text("onset\trt\n1\t2\n")
    return root


def by_mne_bids(path):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")


def assert_same(recording, raw):
    assert_close(recording.data, raw.get_data(recording.ch_names) * 1e6, 1e-6)
    assert recording.bads == raw.info["bads"]
    ours = recording.to_mne()
    assert ours.get_channel_types() == raw.get_channel_types()
    assert ours.info["line_freq"] == raw.info["line_freq"]
    assert sorted(ours.annotations.description) == sorted(raw.annotations.description)
    np.testing.assert_allclose(ours.annotations.onset, raw.annotations.onset, atol=1e-5)


def assert_same_positions(recording, raw):
    places = raw.get_montage().get_positions()["ch_pos"]
    theirs = [places[name] for name in recording.positions]
    assert_close(np.array(list(recording.positions.values())), theirs, 1e-6)


def test_sidecars_are_read_as_mne_bids_reads_them(dataset):
    recording = es.read(dataset / FIRST)
    raw = by_mne_bids(dataset / FIRST)
    assert_same(recording, raw)
    assert_same_positions(recording, raw)
    assert (recording.bads, len(recording.positions), len(recording.events)) == (["Pz"], 19, 20)


def test_a_real_dataset_and_its_derivative(data, tmp_path):
    [path] = (data / "labs/bids").rglob("*.vhdr")
    raw, recording = by_mne_bids(path), es.read(path)
    raw.annotations.append(0, 0.0002, "Comment/ControlBox is not connected via USB")
    assert_same(recording, raw)
    [file] = es.clean_files(data / "labs/bids", tmp_path, "butterworth", format="bids").files
    result = by_mne_bids(tmp_path / file.output)
    assert_same(es.clean(recording, "butterworth"), result)
    assert_same_positions(recording, result)
    assert_close(
        result.get_data(["GSR", "Temperature"]), raw.get_data(["GSR", "Temperature"]), 1e-6
    )


@pytest.fixture
def by_hand(tmp_path, recording):
    """A file that knows nothing, below sidecars at three levels."""
    path = tmp_path / "sub-a/ses-1/eeg/sub-a_ses-1_task-x_eeg.edf"
    events = [(1.5, 0, "Stimulus/S  1"), (2, 0, "own")]
    other = [es.OtherChannel("T7", recording.data[7], "emg")]
    es.write(replace(recording.pick(["Fp1", "Cz", "O1", "O2"]), events=events, other=other), path)
    own = "sub-a/ses-1/eeg/sub-a_ses-1"
    texts = {
        "dataset_description.json": '{"Name": "By hand", "DatasetDOI": "doi:10.0/x"}',
        "task-x_eeg.json": '{"PowerLineFrequency": 50, "InstitutionName": "Lab"}',
        "task-y_eeg.json": '{"PowerLineFrequency": 16.7}',
        "sub-a/sub-a_task-x_eeg.json": '{"PowerLineFrequency": 60}',
        "task-x_channels.tsv": "name\ttype\tunits\tSTATUS\nFp1\tVEOG\tuV\tgood\nCz\tEEG\tuV\tbad\n"
        "O1\tEEG\tuV\tn/a\nO2\tPPG\tuV\tgood\nT7\tEEG\tuV\tgood\n",
        "task-x_events.tsv": "onset\tduration\ttrial_type\n1\t0\ttoo far up\n",
        f"{own}_task-x_events.tsv": "Onset\tduration\tTrial Type\tvalue\trt\n"
        "1.5\tn/a\tgo\t1\t0.25\n2\t1\tn/a\t9\tn/a\n99\t0\tlate\t2\tn/a\n",
        f"{own}_electrodes.tsv": "name\tx\ty\tz\nO1\t-80\t30\t10\nCz\tn/a\tn/a\tn/a\n",
        f"{own}_coordsystem.json": '{"EEGCoordinateSystem":"EEGLAB","EEGCoordinateUnits":"mm"}',
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return path


def test_inheritance(by_hand):
    recording = es.read(by_hand)
    assert (recording.ch_names, recording.bads) == (["Cz", "O1", "T7"], ["Cz"])
    assert [(c.name, c.kind) for c in recording.other] == [("Fp1", "eog"), ("O2", "misc")]
    assert recording.events == [(1.5, 0, "go"), (2, 1, "9"), (2, 0, "own")]
    assert recording.positions == {"O1": pytest.approx([-0.03, -0.08, 0.01])}
    assert any(
        "1 row(s) of sub-a_ses-1_task-x_events.tsv have no onset" in n for n in recording.notes
    )
    raw = recording.to_mne()
    assert (raw.info["line_freq"], raw.annotations.extras[0]["rt"]) == (60, 0.25)
    assert "states mains at 60 Hz" in es.clean(recording, "fir").notes[-1]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("task-x_channels.tsv", "name,type\nCz,EEG\n", "has no column 'name'"),
        ("task-x_channels.tsv", "name\ttype\nCz\n", "Row 2 of its sidecar task-x_channels.tsv"),
        ("task-x_eeg.json", "{,}", "task-x_eeg.json is no JSON object"),
        ("sub-a/ses-1/eeg/sub-a_ses-1_task-x_events.tsv", "onset\n1,5\n", "'1,5' as onset"),
    ],
)
def test_a_broken_sidecar_is_named(name, text, message, by_hand, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(es.ReadError, match=message):
        es.read(by_hand)


def test_a_changed_sidecar_redoes_its_recordings(by_hand, tmp_path):
    out = tmp_path / "derivatives/eegsieve"
    assert [es.clean_files(tmp_path, out, "dwt").n_reused for _ in range(2)] == [0, 1]
    (tmp_path / "task-x_channels.tsv").write_text("name\ttype\tstatus\nO1\tEEG\tbad\n")
    [file] = es.clean_files(tmp_path, out, "dwt").files
    result = mne.io.read_raw_fif(out / file.output, verbose="error")
    assert (result.info["bads"], result.info["line_freq"]) == (["O1"], 60)


def test_the_derivative_opens_in_mne_bids_and_resumes(dataset, tmp_path):
    arguments = "clean", dataset, "-o", tmp_path, "--format", "bids", "--recipe", "butterworth"
    assert cli(*arguments) == 0
    description = json.loads((tmp_path / "dataset_description.json").read_text())
    assert (description["DatasetType"], description["GeneratedBy"][0]["Name"]) == (
        "derivative",
        "eegsieve",
    )
    assert pd.read_csv(tmp_path / "participants.tsv")["participant_id"].tolist() == [
        "sub-01",
        "sub-02",
    ]
    paths = mne_bids.find_matching_paths(tmp_path, descriptions="clean", extensions=".vhdr")
    assert sorted((p.subject, p.task, int(p.run)) for p in paths) == RUNS
    for path in paths:
        source = es.read(path.copy().update(root=dataset, description=None).fpath)
        raw, expected = (
            mne_bids.read_raw_bids(path, verbose="error"),
            es.clean(source, "butterworth"),
        )
        assert_same(expected, raw)
        assert raw.info["meas_date"] == source.start
        again = es.read(path.fpath)
        assert_same(again, raw)
        assert_same_positions(expected, raw)
        assert_same_positions(again, raw)
        assert (again.events, again.recipe) == (expected.events, expected.recipe)
    table = pd.read_csv(next(tmp_path.rglob("*_channels.tsv")), sep="\t", index_col="name")
    assert table.loc[["Cz", "ECG"], "high_cutoff"].tolist() == [40, 125]
    assert (
        "task-move"
        in (tmp_path / "report.html").read_text().partition("Tasks and subjects")[2][:900]
    )

    next(tmp_path.rglob("*.eeg")).unlink()
    next(tmp_path.rglob("sub-02*_events.tsv")).unlink()
    run = es.clean_files(dataset, tmp_path, "butterworth", format="bids")
    assert run.n_reused in (3, 4)
    assert (
        len(list(tmp_path.rglob("*.eeg"))),
        len(list(tmp_path.rglob("*_events.tsv"))),
        run.ignored,
    ) == (5, 5, [])
    es.clean_files(dataset, tmp_path, "dwt", overwrite=True)
    left = {
        path.suffix
        for path in tmp_path.rglob("*")
        if path.is_file() and ".eegsieve" not in path.parts
    }
    assert left == {".fif", ".csv", ".json"}


def test_the_sidecars_tell_what_was_done(by_hand, tmp_path):
    steps = [es.steps.Resample(new_sfreq=100), es.steps.Rereference(reference=["O1"])]
    for anonymize in (False, True):
        out = tmp_path / f"derivatives/{anonymize}"
        [file] = es.clean_files(tmp_path, out, steps, format="bids", anonymize=anonymize).files
        assert file.output == "sub-a/ses-1/eeg/sub-a_ses-1_task-x_desc-clean_eeg.vhdr"
        settings = json.loads((out / file.output).with_suffix(".json").read_text())
        keys = "SamplingFrequency", "EEGReference", "PowerLineFrequency", "EEGChannelCount"
        assert [settings[key] for key in keys] == [100, "O1", 60, 3]
        assert ("InstitutionName" in settings) != anonymize
        assert float(by_mne_bids(out / file.output).annotations.extras[0]["rt"]) == 0.25


def test_files_from_outside_bids_become_subjects(recording, tmp_path):
    odd = replace(recording, gaps=[1000], ch_names=["a,b", *recording.ch_names[1:]], bads=["O1"])
    odd.events.append(es.Event(0.5, 0, 'say\t"hi", then'))
    for name in ("Gr\u00fcn 1/s-1.npz", "Gr\u00fcn 1/s_1.npz", "x_raw.fif"):
        es.write(odd, tmp_path / "in" / name)
    run = es.clean_files(tmp_path / "in", tmp_path / "out", es.steps.Detrend(), format="bids")
    assert sorted(file.output.rpartition("/")[2] for file in run.files) == [
        "sub-Grun1s1_task-unspecified_desc-clean2_eeg.vhdr",
        "sub-Grun1s1_task-unspecified_desc-clean_eeg.vhdr",
        "sub-x_task-unspecified_desc-clean_eeg.vhdr",
    ]
    for file in run.files:
        result = es.read(run.folder / file.output)
        assert (result.ch_names, result.gaps, result.bads) == (odd.ch_names, [1000], ["O1"])
        assert 'say "hi", then' in [event.label for event in result.events]
        raw = by_mne_bids(run.folder / file.output)
        assert (raw.info["bads"], len(raw.annotations)) == (["O1"], len(odd.events) + 1)


def test_subjects_and_tasks_group_the_studies(dataset):
    summary = es.compare(dataset, ["butterworth"])["summary"].query("metric == 'sd'")
    assert dict(zip(summary["group"], summary["n"], strict=True)) == {
        "all": 2,
        "task-move": 2,
        "task-rest": 2,
    }
    options = {"window": (0, 2), "classifiers": ["bayes"], "n_repeats": 1, "channels": ["C3", "C4"]}
    scores = es.classify(dataset, [], **options)["scores"].query("protocol == 'repeated'")
    counts = scores.groupby("subject")["n_trials"].max().to_dict()
    assert counts == {
        "sub-01_task-move": 40,
        "sub-01_task-rest": 20,
        "sub-02_task-move": 20,
        "sub-02_task-rest": 20,
    }
