"""A folder that was begun while `auto` had one step. Its files are never regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import eegsieve as es
from eegsieve.steps import RemoveArtifacts
from released.earlier import contents, stored_text

FOLDER = Path(__file__).with_name("one-step-auto")


def stored_recipe(folder):
    return es.Recipe.from_toml(stored_text(folder))


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "out")


def test_its_recipe_opens():
    assert stored_recipe(FOLDER).steps == (
        RemoveArtifacts(heart=False, tension=False, dropouts=False),
    )


def test_it_is_not_continued_but_may_be_redone(out, recording, tmp_path):
    es.write(recording, tmp_path / "in/new.npz")
    before = contents(out)
    for recipe in ("auto", stored_recipe(out)):
        with pytest.raises(ValueError, match=r"begun with an earlier remove_artifacts.*overwrite"):
            es.clean_files(tmp_path / "in", out, recipe)
    assert contents(out) == before

    assert not es.clean_files(tmp_path / "in", out, overwrite=True).failed
    assert stored_recipe(out) == es.Recipe.load("auto")
    assert es.clean_files(tmp_path / "in", out).n_reused == 1


def test_its_report_opens(out):
    assert "bad channels: C3" in es.write_report(out).read_text()


def test_its_recipe_may_begin_a_new_folder_which_resumes(recording, tmp_path):
    es.write(recording, path := tmp_path / "in/new.npz")
    runs = [es.clean_files(path, tmp_path / "out", stored_recipe(FOLDER)) for _ in range(2)]
    assert [(run.n_reused, run.failed) for run in runs] == [(0, []), (1, [])]


def test_an_output_that_is_named_like_the_new_table_is_made_again(recording, tmp_path):
    es.write(recording, tmp_path / "in/quality.npz")
    out = es.clean_files(tmp_path / "in", tmp_path / "out", "dwt", format="csv").folder
    (out / "quality_npz.csv").replace(out / "quality.csv")
    text = (out / "manifest.json").read_text()
    (out / "manifest.json").write_text(text.replace("quality_npz.csv", "quality.csv"))
    [file] = es.clean_files(tmp_path / "in", out, "dwt", format="csv").files
    assert es.read(out / file.output).n_times == recording.n_times
    assert len(pd.read_csv(out / "quality.csv")) == 1
