"""Headsets' logs, in which most columns are not EEG."""

import json

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close

X = simulation.brain(7500, 250, np.random.default_rng(0))[:8]
COUNT = np.arange(7500)
MARKER = np.isin(COUNT, [1000, 3000]) * 7


def kinds(recording):
    return {channel.name: channel.kind for channel in recording.other}


@pytest.mark.parametrize(
    "scores",
    [
        ["attention", "meditation", "poorSignal", "delta", "lowAlpha", "midGamma"],
        ["Attention", "eSense Meditation", "Signal Quality", "eegPower.theta", "alphaLow", "Beta2"],
        ["Aufmerksamkeit", "Ruhe"],
    ],
)
def test_neuroskys_scores_are_no_eeg(scores, tmp_path):
    rng, columns = np.random.default_rng(0), {"rawEeg": (4 * X[0]).round()}
    for number, name in enumerate(scores):
        highest = 100 if number < 3 and len(scores) > 2 else 900_000
        columns[name] = rng.integers(1, highest, 15).repeat(500)
    pd.DataFrame(columns).to_csv(tmp_path / "x.csv", index=False)
    recording = es.read(tmp_path / "x.csv", 512)
    assert (recording.ch_names, recording.events) == (["rawEeg"], [])
    assert kinds(recording) == dict.fromkeys(scores, "misc")


def write_opensignals(path, *devices, lost=slice(0)):
    """Each device is its description and its columns."""
    header = {f"device {n}": each | {"position": n} for n, (each, _) in enumerate(devices)}
    lines = (
        f"OpenSignals Text File Format\n{json.dumps(dict(reversed(header.items())))}\nEndOfHeader"
    )
    rows = np.delete(np.vstack([columns for _, columns in devices]).T, lost, axis=0)
    np.savetxt(path, rows, "%.8g", "\t", newline="\t\n", header=lines)
    return es.read(path)


def test_bitalinos_counter_and_digital_lines(tmp_path):
    names = ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2", "A3"]
    device = {"column": names, "sensor": ["EEGBITREV", "ECG", "EDA"], "sampling rate": 100}
    counts = (512 + X[:3]).round()
    columns = [COUNT % 16, MARKER > 0, *[0 * COUNT] * 3, *counts]
    recording = write_opensignals(tmp_path / "x.txt", (device, columns), lost=slice(5000, 5003))
    assert (recording.sfreq, recording.ch_names, recording.gaps) == (100, ["A1"], [5000])
    assert list(kinds(recording).values()) == ["stim", "stim", "misc", "misc", "ecg", "misc"]
    assert [(event.onset, event.label) for event in recording.events] == [
        (10, "I1/1"),
        (30, "I1/1"),
    ]
    assert_close(recording.data[0, :5000], counts[0, :5000])
    assert "the converter's counts" in recording.notes[0]


def test_two_opensignals_devices_with_converted_values(tmp_path):
    shared = {"column": ["nSeq", "DI", "CH1"], "sampling rate": 250, "convertedValues": 1}
    first = shared | {"sensor": ["ECG"]}, [COUNT, 0 * COUNT, X[1] / 1000]
    second = shared | {"sensor": ["EEG"]}, [COUNT, 0 * COUNT, X[0]]
    recording = write_opensignals(tmp_path / "x.txt", first, second)
    assert (recording.ch_names, recording.gaps) == (["CH1-1"], [])
    assert_close(recording.data, X[:1], 1e-7)
    assert_close(recording.other[1].data, X[1], 1e-7)


def write_easy(path, eeg, n_sensors):
    sensors = np.random.default_rng(0).normal(900, 30, (n_sensors, 1500)).repeat(5, axis=1)
    stamps = 1_700_000_000_000 + 2 * COUNT + 900 * (COUNT >= 6000)
    np.savetxt(path, np.vstack([1000 * eeg, sensors, MARKER, stamps]).T, "%d", "\t")
    return path


@pytest.mark.parametrize("n_sensors", [0, 1, 3, 4])
def test_enobios_columns(n_sensors, tmp_path):
    recording = es.read(write_easy(tmp_path / "x.easy", X, n_sensors))
    assert_close(recording.data, X, 1e-4)
    assert list(kinds(recording).values()) == ["misc"] * n_sensors + ["stim"]
    assert (recording.sfreq, recording.gaps) == (500, [6000])
    assert recording.events == [(2, 0.002, "7"), (6, 0.002, "7")]


def test_enobios_info_names_the_channels(tmp_path):
    path = write_easy(tmp_path / "x.easy", X[:3], 3)
    with pytest.raises(es.ReadError, match=r"Put its \.info file beside it"):
        es.read(path)
    (tmp_path / "x.info").write_text(
        "Accelerometer sampling rate: 100 Samples/second\nNumber of EEG channels: 3\n"
        "EEG sampling rate: 500 Samples/second\nChannel 1: P7\nChannel 2:\n Position: Cz\n"
        "Channel 3: ECG\n"
    )
    recording = es.read(path, 100)
    assert (recording.sfreq, recording.ch_names, kinds(recording)["ECG"]) == (
        500,
        ["P7", "Cz"],
        "ecg",
    )
    run = es.clean_files(tmp_path, tmp_path / "out", "dwt")
    assert ([file.status for file in run.files], run.ignored) == (["done"], [])


NEUROSITY = {
    "set right now and then": 4.0 * COUNT + 18 * (COUNT // 1700),
    "slewed": 4.0097 * COUNT,
}


@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize("clock", NEUROSITY)
def test_neurositys_counter_outweighs_its_clock(clock, has_header, tmp_path):
    stamps = 1_597_931_184_468 + NEUROSITY[clock] + np.random.default_rng(0).uniform(-1, 1, 7500)
    names = ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]
    columns = {"Sample Count": COUNT % 25, **dict(zip(names, X, strict=True))}
    table = pd.DataFrame(columns | {"Marker Column": "", "Timestamp": stamps.astype(int)})
    for lost, gaps in ((slice(0), []), (slice(4000, 4025), [4000]), (slice(4003, 4010), [4003])):
        table.drop(table.index[lost]).to_csv(tmp_path / "x.csv", index=False, header=has_header)
        recording = es.read(tmp_path / "x.csv")
        assert (recording.sfreq, recording.gaps, len(recording.data)) == (250, gaps, 8)


@pytest.mark.parametrize("times", [COUNT, 1_200_000_000 + 4 * COUNT], ids=["samples", "uptime"])
def test_the_users_rate_wins_over_times_that_seem_slow(times, tmp_path):
    pd.DataFrame({"time (s)": times, "Cz": X[0]}).to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(es.ReadError, match="logged at about"):
        es.read(tmp_path / "x.csv")
    recording = es.read(tmp_path / "x.csv", 250)
    assert (recording.sfreq, recording.gaps) == (250, [])
    assert "sfreq=250 was used, though the file suggests" in recording.notes[0]
