"""Formats that are parsed whole stay within the memory bound, or are refused unread."""

import gzip
import re
import struct
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import eegsieve as es
from eegsieve.batch.finding.inputs import ReadOptions
from eegsieve.io.loading_size import bytes_to_load
from support import assert_close, run_python


def xdf(x):
    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, 1) + content

    header = (
        f"<info><name>amp</name><type>EEG</type><nominal_srate>250</nominal_srate><channel_count>"
        f"{len(x)}</channel_count><channel_format>int16</channel_format></info>"
    )
    samples = np.zeros(x.shape[1], [("size", "u1"), ("stamp", "<f8"), ("values", "<i2", len(x))])
    samples["size"], samples["stamp"], samples["values"] = 8, np.arange(x.shape[1]) / 250, x.T
    parts = (struct.pack("<BI", 4, 100) + each.tobytes() for each in samples.reshape(-1, 100))
    return b"XDF:" + chunk(2, header.encode()) + b"".join(chunk(3, part) for part in parts)


def write_hdf5(path, x):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=x, compression="gzip")


WRITERS = {
    "columns.csv": lambda path, x: pd.DataFrame(x.T).add_prefix("E").to_csv(path, index=False),
    "rows.csv": lambda path, x: np.savetxt(path, x, "%d", ","),
    "plain.mat": lambda path, x: savemat(path, {"x": x.astype(float)}),
    "packed.mat": lambda path, x: savemat(path, {"s": {"x": x}}, do_compression=True),
    "packed.h5": write_hdf5,
    "table.parquet": lambda path, x: pd.DataFrame(x.T * 1.0).add_prefix("E").to_parquet(path),
    "plain.xdf": lambda path, x: path.write_bytes(xdf(x)),
    "packed.xdfz": lambda path, x: path.write_bytes(gzip.compress(xdf(x), 1)),
}


@pytest.fixture(scope="module")
def x():
    return np.random.default_rng(0).normal(0, 30, (12, 100_000)).astype("i2")


@pytest.fixture(scope="module", params=WRITERS)
def path(request, x, tmp_path_factory):
    path = tmp_path_factory.mktemp("in") / request.param
    WRITERS[request.param](path, x)
    return path


def test_it_is_refused_unread_with_a_size_that_then_serves(path, x, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ReadOptions, "read", lambda *_: pytest.fail("it was read"))
        [file] = es.clean_files(path, tmp_path, "fir", sfreq=250, max_memory="5MB").failed
    assert path.name in file.error
    [needed] = re.findall(r"--max-memory (\d+MB)", file.error)
    [file] = es.clean_files(path, tmp_path, "fir", sfreq=250, max_memory=needed).files
    assert_close(es.read(tmp_path / file.output).data, es.clean(x * 1.0, "fir", 250), 1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_the_estimate_lies_a_little_above_the_peak(path):
    code = f"""
import eegsieve as es, h5py, pandas, pyarrow.parquet, pyxdf, scipy.io
from eegsieve.checking.measuring import with_peak_memory
read = es.read
print(with_peak_memory(lambda: read({str(path)!r}, 250))[1])"""
    libraries = 30e6  # that reading loads on the way
    assert bytes_to_load(path) / 4 < (peak := float(run_python(code)))
    assert peak < bytes_to_load(path) + libraries


def test_a_damaged_file_gets_its_own_error(tmp_path):
    (tmp_path / "x.mat").write_bytes(b"MATLAB 5.0 MAT-file" + bytes(400))
    [file] = es.clean_files(tmp_path / "x.mat", tmp_path / "out", max_memory="5MB").failed
    assert "max_memory" not in file.error
