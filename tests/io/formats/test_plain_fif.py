"""A plain FIF file is read and written without MNE, which must make no difference."""

import pickle
from dataclasses import replace
from datetime import UTC, date, datetime

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.io.formats import fif
from eegsieve.io.formats.fif_plain import StoredInfo
from support import run_python

WHEN = datetime(2021, 3, 4, 5, 6, 7, 891011, UTC)


def plain_raw(when=WHEN, first_samp=0, sfreq=173.61):
    names = ["Fp1", "Cz", "O1", "O2", "EOG", "STI", "Belt"]
    info = mne.create_info(names, sfreq, ["eeg"] * 4 + ["eog", "stim", "misc"])
    x = np.random.default_rng(0).normal(0, 20e-6, (7, 2000))
    x[5] = np.arange(2000) % 500 > 490
    raw = mne.io.RawArray(x, info, first_samp, verbose="error").set_meas_date(when)
    onsets, durations = [0, 3.3, 3.3, 9.1, 11], [1, 0.7, 0.2, 0, 5]
    marks = mne.Annotations(onsets, durations, ["a:b", "BAD_x", "\u7720 & <", "\xe9", "end"])
    return raw.set_annotations(marks, emit_warning=False)


def rich_raw():
    raw = plain_raw(first_samp=777).set_montage("biosemi64", verbose="error")
    raw.info["bads"] = ["O2", "EOG"]
    raw.info["description"], raw.info["experimenter"], raw.info["line_freq"] = "Text", "Lab", 50
    subject = {"his_id": "s1", "sex": 2, "birthday": date(1990, 2, 3), "weight": 61.5, "id": 4}
    raw.info["subject_info"], raw.info["device_info"] = subject, {"type": "amp", "serial": "7"}
    raw.filter(1, 30, verbose="error")
    return raw.set_eeg_reference(projection=True, verbose="error")


def with_columns():
    raw = plain_raw(first_samp=50)
    raw.annotations.append([2, 1], 0, "go", extras=[{"rt": 0.31, "word": "\u7720"}, {"value": 7}])
    return raw


SOURCES = {
    "dated": lambda path: plain_raw().save(path),
    "late start": lambda path: plain_raw(first_samp=12_345).save(path),
    "no date": lambda path: plain_raw(None, 12_345).save(path),
    "no marks": lambda path: plain_raw().set_annotations(None).save(path, fmt="double"),
    "columns": lambda path: with_columns().save(path),
    "rich": lambda path: rich_raw().save(path),
    "ours": lambda path: es.write(es.clean(es.Recording.from_mne(rich_raw()), "savgol"), path),
    "ours, no date": lambda path: es.write(es.Recording.from_mne(plain_raw(None, 99)), path),
}
CHANGES = {
    "filtered": lambda r: es.clean(replace(r, bads=["Cz", *r.bads]), "butterworth"),
    "picked": lambda r: r.pick(["O1", "Cz"]),
    "fewer": lambda r: replace(r.pick(["Cz", "O2"]), other=[]),
    "referenced": lambda r: es.clean(r, es.steps.CommonAverage()),
    "resampled": lambda r: es.clean(r, es.steps.Resample(new_sfreq=100)),
    "moved": lambda r: replace(r, start=WHEN.replace(year=2001)),
    "pickled": lambda r: pickle.loads(pickle.dumps(r)),
}


@pytest.fixture(params=SOURCES)
def both(request, tmp_path, monkeypatch):
    """As we read it, and as MNE does."""
    with mne.use_log_level("error"):
        SOURCES[request.param](tmp_path / "in_raw.fif")
    ours = es.read(tmp_path / "in_raw.fif")
    monkeypatch.setattr(fif, "plain_description", lambda _: None)
    return ours, es.read(tmp_path / "in_raw.fif")


def assert_same_info(ours, theirs):
    ours, theirs = (dict(each, file_id=None) for each in (ours, theirs))
    assert not mne.utils.object_diff(ours, theirs)


def test_reading_gives_what_mne_gives(both):
    ours, theirs = both
    assert isinstance(ours._header.info, StoredInfo)
    assert isinstance(theirs._header.info, mne.Info)
    np.testing.assert_array_equal(ours.data, theirs.data)
    for key in ("sfreq", "ch_names", "gaps", "bads", "start", "positions", "recipe", "notes"):
        assert getattr(ours, key) == getattr(theirs, key), key
    assert [e.label for e in ours.events] == [e.label for e in theirs.events]
    times = [[event[:2] for event in each.events] for each in both]
    np.testing.assert_allclose(*times, rtol=0, atol=1e-12)
    assert vars(replace(ours._header, info=None)) == vars(replace(theirs._header, info=None))
    assert_same_info(ours.to_mne().info, theirs.to_mne().info)


@pytest.mark.parametrize("change", CHANGES)
def test_writing_gives_what_mne_gives(both, change, tmp_path):
    raws = []
    for number, recording in enumerate(both):
        es.write(CHANGES[change](recording), path := tmp_path / f"{number}_raw.fif")
        raws.append(mne.io.read_raw_fif(path, verbose="error"))
    ours, theirs = raws
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    assert ours.first_samp == theirs.first_samp
    if change == "filtered":  # our own tags keep the measurement's identity, and MNE's do not
        assert not mne.utils.object_diff(ours.info["meas_id"], both[1]._header.info["meas_id"])
    assert_same_info(*(dict(raw.info, meas_id=None) for raw in raws))


def test_a_bulk_run_over_plain_files_never_imports_mne(tmp_path):
    rich_raw().save(tmp_path / "one_raw.fif", verbose="error")
    code = f"""
import sys, eegsieve as es
result = es.clean_files({str(tmp_path / "one_raw.fif")!r}, {str(tmp_path / "out")!r}, "fir")
print(result.failed, "mne" in sys.modules)"""
    assert run_python(code) == "[] False"


@pytest.mark.parametrize("unusual", ["long name", "marked channel", "split", "breathing"])
def test_what_is_unusual_is_left_to_mne(unusual, tmp_path):
    raw, options = plain_raw(), {}
    if unusual == "long name":
        raw.rename_channels({"Cz": "A name of more than fifteen letters"})
    elif unusual == "marked channel":
        raw.annotations.append(1, 1, "BAD_pop", [["Cz"]])
    elif unusual == "split":
        raw = mne.concatenate_raws([raw.copy() for _ in range(50)])
        options["split_size"] = "2MB"
    else:
        raw.set_channel_types({"Belt": "resp"}, verbose="error")
    raw.save(tmp_path / "x_raw.fif", verbose="error", **options)
    recording = es.read(tmp_path / "x_raw.fif")
    assert isinstance(recording._header.info, mne.Info)
    np.testing.assert_allclose(recording.data, 1e6 * raw.get_data("eeg"), rtol=1e-6)
