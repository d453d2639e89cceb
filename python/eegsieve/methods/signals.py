"""Turns what a caller passes into checked rows on a backend, and results back."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute, is_tensor, native, select, to_numpy
from eegsieve.backends.interface import Array, Backend


def as_real(x: Any, name: str = "x") -> Array:
    """float32 and float64 are kept; other real types become float64."""
    if is_tensor(x):
        if x.is_complex():
            raise ValueError(f"{name} must be real, got {x.dtype}. Pass its real part.")
        return x if x.is_floating_point() and x.element_size() >= 4 else x.double()
    if np.ma.is_masked(x):
        raise ValueError(f"{name} has masked samples. Fill them or cut them out first.")
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(f"{name} must be an array with rows of equal length: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be an array of real numbers, got {array.dtype}.")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return array.astype(np.float32 if single else np.float64, copy=False)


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

    def give(self, result: Array, shape: Sequence[int] | None = None) -> Array:
        """`result` as the kind of array that the caller passed, by default in its shape."""
        result = result.reshape(self.shape if shape is None else tuple(shape))
        if self.home is None:
            return to_numpy(result)
        import torch

        return torch.as_tensor(result).to(self.home)

    def give_each(self, result: Array, *tail: int) -> Array:
        """For a result of shape `tail` per signal. A lone NumPy value comes as a scalar."""
        return self.give(result, (*self.shape[:-1], *tail))[()]

    def in_own_precision(self, values: Array) -> Array:
        single = self.rows.itemsize == 4
        if is_tensor(values):
            return values.float() if single else values
        return values.astype(np.float32) if single else values


@contextmanager
def signals(
    x: Any, name: str = "x", ch_names: Sequence[str] | None = None, **compute: Unpack[Compute]
) -> Iterator[Signals]:
    x = as_real(x, name)
    shape = tuple(x.shape)
    if not shape or 0 in shape[:-1]:
        raise ValueError(f"{name} must be (..., n_times) and hold a signal, got shape {shape}.")
    _checks.long_enough(shape[-1], 1, name)
    backend = select(x, **compute)
    with backend.running():
        rows = backend.take(x).reshape(math.prod(shape[:-1]), shape[-1])
        if (bad := backend.first_nonfinite(rows)) >= 0:
            value = str(float(rows.reshape(-1)[bad])).replace("nan", "NaN")
            raise ValueError(
                f"{name} has {value} at {locate(bad, shape, ch_names)}. "
                "Interpolate or cut that stretch, or drop the channel."
            )
        yield Signals(rows, shape, backend, x.device if is_tensor(x) else None)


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
