"""The formats in which machine-learning sets come."""

import h5py
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close

X = simulation.brain(3000, 250, np.random.default_rng(0))[:4]
NAMES = ["Fp1", "Fp2", "C3", "C4"]
FRAME = pd.DataFrame(X.T, columns=NAMES)


def with_file_attributes(file):
    file["eeg"], file.attrs["sfreq"], file.attrs["ch_names"] = X, 250, NAMES


def with_own_attributes(file):
    file["s1/eeg"], file["s1/ecg"] = X.T * 1e-6, np.ones(40)
    file["s1/eeg"].attrs.update(fs=250.0, unit="V", channels=np.array(NAMES, "S"))
    file["s1/ecg"].attrs["fs"] = 10.0


def with_datasets(file):
    file.create_dataset("recording/data", data=X, compression="gzip")
    file["recording/sampling_rate"], file["recording/channel_names"] = 250, NAMES


def with_records(file):
    file["samples"], file.attrs["sampling_rate"] = FRAME.to_records(index=False), 250


def as_pandas_writes_it(file):
    """The fixed layout, with a block for each type."""
    group = file.create_group("df")
    group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
    group["axis0"], group["axis1"] = np.array(NAMES, "S"), 4_000_000 * np.arange(3000)
    group["axis1"].attrs["kind"] = np.bytes_("timedelta64")
    for number, rows in enumerate(([0, 2], [1, 3])):
        group[f"block{number}_items"] = np.array(NAMES, "S")[rows]
        group[f"block{number}_values"] = X[rows].T


LAYOUTS = (
    with_file_attributes,
    with_own_attributes,
    with_datasets,
    with_records,
    as_pandas_writes_it,
)


@pytest.mark.parametrize("fill", LAYOUTS)
def test_hdf5_layouts(fill, tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        fill(file)
    recording = es.read(tmp_path / "x.h5")
    assert (recording.sfreq, recording.ch_names) == (250, NAMES)
    assert_close(recording.data, X)


def test_hdf5_with_several_subjects_and_with_trials(tmp_path):
    with h5py.File(tmp_path / "x.hdf5", "w") as file:
        for subject, rate in (("s1", 250), ("s2", 128)):
            file[f"{subject}/X"] = X.reshape(4, 10, 300).swapaxes(0, 1)
            file[f"{subject}/y"], file[subject].attrs["fs"] = np.arange(10) % 2 + rate, rate
    with pytest.raises(es.ReadError, match=r"Several arrays could be the EEG: s1\.X"):
        es.read(tmp_path / "x.hdf5")
    recording = es.read(tmp_path / "x.hdf5", variable="/s2/X")
    assert (recording.sfreq, len(recording.gaps), recording.events[1].label) == (128, 9, "129")
    assert_close(recording.data, X)


def test_hdf5_that_reaches_outside_or_claims_too_much_is_refused(tmp_path):
    X.tofile(tmp_path / "elsewhere")
    outside = {"shape": X.shape, "external": [(str(tmp_path / "elsewhere"), 0, X.nbytes)]}
    for options, message in ((outside, "lies in other files"), ({"shape": (64, 10**9)}, "claims")):
        with h5py.File(tmp_path / "x.h5", "w") as file:
            file.create_dataset("eeg", dtype=float, **options)
        with pytest.raises(es.ReadError, match=message):
            es.read(tmp_path / "x.h5", 250)


def with_attribute(frame):
    frame = frame.copy()
    frame.attrs["sfreq"] = 250
    return frame


TIMES = pd.to_timedelta(4 * np.arange(3000), "ms")
FRAMES = {
    "an attribute": with_attribute(FRAME),
    "seconds": FRAME.assign(time=np.arange(3000) / 250),
    "dates": FRAME.set_index(pd.Timestamp("2024-05-01", tz="Europe/Berlin") + TIMES),
    "durations": FRAME.assign(at=TIMES),
    "an index that was filtered": with_attribute(FRAME.set_index(np.arange(3000) ** 2)),
    "channels in rows": with_attribute(FRAME.T.rename(columns=str)),
    "millivolts": with_attribute((FRAME / 1000).add_suffix(" (mV)")),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_parquet_layouts(kind, tmp_path):
    FRAMES[kind].to_parquet(tmp_path / "x.parquet")
    recording = es.read(tmp_path / "x.parquet")
    assert (recording.sfreq, recording.ch_names, recording.gaps) == (250, NAMES, [])
    assert_close(recording.data, X)


def test_parquet_is_read_as_the_same_table_in_text(tmp_path):
    stage = pd.Categorical(np.where(np.arange(3000) < 1000, "rest", "task"))
    frame = FRAME.astype("Float32").assign(EKG=X[0], label=stage, marker=np.arange(3000) == 50)
    frame.loc[7, "C3"] = None
    frame.to_parquet(tmp_path / "x.parquet")
    frame.astype({"marker": int}).to_csv(tmp_path / "x.csv", index=False)
    ours, text = (es.read(tmp_path / name, 250) for name in ("x.parquet", "x.csv"))
    np.testing.assert_allclose(ours.data, text.data, 1e-6)
    assert (ours.events, ours.notes) == (text.events, text.notes)
    assert [channel.kind for channel in ours.other] == ["ecg", "stim"]
    assert len(ours.events) == 3


def test_parquet_that_is_no_such_table(tmp_path):
    pd.DataFrame({"eeg": list(X)}).to_parquet(tmp_path / "x.parquet")
    with pytest.raises(es.ReadError, match="column 'eeg' holds several values in each row"):
        es.read(tmp_path / "x.parquet", 250)
    (tmp_path / "x.parquet").write_bytes(FRAME.to_parquet()[:5000])
    with pytest.raises(es.ReadError, match="damaged as Parquet"):
        es.read(tmp_path / "x.parquet", 250)


def test_a_folder_of_both(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        with_file_attributes(file)
    (tmp_path / "a.json").write_text('{"SamplingFrequency": 200}')
    run = es.clean_files(tmp_path, tmp_path / "out", "dwt")
    assert [es.read(run.folder / file.output).sfreq for file in run.files] == [200, 250]
