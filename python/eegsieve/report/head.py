"""The head seen from above, and a field over it."""

import numpy as np

from eegsieve.methods.spatial.positions import (
    directions,
    known_positions,
    shows_a_sphere,
    sphere_centre,
)

FEWEST_FOR_A_FIELD = 6  # electrodes; fewer are drawn as dots alone
_MARGIN = 1.12  # of the head, around the outermost electrode
_SMOOTHING = 1e-6  # lets two channels share a place
_STANDARD_HEAD = ["Fpz", "Oz", "T7", "T8", "Cz", "C3", "C4", "Fz", "Pz"]


def flattened(names: list[str], positions: dict[str, list[float]]) -> np.ndarray:
    """(n_channels, 2) seen from above, with the equator at 1. NaN where there is no position."""
    points = known_positions(names, positions or None, len(names))
    placed = points[np.isfinite(points).all(axis=1)]
    if not (positions and shows_a_sphere(placed)):
        points = known_positions(names, None, len(names))
        if np.isnan(points).all():
            return points[:, :2]
        placed = known_positions(_STANDARD_HEAD, None, len(_STANDARD_HEAD))
    x, y, z = directions(points, sphere_centre(placed)).T
    radii, angles = np.arccos(z.clip(-1, 1)) / (np.pi / 2), np.arctan2(y, x)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def edge_of(points: np.ndarray) -> float:
    return _MARGIN * max(float(np.linalg.norm(points, axis=1).max()), 1)


def field_weights(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The field anywhere is the last one, plus each other times the distance to its point."""
    system = np.ones((len(points) + 1,) * 2)
    system[:-1, :-1] = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(system, [-_SMOOTHING] * len(points) + [0])
    return np.linalg.solve(system, np.append(values, 0))
