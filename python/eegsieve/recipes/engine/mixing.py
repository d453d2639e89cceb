"""The two passes of a step that mixes the channels of a long recording."""

from collections.abc import Callable

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.backends.interface import Backend
from eegsieve.recipes.steps.base import Context, Emit, LongInput
from eegsieve.recording.workspace import UNIT_VALUES

# From all channels over some time to new ones. It treats every moment alike.
Change = Callable[[Backend, Array], Array]


def threads_of(compute: Compute, n_threads: int) -> Compute:
    """A unit's share of the cores. Torch keeps all, as its units run one at a time."""
    is_native = select(**compute).name == "native"
    return compute | Compute(n_threads=n_threads) if is_native else compute


def scatter(x: LongInput, context: Context) -> np.ndarray:
    """The sums of products of the channels about their means."""

    def of_block(span: slice, n_threads: int) -> np.ndarray:
        backend = select(**threads_of(context.compute, n_threads))
        with backend.running():
            block = backend.take(x.samples[:, span])
            return to_numpy(backend.scatter(block, len(block), x.means))[0]

    blocks = context.workspace.time_blocks(x.samples.shape, UNIT_VALUES)
    return sum(context.workspace.map(of_block, *blocks), np.zeros((len(x.means),) * 2))


def by_blocks(change: Change, x: LongInput, context: Context, emit: Emit) -> None:
    def to_block(span: slice, n_threads: int) -> None:
        backend = select(**threads_of(context.compute, n_threads))
        with backend.running():
            changed = to_numpy(change(backend, backend.take(x.samples[:, span])))
        emit(span, changed)

    context.workspace.run(to_block, *context.workspace.time_blocks(x.samples.shape, UNIT_VALUES))


def apply(matrix: np.ndarray, x: LongInput, context: Context, emit: Emit) -> None:
    by_blocks(lambda backend, rows: backend.mix(rows, matrix[None]), x, context, emit)
