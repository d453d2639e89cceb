"""`RecipeTransformer(learn=True)`."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close


@pytest.fixture(scope="module")
def epochs():
    return simulation.subject(1, seconds=60).data.reshape(19, 30, 500).swapaxes(0, 1)


def test_each_fold_learns_from_its_training_epochs_alone(epochs):
    learner = es.RecipeTransformer("auto", 250, simulation.CHANNELS, learn=True)
    power = FunctionTransformer(lambda x: np.log(x.var(axis=-1)))
    pipeline, folds = make_pipeline(learner, power, LogisticRegression()), KFold(3)
    found = cross_validate(pipeline, epochs, np.arange(30) % 2, cv=folds, return_estimator=True)
    for fitted, (train, test) in zip(found["estimator"], folds.split(epochs), strict=True):
        own = es.fit(epochs[train], "auto", 250, simulation.CHANNELS)
        assert "eyes 1" in own.patterns
        assert_close(fitted[0].transform(epochs[test]), own.apply(epochs[test]), 0)
    assert not hasattr(learner, "cleaner_")


def test_it_must_be_fitted_and_survives_a_pickle(epochs):
    learner = es.RecipeTransformer("swt", 250, learn=True)
    with pytest.raises(NotFittedError):
        learner.transform(epochs)
    expected = learner.fit(epochs[:9]).transform(epochs)
    assert_close(pickle.loads(pickle.dumps(learner)).transform(epochs), expected, 0)
    assert clone(learner).get_params()["learn"] is True
    assert_close(
        learner.set_params(learn=False).fit_transform(epochs), es.clean(epochs, "swt", 250)
    )


def test_rows_are_epochs_of_one_channel(epochs):
    rows = epochs[:, 0]
    result = es.RecipeTransformer("dwt", learn=True).fit(rows[:20]).transform(rows[20:])
    assert_close(result, es.fit(list(rows[:20]), "dwt").apply(rows[20:, None])[:, 0])
