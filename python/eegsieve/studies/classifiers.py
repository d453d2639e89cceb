"""Classifiers of features and of epochs, and their scores. Nothing is fitted on a test fold."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, StratifiedKFold, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

N_FOLDS = 5
FEWEST_PER_CLASS = 7  # five folds within four fifths of them
SCORES = ("accuracy", "recall", "precision", "f1")
_EMPTY = 1e-10  # of the strongest direction's power; float32 leaves less
Split = tuple[np.ndarray, np.ndarray]


class RobustZScore(TransformerMixin, BaseEstimator):
    """Median 0 and median absolute deviation 1, limited to +-10 to tame outliers."""

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        self.centre_ = np.median(X, axis=0)
        deviation = np.median(abs(X - self.centre_), axis=0)
        self.scale_ = np.where(deviation > 0, deviation, np.inf)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return ((X - self.centre_) / self.scale_).clip(-10, 10)


class KernelNaiveBayes(ClassifierMixin, BaseEstimator):
    """Naive Bayes on a Gaussian kernel density per feature, with Silverman's bandwidth."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.classes_ = np.unique(y)
        self.members_ = [X[y == label].astype(np.float32) for label in self.classes_]
        self.widths_ = [(1.06 * m.std(axis=0) * len(m) ** -0.2).clip(0.05) for m in self.members_]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        evidence = np.zeros((len(X), len(self.classes_)))
        for label, (members, widths) in enumerate(zip(self.members_, self.widths_, strict=True)):
            for row, x in enumerate(X.astype(np.float32)):
                density = (
                    np.exp(-0.5 * np.square((members - x) / widths).clip(max=120)).mean(axis=0)
                    / widths
                )
                evidence[row, label] = np.log(density).sum(dtype=float) + np.log(len(members))
        return self.classes_[evidence.argmax(axis=1)]


def _network(n_train: int, seed: int) -> Any:
    # Rotating into the span of the training trials loses nothing and shrinks the first layer.
    layers = MLPClassifier((10, 10, 10), solver="lbfgs", alpha=1.0, max_iter=200, random_state=seed)
    return make_pipeline(PCA(svd_solver="full"), layers)


CLASSIFIERS: Mapping[str, Callable[[int, int], Any]] = {
    "svm": lambda n_train, seed: SVC(kernel="poly", degree=2, coef0=1),
    "tree": lambda n_train, seed: DecisionTreeClassifier(random_state=seed),
    "bayes": lambda n_train, seed: KernelNaiveBayes(),
    "knn": lambda n_train, seed: KNeighborsClassifier(min(10, n_train - 1)),
    "network": _network,
}


class _Span(TransformerMixin, BaseEstimator):
    """Drops the directions that a common average or an interpolation has emptied.

    CSP would divide by the rounding errors that are left in them.
    """

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        centred = np.hstack(list(X - X.mean(axis=2, keepdims=True)))
        powers, directions = np.linalg.eigh(centred @ centred.T)
        self.directions_ = directions.T[powers > _EMPTY * powers[-1]]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X if len(self.directions_) == X.shape[1] else self.directions_ @ X


def _csp_lda(n_channels: int) -> Any:
    from mne.decoding import CSP

    patterns = CSP(min(4, n_channels), log=True, rank="full")
    return make_pipeline(_Span(), patterns, LinearDiscriminantAnalysis())


def _riemann(n_channels: int) -> Any:
    """Shrinkage keeps a covariance invertible after a common average or an interpolation."""
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))


CSP_LDA = "csp-lda"
# These take the epochs themselves, and those above take their features, as in Kaya 2026.
SPATIAL: Mapping[str, Callable[[int], Any]] = {CSP_LDA: _csp_lda, "riemann": _riemann}


def protocols(labels: np.ndarray, n_repeats: int, seed: int) -> dict[str, list[Split]]:
    """The paper's held-out fifth, its folds within the rest, and repeated cross-validation."""
    trials = np.arange(len(labels))
    train, test = train_test_split(trials, test_size=0.2, stratify=labels, random_state=seed)
    inner = StratifiedKFold(N_FOLDS, shuffle=True, random_state=seed).split(train, labels[train])
    repeated = RepeatedStratifiedKFold(n_splits=N_FOLDS, n_repeats=n_repeats, random_state=seed)
    return {
        "holdout": [(train, test)],
        "validation": [(train[fit], train[check]) for fit, check in inner],
        "repeated": list(repeated.split(trials, labels)),
    }


def predict_from_features(
    names: Sequence[str], seed: int, features: np.ndarray, labels: np.ndarray, split: Split
) -> Iterator[tuple[str, np.ndarray]]:
    scaler = RobustZScore().fit(features[split[0]])
    train, test = (scaler.transform(features[trials]) for trials in split)
    for name in names:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the iteration limit is by design
            model = CLASSIFIERS[name](len(train), seed).fit(train, labels[split[0]])
        yield name, model.predict(test)


def predict_from_epochs(
    names: Sequence[str], epochs: np.ndarray, labels: np.ndarray, split: Split
) -> Iterator[tuple[str, np.ndarray]]:
    import mne

    for name in names:
        with mne.use_log_level("error"):
            model = SPATIAL[name](epochs.shape[1]).fit(epochs[split[0]], labels[split[0]])
            predicted = model.predict(epochs[split[1]])
        yield name, predicted


def scores(truth: np.ndarray, predicted: np.ndarray) -> list[float]:
    """SCORES; the last three are means over the two classes."""
    from sklearn.metrics import precision_recall_fscore_support

    precision, recall, f1, _ = precision_recall_fscore_support(
        truth, predicted, average="macro", zero_division=0
    )
    return [float(np.mean(truth == predicted)), recall, precision, f1]
