"""What `auto` stored and gave before it had its later stages. The files are never regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from eegsieve.recipes.cleaner import digest_of
from released.earlier import amplitude, contents, distance, share_left, stored_text, troubled
from support import NAMES, cli

FOLDER = Path(__file__).with_name("four-step-auto")


def prominence_of_mains(x):
    return amplitude(x, 49, 51) / amplitude(x, 44, 46)


@pytest.fixture(scope="module")
def recipe():
    return es.Recipe.from_toml(stored_text(FOLDER / "out"))


@pytest.fixture(scope="module")
def then():
    with np.load(FOLDER / "expected.npz") as stored:
        return dict(stored)


def test_its_recipe_gains_no_later_stage(recipe):
    off = {f"remove_artifacts.{name}": False for name in ("heart", "tension", "dropouts")}
    assert recipe.steps == es.Recipe.load("auto").with_settings(off).steps


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_recipe_does_nearly_what_it_did_and_now_mends_a_wrong_gain(recipe, then):
    """It learns anew, and now without C3, so the muscle that is removed differs a little."""
    x = troubled(FOLDER)
    cleaned = es.clean(x, recipe, 128, NAMES)
    assert distance(cleaned[[0, 6, 13]], then["whole"][[0, 1, 3]]).max() < 0.2
    # The line is subtracted and no longer notched, so what lies under it stays.
    assert prominence_of_mains(cleaned).max() < 1.5 < prominence_of_mains(x).min()
    assert share_left(cleaned[8], x[8], 8, 12) < 0.3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_recipe_now_removes_blinks_from_one_channel_and_from_trials(recipe, then):
    x = troubled(FOLDER)
    one = es.clean(x[:1], recipe, 128, NAMES[:1])
    assert share_left(one, then["one"], 1, 4) < 0.4
    assert share_left(one, then["one"], 8, 12) > 0.85
    assert share_left(one, x[:1], 49, 51) < 0.1
    trials = es.clean(np.stack(np.hsplit(x[:, :1280], 10)), recipe, 128, NAMES)[:, 0]
    has_blink = np.isin(np.arange(10), [2, 4, 9])
    assert distance(trials, then["trials"])[~has_blink].max() < 0.15
    assert share_left(trials, then["trials"], 1, 4)[has_blink].max() < 0.4


@pytest.mark.parametrize("options", [(), ("--set", "remove_artifacts.eyes=false")])
def test_its_folder_is_not_continued(options, recording, tmp_path, capsys):
    out = shutil.copytree(FOLDER / "out", tmp_path / "out")
    before = contents(out)
    es.write(recording, tmp_path / "in/new.npz")
    assert cli("clean", tmp_path / "in", "-o", out, *options) == 2
    assert "begun with an earlier find_bad_channels and remove_artifacts" in capsys.readouterr().err
    assert contents(out) == before


def test_its_report_tells_what_was_done_then(tmp_path):
    report = es.write_report(shutil.copytree(FOLDER / "out", tmp_path / "out")).read_text()
    assert "high-pass filter at 0.3 Hz" in report
    assert "removed by notch filters" in report


@pytest.mark.parametrize(
    ("name", "is_kept"), [("auto", False), ("decomposing", True), ("spatial", True)]
)
def test_folders_know_a_cleaner_by_its_old_digest_only_if_it_cleans_as_it_did(name, is_kept):
    path = FOLDER.with_name("cleaners-v1") / f"{name}.npz"
    with np.load(path) as stored:
        assert (digest_of(es.Cleaner.load(path)) == stored["digest"]) == is_kept
