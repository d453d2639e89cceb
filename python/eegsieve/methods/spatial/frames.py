"""Brings positions on the scalp into metres, with x to the right, y to the nose and z up."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

METRES_PER = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS, _SMALLEST_HEAD, _LARGEST_HEAD = 0.095, 0.03, 0.2  # metres
_LANDMARKS = tuple(
    re.compile(rf"(?i)(fid)?[ _-]?({names})")
    for names in (
        "nas|nasion|nz|na",
        "lpa|lhj|left ?ear|(?<=fid)t9",
        "rpa|rhj|right ?ear|(?<=fid)t10",
    )
)
_MOST_SIZE_RATIO = 3.0  # between the landmarks' head and the electrodes', if they share a frame
# Where x, y and z point in the named systems.
_AXES_OF = {
    "ALS": re.compile(r"(?i)ctf|4d|bti|eeglab|kit|yokogawa"),
    "RAS": re.compile(
        r"(?i)captrak|elekta|neuromag|chieti|itab|acpc|mni|icbm|ixi|fs|nihpd|oasis|tal|unc|spm"
    ),
}
_AXES_CODE = re.compile(r"(?<![A-Za-z])[RLAPSI]{3}(?![A-Za-z])")
_DIRECTIONS = {"R": (1, 0, 0), "A": (0, 1, 0), "S": (0, 0, 1)}
_DIRECTIONS |= {"L": (-1, 0, 0), "P": (0, -1, 0), "I": (0, 0, -1)}


@dataclass(frozen=True)
class Frame:
    """What a source says of its coordinates. The landmarks are in the electrodes' unit."""

    system: str = ""
    unit: str = ""
    description: str = ""
    landmarks: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_bids(cls, stated: Mapping[str, Any]) -> "Frame":
        """From a coordsystem.json. Only landmarks in the electrodes' own system count."""
        system, unit, description = (
            str(stated.get(f"EEGCoordinate{key}", ""))
            for key in ("System", "Units", "SystemDescription")
        )
        landmarks: dict[str, Any] = {}
        for kind in ("HeadCoil", "Fiducials", "AnatomicalLandmark"):
            given, own_unit = stated.get(f"{kind}Coordinates"), stated.get(f"{kind}CoordinateUnits")
            if isinstance(given, dict) and stated.get(f"{kind}CoordinateSystem", system) == system:
                scale = METRES_PER.get(str(own_unit), np.nan) / METRES_PER.get(unit, np.nan)
                placed = _known(given)
                landmarks |= {name: at * np.nan_to_num(scale, nan=1) for name, at in placed.items()}
        return cls(system, unit, description, landmarks)


def _known(places: Mapping[str, Any]) -> dict[str, np.ndarray]:
    numeric = {name: np.asarray(at) for name, at in places.items()}
    return {
        name: at.astype(float)
        for name, at in numeric.items()
        if at.shape == (3,) and at.dtype.kind in "fiu" and np.isfinite(at).all() and at.any()
    }


def _landmark_names(places: Mapping[str, Any]) -> list[str]:
    """Of the nasion and the left and right ear; empty unless all three are there."""
    found = [[name for name in places if each.fullmatch(name.strip())] for each in _LANDMARKS]
    return [names[-1] for names in found] if all(found) else []


def _by_landmarks(points: np.ndarray, landmarks: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """With the ears on the x axis and the nasion on the y axis, as in MNE."""
    if not (names := _landmark_names(landmarks)):
        return None
    nasion, left, right = (landmarks[name] for name in names)
    up = np.cross(right - left, nasion - left)
    if not up.any():
        return None
    axes = np.array([right - left, np.cross(up, right - left), up])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    turned = (points - left - (nasion - left) @ axes[0] * axes[0]) @ axes.T
    ratio = 2 * np.median(np.linalg.norm(turned, axis=1)) / np.linalg.norm(right - left)
    if not 1 / _MOST_SIZE_RATIO < ratio < _MOST_SIZE_RATIO:
        return None
    is_mirrored = turned[:, 2].max() < -turned[:, 2].min() / 2  # the source's axes are left-handed
    return turned * [1, 1, -1 if is_mirrored else 1]


def _by_name(points: np.ndarray, frame: Frame) -> np.ndarray | None:
    """From the system's name, or from letters such as "ALS" in that or in its description."""
    codes = [code for code, names in _AXES_OF.items() if names.match(frame.system)]
    codes += _AXES_CODE.findall(f"{frame.system.upper()} {frame.description}")
    turns = (np.array([_DIRECTIONS[letter] for letter in code]) for code in codes)
    return next((points @ turn for turn in turns if np.linalg.det(turn)), None)


def _in_metres(points: np.ndarray, unit: str) -> np.ndarray:
    """By the first unit that gives them the size of a head, the stated one first."""
    radius = np.median(np.linalg.norm(points, axis=1))
    scales = (METRES_PER.get(each, 0) for each in (unit.lower(), "m", "cm", "mm"))
    fitting = (scale for scale in scales if _SMALLEST_HEAD < scale * radius < _LARGEST_HEAD)
    return points * next(fitting, _HEAD_RADIUS / radius)


def in_head_frame(
    places: Mapping[str, Any], frame: Frame
) -> tuple[dict[str, Sequence[float]], bool]:
    """The electrodes that have a place, and whether anything showed where the nose is.

    Landmarks among the places are no electrodes. If nothing shows the nose, the axes stay.
    """
    known = _known(places)
    landmarks = {name: known.pop(name) for name in _landmark_names(known)}
    if not known:
        return {}, True
    points = np.array(list(known.values()))
    turned = _by_landmarks(points, _known(frame.landmarks) | landmarks)
    turned = _by_name(points, frame) if turned is None else turned
    metres = _in_metres(points if turned is None else turned, frame.unit)
    return dict(zip(known, metres.tolist(), strict=True)), turned is not None
