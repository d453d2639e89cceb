import mne
import numpy as np
import pytest
from autoreject import get_rejection_threshold
from autoreject.autoreject import _GlobalAutoReject
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import cross_val_score

from eegsieve.metrics._rejection import best_threshold, squared_errors


def threshold_of(trials):
    ranges = np.ptp(trials, axis=2).max(axis=1)
    errors = sum(squared_errors(trials[:, row], ranges) for row in range(trials.shape[1]))
    return best_threshold(errors, ranges), ranges


def autorejects_error(trials, threshold):
    model = _GlobalAutoReject(*trials.shape[1:], threshold)
    return -cross_val_score(model, trials, cv=5).mean()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # autoreject averages no trials
@pytest.mark.parametrize("count", [10, 23, 41])
def test_it_is_the_optimum_of_autorejects_measure(count, eeg):
    trials = eeg[:3, : count * 251].reshape(3, count, -1).swapaxes(0, 1).round()
    trials[::7, 1, 100:] += np.linspace(100, 400, len(trials[::7]))[:, None]
    ours, ranges = threshold_of(trials)
    errors = [autorejects_error(trials, each) for each in ranges]
    assert autorejects_error(trials, ours) == pytest.approx(min(errors), rel=1e-12)
    epochs = mne.EpochsArray(1e-6 * trials, mne.create_info(3, 500, "eeg"), verbose="error")
    theirs = 1e6 * get_rejection_threshold(epochs, random_state=0, verbose=False)["eeg"]
    assert min(errors) <= autorejects_error(trials, theirs * (1 + 1e-9))


@given(st.integers(0, 1000), st.integers(30, 60), st.floats(1e-6, 1e6))
def test_outliers_go_in_any_unit(seed, count, unit):
    trials = np.random.default_rng(seed).normal(size=(count, 2, 50))
    trials[::10, 0, 20:] += 100
    threshold, ranges = threshold_of(unit * trials)
    assert (ranges[::10] > threshold).all()
    assert np.mean(ranges <= threshold) > 0.5
