"""DataFrames, MNE's objects and scikit-learn."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import eegsieve as es
from eegsieve.compat.vmdpy import VMD
from support import assert_close

mne.set_log_level("error")
pytestmark = pytest.mark.filterwarnings("ignore::eegsieve.features.FeatureWarning")
NAMES = ["Fz", "Cz", "Pz"]


@pytest.fixture
def table(noise):
    return pd.DataFrame(noise.T, pd.RangeIndex(5, 3006), NAMES)


@pytest.fixture
def epochs(noise):
    trials = noise[:, :3000].reshape(3, 5, 600).swapaxes(0, 1)
    return mne.EpochsArray(trials * 1e-6, mne.create_info(NAMES, 250, "eeg"))


@pytest.mark.parametrize(
    "method",
    [
        lambda x: es.clean(x, "vmd", 250),
        lambda x: es.notch(x, 250, 50),
        es.common_average,
        es.savgol,
    ],
)
def test_a_table_has_a_column_per_channel(method, table, noise):
    pd.testing.assert_frame_equal(method(table), pd.DataFrame(method(noise).T, table.index, NAMES))


def test_other_takers_of_a_table(table, noise):
    assert es.Recording(table, 250).ch_names == NAMES
    assert_close(es.emd(table, 2).residual, es.emd(noise, 2).residual)
    assert es.plot.traces({"x": table}, 250).axes[0].get_yticklabels()[0].get_text() in NAMES
    settings = (2000, 0, 2, False, 1, 1e-3)
    assert_close(VMD(table[["Fz"]], *settings)[0], VMD(noise[0], *settings)[0])


def test_a_wide_table_without_names_is_an_array(noise):
    with pytest.warns(UserWarning, match="rows were taken as the channels"):
        assert_close(es.savgol(pd.DataFrame(noise)), es.savgol(noise))


def test_missing_values_are_never_lost(table, noise):
    nullable = table.astype("Float64")
    nullable.iloc[7, 1] = pd.NA
    with pytest.raises(ValueError, match=r"NaN at channel 1 \(Cz\), sample 7"):
        es.clean(nullable, "dwt", 250)
    assert np.isnan(es.Recording(nullable, 250).data[1, 7])
    masked = np.ma.masked_greater(noise, 50)
    for wrapped in (masked, list(masked)):
        with pytest.raises(ValueError, match="masked"):
            es.savgol(wrapped)
    with pytest.raises(ValueError, match="Heart has masked"):
        es.Recording(noise, 250, other=[es.OtherChannel("Heart", masked[0])])


def test_evoked(epochs):
    evoked = epochs.average()
    evoked.data[2] = 0
    cleaned = es.clean(evoked, "butterworth")
    assert_close(cleaned.data, es.butterworth(evoked.data, 250, 0.5, 40))
    assert (cleaned.nave, cleaned.info["lowpass"], cleaned.info["bads"]) == (5, 40, ["Pz"])
    assert (evoked.info["lowpass"], evoked.info["bads"]) == (125, [])


def test_mne_objects_in_the_wrong_place_are_named(epochs, recording):
    with pytest.raises(ValueError, match="RawArray"):
        es.savgol(recording.to_mne())
    with pytest.raises(ValueError, match="EpochsSpectrum"):
        es.clean(epochs.compute_psd(), "dwt", 250)
    with pytest.raises(ValueError, match="EpochsArray"):
        es.make_epochs(epochs, (0, 1))


def test_epochs_serve_as_an_array(epochs):
    assert_close(es.savgol(epochs), es.savgol(epochs.get_data()))
    assert es.features.FeatureTransformer(250).fit_transform(epochs).shape == (5, 3 * 313)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "transformer", [es.RecipeTransformer("dwt", 250), es.features.FeatureTransformer(250)], ids=str
)
def test_scikit_learns_checks(transformer):
    assert "passed" in {check["status"] for check in check_estimator(transformer)}


def test_names_pass_through_a_pipeline(epochs, table):
    cleaner, x = es.RecipeTransformer("butterworth", 250, NAMES), epochs.get_data()
    pipeline = make_pipeline(cleaner, es.features.FeatureTransformer(250, NAMES))
    found = clone(pipeline.set_output(transform="pandas")).fit_transform(x)
    assert list(found) == list(pipeline.fit(x).get_feature_names_out()) == es.features.names(NAMES)
    rows = es.RecipeTransformer("dwt").set_output(transform="pandas").fit_transform(table.T)
    assert (list(rows.index), rows.shape) == (NAMES, (3, 3001))


def test_a_search_reaches_the_settings_of_a_step():
    x, y = np.random.default_rng(0).normal(size=(24, 1, 500)), np.arange(24) % 2
    x[y == 1] += np.sin(2 * np.pi * 60 / 250 * np.arange(500))
    pipeline = make_pipeline(
        es.RecipeTransformer("butterworth", 250),
        FunctionTransformer(lambda x: 10 * x[..., 100:-100].var(axis=2)),
        LogisticRegression(),
    )
    key = "recipetransformer__recipe__butterworth__h_freq"
    assert pipeline.get_params()[key] == 40
    search = GridSearchCV(pipeline, {key: [20, 80]}, cv=2).fit(x, y)
    assert (search.best_params_, search.best_score_) == ({key: 80}, 1)
