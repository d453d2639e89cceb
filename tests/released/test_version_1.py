"""What version 1 of each format stored must open whole. The files in v1/ are never regenerated."""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from support import assert_close

FOLDER = Path(__file__).with_name("v1")
SAMPLES = 20 * np.sin(np.outer([0.3, 0.7], np.arange(64)))


@pytest.mark.parametrize("name", ["x_raw.fif", "x.edf", "x.npz", "x.csv", "x.mat"])
def test_recordings(name):
    recording = es.read(FOLDER / name)
    assert_close(recording.data, SAMPLES, 1e-4)
    assert (recording.ch_names, recording.sfreq) == (["=Cz", "a name longer than sixteen"], 128)
    assert (recording.events, recording.gaps) == ([(0.25, 0.125, "go")], [30])
    assert [(channel.name, channel.kind) for channel in recording.other] == [("Heart", "ecg")]


def test_recipe():
    recipe = es.Recipe.load(FOLDER / "every-step.toml")
    assert len({step.name for step in recipe.steps}) == 16
    stored = set((FOLDER / "every-step.toml").read_text().splitlines())
    today = set(recipe.to_toml().splitlines())
    assert stored - today == {"version = 1"}
    assert {"version = 2", "heart = false", "tension = false", "dropouts = false"} <= today


def test_output_folder(tmp_path):
    out = shutil.copytree(FOLDER / "out", tmp_path / "out")
    assert "Cleaned 1 of 1 file" in es.write_report(out).read_text()
    # Its input is gone, so this one takes its place; the recipe must still count as the same.
    assert not es.clean_files(shutil.copy(FOLDER / "x.npz", tmp_path), out, "dwt").failed
    assert [file.name for file in out.glob("*.fif")] == ["x_raw.fif"]


@pytest.mark.parametrize(
    "path",
    ["_recording.Recording", "_recording.Event", "_recording.OtherChannel", "_epochs.EpochSet"],
)
def test_the_classes_that_pickles_name_are_found(path):
    module, name = path.split(".")
    assert getattr(importlib.import_module(f"eegsieve.{module}"), name) is getattr(es, name)
