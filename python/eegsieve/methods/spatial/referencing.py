"""Measures the channels against another reference."""

import sys
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.signatures import documented
from eegsieve.backends import is_tensor, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Backend
from eegsieve.methods.filters.levels import good_channels, mask_of, means_of
from eegsieve.methods.signals import as_real, is_table, names_of, signals, with_columns
from eegsieve.methods.spatial.electrodes import channels_like, find_channels
from eegsieve.methods.spatial.stored_reference import stored_references

STATISTICS = ("average", "median")
Reference = str | tuple[str, ...]


def _names_in(value: Any) -> tuple[str, ...]:
    """Commas may part them, as on the command line. Empty if it is no list of names."""
    names = value.split(",") if isinstance(value, str) else value
    is_listed = isinstance(names, list | tuple | np.ndarray)
    if not is_listed or not all(isinstance(each, str) and each.strip() for each in names):
        return ()
    return tuple(dict.fromkeys(each.strip() for each in names))


def checked_reference(name: str, value: Any) -> Reference:
    """One of STATISTICS, or channel names."""
    if isinstance(value, str) and value in STATISTICS:
        return value
    if not (names := _names_in(value)):
        raise ValueError(f'{name} must be "average", "median" or channel names, got {value!r}.')
    return names


def checked_additions(name: str, value: Any) -> tuple[str, ...]:
    if not (names := _names_in(value)):
        raise ValueError(f'{name} must name the reference electrode, as "FCz" does; got {value!r}.')
    return names


def require_no_signal(name: str, samples: Any) -> None:
    """Of a channel that the user calls the reference under which the data were recorded."""
    if np.ptp(np.nan_to_num(to_numpy(samples))) > 0:
        raise ValueError(
            f"add names {name}, which is recorded and has a signal, so it is not the reference of "
            "the recording. Leave add out, or name the electrode that was."
        )


def with_added(
    x: Any, ch_names: Sequence[str] | None, add: Sequence[str]
) -> tuple[Any, list[str] | None, np.ndarray]:
    """With a last row of zeros for each name that it lacks, its names, and the mask of `add`."""
    given = x.columns if ch_names is None and is_table(x) else ch_names
    names = [] if given is None else [str(name) for name in given]
    array = as_real(x)
    if array.ndim < 2 or (given is not None and len(names) != array.shape[-2]):
        raise ValueError(
            f"To add a channel, x must be (..., n_channels, n_times) with as many channels as "
            f"ch_names has names; got shape {tuple(array.shape)}."
        )
    new = [name for name in add if not channels_like(name, names)]
    rows = [names.index(each) for each in find_channels([n for n in add if n not in new], names)]
    for row in rows:
        require_no_signal(names[row], array[..., row, :])
    mask = np.arange(array.shape[-2] + len(new)) >= array.shape[-2]
    mask[rows] = True
    if is_table(x):
        longer = with_columns(x, new)
    elif is_tensor(array):
        longer = sys.modules["torch"].nn.functional.pad(array, (0, 0, 0, len(new)))
    else:
        longer = np.pad(array, [*[(0, 0)] * (array.ndim - 2), (0, len(new)), (0, 0)])
    return longer, None if given is None else [*names, *new], mask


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
    add: str | Sequence[str] | None = None,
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
    add : str or sequence of str
        The electrode against which the data were recorded, such as "FCz". It is added as a last
        channel of zeros, and so gets its signal back and takes part in an average. If `x` has that
        channel already, it must be flat.
    bads : names, indices or a mask
        The channels to leave out and give back unchanged; by default the flat and railed ones,
        but for a row of zeros that its name and its neighbours show to be the old reference.

    Returns
    -------
    array or tensor
        Of the shape of `x`, with one more channel for each that was added.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.rereference([[5.0, 7.0], [1.0, 2.0]], ["Cz", "A1"], "A1")
    array([[4., 5.],
           [0., 0.]])
    >>> es.rereference([[3.0, 9.0], [6.0, 3.0]], ["C3", "C4"], add="Cz")
    array([[ 0.,  5.],
           [ 3., -1.],
           [-3., -4.]])
    """
    reference = checked_reference("reference", reference)
    is_added = None
    if add is not None:
        shape = as_real(x).shape[:-1]
        x, ch_names, is_added = with_added(x, ch_names, checked_additions("add", add))
        if bads is not None:  # indices and masks speak of the channels that were given
            bads = mask_of(bads, shape, ch_names)
            bads = np.pad(bads, [*[(0, 0)] * (bads.ndim - 1), (0, len(is_added) - shape[-1])])
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        names, width = names_of(s, ch_names), s.n_channels
        if bads is None:
            goods = good_channels(s, None)
            goods |= stored_references(s, goods, names) if is_added is None else is_added
        else:
            goods = ~mask_of(bads, s.shape[:-1], names)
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
