"""A recipe as the engine sees it: where it runs, and how much memory it takes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import Card, select
from eegsieve.backends.interface import Backend
from eegsieve.backends.placing import NO_WORK, Work, on_cpu, placed, total
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.step import Step, Traits, traits_of
from eegsieve.recording.workspace import Need

_MISSING_COPIES = 3.5  # the bridged samples, their mask, and the masked pair that is scored
_TORCH_COPIES = 4


class Layout(Protocol):
    """The rate and the channels that a program is bound to."""

    @property
    def sfreq(self) -> float | None: ...

    def names_for(self, count: int) -> Sequence[str] | None:
        """Of an array that comes without any."""

    def check(self, sfreq: float | None, outside_reference: Reference | None) -> None: ...

    def groups(self, ch_names: Sequence[str] | None, count: int) -> Mapping[str, np.ndarray]:
        """The rows of each type of channel, in the order that the steps expect."""


@dataclass(frozen=True)
class Program:
    steps: Sequence[Step]
    may_adjust: bool = False  # a step that cannot run on such data changes or drops out
    layout: Layout | None = None

    @cached_property
    def traits(self) -> list[Traits]:
        return [traits_of(step) for step in self.steps]

    @cached_property
    def is_across(self) -> bool:
        """Whether the channels of a type must stay together."""
        return self.layout is not None or any(each.across_channels for each in self.traits)

    @property
    def n_preparing(self) -> int:
        """The first steps, against whose output the result is scored."""
        return next((n for n, each in enumerate(self.traits) if not each.prepares), len(self.steps))

    @property
    def additions(self) -> list[str]:
        """The unrecorded reference is zero until a step changes that, so it comes in first."""
        return list(dict.fromkeys(name for each in self.traits for name in each.additions))

    def work(self, shapes: Iterable[Sequence[int]]) -> Work:
        """For signals (..., n_times). They travel once, whatever the number of steps."""
        parts = []
        for *outer, n_times in filter(None, shapes):
            steps = [each.cost(n_times) for each in self.traits]
            row = Work(total(steps).seconds, max(step.n_bytes for step in steps))
            parts.append(row.times(math.prod(outer)))
        return total(parts)

    def placed(self, asked: Compute, work: Work, x: Array = None) -> Compute:
        """Decides what device="auto" means for it."""
        stays_home = all(each.on_host for each in self.traits)
        is_ours = asked.get("device") == "auto" or isinstance(asked.get("device"), Card)
        return on_cpu(asked) if stays_home and is_ours else placed(asked, work, x)

    def pinned(self, asked: Compute, x: Array = None) -> Compute:
        """With a device. The backend "auto" stays, so that a step without a torch kernel runs."""
        stays_home = all(each.on_host for each in self.traits)
        backend = select(x, **self.placed(asked, NO_WORK, x))
        return Compute(
            backend=asked.get("backend", "auto"),
            device="cpu" if stays_home else backend.device,
            n_threads=backend.n_threads,
        )

    def need(self, n_times: int, has_missing: bool, backend: Backend) -> Need:
        """What the steps hold at most, if all are run in memory."""
        working = [each for each in self.traits if not each.only_looks]
        copies, rows = need_in_turn([each.need(n_times) for each in working], has_missing, backend)
        return Need(copies + any(each.prepares for each in working), rows)


def need_in_turn(needs: Sequence[Need], has_missing: bool, backend: Backend) -> Need:
    """Of work that is done one after the other. The first input stays for the scores."""
    copies = max((need.copies for need in needs), default=1) + (len(needs) > 1)
    copies += _MISSING_COPIES * has_missing + _TORCH_COPIES * (backend.name != "native")
    return Need(copies, max((need.rows for need in needs), default=1))


def place_of(traits: Traits, compute: Compute) -> Compute:
    return on_cpu(compute) if traits.on_host else compute


def rate_after(traits: Sequence[Traits], sfreq: float | None) -> float | None:
    for each in traits:
        sfreq = each.resampling.rate_after(sfreq) if each.resampling and sfreq else sfreq
    return sfreq
