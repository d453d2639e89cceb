"""Ordinary files that lie off the beaten track of their format."""

import re
import shutil
import struct

import h5py
import hdf5storage
import mne
import numpy as np
import pytest
from scipy.io import savemat

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close, write_eeglab

X = simulation.brain(1000, 250, np.random.default_rng(0))[:3]
NAMES = ["Fz", "C3", "P 4"]


def kinds(recording):
    return {channel.name: channel.kind for channel in recording.other}


def write_brainvision_text(folder, orientation, decimal, has_names):
    is_by_channel = orientation == "VECTORIZED"
    rows = [[f"{2 * value:.6f}".replace(".", decimal) for value in row] for row in X]
    rows = [[name] * has_names + row for name, row in zip(NAMES, rows, strict=True)]
    lines = rows if is_by_channel else zip(*rows, strict=True)
    (folder / "x.dat").write_text("".join("  ".join(line) + "\r\n" for line in lines))
    (folder / "x.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 2.0\n[Common Infos]\nDataFile=x.dat\n"
        f"DataFormat=ASCII\nDataOrientation={orientation}\nNumberOfChannels=3\nDataPoints=1000\n"
        f"SamplingInterval=4000\n[ASCII Infos]\nDecimalSymbol={decimal}\n"
        f"SkipLines={int(has_names and not is_by_channel)}\n"
        f"SkipColumns={int(has_names and is_by_channel)}\n[Channel Infos]\n"
        + "".join(f"Ch{n}={name},,0.5,uV\n" for n, name in enumerate(NAMES, start=1))
    )
    return folder / "x.vhdr"


@pytest.mark.parametrize("has_names", [False, True])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("orientation", ["VECTORIZED", "MULTIPLEXED"])
def test_brainvision_as_text(orientation, decimal, has_names, tmp_path):
    path = write_brainvision_text(tmp_path, orientation, decimal, has_names)
    assert_close(es.read(path).data, X, 1e-6)
    samples = tmp_path / "x.dat"
    samples.write_bytes(samples.read_bytes()[:-20])
    if orientation == "VECTORIZED":
        with pytest.raises(es.ReadError, match="does not hold 3 channels of one length"):
            es.read(path)
    else:
        assert "holds 999 of 1000 samples" in es.read(path).notes[1]


def test_brainvision_text_is_read_as_by_mne(tmp_path):
    path = write_brainvision_text(tmp_path, "MULTIPLEXED", ".", has_names=True)
    theirs = mne.io.read_raw_brainvision(path, verbose="error").get_data()
    assert_close(es.read(path).data, theirs * 1e6)


def fieldtrip(cfg):
    trials, times = np.empty((2, 1), object)
    trials[0], times[0] = X, np.arange(1000) / 250
    return {"data": {"label": np.array(NAMES, object), "trial": trials, "time": times, "cfg": cfg}}


def with_function_handle(content):
    """The structure {"function": "mean"} becomes what MATLAB saves for @mean, in as many bytes."""
    field = content.index(b"function")
    start = content.rindex(struct.pack("<2I", 6, 8), 0, field) - 8
    [size] = struct.unpack_from("<I", content, start + 4)
    own, end = content[start : start + 8 + size], start + 8 + size
    head = struct.pack("<12I", 14, 40 + len(own), 6, 8, 16, 0, 5, 8, 1, 1, 1, 0)
    grown = bytearray(content[:start] + head + own + content[end:])
    for outer in (
        match.start() - 8 for match in re.finditer(b"\6\0\0\0\x08\0\0\0", content[:start])
    ):
        [length] = struct.unpack_from("<I", content, outer + 4)
        if outer + 8 + length >= end:
            struct.pack_into("<I", grown, outer + 4, length + len(head))
    return grown


def test_fieldtrips_cfg_may_hold_a_function_handle(tmp_path):
    path, cfg = tmp_path / "x.mat", {"previous": {"trialfun": {"function": "mean"}}, "pad": 1.0}
    savemat(path, fieldtrip(cfg))
    path.write_bytes(with_function_handle(path.read_bytes()))
    assert_close(es.read(path).data, X)

    path.unlink()
    hdf5storage.savemat(str(path), fieldtrip(cfg), store_python_metadata=False)
    with h5py.File(path, "r+") as file:
        attributes = file["data/cfg/previous/trialfun"].attrs
        attributes.update(MATLAB_class=np.bytes_("function_handle"), MATLAB_object_decode=1)
    assert_close(es.read(path).data, X)


def test_the_users_rate_wins_over_fieldtrips_times(tmp_path):
    savemat(tmp_path / "x.mat", fieldtrip({"pad": 1.0}))
    assert [es.read(tmp_path / "x.mat", rate).sfreq for rate in (None, 256)] == [250, 256]


@pytest.mark.parametrize("shape", [(9, 1000), (9, 250, 4)], ids=["continuous", "epochs"])
def test_eeglabs_types_in_free_text(shape, tmp_path):
    types = ["EEG", "", "scalp", "VEOG", "heog", "EKG", "EMG chin", "GSR", "Resp"]
    x = np.random.default_rng(0).normal(0, 20, shape)
    recording = es.read(write_eeglab(tmp_path / "x.set", x, [f"E{n}" for n in range(1, 10)], types))
    assert list(kinds(recording).values()) == ["eog", "eog", "ecg", "emg", "misc", "misc"]
    assert_close(recording.other[0].data, x[3].ravel("F"), 1e-6)


def test_currys_other_channels(data, tmp_path):
    for path in (data / "labs/curry").iterdir():
        shutil.copyfile(path, tmp_path / f"x{path.suffix}")
    (tmp_path / "x.cef").unlink()
    others = ["VEO", "HEO", "EKG", "Trigger", "Spare"]
    eeg = np.fromfile(tmp_path / "x.dat", "<f4").reshape(-1, 3)
    pulses = 12 * (np.arange(5000) // 10 == 100)
    np.column_stack([eeg, eeg, pulses, eeg[:, 0]]).astype("<f4").tofile(tmp_path / "x.dat")
    header, labels = ((tmp_path / f"x.{each}").read_text("utf-8") for each in ("dap", "rs3"))
    group = header[header.index("DEVICE_PARAMETERS START") :].replace("=  3", "=  5")
    header = re.sub(r"(NumChannels +=) +3", r"\1  8", header)
    (tmp_path / "x.dap").write_text(header + group.replace("ETERS", "ETERS_OTHERS"), "utf-8")
    group = labels[labels.index("\nLABELS START") : labels.index("GEOMETRY START")]
    group = group.replace("LABELS", "LABELS_OTHERS").replace("C3\nC4\nCz", "\n".join(others))
    (tmp_path / "x.rs3").write_text(labels + group, "utf-8")
    recording = es.read(tmp_path / "x.dat")
    assert kinds(recording) == dict(zip(others, ["eog", "eog", "ecg", "stim", "misc"], strict=True))
    assert_close(recording.other[0].data, recording.data[0])
    assert_close(recording.other[3].data, pulses)
    assert recording.events == [(2, 0.02, "12")]


@pytest.mark.parametrize("ending", ["fif", "fif.gz"])
def test_fif_with_active_shielding(ending, tmp_path):
    info = mne.create_info(["Fz", "Cz", "MEG 0111"], 250, ["eeg", "eeg", "mag"])
    with info._unlock():
        info["maxshield"] = True
    mne.io.RawArray(X * 1e-6, info, verbose="error").save(
        tmp_path / f"x_raw.{ending}", verbose="error"
    )
    recording = es.read(tmp_path / f"x_raw.{ending}")
    assert_close(recording.data, X[:2], 1e-6)
    assert "active shielding" in recording.notes[0]
    es.write(recording, tmp_path / "y_raw.fif")
    again = mne.io.read_raw_fif(tmp_path / "y_raw.fif", allow_maxshield="yes", verbose="error")
    assert again.info["maxshield"]
    assert_close(again.get_data(), X * 1e-6, 1e-6)
