"""The types of arrays. Torch is named for type checkers alone, since its import takes seconds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np


class Labelled(Protocol):
    """A DataFrame, a Series or a DataArray."""

    def to_numpy(self) -> Any: ...


class Table(Protocol):
    """A DataFrame of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Values: TypeAlias = Sequence[Any] | Labelled  # what gives NumPy without being it

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from torch import Tensor
    from typing_extensions import TypeVar

    Array: TypeAlias = NDArray[Any] | Tensor
    # The result is of the caller's library, in whatever shape.
    ArrayT = TypeVar("ArrayT", NDArray[Any], Tensor, default=NDArray[Any])
    # The result is just like the input, so a DataFrame stays one.
    SignalT = TypeVar("SignalT", bound=NDArray[Any] | Tensor | Table, default=NDArray[Any])
else:
    from typing import TypeVar

    Array = np.ndarray
    ArrayT = TypeVar("ArrayT")
    SignalT = TypeVar("SignalT")
