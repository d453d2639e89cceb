"""A recipe as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.base import BaseEstimator, TransformerMixin

from eegsieve.recipes.clean import clean
from eegsieve.recipes.recipe import Recipe, RecipeLike


class RecipeTransformer(TransformerMixin, BaseEstimator):
    """Cleans each epoch of (n_epochs, n_channels, n_times), or each row of (n_epochs, n_times).

    It learns nothing and no epoch sees another, so it cannot leak between folds.
    """

    def __init__(
        self,
        recipe: RecipeLike = "auto",
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        *,
        backend: str = "auto",
        device: Any = None,
        n_threads: int | None = None,
    ) -> None:
        self.recipe = recipe
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.backend = backend
        self.device = device
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None) -> Self:
        Recipe.load(self.recipe)
        return self

    def transform(self, X: Any) -> Any:
        if getattr(X, "ndim", None) == 2:
            return self.transform(getattr(X, "to_numpy", lambda: X)()[:, None])[:, 0]
        return clean(X, **self.get_params(deep=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.three_d_array = False, True
        return tags
