"""Between samples and what changes slowly in them: their level, and the amplitudes of lines."""

from collections.abc import Sequence

import numpy as np

from eegsieve.backends.moments import Moments
from eegsieve.backends.native_dct import largest_prime_factor

RATE = 4.0  # Hz, of the amplitudes. Their slower half may be the line's, and the rest is EEG
_LEEWAY = 0.1  # of the frames' size


class Frames:
    """A value is taken at each border of the frames, and is linear between them."""

    def __init__(self, lines: Sequence[float], sfreq: float, n_times: int, is_fixed: bool) -> None:
        """Unless it `is_fixed`, their size gives a number of borders that is quick to transform."""
        usual = round(sfreq / RATE)
        sizes = range(usual - int(_LEEWAY * usual) * bool(lines and not is_fixed), usual + 1)[::-1]
        self.size = size = min(sizes, key=lambda each: largest_prime_factor(n_times // each + 1))
        self.count, self.sfreq = n_times // size, sfreq / size
        self.turns = turns = 2 * np.pi * np.array(lines)[:, None] / sfreq
        time = np.arange(size + n_times % size)  # the last frame goes on to the end
        self.ramps = np.array([1 - (time + 0.5) / size, (time + 0.5) / size])
        carriers = np.exp(1j * turns * time)
        waves = carriers[:, None] * self.ramps
        self.phases = np.exp(1j * turns * size * np.arange(self.count))
        doubled = (waves * carriers[:, None])[..., :size].sum(axis=2).conj() / size
        self.images = np.zeros((len(lines), self.count + 1), complex)
        self.images[:, :-1] += doubled[:, :1] * self.phases.conj() ** 2
        self.images[:, 1:] += doubled[:, 1:] * self.phases.conj() ** 2
        # As real rows, so that sums and weights for them can be viewed as complex numbers.
        self.terms = np.stack([waves.real, -waves.imag], axis=2).reshape(-1, len(time))

    def measure(self, kernels: Moments, x: np.ndarray) -> np.ndarray:
        """Each frame's means toward its first and its last border, of the level and each line."""
        return kernels.frame_sums(
            x, np.vstack([self.ramps, self.terms])[:, : self.size] / self.size
        )

    def levels(self, means: np.ndarray) -> np.ndarray:
        """(n_channels, n_borders)."""
        first, last = means[..., 0], means[..., 1]
        ends = 4 * first[:, :1] - 2 * last[:, :1], 4 * last[:, -1:] - 2 * first[:, -1:]
        return np.hstack([ends[0], first[:, 1:] + last[:, :-1], ends[1]])

    def amplitudes(self, x: np.ndarray, means: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """(n_lines, n_channels, n_borders). What the `drift` has leaked into them is taken off."""
        values = np.empty((len(self.turns), *drift.shape), complex)
        if not len(values):
            return values
        values[..., 0] = self._at_an_end(x, 0, 1).T
        values[..., -1] = self._at_an_end(x, self.count * self.size - 1, -1).T
        leaks = (self.ramps[:, : self.size] @ self.terms[:, : self.size].T / self.size).view(
            complex
        )
        sums = means.view(complex)
        for line, (own, phases) in enumerate(zip(values, self.phases.conj(), strict=True)):
            toward = slice(2 * line, 2 * line + 2)
            (a, b), (c, d) = leaks[:, toward]
            after = sums[:, 1:, 1 + 2 * line] - (a * drift[:, 1:-1] + c * drift[:, 2:])
            before = sums[:, :-1, 2 + 2 * line] - (b * drift[:, :-2] + d * drift[:, 1:-1])
            mixed, images = after * phases[1:] + before * phases[:-1], self.images[line, 1:-1]
            own[:, 1:-1] = (mixed - images * mixed.conj()) * (2 / (1 - abs(images) ** 2))
            own[:, 1:-1] -= np.diff(own, 2) / 6  # means and straight lines each flatten a curve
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

    def subtract(
        self, kernels: Moments, x: np.ndarray, drift: np.ndarray, amplitudes: Sequence[np.ndarray]
    ) -> np.ndarray:
        """A new array. The drift may be far larger than the EEG, so it is bent between borders."""
        weights = np.empty((len(x), self.count, 4 + len(self.terms)))
        bends = np.empty_like(drift)
        bends[:, 1:-1] = np.diff(drift, 2)
        bends[:, [0, -1]] = bends[:, [1, -2]]
        level = drift - bends / 12  # a mean flattens a curve
        weights[..., 0], weights[..., 1] = level[:, :-1], level[:, 1:]
        weights[..., 2], weights[..., 3] = bends[:, :-1], bends[:, 1:]
        of_lines = weights.view(complex)[..., 2:]
        for line, (own, phases) in enumerate(zip(amplitudes, self.phases, strict=True)):
            np.multiply(own[:, :-1], phases, out=of_lines[..., 2 * line])
            np.multiply(own[:, 1:], phases, out=of_lines[..., 2 * line + 1])
        terms = np.vstack([self.ramps, (self.ramps**3 - self.ramps) / 6, self.terms])
        return kernels.subtract_frames(x, self.size, weights, terms)
