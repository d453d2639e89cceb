import shutil

import mne
import numpy as np
import pytest

import eegsieve as es
from support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:.*wrong unit")
BLINKS = "openbci/OpenBCI{}-blinks-jawClench-alpha.txt"


@pytest.mark.parametrize(
    ("name", "shape", "sfreq", "first", "note"),
    [
        (
            "openbci/BrainFlow-RAW_2023-11-02_16-27-02_51.csv",
            (8, 1298),
            250,
            -187500.022352,
            "9 lost",
        ),
        ("openbci/BrainFlow-RAW_test.csv", (16, 7500), 125, 0, "often backward"),
        ("openbci/OpenBCI-RAW-2016-07-21_17-46-29.txt", (8, 7765), 250, 0, "4 gap"),
        ("openbci/OpenBCI-RAW-2017-05-16_14-30-06.txt", (4, 1140), 200, 9.73, None),
        ("openbci/OpenBCI-RAW-2021-08-13_18-03-39.txt", (16, 1265), 125, -2250000.1875, "Railed"),
        ("openbci/OpenBCI-RAW-2023-11-02_17-04-23.txt", (8, 1322), 250, -177716.529693, "Clipped"),
        (BLINKS.format("_GUI-v6"), (8, 22490), 250, 61379.36, None),
        ("tables/subjecta-relaxed-1.csv", (4, 15204), 256, 30.762, None),
        ("artifacts/ecg.txt", (1, 15000), 1000, 2044, None),
    ],
)
def test_text_files(name, shape, sfreq, first, note, data):
    recording = es.read(data / name)
    assert (recording.data.shape, recording.sfreq) == (shape, sfreq)
    assert recording.data[0, 0] == pytest.approx(first)
    assert note in " ".join(recording.notes) if note else not recording.notes


def test_three_layouts_of_one_recording_read_the_same(data):
    first, *others = (
        es.read(data / BLINKS.format(v)) for v in ("_GUI-v6", "_GUI-v5", "-sampleData-1")
    )
    for other in others:
        np.testing.assert_array_equal(other.data, first.data)
        assert (other.ch_names, other.sfreq) == (first.ch_names, first.sfreq)


def test_files_that_need_a_hint(data, bonn):
    np.testing.assert_array_equal(es.read(data / "bonn/Z/Z001.txt", 173.61).data[0], bonn[0])
    cut = es.read(data / "openbci/SDconverted-2014-10-22_16-27-06.txt", 250)
    assert cut.data.shape == (8, 3471)
    assert "cut off" in cut.notes[0]
    eyes = es.read(data / "tables/eeg-eye-state.csv", 128)
    assert (len(eyes.data), {event.label for event in eyes.events}) == (14, {"0", "1"})
    assert es.read(
        data / "artifacts/klados_record10.mat", 200, variable="sim10_con"
    ).data.shape == (19, 5801)


@pytest.mark.parametrize(
    "name",
    [
        "rest/Subject01_1.edf",
        "motor_imagery/S001R04.edf",
        "formats/multiple_annotation_chans.bdf",
        "formats/test_bdf_stim_channel.bdf",
        "formats/test_uneven_samp.edf",
        "formats/test_utf8_annotations.edf",
        "formats/duplicate_channel_labels.edf",
        "formats/test.vhdr",
        "formats/eeglab_data.set",
    ],
)
def test_match_mne_under_any_name(name, data, tmp_path):
    path = data / name
    for file in path.parent.glob(f"{path.stem}.*"):
        shutil.copy(file, tmp_path / (f"{path.stem}.xyz" if file == path else file.name))
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    recording = es.read(tmp_path / f"{path.stem}.xyz")
    assert_close(recording.data, raw.get_data(recording.ch_names) * 1e6)
    assert len(recording.data) + len(recording.other) == len(raw.ch_names)
    assert recording.sfreq == raw.info["sfreq"]
    assert set(raw.annotations.description) <= {event.label for event in recording.events}


def test_triggers_and_other_channels(data):
    raw = mne.io.read_raw(data / "formats/test_bdf_stim_channel.bdf", verbose="error")
    found = [(round(e.onset * 500), int(e.label)) for e in es.read(raw.filenames[0]).events]
    assert found == [
        (at, code) for at, _, code in mne.find_events(raw, mask=0xFFFF, verbose="error")
    ]
    assert [(c.name, c.kind) for c in es.read(data / "rest/Subject00_1.edf").other] == [
        ("ECG ECG", "ecg")
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("formats/S001R04_crlf_damaged.edf", "CRLF"),
        ("tables/mindMonitor_2021-04-25--23-03-58.csv", "1 Hz"),
        ("tables/eeg-eye-state.csv", "--sfreq"),
        ("bonn/S/S001.txt", "--sfreq"),
        ("artifacts/klados_record10.mat", "sim10_con.*--variable"),
        ("formats/test.eeg", "test.vhdr"),
        ("README.md", "no table"),
    ],
)
def test_unusable_files_name_the_cause(name, message, data):
    with pytest.raises(es.ReadError, match=message):
        es.read(data / name)
