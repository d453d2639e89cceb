import csv
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.batch.finding.inputs import find_inputs
from eegsieve.io.formats import fif_writer
from support import assert_close

PRECISION = {"fif": 1e-7, "edf": 1e-4, "npz": 0, "csv": 1e-11, "mat": 0}


def awkward(n_times, sfreq):
    rng = np.random.default_rng(0)
    data = rng.normal(0, 20, (5, n_times)) + np.c_[[0, 60_000, 0, 0, 0]]
    data[2], data[3, 20:30] = -7.5, np.nan
    return es.Recording(
        data,
        sfreq,
        ["=1+1", "a name longer than sixteen", '\u03b1,"b": &lt;', "EOG-like", "../Cz"],
        [(0.1, 0.25, "go: \u4ef0"), (0.1, 0, "=same time")],
        other=[
            es.OtherChannel("Heart", rng.normal(0, 500, n_times), "ecg"),
            es.OtherChannel("Codes", np.arange(n_times) % 7.0, "stim"),
        ],
        gaps=[77],
        start=datetime(2020, 2, 3, 4, 5, 6, tzinfo=UTC),
    )


@pytest.mark.parametrize("format", PRECISION)
@pytest.mark.parametrize(("n_times", "sfreq"), [(4097, 173.61), (151, 256), (10_007, 250)])
def test_everything_reads_back(format, n_times, sfreq, tmp_path):
    given, path = awkward(n_times, sfreq), tmp_path / f"x_raw.{format}"
    es.write(given, path)
    back = es.read(path)
    np.testing.assert_array_equal(np.isnan(back.data), np.isnan(given.data))
    for ours, theirs in zip(back.data, given.data, strict=True):
        assert_close(np.nan_to_num(ours), np.nan_to_num(theirs), PRECISION[format])
    assert (back.ch_names, back.sfreq, back.gaps, back.start) == (
        given.ch_names,
        sfreq,
        [77],
        given.start,
    )
    assert {(round(a, 6), round(b, 6), c) for a, b, c in back.events} == set(given.events)
    assert [(c.name, c.kind) for c in back.other] == [("Heart", "ecg"), ("Codes", "stim")]
    assert_close(back.other[0].data, given.other[0].data, PRECISION[format])
    np.testing.assert_array_equal(back.other[1].data, given.other[1].data)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("format", ["fif", "edf"])
def test_mne_opens_it(format, recording, tmp_path):
    recording.positions, recording.bads = {"Cz": [0.0, 0.0, 0.125]}, ["O1"]
    es.write(recording, tmp_path / f"x_raw.{format}")
    raw = mne.io.read_raw(tmp_path / f"x_raw.{format}", verbose="warning")
    assert (raw.ch_names, raw.info["sfreq"]) == ([*recording.ch_names, "ECG"], 250)
    assert_close(raw.get_data(), recording.to_mne().get_data(), PRECISION[format])
    assert list(raw.annotations.description) == [event.label for event in recording.events]
    if format == "fif":
        assert (raw.info["bads"], raw.get_channel_types()[-1]) == (["O1"], "ecg")
        assert es.read(raw.filenames[0]).positions == recording.positions


@pytest.mark.parametrize("n_times", [1, 4097, 88_373])
def test_edf_has_the_exact_length_for_mne(n_times, tmp_path):
    es.write(es.Recording(np.zeros((1, n_times)), 173.61), tmp_path / "x.edf")
    raw = mne.io.read_raw(tmp_path / "x.edf", verbose="error")
    assert (raw.n_times, raw.info["sfreq"]) == (n_times, pytest.approx(173.61, rel=1e-5))


def test_a_long_fif_continues_in_parts(recording, tmp_path, monkeypatch):
    monkeypatch.setattr(fif_writer, "PART_BYTES", 100_000)
    assert len(es.write(recording, tmp_path / "x_raw.fif")) == 2
    back = es.read(tmp_path / "x_raw.fif")
    assert_close(back.data, recording.data, 1e-7)
    assert back.events == recording.events
    assert [file.name for file in find_inputs(tmp_path).files] == ["x_raw.fif"]


@pytest.mark.filterwarnings("error")
def test_a_clock_keeps_every_digit_in_csv(tmp_path):
    rng = np.random.default_rng(0)
    clock = es.OtherChannel("Clock", 1.7e9 + np.cumsum(rng.random(1000)), "misc")
    es.write(es.Recording(rng.normal(0, 20, (2, 1000)), 250, other=[clock]), tmp_path / "x.csv")
    np.testing.assert_array_equal(es.read(tmp_path / "x.csv").other[0].data, clock.data)


def test_a_formula_stays_text_in_csv(tmp_path):
    es.write(awkward(151, 256), tmp_path / "x.csv")
    with (tmp_path / "x.csv").open(encoding="utf-8") as stream:
        header, first, *_ = csv.reader(stream)
    assert (header[1], first[-1][0]) == ("'=1+1", "{")


def test_nothing_is_replaced_unasked_or_left_half_written(recording, tmp_path):
    (tmp_path / "x.edf").write_text("mine")
    with pytest.raises(ValueError, match="overwrite=True"):
        es.write(recording, tmp_path / "x.edf")
    recording.data[3, 5] = 1e12
    with pytest.raises(ValueError, match="exceeds EDF's range"):
        es.write(recording, tmp_path / "x.edf", overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
