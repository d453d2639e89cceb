"""Cleaners that were saved in version 1, and four channels of what each then gave."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from support import assert_close

FOLDER = Path(__file__).with_name("cleaners-v1")
ROWS = [0, 6, 9, 14]


@pytest.mark.parametrize("name", ["auto.npz", "decomposing.npz", "spatial.npz", "spatial.pickle"])
def test_it_still_cleans_as_it_did(name):
    path = FOLDER / name
    cleaner = es.Cleaner.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    with np.load(FOLDER / "expected.npz") as stored:
        assert_close(cleaner.apply(stored["input"].astype(float))[ROWS], stored[path.stem], 1e-4)


def test_it_still_tells_what_it_has_learnt():
    cleaner = es.Cleaner.load(FOLDER / "auto.npz")
    assert (cleaner.recipe.name, cleaner.sfreq, len(cleaner.bads)) == ("auto", 128, 1)
    assert {"eyes 1", "muscle 1"} <= cleaner.patterns.keys()
    assert "mains at 50.0 Hz" in str(cleaner)
