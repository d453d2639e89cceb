"""`clean`: any kind of EEG in, the same kind out."""

from collections.abc import Sequence
from typing import Any, TypeVar

from eegsieve._base.defaults import RECIPE
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.recipes import trials
from eegsieve.recipes.given import Given
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of

_Data = TypeVar("_Data")


@documented()
def clean(
    data: _Data,
    recipe: RecipeLike = RECIPE,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    montage: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> _Data:
    """Apply a recipe, and return a cleaned copy of the same kind.

    Parameters
    ----------
    data : array, tensor, DataFrame, Recording, MNE Raw, Epochs or Evoked, or a list of these
        An array or tensor is (..., n_channels, n_times). A DataFrame has a column per channel.
    recipe : str, path-like, Recipe or steps
        A built-in name, or the path of a TOML file.
    sfreq : float
        The rate in Hz of arrays, tensors and DataFrames. The other kinds carry their own.
    ch_names : sequence of str
        The channel names of arrays and tensors.
    montage : str, path-like or DigMontage
        Where the channels of these names lie: one of MNE's montages, such as "biosemi128", or a
        file of name, x, y, z. It replaces the data's own positions.

    Returns
    -------
    cleaned
        A Recording lists what was adjusted or skipped in its `notes`; the other kinds get
        warnings. Bad channels join the bads of the kinds that have them, and those that were
        interpolated leave them.

    Notes
    -----
    In a Recording or Raw, NaN costs only its own stretch. In the other kinds it is an error.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=(8, 2500))
    >>> es.clean(x, "vmd", sfreq=250).shape
    (8, 2500)
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    recipe = Recipe.load(recipe)
    given = Given(data, program_of(recipe), sfreq, ch_names, montage, compute)
    return trials.cleaned(given, recipe.to_toml())
