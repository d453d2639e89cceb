"""A curve for each condition and channel: stored for a file, and pooled over several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from eegsieve.batch.output.tables import NumberRows
from eegsieve.io.destination import Destination

VERSION = 1
_AXES = ("frequencies", "times")


@dataclass(frozen=True, eq=False)
class Curves:
    """Every array begins with the axes (n_conditions, n_channels). One with three has curves."""

    axis: np.ndarray
    conditions: list[str]
    ch_names: list[str]
    weights: np.ndarray  # seconds or trials; 0 where there are no values
    means: Mapping[str, np.ndarray]  # these pool as weighted means
    measures: np.ndarray | None = None  # of these very curves, so they are lost in pooling

    def save(self, destination: Destination, axis_name: str) -> None:
        """As one record with a field for each array, which is far quicker to read than an NPZ."""
        given = {"version": VERSION, axis_name: self.axis, "conditions": self.conditions}
        given |= {"ch_names": self.ch_names, "weights": self.weights, **self.means}
        given |= {} if self.measures is None else {"measures": self.measures}
        arrays = {name: np.asarray(value) for name, value in given.items()}
        fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        np.save(destination.open(), np.array(tuple(arrays.values()), fields))

    @classmethod
    def load(cls, path: Path) -> "Curves":
        record = np.load(path, allow_pickle=False)
        arrays = {name: record[name] for name in record.dtype.names}
        if (version := arrays.pop("version")) != VERSION:
            raise ValueError(f"{path} has version {version}. Upgrade eegsieve.")
        [axis] = (arrays.pop(name) for name in _AXES if name in arrays)
        conditions, ch_names = (arrays.pop(name).tolist() for name in ("conditions", "ch_names"))
        weights, measures = arrays.pop("weights"), arrays.pop("measures", None)
        return cls(axis, conditions, ch_names, weights, arrays, measures)

    def rows(self, remarks: Mapping[str, np.ndarray], values: np.ndarray) -> NumberRows:
        """For each condition and channel: the first remark that applies, its weight and values."""
        said = np.select([*remarks.values()], [*remarks], "").ravel().tolist()
        pairs = product(self.conditions, self.ch_names)
        words = [(*pair, remark) for pair, remark in zip(pairs, said, strict=True)]
        numbers = np.column_stack([self.weights.ravel(), values.reshape(len(words), -1)])
        return NumberRows(words, numbers)


def _places(known: dict[str, int], names: Sequence[str]) -> list[int]:
    return [known.setdefault(name, len(known)) for name in names]


def _on_axis(values: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolated linearly, if the rates differ."""
    if np.array_equal(own[: len(wanted)], wanted):
        return values[..., : len(wanted)]
    places = np.interp(wanted, own, np.arange(len(own)))
    below = places.astype(int)
    low, high = values[..., below], values[..., np.minimum(below + 1, len(own) - 1)]
    return low + (places - below) * (high - low)


class Pool:
    """A running weighted mean. Conditions and channels are matched by name.

    It keeps the first one's axis, as far as all others reach.
    """

    def __init__(self, parts: Iterable[Curves] = ()) -> None:
        self._axis = np.empty(0)
        self._conditions: dict[str, int] = {}
        self._channels: dict[str, int] = {}
        self._weights = np.zeros((0, 0))
        self._sums: dict[str, np.ndarray] = {}
        for part in parts:
            self.add(part)

    def _grown(self, sums: np.ndarray) -> np.ndarray:
        shape = (len(self._conditions), len(self._channels), len(self._axis))[: sums.ndim]
        if sums.shape == shape:
            return sums
        grown, shared = np.zeros(shape), tuple(map(slice, map(min, shape, sums.shape)))
        grown[shared] = sums[shared]
        return grown

    def add(self, part: Curves) -> None:
        axis = self._axis if self._sums else part.axis
        half_step = (part.axis[1] - part.axis[0]) / 2
        self._axis = axis[axis <= part.axis[-1] + half_step]
        cells = np.ix_(
            _places(self._conditions, part.conditions), _places(self._channels, part.ch_names)
        )
        self._weights = self._grown(self._weights)
        self._weights[cells] += part.weights
        for name, values in part.means.items():
            weights = part.weights
            if values.ndim == 3:
                values, weights = _on_axis(values, part.axis, self._axis), weights[..., None]
            self._sums[name] = self._grown(self._sums.get(name, np.zeros([0] * values.ndim)))
            self._sums[name][cells] += np.where(weights > 0, weights * values, 0)

    def mean(self) -> Curves:
        weights = np.where(self._weights > 0, self._weights, np.nan)
        means = {
            name: sums / (weights[..., None] if sums.ndim == 3 else weights)
            for name, sums in self._sums.items()
        }
        return Curves(self._axis, [*self._conditions], [*self._channels], self._weights, means)


def pooled(paths: Sequence[Path]) -> Curves:
    return Pool(map(Curves.load, paths)).mean() if paths[1:] else Curves.load(paths[0])


def standard_error(mean: np.ndarray, mean_square: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Of the mean of `count` values. One value has none."""
    return np.sqrt((mean_square - mean**2).clip(0) / np.where(count > 1, count - 1, np.nan))
