"""Where electrodes sit: from their names, a montage, a mapping, an array or a file."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.methods.spatial.electrodes import (
    EARS,
    Derivation,
    derivation_of,
    derivations_of,
    electrode_of,
    is_bipolar,
)
from eegsieve.methods.spatial.montage_files import read_positions

_STANDARD = "colin27_1005"
_USUAL_CENTRE = np.array([0.0, 0.0, 0.04])  # of the head, in metres above the line between the ears
_FEWEST_FOR_A_SPHERE = 4
_FLAT = 0.15  # of its width, that a set of points must be deep to show a sphere's curve
_FARTHEST_MATCH = np.radians(12)  # from the nearest 10-05 site; beyond lie the face and neck


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """The 10-05 system in metres; x points right, y to the nose and z up."""
    from mne.channels import make_standard_montage

    places = make_standard_montage(_STANDARD).get_positions()["ch_pos"]
    return {name.lower(): place for name, place in places.items()}


def _in_head_frame(montage: Any) -> dict[str, np.ndarray]:
    """As `set_montage` places them: the ears are on the x axis and the nasion on the y axis."""
    from mne.channels import compute_native_head_t

    to_head = compute_native_head_t(montage, on_missing="ignore", verbose="error")["trans"]
    places = montage.get_positions()["ch_pos"]
    return {name: to_head[:3, :3] @ place + to_head[:3, 3] for name, place in places.items()}


def _spelt_as_mne(name: str) -> tuple[str | None, list[str]]:
    """None if it is none of MNE's montages, and their names."""
    from mne.channels import get_builtin_montages

    # MNE renamed the "standard" ones, and its users know them by the old names.
    wanted, known = name.lower().replace("standard_", "colin27_"), get_builtin_montages()
    return next((each for each in known if each.lower() == wanted), None), known


def _is_a_path(text: str) -> bool:
    return bool(re.search(r"[/\\]|\.[a-zA-Z]\w+$", text))


def is_montage_name(text: str) -> bool:
    return not _is_a_path(text) and _spelt_as_mne(text)[0] is not None


@cache
def _built_in(name: str) -> dict[str, np.ndarray]:
    from mne.channels import make_standard_montage

    spelling, known = _spelt_as_mne(name)
    if spelling is None:
        advice = checks.suggest(name, known)
        raise ValueError(f"The montage {name!r} is neither one of MNE's nor a file. {advice}")
    return _in_head_frame(make_standard_montage(spelling))


@cache
def _standard_on_head() -> dict[str, np.ndarray]:
    return {name.lower(): place for name, place in _built_in(_STANDARD).items()}


def load_montage(montage: Any) -> Mapping[str, Any]:
    """Positions by name, from one of MNE's montages, its name, a file or a mapping."""
    if isinstance(montage, Mapping):
        return montage
    if hasattr(montage, "get_positions"):
        return _in_head_frame(montage)
    if not isinstance(montage, str | os.PathLike):
        raise ValueError(f"montage must be the name of a montage or a file, got {montage!r}.")
    path = Path(montage)
    if path.is_file():
        return read_positions(path.absolute(), path.stat().st_mtime_ns)
    if _is_a_path(str(montage)):
        raise ValueError(f"positions={str(path)!r} is not a file. Check the path.")
    return _built_in(str(montage))


def _named(names: Sequence[str], given: Mapping[str, Any], midway: bool) -> list[Any]:
    """Each channel's position or None. With `midway` a bipolar one lies between its electrodes."""
    places = {electrode_of(name): place for name, place in given.items()}
    derivations = derivations_of(names)
    has_pairs = is_bipolar(derivations)

    def place_of(name: str, derivation: Derivation | None) -> Any:
        if name in given:
            return given[name]
        if has_pairs and derivation and derivation.reference:
            ends = [places[electrode] for electrode in derivation if electrode in places]
            return np.mean(ends, axis=0) if midway and len(ends) == 2 else None
        if derivation and not midway and set(derivation) <= set(EARS):
            return None  # A2-A1 is not against the scalp channels' reference
        plain = places.get(electrode_of(name))
        return places.get(derivation.electrode) if plain is None and derivation else plain

    return list(map(place_of, names, derivations))


def montage_positions(ch_names: Sequence[str], montage: Any) -> dict[str, Sequence[float]]:
    """The positions of those channels that the montage has. It must have at least one."""
    given = load_montage(montage)
    places = _named(ch_names, given, midway=True)
    found = {
        name: np.asarray(place, dtype=float).tolist()
        for name, place in zip(ch_names, places, strict=True)
        if place is not None
    }
    if not found:
        raise ValueError(
            f"The montage has none of the channels {listed(ch_names, 4)}; its own are "
            f"{listed(given, 4)}. Choose another, or rename them (ch_names=, --ch-names)."
        )
    return found


def position_among(name: str, positions: Mapping[str, Sequence[float]]) -> list[float] | None:
    """Where a 10-05 electrode lies on a head of which other such electrodes are known."""
    if not positions or not derivation_of(name):
        return None
    standard = known_positions([*positions, name], None, len(positions) + 1)
    is_known = np.isfinite(standard[:-1]).all(axis=1)
    if not np.isfinite(standard[-1]).all() or not shows_a_sphere(standard[:-1][is_known]):
        return None
    design = np.column_stack([standard, np.ones(len(standard))])
    points = np.array(list(positions.values()), dtype=float)
    return (design[-1] @ np.linalg.lstsq(design[:-1][is_known], points[is_known])[0]).tolist()


def _as_points(positions: Any, n_channels: int) -> np.ndarray:
    try:
        array = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (n_channels, 3):
        raise ValueError(f"positions must give finite x, y, z for each of {n_channels} channels.")
    return array


def known_positions(
    ch_names: Sequence[str] | None, positions: Any, n_channels: int, *, for_mesh: bool = False
) -> np.ndarray:
    """(n_channels, 3), NaN where unknown. Given ones replace the standard: frames may differ.

    `for_mesh` places a bipolar channel midway between its electrodes; otherwise it has no place.
    """
    if ch_names is not None and len(ch_names) != n_channels:
        raise ValueError(f"ch_names has {len(ch_names)} names for {n_channels} channels.")
    is_by_name = isinstance(positions, str | os.PathLike | Mapping | None)
    if not is_by_name and not hasattr(positions, "get_positions"):
        return _as_points(positions, n_channels)
    if ch_names is None:
        raise ValueError("The electrode positions are needed: pass ch_names or positions.")
    given = {} if positions is None else load_montage(positions)
    if not given and not any(derivations_of(ch_names)):
        return np.full((n_channels, 3), np.nan)
    given = given or (standard_positions() if for_mesh else _standard_on_head())
    places = _named(ch_names, given, midway=for_mesh)
    return _as_points([[np.nan] * 3 if p is None else p for p in places], n_channels)


def require_positions(
    points: np.ndarray, ch_names: Sequence[str] | None, needed: Any = True
) -> None:
    """Refuses the channels in the mask `needed` that have no position."""
    missing = np.flatnonzero(~np.isfinite(points).all(axis=1) & needed).tolist()
    if missing and ch_names is None:
        raise ValueError(f"positions must give finite x, y, z for each of {len(points)} channels.")
    if missing and ch_names is not None:
        raise ValueError(
            f"No position is known for: {', '.join(ch_names[row] for row in missing)}. Give 10-20 "
            "or 10-05 names (ch_names=, --ch-names), name a montage (--montage), supply positions= "
            "(a mapping, or a file of name, x, y, z), or leave those channels out (--channels)."
        )


def find_positions(ch_names: Sequence[str] | None, positions: Any, n_channels: int) -> np.ndarray:
    """(n_channels, 3) for a mesh, which needs every one."""
    points = known_positions(ch_names, positions, n_channels, for_mesh=True)
    require_positions(points, ch_names)
    return points


def shows_a_sphere(points: np.ndarray) -> bool:
    """Whether there are enough of them, and they lie in no plane."""
    if len(points) < _FEWEST_FOR_A_SPHERE:
        return False
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(extents[2] > _FLAT * extents[0])


def sphere_centre(points: np.ndarray) -> np.ndarray:
    """Of the least-squares sphere. As in MNE, points on the face are left out."""
    is_on_face = (points[:, 2] < -1e-6) & (points[:, 1] > 1e-6)
    if np.count_nonzero(~is_on_face) >= _FEWEST_FOR_A_SPHERE:
        points = points[~is_on_face]
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, np.square(points).sum(axis=1), rcond=1e-6)[0][:3]


def directions(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Unit vectors from the centre."""
    rays = points - centre
    return rays / np.linalg.norm(rays, axis=1, keepdims=True).clip(1e-300)


@lru_cache(maxsize=16)
def _nearest_sites(point_bytes: bytes) -> tuple[str | None, ...]:
    points = np.frombuffer(point_bytes).reshape(-1, 3)
    radii = np.linalg.norm(points, axis=1)
    is_around_origin = np.ptp(radii) < 1e-3 * radii.max()
    centre = np.zeros(3) if is_around_origin else _USUAL_CENTRE
    if shows_a_sphere(points) and not is_around_origin:
        centre = sphere_centre(points)
    names = [name for name in _standard_on_head() if derivation_of(name) == Derivation(name)]
    standard = np.array([_standard_on_head()[name] for name in names])
    cosines = directions(points, centre) @ directions(standard, sphere_centre(standard)).T
    is_near = cosines.max(axis=1) > np.cos(_FARTHEST_MATCH)
    nearest = zip(cosines.argmax(axis=1).tolist(), is_near, strict=True)
    return tuple(names[index] if is_match else None for index, is_match in nearest)


def sites_of(
    ch_names: Sequence[str], positions: Mapping[str, Sequence[float]] | None
) -> tuple[Derivation | None, ...]:
    """The 10-05 sites of each channel: by name, or by position if those tell of more channels."""
    by_name = derivations_of(ch_names)
    placed = {
        name: positions[name]
        for name in ch_names
        if positions and name in positions and np.isfinite(positions[name]).all()
    }
    points = np.array(list(placed.values()), dtype=float)
    if len(placed) <= sum(map(bool, by_name)) or not np.ptp(points, axis=0).any():
        return by_name
    nearest = dict(zip(placed, _nearest_sites(points.tobytes()), strict=True))
    return tuple(Derivation(site) if (site := nearest.get(name)) else None for name in ch_names)


def positions_source(name: str, value: Any) -> str:
    """The name of one of MNE's montages, or else the whole path of a file."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be a montage or the path of a file, got {value!r}.")
    return value if isinstance(value, str) and is_montage_name(value) else os.path.abspath(value)
