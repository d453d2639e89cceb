import json
import re

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from support import assert_close, cli


@pytest.fixture
def source(recording, tmp_path):
    es.write(recording.pick(["Fp1", "Cz", "O1"]), tmp_path / "in.npz")
    return tmp_path / "in.npz"


def components(folder):
    written = es.read(folder / "in.npz")
    return written.data.reshape(3, -1, written.n_times)


def decompose(source, *flags):
    out = source.with_name("out")
    assert cli("decompose", source, "-o", out, "--format", "npz", "-q", *flags) == 0
    return out


@pytest.mark.parametrize("method", ["eemd", "ceemdan"])
def test_ensembles_equal_the_functions(method, source):
    flags = ["--method", method, "--n-trials", 4, "--noise", 0.1, "--seed", 3, "--max-imfs", 4]
    parts, x = components(decompose(source, *flags, "--no-report")), es.read(source).data
    assert_close(parts[:, :4], getattr(es, method)(x, 4, n_trials=4, noise=0.1, seed=3).imfs)
    assert_close(parts.sum(axis=1), x)


@pytest.mark.parametrize(
    ("flags", "last", "expected"),
    [
        (
            "memd --max-imfs 4 --n-directions 16",
            "residual",
            lambda x: es.memd(x, 4, n_directions=16).imfs,
        ),
        (
            "svmd --max-modes 5 --alpha 5000",
            "residual",
            lambda x: es.svmd(x, max_modes=5, alpha=5000).modes,
        ),
        ("ewt --n-modes 3", "mode3", lambda x: es.ewt(x, 3).modes),
    ],
    ids=["memd", "svmd", "ewt"],
)
def test_the_relatives_equal_their_functions(flags, last, expected, source):
    out = decompose(source, "--method", *flags.split(), "--hilbert")
    parts, x = components(out), es.read(source).data
    modes = expected(x)
    assert_close(parts[:, : modes.shape[1]], modes)
    assert_close(parts.sum(axis=1), x)
    assert es.read(out / "in.npz").ch_names[-1] == f"O1/{last}"


def test_memd_sifts_a_bad_channel_alone(recording, tmp_path):
    picked = recording.pick(["Fp1", "Cz", "O1"])
    x = picked.data[:, :2000] * [[1], [1e3], [1]]
    es.write(es.Recording(x, 250, picked.ch_names, bads=["Cz"]), tmp_path / "in.npz")
    out = decompose(tmp_path / "in.npz", "--method", "memd", "--max-imfs", 3, "--no-report")
    assert_close(components(out)[::2, :3], es.memd(x[::2], 3).imfs)
    assert_close(components(out)[1:2, :3], es.memd(x[1:2], 3).imfs)
    assert pd.read_csv(out / "components.csv")["channel"].unique().tolist() == picked.ch_names


def test_memd_refuses_a_recording_that_would_not_fit(tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (16, 100_000))
    es.write(es.Recording(x, 250), tmp_path / "in.npz")
    result = es.decompose_files(tmp_path / "in.npz", tmp_path / "out", "memd", max_memory="300MB")
    assert "memd holds all channels at once" in result.files[0].error


def test_the_summary_leaves_absent_modes_out_of_its_medians(tmp_path):
    slow, fast = 20 * np.sin(2 * np.pi * np.outer([10, 40], np.arange(2500) / 250))
    noise = np.random.default_rng(0).normal(size=(3, 2500))
    for name, last in {"a": slow + fast, "b": slow, "c": slow}.items():
        es.write(
            es.Recording(noise + np.array([slow, slow, last]), 250), tmp_path / "in" / f"{name}.npz"
        )
    assert cli("decompose", tmp_path / "in", "-o", tmp_path / "out", "--method", "svmd", "-q") == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    centre = re.search(r">mode2</t[dh]>\s*<td[^>]*>([\d.]+)<", page)[1]
    assert float(centre) == pytest.approx(40, abs=0.1)


def test_an_ensemble_tells_its_progress_within_a_file(source, tmp_path):
    shares = []
    options = {"n_trials": 400, "max_imfs": 1, "file_progress": lambda _, done: shares.append(done)}
    es.decompose_files(source, tmp_path / "out", "eemd", **options)
    assert len({share for share in shares if 0.1 < share <= 0.85}) == 3
    assert shares == sorted(shares)


def test_chosen_settings_are_listed_and_used(source):
    out, x = decompose(source, "--n-modes", "auto", "--alpha", "auto"), es.read(source).data
    choice, table = es.choose_vmd(x, 250), pd.read_csv(out / "choices.csv")
    assert table["n_modes"].tolist() == choice.n_modes.tolist()
    assert table["alpha"].tolist() == choice.alpha.tolist()
    count, parts = choice.n_modes[2], components(out)
    start = choice.frequencies[2, :count]
    assert_close(
        parts[2, :count], es.vmd(x[2], count, choice.alpha[2], init=start, sfreq=250).modes
    )
    assert_close(parts.sum(axis=1), x)
    assert len(pd.read_csv(out / "components.csv")) == (choice.n_modes + 1).sum()


def test_only_the_direct_solver_is_a_setting_of_the_folder(source):
    out = decompose(source, "--solver", "admm", "--no-report")
    assert "solver" not in json.loads((out / "manifest.json").read_text())["settings"]
    with pytest.raises(ValueError, match="different solver"):
        es.decompose_files(source, out, solver="direct", format="npz")
    decompose(source, "--solver", "direct", "--overwrite", "--no-report")
    assert_close(components(out)[:, :5], es.vmd(es.read(source).data, solver="direct").modes)


def test_hilbert_spectra_reach_the_table_and_the_report(source):
    out = decompose(source, "--method", "emd", "--hilbert")
    expected = es.hilbert_spectrum(es.emd(es.read(source).data), 250, max_freq=100)
    table = pd.read_csv(out / "hilbert.csv")
    assert_close(table["power"].to_numpy().reshape(3, -1), expected.marginal)
    np.testing.assert_array_equal(table["frequency"].unique(), expected.frequencies)
    assert (out / "report.html").read_text(encoding="utf-8").count("<img") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "emd", "n_trials": 5}, "n_trials does not apply to emd"),
        ({"method": "svmd", "max_modes": 1}, "max_modes must be"),
        ({"method": "ewt", "n_modes": "auto"}, "n_modes must be a whole number"),
        ({"n_modes": "many"}, "n_modes must be a whole number"),
        ({"alpha": "auto", "tau": 0.1}, "needs tau=0"),
        ({"method": "dwt", "wavelet": "symm2"}, "Did you mean 'sym2'"),
    ],
)
def test_a_wrong_option_leaves_no_folder(options, message, source, tmp_path):
    with pytest.raises(ValueError, match=message):
        es.decompose_files(source, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
