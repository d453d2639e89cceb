import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking.verify import read_by_bci2kreader
from support import assert_close, write_bci2000

RAW = np.random.default_rng(0).integers(-900, 900, (3, 400))


@pytest.mark.parametrize("name", ["bci2000_sample", "eeg1_1", "eeg3_1", "simulated_v11_float32"])
def test_matches_bci2kreader(name, data):
    path = data / f"bci2000/{name}.dat"
    assert_close(es.read(path).data, read_by_bci2kreader(path), 1e-6)


def test_a_written_file_matches_bci2kreader(eeg, tmp_path):
    path = write_bci2000(tmp_path / "x.dat", (eeg[:4, :999] / 0.5).astype("<i2"), gain="0.5")
    assert_close(es.read(path).data, read_by_bci2kreader(path), 1e-6)


def test_names_rate_and_events_of_a_real_file(data):
    from BCI2kReader.BCI2kReader import BCI2kReader

    recording = es.read(data / "bci2000/eeg3_1.dat")
    assert (recording.sfreq, recording.ch_names[:3]) == (256, ["Fz", "Cz", "P3"])
    codes = np.zeros(recording.n_times)
    for onset, duration, label in recording.events:
        if label.startswith("StimulusCode/"):
            codes[round(onset * 256) : round((onset + duration) * 256)] = int(label[13:])
    with BCI2kReader(str(data / "bci2000/eeg3_1.dat")) as reader:
        np.testing.assert_array_equal(codes, reader.readall()[1]["StimulusCode"].ravel())


@pytest.mark.parametrize("kind", ["<i2", "<i4", "<f4"])
@pytest.mark.parametrize(("gain", "scale"), [("0.5muV", 0.5), ("1mV", 1000), ("2e-2", 0.02)])
def test_sample_types_units_and_escapes(kind, gain, scale, tmp_path):
    codes = np.repeat([0, 300, 0, 2], 100)
    path = write_bci2000(
        tmp_path / "x.bin", RAW.astype(kind), "0.2kHz", gain, codes, "Cz my%20name ECG"
    )
    recording = es.read(path)
    expected = (RAW - [[0], [1], [2]]) * scale
    assert_close(np.vstack([recording.data, recording.other[0].data]), expected)
    assert (recording.sfreq, recording.ch_names) == (200, ["Cz", "my name"])
    assert recording.events == [(0.5, 0.5, "StimulusCode/300"), (1.5, 0.5, "StimulusCode/2")]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"SourceCh= 3", b"SourceCh= 99999999999", "limits"),
        (b"HeaderLen= ", b"HeaderLen= 99999999 ", "cut off"),
        (b"int16", b"int64", "DataFormat=int64"),
        (b"256Hz", b"0.0Hz", "SamplingRate"),
        (b"SourceChGain= 3", b"SourceChGain= 9", "announces 9 values"),
        (b"Code 9 0 0 3", b"Code 9 0 7 3", "outside the state vector"),
    ],
)
def test_damaged_headers_name_the_cause(old, new, message, tmp_path):
    path = write_bci2000(tmp_path / "x.dat", RAW.astype("<i2"))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(es.ReadError, match=f"x.dat: .*{message}"):
        es.read(path)


def test_a_cut_off_sample_is_noted(tmp_path):
    path = write_bci2000(tmp_path / "x.dat", RAW.astype("<i2"))
    path.write_bytes(path.read_bytes()[:-3])
    assert es.read(path).n_times == 399
    assert "cut off" in es.read(path).notes[0]


@pytest.mark.filterwarnings("ignore:.*wrong unit")
@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 420),
            st.integers(0, 4),
            st.binary(max_size=3) | st.sampled_from([b"9" * 30, b"-1", b"{", b"1e999", b"%"]),
        ),
        max_size=4,
    ),
    st.none() | st.integers(0, 500),
)
def test_fuzzed_files_give_a_result_or_a_clear_error(tmp_path, edits, length):
    path = write_bci2000(tmp_path / "x.dat", RAW.astype("<f4"))
    content = path.read_bytes()
    for place, count, new in edits:
        content = content[:place] + new + content[place + count :]
    path.write_bytes(content[:length])
    try:
        outcome = es.read(path)
    except es.ReadError as error:
        outcome = error.__cause__
    assert type(outcome) in (es.Recording, ValueError)  # only our own checks raise a plain one
