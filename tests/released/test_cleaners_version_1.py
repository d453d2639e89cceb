"""Cleaners that were saved in version 1, and four channels of what each then gave."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from released.earlier import amplitude, distance
from support import assert_close

FOLDER = Path(__file__).with_name("cleaners-v1")
ROWS = [0, 6, 9, 14]


@pytest.mark.parametrize("name", ["decomposing.npz", "spatial.npz", "spatial.pickle"])
def test_it_still_cleans_as_it_did(name):
    path = FOLDER / name
    cleaner = es.Cleaner.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    with np.load(FOLDER / "expected.npz") as stored:
        assert_close(cleaner.apply(stored["input"].astype(float))[ROWS], stored[path.stem], 1e-4)


def test_its_remover_still_cleans_nearly_as_it_did():
    with np.load(FOLDER / "expected.npz") as stored:
        x, then = stored["input"].astype(float), stored["auto"]
    cleaned = es.Cleaner.load(FOLDER / "auto.npz").apply(x)[ROWS]
    assert distance(cleaned, then).max() < 0.15
    assert (amplitude(cleaned - then) < 0.1 * amplitude(x[ROWS] - then)).all()


def test_it_still_tells_what_it_has_learnt():
    cleaner = es.Cleaner.load(FOLDER / "auto.npz")
    assert (cleaner.recipe.name, cleaner.sfreq, len(cleaner.bads)) == ("auto", 128, 1)
    assert {"eyes 1", "muscle 1"} <= cleaner.patterns.keys()
    assert "mains at 50.0 Hz" in str(cleaner)


def test_it_still_knows_the_usual_channels():
    """This one is from when cleaners first kept them, for a stream."""
    with np.load(FOLDER / "expected.npz") as stored:
        x = stored["input"].astype(float)
    stream = es.Cleaner.load(FOLDER / "watching.npz").stream()
    x[3, 200:] += 5000
    with pytest.warns(UserWarning, match="removed/wild"):
        assert abs(stream.push(x)[:, 200:]).max() < 1000
