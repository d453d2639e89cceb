"""How features treat the signals on which they are not defined."""

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.arrays import Array
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import SPREAD_A
from eegsieve.methods.signals import Signals


class FeatureWarning(UserWarning):
    """A feature is not defined on some signals, which get its documented value.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=es.features.FeatureWarning):
    ...     float(es.features.hurst(np.ones(100)))
    0.0
    """


def note(text: str) -> None:
    caveats.say(text, FeatureWarning, stacklevel=4)


def too_short(s: Signals, needed: int, feature: str) -> bool:
    if s.n_times < needed:
        note(f"{feature} needs {needed} samples, got {s.n_times}; it is 0.")
    return s.n_times < needed


def zeros(s: Signals, *tail: int) -> Array:
    return s.give_each(np.zeros((len(s.rows), *tail)), *tail)


def variance(s: Signals, rows: Array = None) -> np.ndarray:
    """Of the signals, or of `rows` made from them."""
    rows = s.rows if rows is None else s.backend.take(rows)
    return to_numpy(s.backend.pair_sums(rows, rows))[:, SPREAD_A].clip(0) / rows.shape[1]


def where_defined(s: Signals, values: np.ndarray, defined: np.ndarray, feature: str) -> Array:
    if not defined.all():
        note(f"{feature} is not defined on a flat signal, where it is 0.")
    return s.give_each(np.where(defined, values.T, 0.0).T, *values.shape[1:])


def log_slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The least-squares slope of log y on log x, for each row of `y`. Zeros count as ones."""
    centred = np.log(x) - np.log(x).mean()
    return np.einsum("rk,k->r", np.log(np.where(y > 0, y, 1)), centred) / (centred @ centred)
