"""The output is the input with cleaner samples."""

import shutil
from datetime import UTC, date, datetime

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from scipy.sparse import issparse

import eegsieve as es
from support import DATA, assert_close

pytestmark = pytest.mark.filterwarnings("ignore:.*wrong unit")
mne.set_log_level("error")
REAL_FILES = [
    pytest.param(path, id=path.name)
    for path in sorted(DATA.rglob("*"))
    if path.suffix.lower() in (".edf", ".bdf", ".fif", ".vhdr", ".set")
    and not any(word in path.name for word in ("damaged", "epochs"))
    and "bids" not in path.parts  # its sidecars add to it, so test_bids.py has it
]
# These say where and when the file was written, or what the recipe did.
NOT_CARRIED = {"file_id", "meas_id", "description", "highpass", "lowpass", "bads"}


def differences(ours, theirs, place="info"):
    """Numbers may differ as float32 rounds them."""
    if isinstance(theirs, dict) and isinstance(ours, dict):
        keys = (ours.keys() | theirs.keys()) - (NOT_CARRIED if place == "info" else set())
        return [d for k in keys for d in differences(ours.get(k), theirs.get(k), f"{place}/{k}")]
    if isinstance(theirs, list) and isinstance(ours, list) and len(ours) == len(theirs):
        pairs = enumerate(zip(ours, theirs, strict=True))
        return [d for index, pair in pairs for d in differences(*pair, f"{place}/{index}")]
    if issparse(theirs):
        ours, theirs = ours.toarray(), theirs.toarray()
    if isinstance(theirs, np.ndarray | float) and np.shape(ours) == np.shape(theirs):
        is_same = ours is not None and np.allclose(ours, theirs, 1e-6, 0, equal_nan=True)
    else:
        is_same = np.array_equal(ours, theirs) or not (ours or theirs)
    return [] if is_same else [f"{place}: {ours!r}, not {theirs!r}"]


def marks_of(raw):
    return sorted(
        (
            mark["description"],
            mark["onset"] - raw.first_time,
            mark["duration"],
            mark.get("ch_names", ()),
        )
        for mark in raw.annotations
    )


def assert_same_marks(ours, theirs):
    """Ours may add marks for breaks and for the events of a trigger channel."""
    labels = set(theirs.annotations.description)
    kept = [mark for mark in marks_of(ours) if mark[0] in labels]
    assert [(m[0], m[3]) for m in kept] == [(m[0], m[3]) for m in marks_of(theirs)]
    np.testing.assert_allclose(
        [m[1:3] for m in kept], [m[1:3] for m in marks_of(theirs)], atol=1e-4
    )


@pytest.mark.parametrize("path", REAL_FILES)
def test_every_real_file_reads_as_in_mne_and_edfio(path):
    raw, recording = mne.io.read_raw(path, preload=True), es.read(path)
    assert_close(recording.data, raw.get_data(recording.ch_names) * 1e6)
    assert recording.to_mne().ch_names == raw.ch_names
    assert_same_marks(recording.to_mne(), raw)
    if path.suffix.lower() in (".edf", ".bdf"):
        assert es.verify(path, methods=["detrend"], backend="native")["status"][0] == "ok"


@pytest.mark.parametrize("path", REAL_FILES)
def test_info_and_annotations_of_every_real_file_survive(path, tmp_path):
    raw = mne.io.read_raw(path)
    raw.save(tmp_path / "mne_raw.fif")  # what FIF cannot hold is lost here too
    expected = mne.io.read_raw(tmp_path / "mne_raw.fif")
    [result] = es.clean_files(path, tmp_path / "out", es.steps.Detrend()).files
    written = mne.io.read_raw(tmp_path / "out" / result.output)
    found = differences(dict(written.info), dict(expected.info))
    if path.suffix != ".fif":  # MNE takes every channel for EEG, and scales them in its own way
        found = [d for d in found if "/chs/" not in d or "/loc" in d or "/ch_name" in d]
    assert found == []
    assert written.first_samp == expected.first_samp
    assert set(written.info["bads"]) >= set(expected.info["bads"])
    assert_same_marks(written, raw)


@pytest.mark.parametrize("path", REAL_FILES)
def test_edflib_opens_every_real_file_as_we_write_it(path, tmp_path):
    recording = es.read(path)
    es.write(recording, tmp_path / "x.edf")
    with pyedflib.EdfReader(str(tmp_path / "x.edf")) as reader:
        assert reader.signals_in_file == len(recording.data) + len(recording.other)
    assert_close(es.read(tmp_path / "x.edf").data, recording.data, 1e-3)


@pytest.mark.parametrize("sfreq", [128, 173.61, 250, 600.614990234375, 1000])
@pytest.mark.parametrize("n_times", [1491, 10_007, 88_373])
def test_edflib_opens_awkward_lengths(n_times, sfreq, tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (5, n_times))
    start = datetime(2020, 2, 3, 4, 5, 6, 123_456, tzinfo=UTC)
    es.write(es.Recording(x, sfreq, events=[(1 / 3, 0.1, "go")], start=start), tmp_path / "x.edf")
    with pyedflib.EdfReader(str(tmp_path / "x.edf")) as reader:
        assert_close(reader.readSignal(4)[:n_times], x[4], 1e-4)
        assert reader.readAnnotations()[2][0] == "go"
    assert es.read(tmp_path / "x.edf").start == start


@pytest.fixture
def described():
    types = {"Trig": "stim", "Fz": "eeg", "MEG1": "mag", "Cz": "eeg", "LA1": "seeg", "LA2": "seeg"}
    types |= {"ECG9": "eeg", "Eye": "eog", "Belt": "resp"}
    info = mne.create_info(list(types), 250, list(types.values()))
    x = np.random.default_rng(0).normal(0, 2e-5, (len(types), 2500))
    x[0], x[2] = np.repeat([0, 254, 0, 65_280, 3], 500), x[2] * 1e-8
    raw = mne.io.RawArray(x, info, first_samp=700)
    raw.set_meas_date(datetime(2019, 5, 6, 7, 8, 9, 250_000, tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Surname", "birthday": date(1980, 1, 2), "sex": 2}
    raw.info["line_freq"], raw.info["bads"] = 60.0, ["Eye"]
    raw.set_eeg_reference(projection=True, ch_type="eeg")
    return raw.set_annotations(mne.Annotations([2], [1], ["spike"], ch_names=[["LA1"]]))


@pytest.mark.parametrize("format", ["fif", "npz", "mat"])
def test_formats_that_hold_everything(format, described, tmp_path):
    assert es.write(es.Recording.from_mne(described), tmp_path / f"x_raw.{format}") == []
    back = es.read(tmp_path / f"x_raw.{format}").to_mne()
    assert differences(dict(back.info), dict(described.info)) == []
    assert (back.first_samp, back.info["bads"]) == (700, ["Eye"])
    assert_same_marks(back, described)
    np.testing.assert_allclose(back.get_data(), described.get_data(), 1e-6)


@pytest.mark.parametrize("format", ["edf", "csv"])
def test_other_formats_name_what_they_lose(format, described, tmp_path):
    notes = es.write(es.Recording.from_mne(described), tmp_path / f"x.{format}")
    assert "projectors" in notes[-1]
    back = es.read(tmp_path / f"x.{format}").to_mne()
    assert back.get_channel_types() == described.get_channel_types()
    assert back.ch_names == described.ch_names
    assert es.Recording.from_mne(back).start == es.Recording.from_mne(described).start
    assert_same_marks(back, described)
    np.testing.assert_array_equal(back.get_data("Trig"), described.get_data("Trig"))
    assert_close(back.get_data("MEG1"), described.get_data("MEG1"), 1e-4)


def test_a_stated_type_wins_and_each_type_has_its_own_average(described, tmp_path):
    described.save(tmp_path / "x_raw.fif")
    [result] = es.clean_files(
        tmp_path / "x_raw.fif", tmp_path / "out", es.steps.CommonAverage()
    ).files
    assert "ECG9" in " ".join(result.notes)
    with pytest.warns(UserWarning, match="ECG9"):
        in_python = es.clean(described, es.steps.CommonAverage())
    for cleaned in (in_python, mne.io.read_raw(tmp_path / "out/x_raw.fif")):
        for group in (["Fz", "Cz", "ECG9"], ["LA1", "LA2"]):
            x = described.get_data(group)
            assert_close(cleaned.get_data(group), x - x.mean(axis=0), 1e-6)


@pytest.mark.parametrize("format", ["fif", "edf", "npz"])
def test_the_result_states_its_band(format, recording, tmp_path):
    first = es.clean(recording, es.steps.Butterworth(l_freq=1, h_freq=45))
    es.write(
        es.clean(first, es.steps.Fir(l_freq=0.5, h_freq=30)), path := tmp_path / f"x_raw.{format}"
    )
    info = es.read(path).to_mne().info
    assert (info["highpass"], info["lowpass"]) == (1, 30)


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "csv", "mat"])
@pytest.mark.parametrize("source", ["x_raw.fif", "x.edf"])
def test_anonymize(source, format, described, tmp_path):
    es.write(es.Recording.from_mne(described), tmp_path / source)
    for anonymize in (False, True):
        out = tmp_path / str(anonymize)
        [result] = es.clean_files(
            tmp_path / source, out, "dwt", format=format, anonymize=anonymize
        ).files
        info = es.read(out / result.output).to_mne().info
        assert ("Surname" in str(dict(info["subject_info"] or {}))) != anonymize
        assert (info["meas_date"].year, info["meas_date"].hour) == (2000 if anonymize else 2019, 7)
        telling = [f.name for f in out.rglob("*") if f.is_file() and b"Surname" in f.read_bytes()]
        assert set(telling) <= (set() if anonymize else {result.output})


def test_edf_keeps_its_header_and_its_other_channels(tmp_path):
    rng, signal = np.random.default_rng(0), edfio.EdfSignal
    signals = [
        signal(np.repeat([0.0, 254, 255, 3], 500), 200, label="Trigger", physical_range=(0, 65535)),
        signal(rng.normal(0, 0.02, 2000), 200, label="Cz", physical_dimension="mV",
               transducer_type="AgCl", prefiltering="HP:0.1Hz N:50Hz"),
        signal(rng.normal(96, 1, 10), 1, label="SpO2", physical_dimension="%"),
        signal(rng.normal(0, 90, 500), 50, label="EOG", physical_dimension="uV"),
        signal(np.repeat([1.0, 4], 5), 1, label="Stage"),
    ]  # fmt: skip
    patient = edfio.Patient(code="P7", sex="F", name="Surname", additional=["more"])
    edfio.Edf(signals, patient=patient).write(tmp_path / "x.edf")
    es.clean_files(tmp_path / "x.edf", tmp_path / "out", "butterworth", format="edf")
    written = edfio.read_edf(tmp_path / "out/x.edf")
    assert written.local_patient_identification == "P7 F X Surname more"
    for ours, theirs in zip(written.signals, signals, strict=True):
        for field in ("label", "physical_dimension", "transducer_type", "sampling_frequency"):
            assert getattr(ours, field) == getattr(theirs, field)
        if ours.label != "Cz":
            np.testing.assert_array_equal(ours.data, theirs.data)
    assert set(written.signals[1].prefiltering.split()) == {"HP:0.5Hz", "LP:40Hz", "N:50Hz"}
    assert set(es.read(tmp_path / "x.edf").other[-1].data.round()) == {1, 4}


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "csv", "mat"])
def test_biosemi_triggers_come_back_exactly(format, data, tmp_path):
    source = es.read(shutil.copy(data / "labs/edf/test.bdf", tmp_path))
    es.write(source, tmp_path / f"x_raw.{format}")
    back = es.read(tmp_path / f"x_raw.{format}")
    codes = [each.other[-1].data.astype(int) & 0xFFFF for each in (source, back)]
    np.testing.assert_array_equal(*codes)
    assert 254 in codes[1]
