"""VMD denoising at centres that are known already, which is a fixed gain on the spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.methods.decompositions import vmd, vmd_choice
from eegsieve.methods.signals import signals

_POINTS_PER_HALF_WIDTH = 32  # of a mode; lines between them miss its gain by about 1e-4
_FEWEST_POINTS, _MOST_POINTS = 2**8, 2**16
_LEAST_DISTANCE = 1e-30  # keeps the gain finite at a centre


@dataclass(frozen=True, eq=False)
class Bank:
    centres: np.ndarray  # (n_channels, n_modes) in Hz, and NaN where a channel has fewer
    gains: np.ndarray  # (n_channels, n_points), of the kept modes' sum, from 0 Hz on
    spacing: float  # of those points, in cycles per sample
    keeps_mean: bool = False

    def typical_centres(self) -> np.ndarray:
        """Of the channels that have the most usual number of modes."""
        counts = np.isfinite(self.centres).sum(axis=1)
        usual = np.bincount(counts).argmax()
        return np.median(self.centres[counts == usual, :usual], axis=0)

    def at(self, frequencies: np.ndarray, channel: int) -> np.ndarray:
        """A channel's gains at these frequencies, in cycles per sample."""
        points = np.arange(self.gains.shape[1]) * self.spacing
        return np.interp(frequencies, points, self.gains[channel])

    def apply(self, backend: Backend, rows: Array, channels: np.ndarray) -> Array:
        bins = np.arange(rows.shape[1]) / (2 * rows.shape[1])
        spectra = backend.dct(rows)
        for channel in np.unique(channels).tolist():
            gain = self.at(bins, channel)
            gain[0] = 1 if self.keeps_mean else gain[0]
            own = np.flatnonzero(channels == channel).tolist()
            spectra[own] *= backend.take(gain.astype(f"f{spectra.itemsize}"))
        out = backend.xp.empty_like(rows)
        out[:] = backend.idct(spectra)
        return out


def with_spectrum_of(runs: Sequence[np.ndarray]) -> np.ndarray:
    """A signal with the runs' mean power at each frequency, which is all that VMD sees."""
    from scipy import fft

    if not runs[1:]:
        return runs[0].astype(float)
    size = max(run.shape[1] for run in runs)
    power, counts = np.zeros((len(runs[0]), size)), np.zeros(size)
    for run in runs:
        bins = np.arange(run.shape[1]) * size // run.shape[1]
        power[:, bins] += fft.dct(run.astype(float), norm="ortho") ** 2
        counts[bins] += 1
    signs = np.random.default_rng(0).choice([-1, 1], size)  # or it would be one spike
    return fft.idct(signs * np.sqrt(power / counts), norm="ortho")


def _gains(centres: np.ndarray, frequencies: np.ndarray, alpha: float, tau: float) -> np.ndarray:
    """(n_modes, n_frequencies), as docs/vmd.md derives them. A dual step makes them sum to 1."""
    pulls = 1 / np.maximum(alpha * (frequencies - centres[:, None]) ** 2, _LEAST_DISTANCE)
    return pulls / ((tau == 0) + pulls.sum(axis=0))


def mode_bank(
    x: np.ndarray, sfreq: float, max_freq: float, min_energy: float, **settings: Any
) -> Bank:
    """Takes the arguments of `vmd_denoise`, with numbers for `n_modes` and `alpha`."""
    from scipy import fft

    alpha, tau = settings["alpha"], settings["tau"]
    n_points = int(np.clip(_POINTS_PER_HALF_WIDTH * alpha**0.5 / 2, _FEWEST_POINTS, _MOST_POINTS))
    points, bins = np.linspace(0, 0.5, n_points), np.arange(x.shape[1]) / (2 * x.shape[1])
    centres = np.array([vmd.vmd(row, sfreq=sfreq, **settings).frequencies for row in x])
    gains = []
    for row, own in zip(x, centres, strict=True):
        power = fft.dct(row) ** 2
        energies = _gains(own / sfreq, bins, alpha, tau) ** 2 @ power
        kept = (own <= max_freq) & (energies >= min_energy * power[1:].sum())
        gains.append(kept @ _gains(own / sfreq, points, alpha, tau))
    return Bank(centres, np.array(gains), float(points[1]))


def averaged_bank(
    x: np.ndarray, sfreq: float, max_freq: float, min_energy: float, **settings: Any
) -> Bank:
    """The same with "auto". The gains average many settings, and the centres are the best one's."""
    chosen = {key: settings[key] for key in ("n_modes", "alpha", "dc")}
    compute = {key: settings[key] for key in ("backend", "device", "n_threads")}
    search = vmd_choice.plan_search(x.shape[1], sfreq, **chosen)
    search = replace(search, max_centre=max_freq / sfreq, min_energy=min_energy)
    with signals(x, **compute) as s:
        spectra = s.backend.dct(s.rows)
        spectra[:, 0] = 0
        gains, spacing = vmd_choice.average_gains(s, spectra, 1, search)
    centres = vmd_choice.choose_vmd(x, sfreq, **chosen, **compute).frequencies
    return Bank(to_numpy(centres), gains, spacing, keeps_mean=True)
