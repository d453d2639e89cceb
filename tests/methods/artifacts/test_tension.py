"""Muscle that never rests goes, and the brain's fast rhythms stay."""

import numpy as np
import pytest

import eegsieve as es
from lasting_artifacts import only, resting, size, tense_muscles
from support import NAMES, assert_close

TENSION = only(muscle=True, tension=True)


@pytest.fixture(scope="module")
def brain(eeg):
    return resting(eeg, 250, 20_011)


@pytest.mark.parametrize("sfreq", [128, 250, 500])
def test_it_goes_and_is_told(eeg, sfreq):
    truth = resting(eeg, sfreq, 60 * sfreq + 1)
    muscle = tense_muscles(truth.shape[1], sfreq)
    result = es.clean(es.Recording(truth + muscle, sfreq, NAMES), TENSION)
    assert size(result.data - truth, sfreq, 15, 55) < 0.35 * size(muscle, sfreq, 15, 55)
    assert size(result.data - truth - muscle, sfreq, 1, 9) < 0.01 * size(truth, sfreq, 1, 9)
    assert result.notes == ["Removed 2 source(s) of tense muscle, over 60 s."]


def test_same_on_every_backend_and_in_any_unit(brain, backend, dtype):
    dirty = brain + tense_muscles(brain.shape[1], 250)
    result = es.clean((1e-6 * dirty).astype(dtype), TENSION, 250, **backend)
    assert_close(result, 1e-6 * es.clean(dirty, TENSION, 250), 1e-5, 1e-4)


def test_turning_muscle_off_turns_it_off(brain):
    dirty = brain + tense_muscles(brain.shape[1], 250)
    np.testing.assert_array_equal(es.clean(dirty, only(tension=True), 250), dirty)


@pytest.mark.parametrize("band", [(18, 24), (38, 42), (64, 70)])
def test_a_fast_rhythm_stays_beside_it(brain, band):
    course = es.butterworth(np.random.default_rng(0).normal(size=brain.shape[1]), 250, *band)
    field = [{"O1": 1, "O2": 0.9, "P3": 0.4, "P4": 0.4, "Pz": 0.5}.get(name, 0) for name in NAMES]
    rhythm = np.outer(field, 8 * course / course.std())
    for muscle in (0, tense_muscles(brain.shape[1], 250)):
        added, plain = (es.clean(brain + muscle + each, TENSION, 250) for each in (rhythm, 0))
        assert np.vdot(added - plain, rhythm) > 0.95 * np.vdot(rhythm, rhythm)


def test_the_amplifiers_noise_is_no_muscle(brain):
    noisy = brain + np.random.default_rng(0).normal(0, 5, brain.shape)
    np.testing.assert_array_equal(es.clean(noisy, TENSION, 250), noisy)


def test_eyes_closed_beta_stays(data):
    before = es.read(data / "motor_imagery/S001R02.edf")
    beta = [es.metrics.band_power(each.data, 160)[:, 3] for each in (before, es.clean(before))]
    np.testing.assert_allclose(*beta, rtol=0.05)


def test_a_cleaner_removes_it_later_and_in_epochs_but_adds_nothing(brain, tmp_path):
    muscle = tense_muscles(brain.shape[1], 250)
    es.fit((brain + muscle)[:, :10_000], TENSION, 250).save(tmp_path / "c.npz")
    cleaner = es.Cleaner.load(tmp_path / "c.npz")
    truth, muscle = brain[:, 10_000:20_000], muscle[:, 10_000:20_000]
    epochs = np.stack(np.hsplit(truth + muscle, 20))
    for result in (cleaner.apply(truth + muscle), np.hstack(cleaner.apply(epochs))):
        assert size(result - truth, 250, 15, 55) < 0.3 * size(muscle, 250, 15, 55)
    elsewhere = truth + np.roll(muscle, 2, axis=0)
    assert size(cleaner.apply(elsewhere), 250, 15, 100) <= size(elsewhere, 250, 15, 100)
