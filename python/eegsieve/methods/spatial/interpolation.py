"""Rebuilds bad channels from the others with spherical splines (Perrin et al. 1989)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array, SignalT
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Backend
from eegsieve.methods.filters.levels import mask_of
from eegsieve.methods.signals import as_real, is_table, signals, table_like
from eegsieve.methods.spatial.positions import (
    directions,
    known_positions,
    require_positions,
    sphere_centre,
)

FEWEST_SOURCES = 3
# MNE's choices: the spline's order, the terms of its series, and what steadies the solution.
_STIFFNESS, _N_TERMS, _SMOOTHING = 4, 50, 1e-5


def _kernel(cosines: np.ndarray) -> np.ndarray:
    orders = np.arange(1.0, _N_TERMS + 1)
    factors = (2 * orders + 1) / (4 * np.pi * (orders * (orders + 1)) ** _STIFFNESS)
    return np.polynomial.legendre.legval(cosines, [0, *factors])


@serial_blas()
def spline_weights(points: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(n_targets, n_channels), from two masks. The sphere is fitted to all known points."""
    unit = directions(points, sphere_centre(points[np.isfinite(points).all(axis=1)]))
    count = int(sources.sum())
    system = np.ones((count + 1, count + 1))
    system[:-1, :-1] = _kernel(unit[sources] @ unit[sources].T) + _SMOOTHING * np.eye(count)
    system[-1, -1] = 0
    wanted = np.ones((count + 1, np.count_nonzero(targets)))
    wanted[:-1] = _kernel(unit[sources] @ unit[targets].T)
    weights = np.zeros((wanted.shape[1], len(points)))
    weights[:, sources] = np.linalg.solve(system, wanted)[:-1].T
    return weights


def mend(backend: Backend, rows: Array, targets: np.ndarray, weights: np.ndarray) -> None:
    """Replaces the rows in the mask `targets`, in place."""
    rows[np.flatnonzero(targets).tolist()] = backend.mix(rows, weights[None])


@documented()
@falls_back_to_cpu
def interpolate_bads(
    x: SignalT | Sequence[Any],
    ch_names: Sequence[str] | None,
    bads: Any,
    positions: Any = None,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Replace bad channels by spherical splines through the others, as MNE does.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        The channels, all against one reference. The bad ones may hold NaN.
    ch_names : sequence of str or None
        Their names. None will do if `positions` is an array and `bads` has no names.
    bads : names, indices, a mask or the result of `find_bad_channels`
        The channels to replace. A mask of shape (..., n_channels) gives each item its own.
    positions : array of shape (n_channels, 3), mapping, montage name or file
        By default the 10-05 positions of `ch_names`. A good channel without one is not used.

    Returns
    -------
    array or tensor
        A copy of `x` in which only the bad channels differ.

    Notes
    -----
    A sphere is fitted to the positions, as MNE's ``origin="auto"`` does. The splines are of order
    4, with 50 Legendre terms and a smoothing of 1e-5.

    References
    ----------
    Perrin, Pernier, Bertrand and Echallier 1989, Electroencephalogr. Clin. Neurophysiol. 72:184.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.array([[2.0], [2.0], [2.0], [2.0], [99.0]])
    >>> es.interpolate_bads(x, ["Fz", "C3", "C4", "Pz", "Cz"], ["Cz"])[-1].round(9)
    array([2.])
    """
    if ch_names is None and is_table(x):
        ch_names = list(x.columns)
    names = None if ch_names is None else [str(name) for name in ch_names]
    own = as_real(x) * 1
    if own.ndim < 2:
        raise ValueError(f"x must be (..., n_channels, n_times), got shape {tuple(own.shape)}.")
    points = known_positions(names, positions, own.shape[-2])
    marked = mask_of(getattr(bads, "mask", bads), own.shape[:-1], names)
    own[marked] = 0  # what they hold is of no account, and may be NaN
    is_known = np.isfinite(points).all(axis=1)
    with signals(own, ch_names=names, backend=backend, device=device, n_threads=n_threads) as s:
        items = s.rows.reshape(-1, s.n_channels, s.n_times)
        masks = marked.reshape(-1, s.n_channels)
        for targets in np.unique(masks[masks.any(axis=1)], axis=0):
            require_positions(points, names, targets)
            if (count := np.count_nonzero(is_known & ~targets)) < FEWEST_SOURCES:
                raise ValueError(
                    f"Interpolation needs at least {FEWEST_SOURCES} good channels with positions, "
                    f"got {count}. Mark fewer as bad, or supply positions=."
                )
            weights = spline_weights(points, is_known & ~targets, targets)
            for item in np.flatnonzero((masks == targets).all(axis=1)).tolist():
                mend(s.backend, items[item], targets, weights)
        result = s.give(items)
    return table_like(x, to_numpy(result)) if is_table(x) else result
