"""Spatial harmonic analysis (Graichen et al. 2015) on SpharaPy's basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import SignalT
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MEAN
from eegsieve.methods.filters.levels import good_channels
from eegsieve.methods.signals import Signals, names_of, signals
from eegsieve.methods.spatial.positions import find_positions

FEWEST_CHANNELS = 4
MODES = ("fem", "unit", "inv_euclidean")


@dataclass(frozen=True)
class _Basis:
    analysis: np.ndarray  # (n_harmonics, n_channels), smoothest first
    synthesis: np.ndarray  # (n_channels, n_harmonics)
    eigenvalues: np.ndarray


def _triangulate(vertices: np.ndarray) -> np.ndarray:
    """Delaunay triangles of the scalp, unrolled around the top of the head."""
    from scipy.spatial import Delaunay, QhullError
    from scipy.spatial.distance import pdist

    centred = vertices - vertices.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    if pdist(vertices).min() <= 1e-9 * extents[0]:
        raise ValueError("Two channels share one position. Leave one out, or correct positions.")
    flat = centred @ axes[:2].T
    if extents[2] > 0.15 * extents[0]:  # curved enough to fit a sphere
        design = np.column_stack([2 * centred, np.ones(len(centred))])
        rays = centred - np.linalg.lstsq(design, (centred**2).sum(axis=1))[0][:3]
        polar = np.arctan2(np.hypot(rays[:, 0], rays[:, 1]), rays[:, 2])
        azimuth = np.arctan2(rays[:, 1], rays[:, 0])
        flat = polar[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    # Symmetric caps have ties. Sorting first settles them whatever the channels' order.
    order = np.lexsort(vertices.T)
    try:
        triangles = order[Delaunay(flat[order].round(9)).simplices]
    except QhullError:
        raise ValueError("The electrodes lie on one line, so they span no surface.") from None
    a, b, c = vertices[triangles.T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1)
    return triangles[areas > 1e-9 * areas.max()]


@documented()
def sphara_mesh(
    ch_names: Sequence[str] | None, *, positions: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the triangles between the electrodes, on which `sphara` works.

    Parameters
    ----------
    ch_names : sequence of str or None
        At least four 10-05 names. None will do if `positions` is an array.
    positions : array of shape (n_channels, 3), mapping, montage name or file
        In place of the 10-05 positions of `ch_names`. z points up.

    Returns
    -------
    vertices : ndarray, shape (n_channels, 3)
        The positions.
    triangles : ndarray of int, shape (n_triangles, 3)
        The Delaunay triangles of the scalp, unrolled around the top of the head.

    Examples
    --------
    >>> import eegsieve as es
    >>> vertices, triangles = es.sphara_mesh(["Fz", "C3", "Cz", "C4", "Pz"])
    >>> triangles.shape
    (4, 3)
    """
    count = next((len(given) for given in (ch_names, positions) if given is not None), 0)
    vertices = find_positions(ch_names, positions, count)
    _require_channels(count)
    return vertices, _triangulate(vertices)


def _require_channels(count: int) -> None:
    if count < FEWEST_CHANNELS:
        raise ValueError(
            f"SPHARA needs at least {FEWEST_CHANNELS} good channels, got {count}. "
            "Use a recipe without it."
        )


@lru_cache(maxsize=64)
def _basis(vertex_bytes: bytes, mode: str) -> _Basis:
    from spharapy.spharabasis import SpharaBasis
    from spharapy.trimesh import TriMesh

    vertices = np.frombuffer(vertex_bytes).reshape(-1, 3)
    solver = SpharaBasis(TriMesh(_triangulate(vertices), vertices), mode)
    with serial_blas():  # again, now that SciPy's is loaded
        functions, eigenvalues = solver.basis()
    # The FEM basis is orthonormal under the mass matrix only.
    analysis = functions.T @ solver.massmatrix() if mode == "fem" else functions.T
    return _Basis(analysis, functions, eigenvalues.clip(0))


def _count_for_power(basis: _Basis, scatter: np.ndarray, share: float) -> int:
    power = ((basis.analysis @ scatter) * basis.analysis).sum(axis=1).cumsum()
    return len(power) if share == 1 else int(np.searchsorted(power, share * power[-1])) + 1


def _filter_of(basis: _Basis, count: int, taper: int | None) -> np.ndarray:
    gains = (np.arange(len(basis.eigenvalues)) < count).astype(float)
    if taper is not None and 1 < count < len(gains):
        gains = (1 + (basis.eigenvalues / basis.eigenvalues[count - 1]) ** taper) ** -0.5
    return (basis.synthesis * gains) @ basis.analysis


@serial_blas()
def low_pass(
    vertices: np.ndarray,
    good: np.ndarray,
    scatter: Any,
    mode: str,
    power: float,
    n_harmonics: int | None,
    taper: int | None,
) -> tuple[np.ndarray, int]:
    """What `sphara` multiplies one item by, and how many harmonics that keeps.

    `scatter` is needed only without `n_harmonics`.
    """
    matrix, count = np.eye(len(good)), 0
    if n_harmonics is not None:
        checks.whole("n_harmonics", n_harmonics, 1, len(good))
    if good.any():
        _require_channels(good.sum())
        basis, block = _basis(vertices[good].tobytes(), mode), np.ix_(good, good)
        count = n_harmonics or _count_for_power(basis, scatter[block], power)
        matrix[block] = _filter_of(basis, count, taper)
    return matrix, count


def check_settings(mode: str, power: float, taper: int | None) -> None:
    checks.choice("mode", mode, MODES)
    checks.positive("power", power, 1)
    if taper is not None:
        checks.whole("taper", taper)


def low_passes(
    s: Signals,
    vertices: np.ndarray,
    bads: Any,
    mode: str,
    power: float,
    n_harmonics: int | None,
    taper: int | None,
) -> np.ndarray:
    """The matrix of each item."""
    scatters = [None] * (len(s.rows) // s.n_channels)
    if n_harmonics is None:
        means = s.backend.summarise(s.rows)[:, MEAN]
        scatters = list(to_numpy(s.backend.scatter(s.rows, s.n_channels, means)))
    with serial_blas():  # or each item would set the limit and lift it again
        matrices = [
            low_pass(vertices, good, scatter, mode, power, n_harmonics, taper)[0]
            for good, scatter in zip(good_channels(s, bads), scatters, strict=True)
        ]
    return np.array(matrices)


@documented()
@falls_back_to_cpu
def sphara(
    x: SignalT | Sequence[Any],
    ch_names: Sequence[str] | None = None,
    *,
    positions: Any = None,
    mode: str = "fem",
    power: float = 0.95,
    n_harmonics: int | None = None,
    taper: int | None = None,
    bads: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Smooth across the scalp by keeping only the lowest spatial harmonics.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        The channels, in any unit.
    ch_names : sequence of str
        Their names, from which the positions follow.
    positions : array of shape (n_channels, 3), mapping, montage name or file
        In place of the 10-05 positions of `ch_names`. z points up.
    mode : {"fem", "unit", "inv_euclidean"}
        How the mesh's Laplacian is made: by finite elements, or from its edges.
    power : float
        Each item keeps the lowest harmonics that hold this share of its variance.
    n_harmonics : int
        It keeps this many instead.
    taper : int
        The order of a Butterworth roll-off, whose half-power point is the last kept harmonic.
    bads : indices or a mask
        Channels to leave out, beside the flat and railed ones. Four good ones must remain.

    Returns
    -------
    array or tensor, shape (..., n_channels, n_times)
        The channels that were left out come back unchanged.

    Notes
    -----
    It equals ``spharapy.SpharaFilter`` on the mesh of `sphara_mesh`. The harmonics are the
    eigenvectors of that mesh's Laplacian (Graichen et al. 2015).

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=(5, 100))
    >>> smooth = es.sphara(x, ["Fz", "C3", "Cz", "C4", "Pz"], n_harmonics=1)
    >>> bool(np.allclose(smooth, smooth[0]))
    True
    """
    check_settings(mode, power, taper)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        vertices = find_positions(names_of(s, ch_names), positions, s.n_channels)
        matrices = low_passes(s, vertices, bads, mode, power, n_harmonics, taper)
        return s.give(s.backend.mix(s.rows, matrices))
