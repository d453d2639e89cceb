"""Runs some channels through the stages of a plan, and keeps track of what those report."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.backends import native
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.streaming.wiring import Route
from eegsieve.recording.events import Event

MISSING = "missing"
_ALL_CHANNELS = -1
_FAULTS = {"flat": "dropout", "wild": "wild"}
_ROUNDING = 1e-6  # samples

Mark = tuple[str, int, float, bool]  # its kind, channel, time and whether something begins there


def _parts(forms: Sequence[Form], width: int) -> list[Any]:
    """Neighbouring stages of the core run in one call."""
    parts, core = [], native.core_for("A stream")
    for is_native, run in groupby(forms, lambda form: form.make is None):
        if is_native:
            parts.append(core.Chain(width, [(form.kind, dict(form.numbers)) for form in run]))
        else:
            parts += [form.make() for form in run if form.make]
    return parts


class Lane:
    """Its times are seconds since its first sample. `names` lacks any ECG beside the channels.

    Only the lane that `is_main` speaks for the whole stream when all its channels are missing.
    """

    def __init__(self, route: Route, names: Sequence[str], rate: float, is_main: bool) -> None:
        self._parts, self._width = _parts(route.plan.forms, route.plan.width), route.plan.width
        self._names, self._is_mended, self._rate = names, route.is_mended, rate
        self._outcome = "removed" if route.plan.replaces_faults else "remaining"
        self._all_missing = MISSING if is_main else f"{MISSING}/{listed(names)}"
        self._n_out = 0
        self._holes: list[tuple[int, float, float]] = []  # those that have ended, until they go out
        self._onsets: dict[tuple[str, int], float] = {}
        self.ended: list[Event] = []
        self.new_faults: list[Event] = []

    def _label(self, kind: str, channel: int) -> str:
        if channel == _ALL_CHANNELS:
            return self._all_missing if kind == MISSING else kind
        kind = f"{self._outcome}/{_FAULTS[kind]}" if kind in _FAULTS else kind
        return f"{kind}/{self._names[channel]}"

    def ongoing(self, now: float) -> list[Event]:
        return [Event(onset, now - onset, self._label(*key)) for key, onset in self._onsets.items()]

    def faulty(self) -> list[str]:
        return [self._names[channel] for _, channel in self._onsets if channel != _ALL_CHANNELS]

    def _begin(self, kind: str, channel: int, time: float) -> None:
        self._onsets[kind, channel] = time
        if kind == MISSING or kind in _FAULTS:
            self.new_faults.append(Event(time, 0.0, self._label(kind, channel)))

    def _end(self, kind: str, channel: int, time: float) -> None:
        onset = self._onsets.pop((kind, channel))
        self.ended.append(Event(onset, time - onset, self._label(kind, channel)))
        if kind == MISSING:
            self._holes.append((channel, onset, time))

    def _enter(self, marks: Sequence[Mark | Event]) -> None:
        """A user's operator gives whole events."""
        for mark in marks:
            if isinstance(mark, Event):
                self.ended.append(mark)
                continue
            kind, channel, time, is_start = mark
            is_watched = channel < len(self._names) and not self._is_mended[channel]
            if channel == _ALL_CHANNELS or is_watched:
                (self._begin if is_start else self._end)(kind, channel, time)

    def _blank(self, y: np.ndarray) -> None:
        """What stood in for missing samples must not pass for a recording."""

        def place(time: float) -> int:
            return math.ceil(time * self._rate - _ROUNDING) - self._n_out

        still_open = [(key[1], at, None) for key, at in self._onsets.items() if key[0] == MISSING]
        for channel, onset, end in [*self._holes, *still_open]:
            rows = slice(None) if channel == _ALL_CHANNELS else channel
            stop = None if end is None else max(place(end), place(onset) + 1, 0)
            y[rows, max(place(onset), 0) : stop] = np.nan
        self._holes = [hole for hole in self._holes if place(hole[2]) >= y.shape[1]]

    def _given_out(self, y: np.ndarray) -> np.ndarray:
        if self._holes or self._onsets:
            self._blank(y)
        self._n_out += y.shape[1]
        return y if len(y) == len(self._names) else y[: len(self._names)]

    def push(self, x: np.ndarray) -> np.ndarray:
        for part in self._parts:
            x, marks = part.push(x)
            if marks:
                self._enter(marks)
        return self._given_out(x)

    def flush(self) -> np.ndarray:
        rest = [np.empty((self._width, 0))]
        for part in self._parts:
            results = [*map(part.push, rest), part.flush()]
            self._enter([mark for _, marks in results for mark in marks])
            rest = [y for y, _ in results]
        return self._given_out(np.hstack(rest))
