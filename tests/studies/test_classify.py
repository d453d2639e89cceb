import numpy as np
import pandas as pd
import pytest
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from scipy.io import savemat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import eegsieve as es
from eegsieve.studies import classifiers, simulation, statistics
from support import cli


def trials(seed, shuffled=False):
    recording = simulation.subject(seed, seconds=125).pick(["C3", "C4"])
    if shuffled:
        labels = np.random.default_rng(seed).permutation(
            [event.label for event in recording.events]
        )
        recording.events = [
            e._replace(label=label) for e, label in zip(recording.events, labels, strict=True)
        ]
    return recording


def test_the_baseline_matches_mne_on_motor_imagery(data):
    options = {"window": (0.5, 3.5), "events": ["T1", "T2"], "subject": r"S\d+", "n_repeats": 1}
    result = es.classify(data / "motor_imagery", [], **options)
    scores = result["scores"].query("protocol == 'repeated'")
    assert list(scores["n_trials"]) == [45] * 3
    np.testing.assert_allclose(scores["accuracy"], [0.73, 0.93, 0.98], atol=0.1)
    assert result.files[0].notes[-1].startswith("Not used")


def test_real_labels_are_decoded_and_shuffled_ones_are_at_chance():
    accuracy = {}
    for shuffled in (False, True):
        cohort = {f"s{seed}": trials(seed, shuffled) for seed in range(3)}
        result = es.classify(cohort, ["butterworth"], n_repeats=1)
        accuracy[shuffled] = result["summary"].query("protocol == 'repeated'")["accuracy"]
    low, high = np.array(stats.binom.interval(0.999, 3 * 41, 0.5)) / (3 * 41)
    assert len(accuracy[True]) == 6
    assert accuracy[True].between(low, high).all()
    assert (accuracy[False] > high).all()


def test_no_test_trial_influences_another():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 30))
    labels = np.arange(60) % 2
    split = (np.arange(40), np.arange(40, 60))
    spoilt = x.copy()
    spoilt[50:] += 1e3
    plain, other = (
        dict(classifiers.predict_from_features(classifiers.CLASSIFIERS, 0, v, labels, split))
        for v in (x, spoilt)
    )
    for name in classifiers.CLASSIFIERS:
        np.testing.assert_array_equal(plain[name][:10], other[name][:10])
    splits = classifiers.protocols(labels, 1, 0)
    assert not set(splits["holdout"][0][1]) & set(
        np.concatenate([np.r_[s] for s in splits["validation"]])
    )


def test_chance_and_friedman():
    assert statistics.chance(np.arange(100) % 2, 100) == pytest.approx((0.5, 0.4, 0.6))
    # Every block ranks the treatments alike, so chi square is n (k - 1).
    assert statistics.friedman(pd.DataFrame([[1, 2, 3]] * 4)) == pytest.approx((8, np.exp(-4)))


def test_the_bnci_layout_through_both_commands(tmp_path):
    rng, days = np.random.default_rng(0), []
    for _ in range(2):
        y, x = rng.permutation(np.arange(12) % 3 + 1), rng.normal(0, 10, (12, 1408, 3))
        x[np.arange(12), 640:1280, y % 2] += np.outer(15 * y, np.sin(0.6 * np.arange(640)))
        classes = np.array(["word", "hand", "feet"], object)
        days.append(
            {
                "X": x.reshape(-1, 3),
                "fs": 128,
                "trial": 1408 * np.arange(12) + 1,
                "y": y,
                "classes": classes,
            }
        )
    savemat(tmp_path / "A.mat", {"data": np.array(days, object)})
    shared = [tmp_path / "A.mat", "--window", 5, 10, "--exclude", "Ch3", "-o"]

    assert cli("features", *shared, tmp_path / "features") == 0
    table = pd.read_csv(tmp_path / "features/features.csv")
    assert (table.shape, set(table["label"])) == ((24, 3 + 2 * 313), set(classes))
    np.testing.assert_allclose(
        table["Ch2/hjorth/mobility"][12:], es.features.hjorth(x[:, 640:1280, 1])[:, 1]
    )

    assert (
        cli(
            "classify",
            *shared,
            tmp_path / "out",
            "--recipe",
            "cbawd",
            "--classifiers",
            "svm",
            "--repeats",
            1,
        )
        == 0
    )
    scores = pd.read_csv(tmp_path / "out/scores.csv").query(
        "protocol == 'repeated' and recipe == 'baseline'"
    )
    assert list(scores["accuracy"]) == [1, 1, 1]
    assert "CSP-LDA baseline gives 100%" in (tmp_path / "out/report.html").read_text()
    assert cli("classify", tmp_path / "A.mat", "-o", tmp_path / "no window") == 1


@pytest.mark.parametrize("band", [None, (8, 30)])
def test_spatial_classifiers_equal_their_libraries_after_a_recipe(band, tmp_path):
    """The common average leaves the covariances singular."""
    recording = simulation.subject(0, seconds=65).pick(["C3", "Cz", "C4", "P3", "P4", "O1"])
    recipe = es.Recipe([es.steps.CommonAverage()], "average")
    options = {"classifiers": ["riemann", "csp-lda"], "band": band, "n_repeats": 1}
    scores = es.classify([recording], ["raw", recipe], tmp_path, **options)["scores"]
    scores = scores.query("protocol == 'repeated'").set_index(["recipe", "classifier"])
    epochs = es.make_epochs(recording)
    x = es.butterworth(epochs.data, 250, *band) if band else epochs.data
    folds = list(RepeatedStratifiedKFold(n_repeats=1, random_state=0).split(x, epochs.labels))
    models = {
        "csp-lda": make_pipeline(CSP(4, log=True), LinearDiscriminantAnalysis()),
        "riemann": make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
    }
    for name, own in {"raw": x, "average": x - x.mean(axis=1, keepdims=True)}.items():
        for classifier, model in models.items():
            # CSP is the same in any basis, and five of the channels tell the sixth.
            given = own[:, :5] if (name, classifier) == ("average", "csp-lda") else own
            predicted = cross_val_predict(model, given, epochs.labels, cv=folds)
            assert scores["accuracy"][name, classifier] == np.mean(predicted == epochs.labels)
    assert "With the riemann classifier" in es.write_report(tmp_path).read_text()


def test_raw_and_band_on_the_command_line(tmp_path, capsys):
    es.write(trials(0), tmp_path / "x.edf")
    flags = [tmp_path / "x.edf", "-o", tmp_path / "out", "--recipe", "raw", "--band", 8, 30]
    assert cli("classify", *flags) == 2
    assert "is for the classifiers csp-lda and riemann" in capsys.readouterr().err
    assert cli("classify", *flags, "--classifiers", "csp-lda", "--repeats", 1) == 0
    assert "raw gives the highest mean accuracy" in (tmp_path / "out/report.html").read_text()
