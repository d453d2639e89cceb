"""What device="auto" means: a GPU, if the work repays starting it and moving the samples."""

import sys
from typing import NamedTuple

from eegsieve._base.options import Compute
from eegsieve.backends import Card, best_device, is_tensor, select

# docs/gpu.md states the rule with these numbers.
IMPORT_SECONDS = 2.0  # of torch
START_SECONDS = 1.0  # of CUDA
CALL_SECONDS = 0.01  # for the launches and waits of a call, however small
BYTES_PER_SECOND = 5e9  # to the card or back, with the copy into pinned memory
LEAST_GAIN = 2  # the CPU's time over all that, since the card must still compute

_USUAL_CHANNELS = 32


class Work(NamedTuple):
    """The part of a job that a GPU would speed up. Filters are bound by memory, and have none."""

    seconds: float = 0  # on one core
    n_bytes: float = 0  # that would travel

    def times(self, count: float) -> "Work":
        return Work(self.seconds * count, self.n_bytes * count)


NO_WORK = Work()


def total(parts: list[Work]) -> Work:
    return Work(sum(part.seconds for part in parts), sum(part.n_bytes for part in parts))


def usual_shape(n_bytes: int) -> tuple[int, int]:
    """Stands for a file that has not been opened, whose samples take so much in float64."""
    return _USUAL_CHANNELS, n_bytes // (8 * _USUAL_CHANNELS)


def _starting_seconds() -> float:
    if (torch := sys.modules.get("torch")) is None:
        return IMPORT_SECONDS + START_SECONDS
    return 0 if torch.cuda.is_initialized() else START_SECONDS


def repays(work: Work, n_threads: int) -> bool:
    overhead = _starting_seconds() + CALL_SECONDS + work.n_bytes / BYTES_PER_SECOND
    return work.seconds / n_threads > LEAST_GAIN * overhead


def on_cpu(compute: Compute) -> Compute:
    return compute | Compute(device="cpu")


def cpu_threads(compute: Compute) -> int:
    """Without looking for a GPU, which takes seconds."""
    return select(**on_cpu(compute)).n_threads


def wants_gpu(compute: Compute, work: Work) -> bool:
    """Under device="auto". Whoever names torch has paid for its import, and gains by any card."""
    backend = compute.get("backend", "auto")
    return backend == "torch" or (backend == "auto" and repays(work, cpu_threads(compute)))


def placed(compute: Compute, work: Work = NO_WORK, x: object = None) -> Compute:
    """With "cpu" or a `Card` in the place of "auto". A tensor that is on a card stays there."""
    if compute.get("device") != "auto":
        return compute
    if is_tensor(x) and x.device.type != "cpu" and compute.get("backend") != "native":
        return compute | Compute(device=Card(x.device))
    if wants_gpu(compute, work) and (name := best_device()) != "cpu":
        return compute | Compute(device=Card(name))
    return on_cpu(compute)
