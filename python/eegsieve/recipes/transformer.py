"""A recipe as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from eegsieve._base.defaults import RECIPE
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import is_tensor
from eegsieve.methods.signals import has_masked_samples
from eegsieve.methods.spatial.electrodes import channels_like
from eegsieve.recipes.clean import clean
from eegsieve.recipes.cleaner import fit
from eegsieve.recipes.engine.step import settings_of
from eegsieve.recipes.given import Given
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of
from eegsieve.recording.channels import default_names


def _as_matrix(X: Any) -> Any:
    """X with an epoch in each row, or None if it is something else, such as 3-D or Epochs."""
    if issparse(X):
        raise TypeError("X is sparse, and signals are not. Pass X.toarray().")
    is_nested_list = isinstance(X, list) and all(isinstance(row, list) for row in X)
    if is_nested_list and len({len(row) for row in X}) == 1:
        X = np.array(X)
    elif hasattr(X, "__array__") and not hasattr(X, "shape") and not hasattr(X, "ch_names"):
        X = np.asarray(X)
    if len(getattr(X, "shape", ())) != 2:
        return None
    if is_tensor(X) or has_masked_samples(X):
        return X
    return check_array(X, dtype=[np.float64, np.float32], input_name="X")


@documented(clean)
class RecipeTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Clean epochs within a scikit-learn pipeline.

    It takes (n_epochs, n_channels, n_times), or (n_epochs, n_times) for one channel. No epoch sees
    another in `transform`, and only `fit` learns, so nothing leaks between folds.

    Parameters
    ----------
    learn : bool
        Whether `fit` learns a `Cleaner` from its epochs together, which `transform` then applies.
        Otherwise each epoch is cleaned by what it alone shows.

    Attributes
    ----------
    cleaner_ : Cleaner
        What `fit` has learnt, with `learn`.

    Notes
    -----
    Each setting of the recipe is a nested parameter, such as ``recipe__butterworth__h_freq``, so
    that GridSearchCV can reach it.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> cleaner = es.RecipeTransformer("butterworth", sfreq=250)
    >>> cleaner = cleaner.set_params(recipe__butterworth__h_freq=30)
    >>> cleaner.fit_transform(np.random.default_rng(0).normal(size=(4, 2, 500))).shape
    (4, 2, 500)
    """

    learn = False  # for pickles that were made without it

    def __init__(
        self,
        recipe: RecipeLike = RECIPE,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        *,
        learn: bool = False,
        backend: str = "auto",
        device: Any = None,
        n_threads: int | None = None,
    ) -> None:
        self.recipe = recipe
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.learn = learn
        self.backend = backend
        self.device = device
        self.n_threads = n_threads

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the arguments and, if `deep`, the settings of the recipe's steps."""
        params: dict[str, Any] = super().get_params(deep=False)
        try:
            steps = Recipe.load(self.recipe).steps if deep else ()
        except ValueError:  # scikit-learn leaves validation to `fit`
            steps = ()
        for step in steps:
            params |= {f"recipe__{step.name}__{k}": v for k, v in settings_of(step).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change arguments, or settings named "recipe__step__key" or "step__key"."""
        nested = {key: params.pop(key) for key in list(params) if "__" in key}
        super().set_params(**params)
        settings = {k.removeprefix("recipe__").replace("__", "."): v for k, v in nested.items()}
        if settings and (
            changed := Recipe.load(self.recipe).with_settings(settings)
        ) != Recipe.load(self.recipe):
            self.recipe = changed
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from X if `learn` is set, and note its second axis for `get_feature_names_out`."""
        Recipe.load(self.recipe)
        matrix = _as_matrix(X)
        self.__dict__.pop("cleaner_", None)
        if self.learn:
            self.cleaner_ = fit(X if matrix is None else matrix[:, None], **self._arguments())
        shape: Sequence[int] = getattr(X if matrix is None else matrix, "shape", ())
        if len(shape) > 1:
            self.n_features_in_ = shape[1]
            self._input_names = self._names_in(X, shape)
        return self

    def _names_in(self, X: Any, shape: Sequence[int]) -> list[str]:
        if len(shape) > 2:
            return default_names(shape[1]) if self.ch_names is None else list(self.ch_names)
        return [str(name) for name in getattr(X, "columns", (f"x{n}" for n in range(shape[1])))]

    def _arguments(self, *left_out: str) -> dict[str, Any]:
        params = self.get_params(deep=False)
        return {key: value for key, value in params.items() if key not in ("learn", *left_out)}

    def _cleaned(self, epochs: Any) -> Any:
        if not self.learn:
            recipe = Recipe.load(self.recipe)
            compute = Compute(backend=self.backend, device=self.device, n_threads=self.n_threads)
            given = Given(epochs, program_of(recipe), self.sfreq, self.ch_names, None, compute)
            return given.cleaned(recipe.to_toml())  # `clean` would let the epochs see each other
        check_is_fitted(self, "cleaner_")
        return self.cleaner_.apply(epochs, **self._arguments("recipe"))

    def transform(self, X: Any) -> Any:
        """Give the cleaned epochs, in the shape of X unless the recipe changes that."""
        if (matrix := _as_matrix(X)) is None:
            return self._cleaned(X)
        rows = self._cleaned(matrix[:, None])[:, 0]
        container = getattr(self, "_sklearn_output_config", {}).get("transform", "default")
        if container == "default":
            return rows
        names = self._names_in(X, matrix.shape)[: rows.shape[1]]
        wrapper = FunctionTransformer(lambda _: rows, feature_names_out=lambda *_: names)
        return wrapper.set_output(transform=container).fit_transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray | None:
        """Name the second axis: the channels of 3-D input, or the samples of 2-D input."""
        names = (
            getattr(self, "_input_names", self.ch_names)
            if input_features is None
            else input_features
        )
        if names is None:
            return None
        additions = program_of(Recipe.load(self.recipe)).additions
        added = [name for name in additions if not channels_like(name, names)]
        return np.array([*names, *added], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of 2-D results. 3-D results fit in no table, and stay arrays."""
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # the name that `clone` copies
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.three_d_array = bool(self.learn), True
        tags.no_validation = True  # any shape and length is welcome, whatever `fit` saw
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
