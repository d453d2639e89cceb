"""Lays a cleaned recording over its source, and finds the scalp patterns of their difference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eegsieve.methods.filters.resampling import resample
from eegsieve.metrics._spectral import Welch
from eegsieve.recording.core import Recording
from eegsieve.recording.faults import marked_spans, overlap, usable

_SEGMENT_SECONDS = 2.0
_MOST_SEGMENTS = 120  # that are looked at for one purpose
_MARGIN_SECONDS = 1.0  # around a span that is resampled
_FINER = 4  # times the output's rate, from which its very moments are interpolated
_MAINS, _LINE_WIDTH = (50.0, 60.0), 1.5  # Hz, and on either side
_SLOWEST = 1.25  # Hz; a segment's window spreads drift up to here
_EPISODES = {
    "removed/eye": ("Eyes", _SLOWEST, 12.0),
    "removed/muscle": ("Muscle bursts", 15.0, np.inf),
    "removed/pop": ("Electrode pops", _SLOWEST, 12.0),
}
_MOST_PATTERNS = 3  # of a kind
_LEAST_SHARE = 0.1  # of a kind's power, for any pattern but its first
_LEAST_SIZE = 0.05  # of the cleaned signal, below which a pattern is not worth a map


class Pattern(NamedTuple):
    kind: str
    share: float  # of that kind's power
    field: np.ndarray  # in microvolts RMS, with a sign


def _main_patterns(kind: str, covariance: np.ndarray, least: float) -> Iterator[Pattern]:
    """The principal components that reach so many microvolts."""
    powers, fields = np.linalg.eigh(covariance)
    for rank, index in enumerate(np.argsort(-powers)[:_MOST_PATTERNS]):
        field = fields[:, index] * np.sqrt(max(powers[index], 0))
        largest = field[abs(field).argmax()]
        if abs(largest) > least and (not rank or powers[index] > _LEAST_SHARE * powers.sum()):
            yield Pattern(kind, powers[index] / powers.sum(), field * np.sign(largest))


class Overlay:
    """Both have the output's channels and rate. A channel that was added was 0 before."""

    def __init__(self, source: Recording, result: Recording) -> None:
        self.source, self.result, self.sfreq = source, result, result.sfreq
        self.n_times = min(result.n_times, round(source.duration * result.sfreq))
        self.size = min(max(round(_SEGMENT_SECONDS * self.sfreq), 2), self.n_times)
        self.welch = Welch(self.size, self.sfreq)
        known = {name: row for row, name in enumerate(source.ch_names)}
        if len(source.data) == len(result.data) and known.keys() != {*result.ch_names}:
            known = {name: row for row, name in enumerate(result.ch_names)}  # EDF shortens names
        self._is_shared = np.array([name in known for name in result.ch_names])
        self._rows = np.array([known[name] for name in result.ch_names if name in known], int)

    def _before(self, start: int, count: int) -> np.ndarray:
        rows, ratio = self._rows, self.source.sfreq / self.sfreq
        if abs(ratio - 1) < 1e-6:
            return self.source.data[rows, start : start + count]
        margin = _MARGIN_SECONDS * self.source.sfreq
        first = max(int(start * ratio - margin), 0)
        x = self.source.data[rows, first : int((start + count) * ratio + margin)]
        x = resample(np.nan_to_num(x), self.source.sfreq, self.sfreq * _FINER, edges="mean")
        wanted = _FINER * (start + np.arange(count) - first / ratio)
        return np.array([np.interp(wanted, np.arange(len(row)), row) for row in x])

    def span(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Before and after."""
        after = self.result.data[:, start : min(start + count, self.n_times)]
        before = np.zeros(after.shape)
        before[self._is_shared] = self._before(start, after.shape[1])
        return before, after

    def _spectra(self, starts: np.ndarray) -> Iterator[np.ndarray]:
        """Of up to so many segments, each (2, n_channels, n_frequencies): before and after."""
        for start in starts[:: -(-len(starts) // _MOST_SEGMENTS) or 1]:
            x = np.array(self.span(start, self.size))
            x = np.nan_to_num(x - x.mean(axis=2, keepdims=True))
            yield np.fft.rfft(x * self.welch.window) * np.sqrt(self.welch.gains)

    def _starts(self) -> np.ndarray:
        """Of the segments that cross no gap, or of all if there is none."""
        starts = np.arange(0, self.n_times - self.size + 1, self.size)
        is_whole = usable(self.result, starts, self.size, {})[0]
        return starts[is_whole] if is_whole.any() else starts

    def densities(self) -> np.ndarray:
        """(3, n_channels, n_frequencies): before, after, and of what was removed."""
        total, count = np.zeros(1), 0
        for before, after in self._spectra(self._starts()):
            total, count = total + abs(np.array([before, after, before - after])) ** 2, count + 1
        return total / count

    def _covariances(
        self, starts: np.ndarray, bands: Sequence[np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        """Of what was removed from these rows, within each mask of frequencies."""
        sums, count = np.zeros((len(bands), len(rows), len(rows))), 0
        for before, after in self._spectra(starts):
            removed = (before - after)[rows]
            for own, bins in zip(sums, bands, strict=True):
                own += (removed[:, bins] @ removed[:, bins].conj().T).real
            count += 1
        return sums * self.welch.frequencies[1] / max(count, 1)

    def patterns(self, rows: np.ndarray, usual_size: float) -> Iterator[Pattern]:
        """Of each kind of episode, and then of what was removed between the episodes."""
        frequencies, least = self.welch.frequencies, _LEAST_SIZE * usual_size
        lines = np.multiply.outer(_MAINS, np.arange(1, frequencies[-1] // _MAINS[0] + 1)).ravel()
        is_mains = (abs(frequencies[:, None] - lines) <= _LINE_WIDTH).any(axis=1)
        for label, (kind, low, high) in _EPISODES.items():
            middles = marked_spans(self.result, [label], ()).sum(axis=1) // 2
            starts = (middles - self.size // 2).clip(0, self.n_times - self.size)
            bins = (frequencies >= low) & (frequencies <= high) & ~is_mains
            [covariance] = self._covariances(starts, [bins], rows)
            yield from _main_patterns(kind, covariance, least)
        starts, episodes = self._starts(), marked_spans(self.result, [*_EPISODES], ())
        quiet = starts[~overlap(starts, self.size, episodes)]
        rest = {"Drift": frequencies < _SLOWEST, "Mains": is_mains}
        rest["The rest"] = ~(rest["Drift"] | is_mains)
        covariances = self._covariances(quiet, [*rest.values()], rows)
        for kind, covariance in zip(rest, covariances, strict=True):
            yield from _main_patterns(kind, covariance, least)
