"""Cuts a mains line down to the size of a rhythm, so that `choose_vmd` sees the rhythms too."""

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends.interface import Backend
from eegsieve.methods.decompositions.spectral_bands import Bands

_MAINS = (50, 60)  # Hz
_CORE, _SKIRT = 1.0, 3.0  # Hz on either side of a line
_LEAST_IN_CORE = 0.8  # of the energy within the skirt; a rhythm is broader
_TAMED_SHARE = 0.25  # of the energy of all the rest: what a line may keep
# Beside a lone line lies only what its fading has left. That is faint, and mostly close to it.
_LEAST_FREE, _LEAST_FAR = 1e-6, 0.7  # of the line's energy, and of the rest's
# Wider modes are drawn onto a line. This is their half-width in Hz, over the root of the times by
# which the line outweighs the rest.
_WIDEST_BESIDE = 20.0
_FADE = 1.0  # seconds
_ENVELOPE_DEGREE = 2  # which follows a line that is 0.2 Hz off


def _distances(bands: Bands, line: float, sfreq: float) -> np.ndarray:
    """From the line to each band's nearest edge, in Hz."""
    middles = (np.arange(len(bands.sizes)) + 0.5) * bands.width
    return (abs(middles - line / sfreq) - bands.width / 2) * sfreq


def _harmonics(sfreq: float) -> list[int]:
    return sorted({line for base in _MAINS for line in range(base, int(sfreq / 2) + 1, base)})


def _free_energies(
    bands: Bands, lines: list[int], sfreq: float, reach: float = _SKIRT
) -> np.ndarray:
    """Away from the lines and from the offset."""
    is_free = np.all([_distances(bands, line, sfreq) > reach for line in lines], axis=0)
    return bands.energies[:, 1:] @ is_free[1:]


def dominant_lines(bands: Bands, sfreq: float) -> dict[int, np.ndarray]:
    """For each line that outweighs all the rest in some signal, the mask of those signals."""
    lines, found = _harmonics(sfreq), {}
    free = _free_energies(bands, lines, sfreq) if lines else 0
    for line in lines:
        distances = _distances(bands, line, sfreq)
        core, whole = (bands.energies @ (distances <= reach) for reach in (_CORE, _SKIRT))
        if (is_dominant := (core > free) & (core > _LEAST_IN_CORE * whole)).any():
            found[line] = is_dominant
    return found


def faded(backend: Backend, rows: Array, masks: dict[int, np.ndarray], sfreq: float) -> Array:
    """The rows with their lines faded in and out. An abrupt end spreads a line over all bins."""
    count = min(round(_FADE * sfreq), rows.shape[1] // 2)
    along = (np.arange(count) + 0.5) / count
    powers = np.polynomial.legendre.legvander(2 * along - 1, _ENVELOPE_DEGREE).T
    result = rows * 1  # a copy
    for line, mask in masks.items():
        phases = 2 * np.pi * line / sfreq * np.arange(count)
        waves = np.vstack([powers * np.cos(phases), powers * np.sin(phases)])
        fitting = np.linalg.pinv(np.vstack([waves, powers]))[:, : len(waves)]
        fading = waves * np.cos(np.pi / 2 * along) ** 2
        for end, step in ((slice(count), 1), (slice(-count, None), -1)):
            samples = backend.xp.asarray(result[:, end], dtype=backend.xp.float64)
            weights = (samples @ backend.take(fitting[::step].copy())) * backend.take(
                1.0 * mask[:, None]
            )
            result[:, end] -= weights @ backend.take(fading[:, ::step].copy())
    return result


def tamed(bands: Bands, masks: dict[int, np.ndarray], sfreq: float) -> tuple[Bands, np.ndarray]:
    """Each line in one band, and its skirt at the level of the bands beyond.

    It also gives each signal's least alpha at which the other modes keep clear of the true line.
    """
    energies, least_alphas = bands.energies.copy(), np.zeros(len(bands.energies))
    free, far = (_free_energies(bands, _harmonics(sfreq), sfreq, k * _SKIRT) for k in (1, 2))
    for line, mask in masks.items():
        distances = _distances(bands, line, sfreq)
        near = np.flatnonzero(distances <= _SKIRT)
        beyond = (distances > _SKIRT) & (distances <= 2 * _SKIRT)
        wholes = energies[:, near].sum(axis=1)
        has_company = (far > _LEAST_FREE * wholes) & (far > _LEAST_FAR * free) & beyond.any()
        for signal in np.flatnonzero(mask & has_company):
            own = energies[signal]
            top = near[own[near].argmax()]
            own[near] = own[near].clip(max=np.median(own[beyond]))
            own[top] = min(wholes[signal], _TAMED_SHARE * free[signal])
            least_alphas[signal] += wholes[signal] / free[signal] * (sfreq / _WIDEST_BESIDE) ** 2
    return bands._replace(energies=energies), least_alphas
