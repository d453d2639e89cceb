"""The heartbeat goes, and what only comes as regularly stays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import eegsieve as es
from lasting_artifacts import ecg, heart_field, only, pulses, resting, size
from support import NAMES, assert_close

HEART = only(heart=True)


def recording_of(x, sfreq, course=None):
    other = [] if course is None else [es.OtherChannel("ECG", 300 - 900 * course, "ecg")]
    return es.Recording(x, sfreq, NAMES[: len(x)], other=other)


@pytest.fixture(scope="module")
def brain(eeg):
    return resting(eeg, 250, 30_011)


@pytest.mark.parametrize("has_ecg", [False, True])
@pytest.mark.parametrize("sfreq", [128, 250, 500])
def test_it_goes_and_is_told(eeg, sfreq, has_ecg):
    truth = resting(eeg, sfreq, 120 * sfreq + 1)
    course = ecg(truth.shape[1], sfreq)
    field = heart_field(course)
    result = es.clean(recording_of(truth + field, sfreq, course if has_ecg else None), HEART)
    assert size(result.data - truth, sfreq) < 0.4 * size(field, sfreq)
    [note] = result.notes
    assert note.endswith("heartbeat(s).")
    assert int(note.split()[1]) == pytest.approx(120 / 0.85, rel=0.05)


def test_same_on_every_backend_and_in_any_unit(brain, backend, dtype):
    dirty = brain + heart_field(ecg(brain.shape[1], 250))
    result = es.clean((1e-6 * dirty).astype(dtype), HEART, 250, **backend)
    assert_close(result, 1e-6 * es.clean(dirty, HEART, 250), 1e-5, 1e-4)


def test_an_ecg_serves_one_channel_and_an_uneven_pulse_even_among_the_rows(brain):
    course = ecg(brain.shape[1], 250, jitter=0.2)
    truth, field = brain[6:7], heart_field(course)[6:7]
    result = es.clean(es.Recording([*truth + field, 900 * course], 250, ["T3", "EKG"]), HEART)
    assert size(result.data[:1] - truth, 250) < 0.5 * size(field, 250)
    np.testing.assert_array_equal(result.data[1], 900 * course)


def test_a_loose_ecg_leaves_the_search_to_the_scalp(brain):
    field = heart_field(ecg(brain.shape[1], 250))
    noise = np.random.default_rng(0).normal(size=brain.shape[1])
    for course in (noise, 0 * noise, np.nan * noise):
        result = es.clean(recording_of(brain + field, 250, course), HEART)
        assert size(result.data - brain, 250) < 0.4 * size(field, 250)


def test_eeg_without_it_is_not_touched(brain):
    for course in (None, ecg(brain.shape[1], 250)):
        np.testing.assert_array_equal(es.clean(recording_of(brain, 250, course), HEART).data, brain)


@pytest.mark.parametrize(
    ("waves", "jitter", "is_focal"),
    [
        ([(0, 0.035, 1)], 0.01, False),
        ([(0, 0.012, 1), (0.13, 0.05, -0.6)], 0.01, False),
        ([(0, 0.01, 1)], 0.3, False),
        ([(0, 0.01, 1)], 0.01, True),
    ],
    ids=["sharp wave", "spike and wave", "uneven spikes", "focal spikes"],
)
def test_periodic_discharges_stay(brain, waves, jitter, is_focal):
    field = np.isin(NAMES, ["F7", "T3", "T5"]) if is_focal else np.linspace(1, 0.5, 19)
    x = brain - np.outer(90 * field, pulses(brain.shape[1], 250, waves, 1.0, jitter))
    np.testing.assert_array_equal(es.clean(x, HEART, 250), x)


def test_clinical_leaves_it(brain):
    course = ecg(brain.shape[1], 250)
    patient = recording_of(brain + heart_field(course), 250, course)
    assert size(es.clean(patient, "clinical").data - patient.data, 250) < 0.02 * size(brain, 250)


def test_a_real_heart_is_found_in_the_eeg_where_its_ecg_shows_it(data):
    real = es.read(data / "bci2000/eeg3_1.dat")
    assert any("heartbeat" in note for note in es.clean(real).notes)
    *rows, lead = np.nan_to_num(loadmat(data / "icu/GPD_sample1.mat")["seg"])
    patient = es.Recording(rows, 200, other=[es.OtherChannel("ECG", lead, "ecg")])
    assert size(es.clean(patient, HEART).data, 200) > 0.99 * size(patient.data, 200)


@pytest.mark.parametrize("has_ecg", [False, True])
def test_a_cleaner_removes_it_later_and_in_epochs(brain, has_ecg, tmp_path):
    course = ecg(brain.shape[1], 250)
    field = heart_field(course)

    def part(span):
        return recording_of((brain + field)[:, span], 250, course[span] if has_ecg else None)

    es.fit(part(slice(20_000)), HEART).save(tmp_path / "c.npz")
    cleaner, later = es.Cleaner.load(tmp_path / "c.npz"), slice(20_000, 30_000)
    epochs = cleaner.apply([part(slice(t, t + 500)) for t in range(20_000, 30_000, 500)])
    for result in (cleaner.apply(part(later)).data, np.hstack([each.data for each in epochs])):
        assert size(result - brain[:, later], 250) < 0.55 * size(field[:, later], 250)
    assert "heart 1" in cleaner.patterns
    if has_ecg:
        assert "Without one it stays" in cleaner.apply(replace(part(later), other=[])).notes[-1]
