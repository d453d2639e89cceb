"""`clean` learns from a batch of short trials together, and gives them no high-pass."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import torch

import eegsieve as es
from eegsieve.studies import simulation
from lasting_artifacts import hum, resting
from support import NAMES, assert_close


def in_trials(x):
    return np.stack(np.hsplit(es.butterworth(x, 200, 0.5, 70), 60))


def centred(x):
    return x - x.mean(axis=-1, keepdims=True)


@pytest.fixture(scope="module")
def truth(eeg):
    return in_trials(resting(eeg, 200, 60 * 301))


@pytest.fixture(scope="module")
def dirty(truth):
    return truth + in_trials(simulation.blinks(NAMES, 60 * 301, 200, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def expected(dirty):
    return es.clean(dirty, "auto", 200, NAMES)


def test_blinks_go_as_with_a_cleaner_of_these_trials(truth, dirty, expected):
    assert np.linalg.norm(centred(expected - truth)) < 0.35 * np.linalg.norm(centred(dirty - truth))
    np.testing.assert_array_equal(expected, es.fit(dirty, "auto", 200, NAMES).apply(dirty))


def test_a_baseline_stays_and_raw_offsets_go(truth):
    corrected = truth - truth[..., :40].mean(axis=-1, keepdims=True)
    assert_close(es.clean(corrected, "auto", 200, NAMES), corrected, 0.02)
    offsets = np.random.default_rng(0).normal(0, 5000, (19, 1))
    rising = truth + np.linspace(0, 10, 301)  # as a slow potential does
    assert_close(es.clean(rising + offsets, "auto", 200, NAMES), centred(rising), 0.02)


def test_every_kind_of_batch_is_pooled_on_its_own(truth, dirty, expected):
    options = "auto", 200, NAMES
    epochs = mne.EpochsArray(1e-6 * dirty, mne.create_info(NAMES, 200, "eeg"))
    cleaned = es.clean(epochs)
    assert_close(1e6 * cleaned.get_data(), expected, 1e-5)
    assert cleaned.info["highpass"] == 0
    assert_close(es.clean(torch.tensor(dirty), *options).numpy(), expected, 1e-5)
    assert_close(es.clean(np.stack([truth, dirty]), *options)[1], expected)
    mixed = es.clean([truth, np.hstack(dirty), dirty], *options)
    assert_close(mixed[2], expected)
    assert_close(mixed[1], es.clean(np.hstack(dirty), *options))


def test_a_file_of_trials_is_pooled_too(dirty, expected, tmp_path):
    joined = replace(
        es.Recording(np.hstack(dirty), 200, NAMES), gaps=list(range(301, 60 * 301, 301))
    )
    result = es.clean(joined)
    assert_close(result.data, np.hstack(expected))
    assert len(result.notes) < 8
    assert sum("eye episode" in note for note in result.notes) == 1
    es.write(joined, tmp_path / "in/x.npz")
    run = es.clean_files(tmp_path / "in", tmp_path / "out")
    assert_close(es.read(run.folder / "x_raw.fif").data, np.hstack(expected), 1e-5)


@pytest.mark.filterwarnings("ignore:.*8 s")
def test_a_list_and_the_transformer_keep_trials_apart(dirty):
    alone = np.stack(es.clean(list(dirty[:9]), "auto", 200, NAMES))
    assert_close(es.RecipeTransformer("auto", 200, NAMES).fit_transform(dirty)[:9], alone)
    assert_close(alone, dirty[:9], 0.02)


def test_mains_is_no_wrong_gain_and_a_channel_that_is_out_in_some_is_mended(truth):
    x = truth + np.stack(np.hsplit(hum((19, 60 * 301), 200, 50), 60))
    x[10:15, 8] = 0
    with pytest.warns(UserWarning, match="C3") as caught:
        result = es.clean(x, "auto", 200, NAMES)
    assert {each.filename for each in caught} == {__file__}
    assert not any("fit it again" in str(each.message) for each in caught)
    assert not any("gain" in str(each.message) for each in caught)
    assert np.linalg.norm(centred(result - truth)) < 0.03 * np.linalg.norm(x - truth)
    assert np.linalg.norm(centred(result - truth)[10:15, 8]) < 0.8 * np.linalg.norm(truth[10:15, 8])


def test_an_error_names_the_batch(dirty):
    with pytest.raises(ValueError, match=r"data\[1\]"):
        es.clean([dirty, np.zeros_like(dirty)], "auto", 200, NAMES)
