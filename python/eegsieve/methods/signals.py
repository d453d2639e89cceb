"""Turns what a caller passes into checked rows on a backend, and results back."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeGuard, Unpack

import numpy as np

from eegsieve._base import caveats, checks
from eegsieve._base.arrays import Array, Table
from eegsieve._base.options import Compute
from eegsieve.backends import is_tensor, native, select, to_numpy
from eegsieve.backends.interface import Backend

_known_finite: ContextVar[Array] = ContextVar("known_finite", default=None)
_MASKED = "{} has masked samples. Fill them or cut them out first."
_CLOCK_COLUMN = re.compile(r"(?i)time(s|_?stamps?)?( ?[(\[_].*)?|epoch")


def _is_data_frame(x: Any) -> bool:
    return any(
        isinstance(x, getattr(sys.modules.get(name), "DataFrame", ()))
        for name in ("pandas", "polars")
    )


def is_table(x: Any) -> TypeGuard[Table]:
    """Whether it is a DataFrame of pandas or polars whose columns are the channels.

    One that is wider than long, with numbers for column labels, is an array in a wrapper.
    """
    if not _is_data_frame(x):
        return False
    return x.shape[1] <= x.shape[0] or any(isinstance(label, str) for label in x.columns)


def with_columns(table: Any, names: Sequence[str]) -> Any:
    """A DataFrame with further columns of zeros."""
    rows = as_real(table)
    zeros = dict.fromkeys(names, np.zeros(rows.shape[1], rows.dtype))
    return table.assign(**zeros) if hasattr(table, "index") else table.with_columns(**zeros)


def table_like(table: Any, rows: np.ndarray) -> Any:
    """`rows` (n_channels, n_times) as a DataFrame with the columns and first labels of `table`."""
    if not hasattr(table, "index"):
        return type(table)(rows.T, schema=table.columns, orient="row")
    return type(table)(rows.T, table.index[: rows.shape[1]], table.columns)


def _rows_of_table(table: Any, name: str) -> np.ndarray:
    labels = [str(label) for label in table.columns]
    if clocks := [label for label in labels if _CLOCK_COLUMN.fullmatch(label.strip())]:
        raise ValueError(
            f"{name} has the column {clocks[0]!r}, which would be filtered as a channel. "
            "Make it the index, or drop it."
        )
    columns = (
        table.get_columns() if hasattr(table, "get_columns") else [c for _, c in table.items()]
    )
    rows = [
        as_real(column, f"Column {label!r} of {name}")
        for label, column in zip(labels, columns, strict=True)
    ]
    return np.array(rows)


def has_masked_samples(x: Any) -> bool:
    if isinstance(x, list | tuple) and x and not np.isscalar(x[0]):
        return any(map(has_masked_samples, x))
    is_masked = getattr(sys.modules.get("numpy.ma"), "is_masked", None)
    return is_masked is not None and is_masked(x)


def _real_tensor(x: Any, name: str) -> Array:
    if x.is_complex():
        raise ValueError(f"{name} must be real, got {x.dtype}. Pass its real part.")
    if hasattr(x, "get_mask"):
        if not x.get_mask().all():
            raise ValueError(_MASKED.format(name))
        x = x.get_data()
    return x if x.is_floating_point() and x.element_size() >= 4 else x.double()


def _unwrapped(x: Any, name: str) -> np.ndarray:
    """Whatever marks a sample as missing in the wrapper must not get lost with it."""
    epochs: Any = getattr(sys.modules.get("mne.epochs"), "BaseEpochs", ())
    if isinstance(x, epochs):  # loading drops rejected epochs, which the caller's must keep
        return (x if x.preload else x.copy()).get_data(verbose=False)
    if type(x).__module__.startswith("mne.") or hasattr(x, "ch_names"):
        raise ValueError(
            f"{name} must be an array, got {type(x).__name__}. eegsieve.clean takes a Recording, "
            "Raw, Epochs or Evoked as it is; for this, pass its samples."
        )
    if has_masked_samples(x):
        raise ValueError(_MASKED.format(name))
    try:
        array = np.asanyarray(x)
    except ValueError as error:
        raise ValueError(f"{name} must be an array with rows of equal length: {error}") from None
    if array is not x and has_masked_samples(array):  # as netCDF's variables give
        raise ValueError(_MASKED.format(name))
    is_nullable = (
        getattr(getattr(x, "dtype", None), "kind", "O") in "fiub" and array.dtype == object
    )
    return x.to_numpy(float, na_value=np.nan) if is_nullable else np.asarray(array)


def as_real(x: Any, name: str = "x") -> Array:
    """float32 and float64 are kept; other real types become float64."""
    if type(x) is not np.ndarray:
        if is_tensor(x):
            return _real_tensor(x, name)
        if is_table(x):
            return _rows_of_table(x, name)
        if _is_data_frame(x):
            caveats.say(
                f"{name} has more columns than rows and no channel names, so its rows were taken "
                "as the channels. Pass an array, or a DataFrame with a column per channel."
            )
            return np.ascontiguousarray(_rows_of_table(x, name).T)
        x = _unwrapped(x, name)
    if x.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be an array of real numbers, got {x.dtype}.")
    single = x.dtype.kind == "f" and x.dtype.itemsize == 4
    return x.astype(np.float32 if single else np.float64, copy=False)


def locate(index: int, shape: Sequence[int], ch_names: Sequence[str] | None = None) -> str:
    """Puts a flat index into words."""
    *outer, sample = (int(i) for i in np.unravel_index(index, tuple(shape)))
    if not outer:
        return f"sample {sample}"
    channel = (
        outer[-1]
        if ch_names is None or len(ch_names) != shape[-2]
        else f"{outer[-1]} ({ch_names[outer[-1]]})"
    )
    item = f"item {', '.join(map(str, outer[:-1]))}, " if outer[:-1] else ""
    return f"{item}channel {channel}, sample {sample}"


@dataclass
class Signals:
    rows: Array  # (n_rows, n_times), finite, not to be written to
    shape: tuple[int, ...]
    backend: Backend
    home: Any  # the device of the caller's tensor, or None for NumPy
    table: Any = None  # the caller's DataFrame, if it was one
    name: str = "x"
    ch_names: Sequence[str] | None = None  # for messages
    is_known_finite: bool = False

    def require_finite(self) -> None:
        if self.is_known_finite or (bad := self.backend.first_nonfinite(self.rows)) < 0:
            return
        value = str(float(self.rows.reshape(-1)[bad])).replace("nan", "NaN")
        raise ValueError(
            f"{self.name} has {value} at {locate(bad, self.shape, self.ch_names)}. "
            "Interpolate or cut that stretch, or drop the channel."
        )

    @property
    def n_times(self) -> int:
        return self.shape[-1]

    @property
    def n_channels(self) -> int:
        if len(self.shape) < 2:
            raise ValueError(
                f"x must be (..., n_channels, n_times) for a method that works across channels, "
                f"got shape {self.shape}."
            )
        return self.shape[-2]

    def summary(self) -> np.ndarray:
        return to_numpy(self.backend.summarise(self.rows))

    def give(self, result: Array, shape: Sequence[int] | None = None) -> Any:
        """`result` as the kind of array that the caller passed, by default in its shape."""
        result = result.reshape(self.shape if shape is None else tuple(shape))
        if self.table is not None and shape is None:
            return table_like(self.table, to_numpy(result))
        if self.home is None:
            return to_numpy(result)
        import torch

        return torch.as_tensor(result).to(self.home)

    def give_each(self, result: Array, *tail: int) -> Any:
        """For a result of shape `tail` per signal. A lone NumPy value comes as a scalar."""
        return self.give(result, (*self.shape[:-1], *tail))[()]

    def in_own_precision(self, values: Array) -> Array:
        single = self.rows.itemsize == 4
        if is_tensor(values):
            return values.float() if single else values
        return values.astype(np.float32) if single else values


def names_of(s: Signals, ch_names: Sequence[str] | None) -> list[str] | None:
    """The given names, or else a DataFrame's columns."""
    given = ch_names if ch_names is not None or s.table is None else s.table.columns
    names = None if given is None else [str(name) for name in given]
    if names is not None and len(names) != s.n_channels:
        raise ValueError(f"ch_names has {len(names)} names for {s.n_channels} channels.")
    return names


@contextmanager
def known_finite(x: Array) -> Iterator[None]:
    """Within this scope, methods do not search this very array for NaN again."""
    token = _known_finite.set(x)
    try:
        yield
    finally:
        _known_finite.reset(token)


@contextmanager
def unchecked_signals(
    x: Any, name: str = "x", ch_names: Sequence[str] | None = None, **compute: Unpack[Compute]
) -> Iterator[Signals]:
    """`signals` for a method that calls `require_finite` itself."""
    table = x if is_table(x) else None
    ch_names = ch_names if table is None else [str(label) for label in table.columns]
    x = as_real(x, name)
    shape = tuple(x.shape)
    if not shape or 0 in shape[:-1]:
        raise ValueError(f"{name} must be (..., n_times) and hold a signal, got shape {shape}.")
    checks.long_enough(shape[-1], 1, name)
    backend = select(x, **compute)
    with backend.running():
        rows = backend.take(x).reshape(math.prod(shape[:-1]), shape[-1])
        home = x.device if is_tensor(x) else None
        yield Signals(rows, shape, backend, home, table, name, ch_names, x is _known_finite.get())


@contextmanager
def signals(
    x: Any, name: str = "x", ch_names: Sequence[str] | None = None, **compute: Unpack[Compute]
) -> Iterator[Signals]:
    with unchecked_signals(x, name, ch_names, **compute) as s:
        s.require_finite()
        yield s


@contextmanager
def native_signals(
    x: Any, method: str, **compute: Unpack[Compute]
) -> Iterator[tuple[Signals, Any]]:
    """The signals and the C++ core, for methods that exist there alone.

    A tensor is copied to the CPU and back.
    """
    if compute.get("backend") == "torch":
        raise ValueError(f"{method} has no torch kernel. Use backend='auto' or 'native'.")
    select(x, **compute)  # refuses a device that is not there
    with signals(x, backend="native", n_threads=compute.get("n_threads")) as s:
        yield s, native.core()
