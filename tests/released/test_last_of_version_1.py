"""The last cleaners and folders of version 1. The files are never regenerated."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from released.earlier import contents, share_left, stored_text, troubled
from support import NAMES, assert_close

FOLDER = Path(__file__).with_name("last-of-v1")
pytestmark = pytest.mark.filterwarnings("ignore:.*P4:UserWarning")  # the input has a dropout
FOUR = [0, 1, 6, 8]
WITH_A_REMOVER = ["auto.npz", "trials.pickle", "depth.npz"]
FRONTAL, TEMPORAL, OCCIPITAL = [0, 1], [6, 7], [14, 15]


def opened(name):
    """With the samples that it was fitted on."""
    path, x = FOLDER / name, troubled(FOLDER)
    cleaner = es.Cleaner.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    return cleaner, x if name == "auto.npz" else x[FOUR]


def applied(cleaner, x):
    return cleaner.apply(x)


def streamed(cleaner, x):
    stream = cleaner.stream()
    return np.hstack([*map(stream.push, np.hsplit(x, 12)), stream.flush()])


@pytest.fixture
def new(tmp_path):
    x, names = troubled(FOLDER)[FOUR, :1280], [NAMES[row] for row in FOUR]
    es.write(es.Recording(x, 128, names), tmp_path / "in/new.npz")
    return tmp_path / "in"


def test_auto_tells_what_it_has_learnt():
    cleaner, _ = opened("auto.npz")
    assert cleaner.recipe.steps == es.Recipe.load("auto").steps
    assert (cleaner.ch_names, cleaner.sfreq, cleaner.bads) == (NAMES, 128, ["C3"])
    assert list(cleaner.patterns) == ["eyes 1", "muscle 1", "muscle 2", "tension 1", "tension 2"]
    assert "mains at 50.0 Hz" in str(cleaner)


@pytest.mark.parametrize("run", [applied, streamed])
def test_auto_still_removes_it_and_keeps_the_brain(run):
    cleaner, x = opened("auto.npz")
    cleaned = run(cleaner, x)
    assert share_left(cleaned, x, 49, 51).max() < 0.1
    assert share_left(cleaned, x, 1, 4)[FRONTAL].max() < 0.3
    assert share_left(cleaned, x, 25, 45)[TEMPORAL].max() < 0.25
    assert share_left(cleaned, x, 8, 12)[NAMES.index("C3")] < 0.3
    assert share_left(cleaned, x, 8, 12)[OCCIPITAL] == pytest.approx(1, abs=0.05)


def test_one_that_was_fitted_on_trials_still_cleans_them():
    cleaner, x = opened("trials.pickle")
    assert list(cleaner.patterns) == ["eyes 1", "muscle 1"]
    cleaned = np.hstack(cleaner.apply(np.stack(np.hsplit(x, 24))))
    assert share_left(cleaned, x, 49, 51).max() < 0.1
    assert share_left(cleaned, x, 1, 4)[FRONTAL].max() < 0.4
    assert share_left(cleaned, x, 8, 12).min() > 0.8


@pytest.mark.parametrize("run", [applied, streamed])
def test_what_was_learnt_as_muscle_now_stays_in_depth_contacts(run):
    """Version 1 left 0.78 of the third contact's fast activity."""
    cleaner, x = opened("depth.npz")
    assert (cleaner.ch_names, cleaner.patterns) == (["H1", "H2", "H3", "H4"], {})
    cleaned = run(cleaner, x)
    assert share_left(cleaned, x, 25, 45).min() > 0.95
    assert share_left(cleaned, x, 49, 51).max() < 0.3


@pytest.mark.parametrize("name", [*WITH_A_REMOVER, "swt.npz"])
def test_it_is_saved_again_in_version_2(name, tmp_path):
    cleaner, x = opened(name)
    cleaner.save(path := tmp_path / "again.npz")
    with np.load(path) as stored:
        assert stored["version"] == 2
    for again in (es.Cleaner.load(path), pickle.loads(pickle.dumps(cleaner))):
        assert (str(again), again.recipe) == (str(cleaner), cleaner.recipe)
        for run in (applied, streamed):
            np.testing.assert_array_equal(run(again, x), run(cleaner, x))


def test_the_folder_of_auto_is_read_and_described_as_it_was_made(tmp_path):
    out = shutil.copytree(FOLDER / "out", tmp_path / "out")
    assert es.read(out / "old_raw.fif").ch_names == ["Fp1", "Fp2", "T3", "C3"]
    assert es.Recipe.from_toml(stored_text(out)).steps == es.Recipe.load("auto").steps
    report = es.write_report(out).read_text()
    assert "Cleaned 1 of 1 file" in report
    assert "high-pass filter at 0.3 Hz" in report
    assert "at 0.1 Hz" not in report


def test_the_folder_of_auto_is_not_continued(new, tmp_path):
    out = shutil.copytree(FOLDER / "out", tmp_path / "out")
    before = contents(out)
    with pytest.raises(ValueError, match="was begun with an earlier remove_artifacts, whose"):
        es.clean_files(new, out)
    assert contents(out) == before


def test_the_folder_of_a_cleaner_without_a_remover_is_continued(new, tmp_path):
    out = shutil.copytree(FOLDER / "by-cleaner", tmp_path / "out")
    cleaner, _ = opened("swt.npz")
    assert not es.clean_files(new, out, cleaner=cleaner).failed
    assert (out / "old_raw.fif").read_bytes() == (FOLDER / "by-cleaner/old_raw.fif").read_bytes()
    assert_close(es.read(out / "new_raw.fif").data, es.read(out / "old_raw.fif").data, 1e-5)
    assert es.clean_files(new, out, cleaner=cleaner).n_reused == 1
