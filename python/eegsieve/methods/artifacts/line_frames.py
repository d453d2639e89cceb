"""Between samples and the complex amplitudes of lines, a few of them a second."""

from collections.abc import Sequence

import numpy as np

from eegsieve.backends.native_dct import largest_prime_factor

RATE = 4.0  # Hz, of the amplitudes. Their slower half may be the line's, and the rest is EEG


class Frames:
    """An amplitude is taken at each border of the frames, and is linear between them."""

    def __init__(
        self, lines: Sequence[float], sfreq: float, n_times: int, leeway: float = 0
    ) -> None:
        """Within the `leeway`, the size gives a number of borders that is quick to transform."""
        usual = round(sfreq / RATE)
        sizes = range(usual - int(leeway * usual), usual + 1)[::-1]
        self.size = size = min(sizes, key=lambda each: largest_prime_factor(n_times // each + 1))
        self.count = n_times // size
        self.turns = turns = 2 * np.pi * np.array(lines)[:, None] / sfreq
        rising = (np.arange(2 * size) + 0.5) / size  # the last frame goes on to the end
        carriers = np.exp(1j * turns * np.arange(2 * size))
        self.waves = np.stack([carriers * (1 - rising), carriers * rising], axis=1)
        self.phases = np.exp(1j * turns * size * np.arange(self.count))
        doubled = (self.waves * carriers[:, None])[..., :size].sum(axis=2).conj()
        self.images = self._at_borders(doubled[..., None] * self.phases[:, None].conj() ** 2)

    def _at_borders(self, sums: np.ndarray) -> np.ndarray:
        """Means, from each frame's sums (..., 2, n_frames) toward its first and last border."""
        means = np.zeros((*sums.shape[:-2], self.count + 1), complex)
        means[..., :-1] = sums[..., 0, :]
        means[..., 1:] += sums[..., 1, :]
        return means / self.size

    def _terms(self, dtype: np.dtype) -> np.ndarray:
        """The waves as real rows, so that weights for them can be viewed as complex numbers."""
        parts = np.stack([self.waves.real, -self.waves.imag], axis=2)
        return parts.reshape(-1, 2 * self.size).astype(dtype)

    def amplitudes(self, x: np.ndarray) -> np.ndarray:
        """(n_channels, n_lines, n_borders)."""
        frames = x[:, : self.count * self.size].reshape(len(x), self.count, self.size)
        sums = (frames @ self._terms(x.dtype)[:, : self.size].T).astype(float, copy=False)
        sums = np.moveaxis(sums.view(complex).reshape(len(x), self.count, -1, 2), 1, 3)
        means = 2 * self._at_borders(sums * self.phases[:, None].conj())
        values = (means - self.images * means.conj()) / (1 - abs(self.images) ** 2)
        values[..., 0] = self._at_an_end(x, 0, 1)
        values[..., -1] = self._at_an_end(x, self.count * self.size - 1, -1)
        values[..., 1:-1] -= np.diff(values, 2) / 6  # means and straight lines each flatten a curve
        return values

    def _at_an_end(self, x: np.ndarray, end: int, direction: int) -> np.ndarray:
        """A mean over one side would lie inward and let other lines in, so all are fitted."""
        inward = np.arange(2 * self.size) / (2 * self.size)
        times = end + direction * np.arange(2 * self.size)
        waves = np.exp(1j * self.turns * times)
        level = np.vstack([waves.real, -waves.imag, np.ones(len(times))])
        terms = np.vstack([level, level * inward])
        weighted = terms * (1 - inward)
        fit = x[:, times] @ np.linalg.solve(weighted @ terms.T, weighted).T
        return fit[:, : len(waves)] + 1j * fit[:, len(waves) : 2 * len(waves)]

    def subtract(self, x: np.ndarray, amplitudes: np.ndarray) -> None:
        weights = np.empty((len(x), self.count, len(self.phases), 2), complex)
        weights[..., 0] = (amplitudes[..., :-1] * self.phases).mT
        weights[..., 1] = (amplitudes[..., 1:] * self.phases).mT
        real = weights.view(float).reshape(len(x), self.count, -1).astype(x.dtype, copy=False)
        terms, end = self._terms(x.dtype), self.count * self.size
        within = np.ascontiguousarray(terms[:, : self.size])
        for row, own in zip(x, real, strict=True):  # a row at a time stays in the cache
            row[:end] -= (own @ within).ravel()
        x[:, end:] -= real[:, -1] @ terms[:, self.size : x.shape[1] - end + self.size]
