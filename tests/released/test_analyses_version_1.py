"""Output folders of `spectra` and `epochs`, as first released. They are never regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegsieve as es

FOLDER = Path(__file__).with_name("analyses-v1")
RUNS = {
    "spectra": es.spectra_files,
    "epochs": lambda *places: es.epoch_files(*places, window=(-0.05, 0.1)),
}


@pytest.mark.parametrize("command", RUNS)
def test_it_opens_and_pools_with_a_new_file(command, tmp_path):
    out = shutil.copytree(FOLDER / command, tmp_path / "out")
    assert "1 of 1 file" in es.write_report(out).read_text()
    x = np.random.default_rng(0).normal(0, 20, (2, 1200)).round()
    cues = [(at, 2, "ab"[at // 2 % 2]) for at in range(1, 10, 2)]
    es.write(es.Recording(x, 100, ["C3", "C4"], cues), tmp_path / "in/twin.npz")
    RUNS[command](tmp_path / "in", out)

    old, twin = (own for _, own in pd.read_csv(out / "subjects.csv").groupby("subject"))
    pd.testing.assert_frame_equal(old, pd.read_csv(FOLDER / command / "subjects.csv"))
    powers = [name for name in old.columns if name.endswith(("_power", "_uv"))]
    np.testing.assert_allclose(twin[powers], old[powers], rtol=1e-6)
    [group] = out.glob("group_*.csv")
    assert set(pd.read_csv(group)["n_subjects"]) == {2}


def test_a_later_version_is_refused(tmp_path):
    out = shutil.copytree(FOLDER / "spectra", tmp_path / "out")
    record = np.load(out / "old-psd.npy")
    record["version"] = 2
    np.save(out / "old-psd.npy", record)
    es.write(es.Recording(np.random.default_rng(0).normal(size=900), 100), tmp_path / "x.npz")
    with pytest.raises(ValueError, match=r"old-psd.npy has version 2\. Upgrade"):
        es.spectra_files(tmp_path / "x.npz", out)
