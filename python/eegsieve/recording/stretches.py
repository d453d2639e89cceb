"""Lays a spectrum's segments into the parts of a recording that are free of faults."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.recording.core import Recording

_CLEAR, _MARKED, _MISSING = range(3)


class Usage(NamedTuple):
    """What became of a condition's time, in samples."""

    total: int
    used: int
    marked: int
    missing: int
    too_short: int  # for a segment, or left over after the last


class Segments(NamedTuple):
    starts: list[int]
    weights: list[float]  # they sum to 1. As in MNE, a stretch counts by its length
    usage: Usage


def _union(spans: Sequence[Sequence[int]]) -> list[list[int]]:
    merged: list[list[int]] = []
    for begin, end in sorted(map(tuple, spans)):
        if merged and begin <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([begin, end])
    return merged


class Stretches:
    def __init__(self, recording: Recording, marked: np.ndarray, missing: np.ndarray) -> None:
        """The spans are (n, 2), in samples."""
        self._gaps = np.array(recording.gaps, dtype=int)
        self._states = np.full(recording.n_times, _CLEAR, np.int8)
        for state, spans in ((_MISSING, missing), (_MARKED, marked)):
            for begin, end in spans.clip(0).tolist():
                self._states[begin:end] = state

    def _clear_within(self, begin: int, end: int) -> list[tuple[int, int]]:
        clear: list[tuple[int, int]] = []
        for first, last in (begin + runs(self._states[begin:end] == _CLEAR)).tolist():
            inner = self._gaps[slice(*np.searchsorted(self._gaps, [first + 1, last]))]
            clear += pairwise([first, *inner.tolist(), last])
        return clear

    def segments(self, spans: Sequence[Sequence[int]], size: int, hop: int) -> Segments:
        """Each span has segments of its own, as each of MNE's epochs does."""
        inside = np.reshape(spans, (-1, 2)).clip(0, len(self._states)).tolist()
        starts, weights, covered = list[int](), list[float](), []
        for first, last in (each for span in inside for each in self._clear_within(*span)):
            if own := range(first, last - size + 1, hop):
                covered.append((first, own[-1] + size))
                starts += own
                weights += [(own[-1] + size - first) / len(own)] * len(own)
        states = [self._states[begin:end] for begin, end in _union(inside)]
        clear, marked, missing = (
            sum(int(np.count_nonzero(each == state)) for each in states)
            for state in (_CLEAR, _MARKED, _MISSING)
        )
        used, whole = sum(end - begin for begin, end in _union(covered)), sum(weights)
        usage = Usage(clear + marked + missing, used, marked, missing, clear - used)
        return Segments(starts, [weight / whole for weight in weights], usage)
