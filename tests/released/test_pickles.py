"""Objects that an earlier release pickled."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np

import eegsieve as es
from public import public_objects
from support import assert_close


def test_a_recording_and_a_step_from_before_references_were_kept(recording, tmp_path):
    header, step = replace(recording._header), es.steps.Rereference()
    for name in ("references", "stored_reference", "faster"):
        del vars(header)[name]
    del vars(step)["add"]
    old, step = pickle.loads(pickle.dumps((replace(recording, _header=header), step)))
    es.write(es.clean(old, step), tmp_path / "x.npz")
    assert_close(es.read(tmp_path / "x.npz").data, es.rereference(recording.data))


def test_whatever_was_public_is_found_where_its_pickle_says():
    stored = pickle.loads(Path(__file__).with_name("objects-596112c.pickle").read_bytes())
    today = public_objects()
    assert len(stored["names"]) > 100
    assert {name: today[name] for name in stored["names"]} == stored["names"]
    for name, recipe in stored["recipes"].items():
        built_in = es.Recipe.load(name)
        assert replace(recipe, description=built_in.description) == built_in
    x = np.sin(np.arange(32.0))
    assert_close(stored["modes"].modes, es.vmd(x, 2).modes)
    epochs = np.random.default_rng(0).normal(size=(2, 3, 250))
    assert_close(
        stored["transformer"].fit_transform(epochs), es.notch(es.rereference(epochs), 250, 50)
    )
