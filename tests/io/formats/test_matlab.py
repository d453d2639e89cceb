"""FieldTrip's structures, trials, vectors beside the EEG, and EEGLAB's epochs."""

from itertools import permutations

import hdf5storage
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close

X = simulation.brain(3000, 250, np.random.default_rng(0))[:6]
LABELS = simulation.CHANNELS[:6]


def cells(items):
    array = np.empty(len(items), dtype=object)
    array[:] = list(items)
    return array


@pytest.fixture(params=["5", "7.3"])
def read(request, tmp_path):
    def save_and_read(variables, *arguments, **options):
        path = tmp_path / "x.mat"
        path.unlink(missing_ok=True)
        if request.param == "5":
            savemat(path, variables)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        return es.read(path, *arguments, **options)

    return save_and_read


def test_fieldtrips_raw_structure(read):
    elec = {"label": cells(LABELS[:2]), "chanpos": np.array([[9.0, 3, 1], [9, -3, 1]])}
    data = {
        "label": cells(LABELS),
        "trial": cells([X * 1e-6]),
        "time": cells([np.arange(3000) / 250]),
        "sampleinfo": np.array([[1001.0, 4000]]),
        "elec": elec | {"unit": "cm", "coordsys": "ctf"},
        "grad": {"label": cells(["Fz", "MLC11"]), "tra": np.ones((300, 600))},
        "cfg": {"event": {"type": "Stimulus", "value": "S  1", "sample": 1251.0}},
    }
    recording = read({"raw": data})
    assert_close(recording.data, X[[0, 1, 2, 3, 5]])
    assert (recording.sfreq, recording.gaps) == (250, [])
    assert recording.events == [(1, 0, "Stimulus/S  1")]
    assert recording.positions["Fp1"] == pytest.approx([-0.03, 0.09, 0.01])
    assert_close(read({"raw": data}, unit="mV").data[0], X[0] * 1e-3)
    with pytest.raises(es.ReadError, match="several FieldTrip structures"):
        read({"a": data, "b": data})
    assert read({"a": data, "b": data | {"fsample": 100.0}}, variable="b").sfreq == 100


def test_fieldtrips_epochs_of_any_length_and_its_averages(read):
    trials = np.split(X, [1000, 2500], axis=1)
    times = [np.arange(-50, trial.shape[1] - 50) / 250 for trial in trials]
    base = {
        "label": cells(LABELS),
        "fsample": 250.0,
        "trialinfo": np.array([[7.0, 1], [8, 1], [7, 1]]),
    }
    recording = read({"data": base | {"trial": cells(trials), "time": cells(times)}})
    assert_close(recording.data, X)
    assert recording.gaps == [1000, 2500]
    assert recording.events == [(0.2, 0, "7"), (4.2, 0, "8"), (10.2, 0, "7")]

    stacked = {
        "trial": np.stack(np.split(X, 3, axis=1)),
        "time": times[0],
        "dimord": "rpt_chan_time",
    }
    assert_close(read({"data": base | stacked}).data, X)
    average = {"label": cells(LABELS), "avg": trials[0], "time": times[0]}
    assert_close(read({"erp": average}).data, trials[0])


@pytest.mark.parametrize("name", ["neuromag_epoched_v7.mat", "egi_epoched_v73.mat"])
def test_real_fieldtrip_files_give_their_trials(name, data):
    from pymatreader import read_mat

    structure = read_mat(data / "labs/fieldtrip" / name)["data"]
    recording = es.read(data / "labs/fieldtrip" / name)
    rows = [structure["label"].index(each) for each in recording.ch_names]
    assert_close(
        recording.data, np.hstack(structure["trial"])[rows] * (1e6 if "neuromag" in name else 1)
    )
    assert len(recording.positions) == len(rows)


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_trials_in_any_order_of_axes(axes, read):
    trials = X.reshape(6, 10, 300).transpose(axes)
    for hints in ({}, {"y": np.arange(10.0) % 2}, {"ch_names": cells(LABELS)}):
        recording = read({"x": trials, "fs": 250.0} | hints)
        assert_close(recording.data, X)
        assert recording.gaps == list(range(300, 3000, 300))
        assert recording.events[1] == (1.2, 0, "1" if "y" in hints else "trial")


def test_trials_that_cannot_be_told_from_channels_are_refused(tmp_path):
    np.save(tmp_path / "x.npy", np.ones((3, 4, 1)) * X[0])
    with pytest.raises(es.ReadError, match="ambiguous which are the channels"):
        es.read(tmp_path / "x.npy", 250)
    assert es.read(tmp_path / "x.npy", 250, ch_names=list("abcd")).n_times == 9000


def test_vectors_as_long_as_the_eeg(read):
    codes = np.isin(np.arange(3000) // 25, [10, 50]) * 3.0
    vectors = {
        "StimulusCode": codes,
        "trig": np.roll(codes, 250),
        "ecg": X[5],
        "runnr": codes * 0 + 1,
    }
    recording = read({"y": X[:5].T, "t": np.arange(3000) / 250} | vectors)
    assert_close(recording.data, X[:5])
    assert {c.name: c.kind for c in recording.other} == {
        "StimulusCode": "stim", "trig": "stim", "ecg": "ecg", "runnr": "misc"
    }  # fmt: skip
    assert [(e.onset, e.label) for e in recording.events[:2]] == [
        (1, "StimulusCode/3"),
        (2, "trig/3"),
    ]


def test_version_4(tmp_path):
    savemat(tmp_path / "x.mat", {"val": X, "fs": 250.0}, format="4")
    recording = es.read(tmp_path / "x.mat")
    assert_close(recording.data, X)
    assert recording.sfreq == 250


def test_eeglabs_epochs_keep_every_event(data):
    path = data / "labs/eeglab/eeglab_data_epochs_ica.set"
    variables = loadmat(path, simplify_cells=True)
    listed = variables.get("EEG", variables)["event"]
    recording = es.read(path)
    expected = sorted(((each["latency"] - 1) / 128, each["type"]) for each in listed)
    assert [(event.onset, event.label) for event in recording.events] == expected
    theirs = mne.read_epochs_eeglab(path, verbose="error").get_data(recording.ch_names)
    assert_close(recording.data, np.hstack(theirs) * 1e6)
