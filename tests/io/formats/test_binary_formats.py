import io

import edfio
import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

import eegsieve as es
from support import assert_close

X = np.random.default_rng(0).normal(0, 20, (3, 1000))
NAMES = ["Fz", "C3", "Oz"]


@pytest.mark.parametrize("matrix", [X, X.T, X.astype(">f8")[None]], ids=["rows", "columns", "odd"])
def test_plain_matrices(matrix, tmp_path):
    np.save(tmp_path / "x.npy", matrix)
    np.savez_compressed(
        tmp_path / "x.npz", signal=matrix, fs=250, channels=NAMES, time=np.arange(1000)
    )
    savemat(
        tmp_path / "x.mat", {"s": {"values": matrix, "Fs": 250, "labels": np.array(NAMES, object)}}
    )
    for recording in (
        es.read(tmp_path / "x.npy", 250, ch_names=NAMES),
        *map(es.read, (tmp_path / "x.npz", tmp_path / "x.mat")),
    ):
        assert_close(recording.data, X)
        assert (recording.sfreq, recording.ch_names) == (250, NAMES)


def write_mat_73(path, **datasets):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, options in datasets.items():
            file.create_dataset(name, **options).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_mat_73(tmp_path):
    recording = es.read(
        write_mat_73(tmp_path / "x.mat", eeg={"data": X.T}, srate={"data": [[250.0]]})
    )
    assert_close(recording.data, X)
    assert recording.sfreq == 250


def test_bnci_layout(tmp_path):
    classes = np.array(["hand", "feet"], object)
    day = {"X": X.T, "fs": 100, "trial": [1, 501], "y": [2, 1], "classes": classes}
    savemat(tmp_path / "A.mat", {"data": np.array([day, day], object)})
    recording = es.read(tmp_path / "A.mat")
    assert_close(recording.data, np.hstack([X, X]))
    assert recording.gaps == [1000]
    assert recording.events == [(0, 0, "feet"), (5, 0, "hand"), (10, 0, "feet"), (15, 0, "hand")]


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    trap = np.array([Trap()])
    np.save(tmp_path / "x.npy", trap)
    np.savez(tmp_path / "x.npz", data=X, extra=trap)
    with pytest.raises(es.ReadError, match="pickled"):
        es.read(tmp_path / "x.npy", 250)
    assert "extra was skipped" in es.read(tmp_path / "x.npz", 250).notes[0]
    assert not (tmp_path / "ran").exists()


def test_absurd_sizes_are_refused(tmp_path):
    with (tmp_path / "x.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**9)}
        np.lib.format.write_array_header_1_0(stream, header)
    write_mat_73(tmp_path / "x.mat", eeg={"shape": (10**5, 10**5), "dtype": "f8", "chunks": (9, 9)})
    content = edf_bytes()
    (tmp_path / "x.edf").write_bytes(content[:236] + b"99999999" + content[244:])
    for name in ("x.npy", "x.mat", "x.edf"):
        with pytest.raises(es.ReadError, match=r"claims|announces"):
            es.read(tmp_path / name, 250)


def edf_bytes(unit="uV", annotations=()):
    signals = [
        edfio.EdfSignal(row, 100, label=n, physical_dimension=unit)
        for row, n in zip(X, NAMES, strict=True)
    ]
    stream = io.BytesIO()
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*a) for a in annotations]).write(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("unit", "scale"), [("uV", 1), ("mV", 1e3), ("UV", 1), ("nV", 1e-3), ("", 1)]
)
@pytest.mark.filterwarnings("ignore:.*wrong unit")
def test_edf_units(unit, scale, tmp_path):
    (tmp_path / "x.edf").write_bytes(edf_bytes(unit))
    assert_close(es.read(tmp_path / "x.edf").data, X * scale, 1e-4)


def test_edf_with_gaps(tmp_path):
    content = edf_bytes(annotations=[(1.5, 0, "early"), (6.5, 0, "late")]).replace(
        b"EDF+C", b"EDF+D"
    )
    for second in range(9, 3, -1):  # from the fifth record on, everything is 20 s later
        content = content.replace(b"+%d\x14\x14\0\0" % second, b"+2%d\x14\x14\0" % second)
    content = content.replace(
        b"+6\x14\x14\0+6.5\x150\x14late\x14\0\0", b"+26\x14\x14\0+26.5\x14late\x14\0\0"
    )
    (tmp_path / "x.edf").write_bytes(content)
    recording = es.read(tmp_path / "x.edf")
    assert (recording.gaps, recording.events) == ([400], [(1.5, 0, "early"), (6.5, 0, "late")])
    assert "1 gap(s), at 4.000 s" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "start"),
    [("x.edf", b"0       1 M 02 X".ljust(160)), ("x.gdf", b"GDF 2.2"), ("x.cnt", b"Version 3.0")],
)
def test_a_header_that_is_cut_short_is_no_table(name, start, tmp_path):
    path = tmp_path / name
    for length in range(1, len(start) + 1):
        path.write_bytes(start[:length])
        with pytest.raises(ValueError, match="damaged"):
            es.read(path, sfreq=250)
    path.write_text("1\n2\n3\n")
    assert es.read(path, sfreq=250).data.tolist() == [[1, 2, 3]]


def test_a_cut_off_edf_keeps_its_whole_records(tmp_path):
    (tmp_path / "x.edf").write_bytes(edf_bytes()[:-100])
    assert es.read(tmp_path / "x.edf").n_times == 900
    assert "cut off" in es.read(tmp_path / "x.edf").notes[0]


def test_fif_written_by_mne(tmp_path):
    raw = mne.io.RawArray(
        X * 1e-6, mne.create_info(NAMES, 100, "eeg"), first_samp=300, verbose="error"
    )
    raw.set_annotations(mne.Annotations([2], [1], ["go"])).save(
        tmp_path / "x_raw.fif.gz", verbose="error"
    )
    recording = es.read(tmp_path / "x_raw.fif.gz")
    assert_close(recording.data, X, 1e-6)
    assert (recording.events, recording.notes) == ([(2, 1, "go")], [])
    mne.make_fixed_length_epochs(raw, 5, verbose="error").save(
        tmp_path / "x-epo.fif", verbose="error"
    )
    assert es.read(tmp_path / "x-epo.fif").gaps == [500]


def test_hints_never_override_the_file(tmp_path):
    (tmp_path / "x.edf").write_bytes(edf_bytes())
    recording = es.read(tmp_path / "x.edf", 500, "V", channels=["oz", "Fz"])
    assert_close(recording.data, X[[2, 0]], 1e-4)
    assert (recording.sfreq, len(recording.notes)) == (100, 2)
    with pytest.raises(es.ReadError, match="no single channel 'Cz'"):
        es.read(tmp_path / "x.edf", channels=["Cz"])
