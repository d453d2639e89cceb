"""What `auto` stored and gave before it had its later stages. The files are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from eegsieve.recipes.cleaner import packed
from support import NAMES, assert_close, cli

FOLDER = Path(__file__).with_name("four-step-auto")


def stored_text(folder):
    return json.loads((folder / "manifest.json").read_text())["settings"]["recipe"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_recipe_does_what_it_did():
    """The input has a heartbeat, tense muscles, mains, a wrong gain and a dropout."""
    recipe = es.Recipe.from_toml(stored_text(FOLDER / "out"))
    assert recipe.to_toml() == stored_text(FOLDER / "out")
    with np.load(FOLDER / "expected.npz") as stored:
        x = stored["input"].astype(float)
        trials = np.stack(np.hsplit(x[:, :1280], 10))
        assert_close(es.clean(x, recipe, 128, NAMES)[[0, 6, 8, 13]], stored["whole"], 1e-4)
        assert_close(es.clean(x[:1], recipe, 128, NAMES[:1]), stored["one"], 1e-4)
        assert_close(es.clean(trials, recipe, 128, NAMES)[:, 0], stored["trials"], 1e-4)


def test_its_folder_resumes_with_it_and_says_so(recording, tmp_path, capsys):
    out = shutil.copytree(FOLDER / "out", tmp_path / "out")
    es.write(recording, tmp_path / "in/new.npz")
    assert cli("clean", tmp_path / "in", "-o", out) == 0
    assert "begun with an earlier auto" in capsys.readouterr().out
    assert stored_text(out) == stored_text(FOLDER / "out")
    assert (out / "old_raw.fif").read_bytes() == (FOLDER / "out/old_raw.fif").read_bytes()
    assert cli("clean", tmp_path / "in", "-o", out, "--set", "remove_artifacts.eyes=false") == 2


def test_an_earlier_clinical_resumes_too(cohort, tmp_path):
    later = ["find_bad_channels.subtle", "remove_artifacts.follow_mains", "remove_artifacts.trials"]
    off = dict.fromkeys([*later, "remove_artifacts.dropouts"], False)
    es.clean_files(cohort, tmp_path / "out", es.Recipe.load("clinical").with_settings(off))
    assert es.clean_files(cohort, tmp_path / "out", "clinical").n_reused == 4


def test_a_saved_cleaner_keeps_the_digest_by_which_its_folders_know_it():
    path = FOLDER.with_name("cleaners-v1") / "auto.npz"
    with np.load(path) as stored:
        assert packed(es.Cleaner.load(path)).digest == stored["digest"]
