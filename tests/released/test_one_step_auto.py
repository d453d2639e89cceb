"""A folder that was begun while `auto` had one step. Its files are never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import eegsieve as es
from eegsieve.steps import RemoveArtifacts
from support import cli

FOLDER = Path(__file__).with_name("one-step-auto")


def stored_recipe(folder):
    return es.Recipe.from_toml(
        json.loads((folder / "manifest.json").read_text())["settings"]["recipe"]
    )


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "out")


def test_it_resumes_with_its_own_recipe_and_says_so(out, recording, tmp_path, capsys):
    recording.data[3] = 0
    es.write(recording, tmp_path / "in/new.npz")
    for _ in range(2):
        assert cli("clean", tmp_path / "in", "-o", out) == 0
        assert "begun with an earlier auto" in capsys.readouterr().out
    assert stored_recipe(out).steps == (RemoveArtifacts(),)
    assert (out / "old_raw.fif").read_bytes() == (FOLDER / "old_raw.fif").read_bytes()
    assert es.read(out / "new_raw.fif").bads == ["F3"]
    assert "begun with an earlier auto" in (out / "report.html").read_text()
    table = pd.read_csv(out / "quality.csv", index_col="file")
    assert table["reason"].to_dict() == {
        "old.npz": "bad channels: C3",
        "new.npz": "bad channels: F3",
    }
    assert table["remaining_share"].isna().tolist() == [True, False]

    assert not es.clean_files(tmp_path / "in", out, overwrite=True).notes
    assert stored_recipe(out) == es.Recipe.load("auto")


def test_its_report_opens(out):
    assert "bad channels: C3" in es.write_report(out).read_text()


@pytest.mark.parametrize("setting", ["remove_artifacts.eyes=false", "interpolate_bads.min_good=4"])
def test_another_request_is_still_refused(setting, out, cohort):
    assert cli("clean", cohort, "-o", out, "--set", setting) == 2


def test_a_changed_setting_and_the_other_commands_resume_too(cohort, tmp_path):
    setting = {"remove_artifacts.eyes": False}
    old, new = (
        each.with_settings(setting) for each in (stored_recipe(FOLDER), es.Recipe.load("auto"))
    )
    for recipe in (old, new):
        cleaned = es.clean_files(cohort, tmp_path / "c", recipe)
        decomposed = es.decompose_files(cohort, tmp_path / "d", "dwt", recipe=recipe)
        compared = es.compare(cohort / "a", [recipe], tmp_path / "s")
    assert (cleaned.n_reused, decomposed.n_reused, compared.failed) == (4, 4, [])


def test_an_output_that_is_named_like_the_new_table_is_made_again(recording, tmp_path):
    es.write(recording, tmp_path / "in/quality.npz")
    out = es.clean_files(tmp_path / "in", tmp_path / "out", "dwt", format="csv").folder
    (out / "quality_npz.csv").replace(out / "quality.csv")
    text = (out / "manifest.json").read_text()
    (out / "manifest.json").write_text(text.replace("quality_npz.csv", "quality.csv"))
    [file] = es.clean_files(tmp_path / "in", out, "dwt", format="csv").files
    assert es.read(out / file.output).n_times == recording.n_times
    assert len(pd.read_csv(out / "quality.csv")) == 1
