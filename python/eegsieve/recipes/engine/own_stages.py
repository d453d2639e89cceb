"""A user's operator as a stage of a stream. Each call gives samples and events."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eegsieve.recipes.engine.findings import Findings
from eegsieve.recording.events import Event

Result = tuple[np.ndarray, Sequence[Event]]
# From the samples, their span and the span that is wanted.
Apply = Callable[[np.ndarray, slice, slice], tuple[np.ndarray, Findings]]


def _checked(y: Any, width: int, owner: str) -> np.ndarray:
    y = np.array(y, dtype=float)
    if y.ndim != 2 or len(y) != width or not np.isfinite(y).all():
        raise ValueError(f"{owner} must give finite samples for each of its {width} channels.")
    return y


class InBlocks:
    """Applies it to each chunk, with the samples within its reach. The ends are held that far."""

    def __init__(self, apply: Apply, reach: int, width: int, owner: str) -> None:
        self._apply, self._reach, self._owner = apply, reach, owner
        self._held, self._n_out = np.empty((width, 0)), 0
        self._has_begun = False

    def push(self, x: np.ndarray) -> Result:
        reach, head = self._reach, [] if self._has_begun else [x[:, :1]] * self._reach
        self._has_begun |= bool(x.size)
        self._held = held = np.hstack([self._held, *head, x])
        if (count := held.shape[1] - 2 * reach) <= 0:
            return held[:, :0], []
        own = slice(self._n_out, self._n_out + count)
        held.flags.writeable = False
        y, findings = self._apply(held, slice(own.start - reach, own.stop + reach), own)
        if np.shape(y) != held.shape:
            raise ValueError(f"{self._owner} must give samples in the shape of its block.")
        self._held, self._n_out = held[:, count:], own.stop
        return _checked(y[:, reach : reach + count], len(held), self._owner), findings.events

    def flush(self) -> Result:
        return self.push(self._held[:, -1:].repeat(self._reach, axis=1))


class AsWritten:
    """What `Operator.live` has returned."""

    def __init__(self, stage: Any, width: int, owner: str) -> None:
        self._stage, self._width, self._owner = stage, width, owner

    def push(self, x: np.ndarray) -> Result:
        if not x.size:
            return x, []
        return _checked(self._stage.push(x), self._width, self._owner), []

    def flush(self) -> Result:
        if not self._stage.delay:
            return np.empty((self._width, 0)), []
        return _checked(self._stage.flush(), self._width, self._owner), []
