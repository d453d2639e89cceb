"""A recipe and a cleaner of version 2, and what that gave. The files are never regenerated."""

from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from released.earlier import distance, troubled

FOLDER = Path(__file__).with_name("cleaners-v2")


def test_the_recipe_opens_whole():
    recipe = es.Recipe.load(FOLDER / "auto.toml")
    assert recipe.steps[1] == es.steps.RemoveArtifacts(heart=True, tension=True, dropouts=True)
    stored = (FOLDER / "auto.toml").read_text().splitlines()
    assert set(stored) <= set(recipe.to_toml().splitlines())


def test_the_cleaner_tells_what_it_has_learnt():
    cleaner = es.Cleaner.load(FOLDER / "auto.npz")
    assert (cleaner.recipe, cleaner.bads) == (es.Recipe.load(FOLDER / "auto.toml"), ["C3"])
    assert {"eyes 1", "muscle 1", "tension 1"} <= cleaner.patterns.keys()
    assert "mains at 50.0 Hz" in str(cleaner)


def test_the_cleaner_still_cleans_as_it_did():
    with pytest.warns(UserWarning, match="P4 dropped out"):
        cleaned = es.Cleaner.load(FOLDER / "auto.npz").apply(troubled(FOLDER))
    assert distance(cleaned[[0, 6, 8], :640], np.load(FOLDER / "expected.npy")).max() < 0.05
