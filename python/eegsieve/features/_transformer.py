"""The full set of features as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegsieve.backends import to_numpy
from eegsieve.features._set import extract, names


class FeatureTransformer(TransformerMixin, BaseEstimator):
    """From (n_epochs, n_channels, n_times) to (n_epochs, 313 * n_channels).

    Columns are named as in "C3/alpha/psd/skewness". Fitting learns the channel count alone.
    """

    def __init__(
        self, sfreq: float, ch_names: Sequence[str] | None = None, *, n_threads: int | None = None
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.n_threads = n_threads

    @staticmethod
    def _check_shape(X: Any, n_channels: int | None) -> None:
        if np.ndim(X) != 3 or n_channels not in (None, np.shape(X)[1]):
            wanted = f"(n_epochs, {n_channels or 'n_channels'}, n_times)"
            raise ValueError(f"X must be {wanted}, got shape {tuple(np.shape(X))}.")

    def fit(self, X: Any, y: Any = None) -> Self:
        self._check_shape(X, None if self.ch_names is None else len(self.ch_names))
        numbered = [f"Ch{number + 1}" for number in range(np.shape(X)[1])]
        self.ch_names_ = numbered if self.ch_names is None else list(self.ch_names)
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        self._check_shape(X, len(self.ch_names_))
        return to_numpy(extract(X, self.sfreq, n_threads=self.n_threads)).reshape(len(X), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array(names(self.ch_names_), dtype=object)
