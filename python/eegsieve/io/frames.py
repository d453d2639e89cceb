"""Brings electrode positions into metres, with x to the right and y to the nose."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_METRES_PER = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS = 0.095  # metres
# In these systems x points to the nose and y to the left.
_NOSE_FIRST = ("ctf", "4d", "bti", "eeglab", "kit", "yokogawa", "als")


def in_head_frame(places: Mapping[str, Any], system: str, unit: str) -> dict[str, Sequence[float]]:
    """Without those that are unknown. If the unit is, they get the size of a head."""
    known = {name: at for name, at in places.items() if np.isfinite(at).all() and np.any(at)}
    if not known:
        return {}
    points = np.array(list(known.values()), dtype=float)
    points *= _METRES_PER.get(unit.lower()) or _HEAD_RADIUS / np.median(
        np.linalg.norm(points, axis=1)
    )
    if system.lower().startswith(_NOSE_FIRST):
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    return dict(zip(known, points.tolist(), strict=True))
