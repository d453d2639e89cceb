"""Measures the channels against another reference."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from eegsieve._arrays import Array, SignalT
from eegsieve._signatures import documented
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Backend
from eegsieve.methods.electrodes import find_channels
from eegsieve.methods.levels import good_channels, mask_of, means_of
from eegsieve.methods.signals import names_of, signals

STATISTICS = ("average", "median")
Reference = str | tuple[str, ...]


def checked_reference(name: str, value: Any) -> Reference:
    """One of STATISTICS, or channel names. Commas may part them, as on the command line."""
    if isinstance(value, str) and value in STATISTICS:
        return value
    names = value.split(",") if isinstance(value, str) else value
    is_listed = isinstance(names, list | tuple | np.ndarray) and len(names)
    if not is_listed or not all(isinstance(each, str) and each.strip() for each in names):
        raise ValueError(f'{name} must be "average", "median" or channel names, got {value!r}.')
    return tuple(each.strip() for each in names)


def reference_rows(
    reference: Reference, ch_names: Sequence[str] | None, good: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """The mask of the channels that make up one item's reference."""
    if reference in STATISTICS:
        if len(good) < 2:
            raise ValueError(f"The {reference} needs at least 2 channels, got 1. Drop this step.")
        return good
    if ch_names is None:
        raise ValueError(f"A reference to {', '.join(reference)} needs ch_names.")
    chosen = np.isin(ch_names, find_channels(reference, ch_names))
    # A channel of zeros is the reference under which the data were recorded.
    if broken := list(compress(ch_names, chosen & ~good & (means != 0))):
        raise ValueError(
            f"The reference channel {broken[0]} is bad, and would spoil all others. "
            "Interpolate it first, or choose another reference."
        )
    return chosen


def subtract_reference(
    backend: Backend, rows: Array, chosen: np.ndarray, good: np.ndarray, is_median: bool
) -> Array:
    """For one item. The channels that are neither good nor chosen stay as they are."""
    if not chosen.any():
        return rows * 1
    if is_median:
        moments = backend.take(rows[np.flatnonzero(chosen).tolist()].T)
        level = backend.quantiles(moments, 0.5)
    else:
        level = backend.mix(rows, (chosen / chosen.sum())[None, None])[0]
    result = backend.xp.empty_like(rows)
    backend.xp.subtract(rows, level, out=result)
    spared = np.flatnonzero(~good & ~chosen).tolist()
    result[spared] = rows[spared]
    return result


@documented()
@falls_back_to_cpu
def rereference(
    x: SignalT | Sequence[Any],
    ch_names: Sequence[str] | None = None,
    reference: str | Sequence[str] = "average",
    *,
    bads: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Subtract a new reference from every channel.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        The channels, all against one reference.
    ch_names : sequence of str
        Needed if `reference` or `bads` has names.
    reference : {"average", "median"} or sequence of str
        The mean or median of the good channels at each moment, or the mean of the named ones, such
        as ``["A1", "A2"]``.
    bads : names, indices or a mask
        The channels to leave out and give back unchanged; by default the flat and railed ones.
        With ``bads=[]`` a row of zeros, which stands for the old reference, gets its signal.

    Returns
    -------
    array or tensor
        Of the shape of `x`.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.rereference([[5.0, 7.0], [1.0, 2.0]], ["Cz", "A1"], "A1")
    array([[4., 5.],
           [0., 0.]])
    """
    reference = checked_reference("reference", reference)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        names, width = names_of(s, ch_names), s.n_channels
        goods = good_channels(s, None) if bads is None else ~mask_of(bads, s.shape[:-1], names)
        items = zip(
            s.rows.reshape(-1, width, s.n_times),
            goods.reshape(-1, width),
            means_of(s).reshape(-1, width),
            strict=True,
        )
        results = [
            subtract_reference(
                s.backend,
                rows,
                reference_rows(reference, names, good, means),
                good,
                reference == "median",
            )
            for rows, good, means in items
        ]
        return s.give(results[0] if len(results) == 1 else s.backend.xp.stack(results))
