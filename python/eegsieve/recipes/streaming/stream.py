"""`Stream`: a cleaner that takes the samples as they arrive."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.backends import to_numpy
from eegsieve.methods.signals import as_real
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.program import Program, rate_after
from eegsieve.recipes.fitted.knowledge import Knowledge
from eegsieve.recipes.given import announce
from eegsieve.recipes.streaming.lane import MISSING, Lane
from eegsieve.recipes.streaming.wiring import Wiring
from eegsieve.recording.events import Event

_MOST_EVENTS = 1000
_N_FOR_THE_UNIT = 64  # samples
_ROUNDING = 1e-6  # samples
_OUTCOMES = {
    MISSING: "Those samples come out as NaN.",
    "removed": "The other channels stand in for it until it recovers.",
    "remaining": "It is left as it is.",
}


def _allowed_samples(max_delay: float | None, sfreq: float | None) -> float:
    if max_delay is None:
        return math.inf
    if sfreq is None:
        raise ValueError("max_delay is in seconds, but the cleaner has no rate. Pass sfreq to fit.")
    return math.floor(checks.number("max_delay", max_delay, 0) * sfreq + _ROUNDING)


class Stream:
    """Cleans samples as they arrive, with a fixed delay. It comes from `Cleaner.stream`.

    All that `push` and `flush` return, laid end to end, is as long as the input and aligned with
    it. It is the same however the input is cut. docs/live.md says how each step runs live.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> stream = es.fit(x, es.steps.Savgol(window=11), 250).stream()
    >>> stream.delay, stream.push(x[:, :20]).shape, stream.flush().shape
    (5, (2, 15), (2, 5))
    """

    def __init__(
        self,
        _program: Program,
        _knowledge: Knowledge,
        _max_delay: float | None,
        _ch_names: Sequence[str] | None,
        _kinds: Sequence[str] | None,
        /,
    ) -> None:
        self._knowledge = knowledge = _knowledge
        allowed = _allowed_samples(_max_delay, knowledge.sfreq)
        self._wiring = wiring = Wiring(_program, knowledge, _ch_names, _kinds, allowed)
        self._sfreq = rate_after(_program.traits, knowledge.sfreq)
        self._is_direct, self._dtype = wiring.is_direct, np.dtype(float)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._told: set[str] = set()
        self._for_the_unit = np.empty((wiring.n_in, 0)) if knowledge.size else None
        self._n_before = self._n_in = 0
        self._start_anew()
        if wiring.unlearnt:
            text = f"The cleaner has not learnt {listed(wiring.unlearnt)}, so nothing is removed."
            announce([Note(text)])

    @property
    def delay(self) -> int:
        """By how many samples of the input the output is behind, once it has begun."""
        return self._wiring.delay

    @property
    def sfreq(self) -> float | None:
        """The rate in Hz of what comes out."""
        return self._sfreq

    @property
    def ch_names(self) -> list[str] | None:
        """The channels that come out: those that go in, and any reference that the recipe adds."""
        return self._wiring.ch_names and list(self._wiring.ch_names)

    @property
    def notes(self) -> list[str]:
        """How the steps differ from what they do to a finished recording."""
        return list(self._wiring.notes)

    @property
    def bads(self) -> list[str]:
        """The channels that are missing, flat or wild now. Without names, their indices."""
        return list(dict.fromkeys(name for lane in self._lanes for name in lane.faulty()))

    @property
    def events(self) -> list[Event]:
        """The episodes that have ended, up to the latest 1,000, until `take_events` takes them.

        Their times are seconds of input since the stream was made, or samples if it has no rate.
        """
        return list(self._events)

    @property
    def ongoing(self) -> list[Event]:
        """The episodes that have begun and not ended, with their duration so far."""
        now = self._n_in / self._wiring.sfreq
        return sorted(self._placed(event) for lane in self._lanes for event in lane.ongoing(now))

    def take_events(self) -> list[Event]:
        """Hand over the `events`, and forget them.

        Returns
        -------
        list of Event
            Those that have ended since the last call.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> stream = es.fit(x, "butterworth", 250).stream()
        >>> x[:, 250:500] = np.nan
        >>> cleaned = stream.push(x)
        >>> stream.take_events(), stream.events
        ([Event(onset=1.0, duration=1.0, label='missing')], [])
        """
        taken = self.events
        self._events.clear()
        return taken

    def push(self, chunk: Any) -> np.ndarray:
        """Take the next samples, and give those that are ready.

        Parameters
        ----------
        chunk : array, shape (n_channels, n_times)
            Of any length, in the calibration's unit. Give NaN for samples that were lost.

        Returns
        -------
        ndarray, shape (n_channels, n_ready)
            It is float32 if the chunk is, and NaN only where the input was missing.

        Raises
        ------
        ValueError
            If the chunk has another number of channels, or another unit.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> es.fit(x, "butterworth", 250).stream().push(x[:, :10]).shape
        (2, 10)
        """
        x = self._checked(chunk)
        if self._for_the_unit is not None:
            self._check_unit(self._for_the_unit, x)
        self._dtype = x.dtype
        self._n_in += x.shape[1]
        if self._is_direct:
            y = self._lanes[0].push(x)
        else:
            pairs = zip(self._lanes, self._wiring.inputs(x), strict=True)
            y = self._aligned([lane.push(own) for lane, own in pairs])
        self._collect()
        return y.astype(x.dtype, copy=False)

    def flush(self) -> np.ndarray:
        """Give the samples that are still held back, and start anew as after `reset`.

        Returns
        -------
        ndarray, shape (n_channels, n_rest)
            They are cleaned as if the last sample had stayed.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> stream = es.fit(x, "savgol", 250).stream()
        >>> np.hstack([stream.push(x), stream.flush()]).shape
        (2, 2500)
        """
        y = self._aligned([lane.flush() for lane in self._lanes])
        self._collect()
        self.reset()
        return y.astype(self._dtype, copy=False)

    def reset(self) -> None:
        """Start anew after a gap. The samples that are held back are dropped, so `flush` first.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> stream = es.fit(x, "butterworth", 250).stream()
        >>> first = stream.push(x)
        >>> stream.reset()
        >>> bool((stream.push(x) == first).all())
        True
        """
        self._events.extend(self.ongoing)
        self._n_before, self._n_in = self._n_before + self._n_in, 0
        self._start_anew()

    def __repr__(self) -> str:
        return f"<Stream of {self._wiring.n_in} channels, with a delay of {self.delay} samples>"

    def _start_anew(self) -> None:
        wiring = self._wiring
        rate, names = self._sfreq or wiring.sfreq, np.array(wiring.names, dtype=object)
        self._lanes = [
            Lane(route, names[route.rows].tolist(), rate, is_main=place == 0)
            for place, route in enumerate(wiring.routes)
        ]
        self._waiting = [np.empty((len(route.rows), 0)) for route in wiring.routes]

    def _checked(self, chunk: Any) -> np.ndarray:
        x, count = to_numpy(as_real(chunk, "chunk")), self._wiring.n_in
        if x.ndim == 2 and len(x) == count:
            return x
        if x.ndim == 1 and count == 1:
            return x[None]
        hint = " Transpose it." if x.ndim == 2 and x.shape[1] == count else ""
        raise ValueError(f"chunk must have the shape ({count}, n_times), got {x.shape}.{hint}")

    def _check_unit(self, earlier: np.ndarray, x: np.ndarray) -> None:
        """On the first samples that move, since a stream may begin with zeros or with none."""
        learnt = self._wiring.inputs(np.where(np.isfinite(x), x, np.nan))[0]
        first = np.hstack([earlier, learnt]) if earlier.size else learnt
        moves = np.flatnonzero((abs(np.diff(first)) > 0).any(axis=0))[:_N_FOR_THE_UNIT]
        if len(moves) < _N_FOR_THE_UNIT:
            # The last sample stays too, as the next chunk may move on from it.
            self._for_the_unit = np.hstack([first[:, moves], first[:, -1:]])
            return
        announce(self._knowledge.check_unit([first[:, moves]]))
        self._for_the_unit = None

    def _aligned(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The quicker lanes wait for the slowest."""
        ready = [np.hstack(pair) for pair in zip(self._waiting, parts, strict=True)]
        count = min(part.shape[1] for part in ready)
        y = np.empty((self._wiring.n_out, count))
        for route, part in zip(self._wiring.routes, ready, strict=True):
            y[route.rows] = part[:, :count]
        self._waiting = [part[:, count:].copy() for part in ready]
        return y

    def _placed(self, event: Event) -> Event:
        """From a lane's time to the stream's."""
        sfreq = self._wiring.sfreq
        scale = 1 if self._knowledge.sfreq else sfreq
        onset = event.onset + self._n_before / sfreq
        return Event(round(scale * onset, 9), round(scale * event.duration, 9), event.label)

    def _collect(self) -> None:
        for lane in self._lanes:
            if lane.ended:
                self._events.extend(map(self._placed, lane.ended))
                lane.ended.clear()
            if lane.new_faults:
                faults, lane.new_faults = lane.new_faults, []
                self._warn_once(map(self._placed, faults))

    def _warn_once(self, faults: Iterable[Event]) -> None:
        for onset, _, label in faults:
            if label not in self._told:
                self._told.add(label)
                outcome = _OUTCOMES[label.partition("/")[0]]
                announce([Note(f"The stream reports {label} from {onset:.3f} s on. {outcome}")])
