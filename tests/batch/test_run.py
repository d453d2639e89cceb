import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.batch.output.lock import locked
from support import assert_close, run_python


def outputs(out):
    return {
        file.relative_to(out).as_posix(): file.stat().st_mtime_ns for file in out.rglob("*.fif")
    }


def test_outputs_mirror_the_inputs_and_are_described(cohort, tmp_path):
    es.write(es.read(cohort / "b/two.edf"), cohort / "a/one.npz")
    (cohort / "a/README.txt").write_text("About this folder")
    result = es.clean_files(cohort, tmp_path / "out", "butterworth")
    assert sorted(outputs(result.folder)) == [
        "a/one_npz_raw.fif",
        "a/one_raw.fif",
        "a/two_raw.fif",
        "b/one_raw.fif",
        "b/two_raw.fif",
    ]
    assert [path.name for path in result.ignored] == ["README.txt"]

    source, written = es.read(cohort / "b/one.edf"), es.read(result.folder / "b/one_raw.fif")
    expected = es.butterworth(source.data, 250, 0.5, 40)
    assert_close(written.data, expected, 1e-7)
    assert_close(written.other[0].data, source.other[0].data, 1e-7)
    table = pd.read_csv(result.folder / "metrics.csv").query("file == 'b/one.edf'")
    for name in ("mse", "mae", "rmse", "snr"):
        assert_close(table[name].to_numpy(), getattr(es.metrics, name)(source.data, expected))
    manifest = json.loads((result.folder / "manifest.json").read_text())
    assert (manifest["version"], manifest["eegsieve_version"]) == (1, es.__version__)
    assert es.Recipe.from_toml(manifest["settings"]["recipe"]) == es.Recipe.load("butterworth")
    assert [file["status"] for file in manifest["files"]] == ["done"] * 5


def test_stages_score_as_in_the_paper(data, tmp_path):
    es.clean_files(data / "bci2000/eeg3_1.dat", tmp_path, "vmd-paper")
    snr = pd.read_csv(tmp_path / "stage_metrics.csv").groupby("step")["snr"].mean()
    assert snr.to_dict() == pytest.approx({"butterworth": 2.9, "vmd_denoise": 23}, rel=0.05)


def test_one_bad_file_costs_only_itself(cohort, tmp_path):
    (cohort / "a/broken.edf").write_bytes(bytes(range(256)) * 9)
    es.write(es.Recording(np.eye(2, 9) * 50, 250), cohort / "b/short.npz")
    result = es.clean_files(cohort, tmp_path / "out", "vmd")
    assert [file.name for file in result.failed] == ["a/broken.edf", "b/short.npz"]
    assert "short.npz: The signal is too short" in result.failed[1].error
    assert len(outputs(result.folder)) == 4


def test_resuming_does_only_what_is_missing_or_changed(cohort, tmp_path):
    out = es.clean_files(cohort, tmp_path / "out", "swt").folder
    before = outputs(out)
    (out / "a/one_raw.fif").unlink()
    os.truncate(out / "b/one_raw.fif", 500)
    shutil.copy(cohort / "b/two.edf", cohort / "a/two.edf")
    with (out / ".eegsieve/journal.jsonl").open("a") as journal:
        journal.write('{"source": "torn')
    assert es.clean_files(cohort, out, "swt").n_reused == 1
    assert [name for name, time in outputs(out).items() if time == before[name]] == [
        "b/two_raw.fif"
    ]
    assert (out / "a/two_raw.fif").read_bytes() == (out / "b/two_raw.fif").read_bytes()
    assert len(pd.read_csv(out / "metrics.csv")) == 4 * 19
    assert es.clean_files(cohort, out, "swt").n_reused == 4

    (cohort / "b/two.edf").write_text("damaged since")
    assert len(es.clean_files(cohort, out, "swt").failed) == 1
    assert "b/two_raw.fif" not in outputs(out)


def test_other_settings_need_overwrite(cohort, tmp_path):
    out = es.clean_files(cohort, tmp_path / "out", "swt").folder
    for options, what in (
        ({"recipe": "dwt"}, "recipe"),
        ({"recipe": "swt", "format": "npz"}, "format"),
    ):
        with pytest.raises(ValueError, match=f"different {what}.*--overwrite"):
            es.clean_files(cohort, out, **options)
    (out / "mine.txt").write_text("notes")
    es.clean_files(cohort / "a", out, "dwt", overwrite=True)
    assert sorted(outputs(out)) == ["one_raw.fif", "two_raw.fif"]
    assert (out / "mine.txt").exists()


def test_equal_names_from_separate_runs_do_not_collide(cohort, tmp_path):
    for group in "ab":
        es.clean_files(cohort / group, tmp_path / "out", "swt")
    assert (
        len(outputs(tmp_path / "out"))
        == pd.read_csv(tmp_path / "out/metrics.csv")["file"].nunique()
        == 4
    )


def test_outputs_never_replace_or_become_inputs(cohort, tmp_path):
    for _ in range(2):
        assert len(es.clean_files(cohort, cohort / "cleaned", "swt", format="csv").files) == 4
    assert len(es.clean_files(cohort, tmp_path / "again", "swt").files) == 4
    assert len(es.clean_files(cohort / "cleaned", tmp_path / "chained", "swt").files) == 4
    with pytest.raises(ValueError, match="is also an input"):
        es.clean_files(cohort / "a/one.edf", cohort / "a", "swt", format="edf", overwrite=True)
    with pytest.raises(ValueError, match="among the inputs"):
        es.clean_files(cohort / "a", cohort / "a", "swt")
    (tmp_path / "metrics.csv").write_text("mine")
    with pytest.raises(ValueError, match="eegsieve did not write it"):
        es.clean_files(cohort, tmp_path, "swt")


def test_a_folder_in_use_or_with_a_foreign_manifest_is_refused(cohort, tmp_path):
    out = es.clean_files(cohort, tmp_path / "out", "swt").folder
    with locked(out), pytest.raises(ValueError, match="Another run"):
        es.clean_files(cohort, out, "swt")
    manifest = out / "manifest.json"
    manifest.write_text(manifest.read_text().replace("a/one_raw.fif", "../in/a/one.edf"))
    with pytest.raises(ValueError, match="outside its folder"):
        es.clean_files(cohort, out, "swt", overwrite=True)


@pytest.mark.parametrize(("recipe", "format"), [("vmd", "fif"), ("fir-swt-sphara", "npz")])
def test_a_memory_bound_changes_no_result(recipe, format, cohort, tmp_path):
    runs = [
        es.clean_files(cohort, tmp_path / str(size), recipe, format=format, max_memory=size)
        for size in (None, "1MB")
    ]
    for free, bound in zip(*(run.files for run in runs), strict=True):
        assert_close(
            es.read(runs[1].folder / bound.output).data,
            es.read(runs[0].folder / free.output).data,
            1e-12,
        )


@pytest.mark.skipif(not os.path.exists("/proc/self/clear_refs"), reason="needs Linux")
def test_a_recording_larger_than_the_memory_bound(tmp_path):
    code = f"""
import numpy as np, eegsieve as es
from eegsieve.checking.measuring import with_peak_memory
x = np.random.default_rng(0).integers(-99, 99, (64, 500_000), dtype="i2")
np.save(r"{tmp_path}/long.npy", x), np.save(r"{tmp_path}/short.npy", x[:2, :999])
def run(name):
    stem = r"{tmp_path}/" + name
    return es.clean_files(stem + ".npy", stem, "vmd", sfreq=256, max_memory="120MB")
run("short")
result, peak = with_peak_memory(lambda: run("long"))
print(len(result.failed), peak)
"""
    n_failed, peak = run_python(code).split()
    assert n_failed == "0"
    assert float(peak) < 120e6  # the samples alone take 256 MB, and the result as much again


@pytest.mark.parametrize("method", ["vmd", "emd", "dwt", "modwt"])
def test_components_sum_to_their_channel(method, cohort, tmp_path):
    result = es.decompose_files(
        cohort / "a/one.edf", tmp_path / "out", method, format="npz", channels=["Cz", "O1"]
    )
    source = es.read(cohort / "a/one.edf", channels=["Cz", "O1"])
    parts = es.read(result.folder / "one.npz")
    assert_close(parts.data.reshape(2, -1, 3000).sum(axis=1), source.data)
    row = pd.read_csv(result.folder / "components.csv").query("channel == 'O1'").iloc[1]
    part = parts.data[parts.ch_names.index(f"O1/{row['component']}")]
    assert row["energy"] == pytest.approx(part @ part)
    assert row["correlation"] == pytest.approx(np.corrcoef(part, source.data[1])[0, 1])
    assert row["psd_distance"] == pytest.approx(es.metrics.psd_distance(source.data[1], part))
