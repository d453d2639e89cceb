"""Takes from each recording the stretches that a cleaner is to learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from eegsieve._base.options import Compute
from eegsieve.backends.placing import NO_WORK, Work, on_cpu
from eegsieve.batch.running.operation import Operation, Product
from eegsieve.recipes.engine.batches import StepsOf
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event, cut_to, is_bad
from eegsieve.recording.header import Header
from eegsieve.recording.workspace import Workspace

_STRETCH_SECONDS = 60.0  # at most


def _spans(n_times: int, n_wanted: int, longest: int) -> list[slice]:
    """Evenly spread, each in the middle of its part of the time."""
    if n_times <= n_wanted:
        return [slice(0, n_times)]
    count = -(-n_wanted // longest)
    size = n_wanted // count
    starts = ((2 * part + 1) * n_times // (2 * count) - size // 2 for part in range(count))
    return [slice(start, start + size) for start in starts]


def excerpt_of(recording: Recording, seconds: float) -> Recording:
    """It has only what learning needs: samples, channels, gaps and the marks that say BAD."""
    sfreq, header = recording.sfreq, recording._header
    wanted, longest = (gaps.samples_in(each, sfreq) for each in (seconds, _STRETCH_SECONDS))
    spans = _spans(recording.n_times, wanted, longest)
    size = spans[0].stop - spans[0].start
    marks, breaks = list[Event](), list[int]()
    for number, span in enumerate(spans):
        shifted = (e._replace(onset=e.onset - span.start / sfreq) for e in recording.events)
        within = cut_to((event for event in shifted if is_bad(event.label)), size / sfreq)
        marks += [e._replace(onset=e.onset + number * size / sfreq) for e in within]
        inner = [gap - span.start for gap in recording.gaps if span.start < gap < span.stop]
        breaks += [number * size + gap for gap in (0, *inner)]
    others = [each for each in recording.other if each.kind != "stim"]
    details = {name: each._replace(per_record=None) for name, each in header.channels.items()}
    return replace(
        recording,
        data=np.hstack([recording.data[:, span] for span in spans]),
        other=[replace(each, data=np.hstack([each.data[s] for s in spans])) for each in others],
        events=marks,
        gaps=breaks[1:],
        notes=[],
        _header=Header(details, stored_reference=header.stored_reference),
    )


@dataclass(frozen=True)
class Excerpting(Operation):
    command: ClassVar[str] = "fit"
    seconds: float
    within_seconds: float | None  # from the start, if the recipe crops
    request: str  # a digest of all that the excerpts depend on, but for the files' content
    recipe: None = None

    def settings(self) -> dict[str, Any]:
        return {"request": self.request}

    def work(self, shapes: Sequence[Sequence[int]]) -> Work:
        return NO_WORK

    def place(self, compute: Compute) -> Compute:
        return on_cpu(compute)

    def _product(self, recording: Recording) -> Product:
        if self.within_seconds:
            recording = gaps.cropped(
                recording, gaps.samples_in(self.within_seconds, recording.sfreq)
            )
        return Product(excerpt_of(recording, self.seconds), {}, {}, "cpu")

    def apply(
        self,
        recordings: Sequence[Recording],
        compute: Compute,
        workspace: Workspace,
        steps_of: StepsOf,
    ) -> list[Product | Exception]:
        return [self._product(recording) for recording in recordings]
