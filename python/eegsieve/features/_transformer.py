"""The full set of features as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegsieve._base.arrays import Array
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.features._set import extract, names
from eegsieve.methods.signals import as_real


@documented()
class FeatureTransformer(TransformerMixin, BaseEstimator):
    """Turn epochs (n_epochs, n_channels, n_times) into rows of features, for scikit-learn.

    Fitting learns the number of channels alone.

    Parameters
    ----------
    sfreq : float
        The sampling rate in Hz.
    ch_names : sequence of str
        For the columns' names, such as "C3/alpha/psd/skewness". By default "Ch1", "Ch2" and so on.

    See Also
    --------
    extract : The 313 features of each channel.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> epochs = np.random.default_rng(0).normal(size=(4, 2, 640))
    >>> es.features.FeatureTransformer(250).fit_transform(epochs).shape
    (4, 626)
    """

    def __init__(
        self, sfreq: float, ch_names: Sequence[str] | None = None, *, n_threads: int | None = None
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.n_threads = n_threads

    @staticmethod
    def _checked(X: Any, n_channels: int | None) -> Array:
        x = as_real(X, "X")
        if x.ndim != 3 or n_channels not in (None, x.shape[1]):
            wanted = f"(n_epochs, {n_channels or 'n_channels'}, n_times)"
            raise ValueError(f"X must be {wanted}, got shape {tuple(x.shape)}.")
        return x

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the number of channels."""
        x = self._checked(X, None if self.ch_names is None else len(self.ch_names))
        self.n_features_in_ = x.shape[1]
        numbered = [f"Ch{number + 1}" for number in range(self.n_features_in_)]
        self.ch_names_ = numbered if self.ch_names is None else list(self.ch_names)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Give a row of features for each epoch."""
        check_is_fitted(self)
        x = self._checked(X, len(self.ch_names_))
        return to_numpy(extract(x, self.sfreq, n_threads=self.n_threads)).reshape(len(x), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns. Without `ch_names`, `input_features` may name the channels."""
        check_is_fitted(self)
        is_given = input_features is not None and len(input_features) == len(self.ch_names_)
        channels = input_features if is_given and self.ch_names is None else self.ch_names_
        return np.array(names(channels), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags
