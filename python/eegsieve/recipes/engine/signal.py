"""The samples that a step learns from, wherever they are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from eegsieve._base.masks import segments_at
from eegsieve._base.options import Compute
from eegsieve.backends import is_tensor, select, to_numpy
from eegsieve.backends.interface import MEAN
from eegsieve.backends.placing import on_cpu
from eegsieve.methods.filters.levels import dead_rows
from eegsieve.methods.signals import Signals
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recording.samples import Matrix, Samples
from eegsieve.recording.workspace import UNIT_VALUES, Need, Workspace

if TYPE_CHECKING:
    from eegsieve.recipes.engine.program import Program

_Result = TypeVar("_Result")

_READING_NEED = Need(copies=2, rows=1)
_N_PROBES, _PROBE_SIZE, _FEWEST_TO_PROBE = 64, 4, 4096  # samples
_MOST_AT_LIMIT = 0.2  # of the probes; a railed channel has over half of its samples there


def threads_of(compute: Compute, n_threads: int) -> Compute:
    """A unit's share of the cores. Torch keeps all, as it computes one unit at a time."""
    is_native = select(**compute).name == "native"
    return compute | Compute(n_threads=n_threads) if is_native else compute


def map_rows(
    work: Callable[[Any, slice, int], _Result], x: Matrix, workspace: Workspace
) -> list[_Result]:
    """`work(x[rows], rows, n_threads)` for all rows at once, or for a few at a time from disk."""
    if not isinstance(x, Samples):
        return [work(x, slice(0, len(x)), workspace.n_threads)]
    groups = workspace.row_groups(x.shape, _READING_NEED)
    return list(workspace.map(lambda rows, n_threads: work(x[rows], rows, n_threads), *groups))


class Survey(NamedTuple):
    """Each is, or gives, (n_items, n_channels)."""

    is_alive: np.ndarray  # neither flat nor railed
    is_flat: np.ndarray
    means: Callable[[], np.ndarray]


def _are_plainly_alive(x: Matrix) -> bool:
    """Whether a few samples of each row show that it is far from flat or railed."""
    starts = np.linspace(0, x.shape[1] - _PROBE_SIZE, _N_PROBES).astype(int).tolist()
    probes = segments_at(x, starts, _PROBE_SIZE).reshape(len(x), -1)
    at_limit = (probes == probes.min(1, keepdims=True)) | (probes == probes.max(1, keepdims=True))
    return bool(at_limit.mean(axis=1).max() < _MOST_AT_LIMIT)


def survey_of(x: Matrix, facts: Sequence[Facts], compute: Compute, workspace: Workspace) -> Survey:
    """`x` has the channels of each item in turn. It is read whole only if that is needed."""
    whole = cache(lambda: _full_survey(x, facts, compute, workspace))
    is_long = not is_tensor(x) and x.shape[1] > _FEWEST_TO_PROBE
    if not (is_long and all(own.normal is None for own in facts) and _are_plainly_alive(x)):
        return whole()
    is_alive = np.ones((len(facts), len(x) // len(facts)), dtype=bool)
    return Survey(is_alive, ~is_alive, lambda: whole().means())


def _full_survey(
    x: Matrix, facts: Sequence[Facts], compute: Compute, workspace: Workspace
) -> Survey:
    width = len(x) // len(facts)

    def of_rows(rows: Any, compute: Compute) -> np.ndarray:
        backend = select(rows, **compute | Compute(device=None))  # where they are
        with backend.running():
            s = Signals(backend.take(rows), tuple(rows.shape), backend, None)
            summary = s.summary()
            is_flat, is_railed = dead_rows(s, summary)
        return np.stack([~is_flat & ~is_railed, is_flat, summary[:, MEAN]])

    parts = map_rows(lambda rows, _, n: of_rows(rows, threads_of(compute, n)), x, workspace)
    is_alive, is_flat, means = np.hstack(parts).reshape(3, len(facts), width)
    is_alive = is_alive > 0
    for item, own in enumerate(facts):
        # A channel may lie at a rail only while the recording is marked BAD_.
        if own.normal is not None and own.normal.any() and (own.left_out | ~is_alive[item]).any():
            rows = x if len(facts) == 1 else x[item * width : (item + 1) * width]
            parts = map_rows(
                lambda y, *_, normal=own.normal: of_rows(to_numpy(y)[:, normal], on_cpu(compute)),
                rows,
                workspace,
            )
            is_alive[item] = np.hstack(parts)[0] > 0
    return Survey(is_alive, is_flat > 0, lambda: means)


@dataclass(frozen=True, eq=False)
class Signal:
    """One item. Nothing is computed for it until a step asks, and most steps never do.

    In `fit` it is several `runs` laid end to end, and what is learnt is kept for other signals.
    """

    read: Callable[[], Matrix]
    examine: Callable[[], Survey]
    item: int  # in that survey
    facts: Facts
    compute: Compute
    workspace: Workspace
    program: "Program"  # that the step is in
    calibration_runs: Sequence[slice] = ()

    @cached_property
    def samples(self) -> Matrix:
        """An array, a tensor, or `Samples` on disk."""
        return self.read()

    @property
    def on_host(self) -> Matrix:
        return to_numpy(self.samples) if is_tensor(self.samples) else self.samples

    @property
    def is_calibration(self) -> bool:
        return bool(self.calibration_runs)

    @property
    def runs(self) -> Sequence[slice]:
        return self.calibration_runs or [slice(0, self.shape[1])]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.facts.bads), self.samples.shape[1]

    @property
    def good(self) -> np.ndarray:
        return self.examine().is_alive[self.item] & ~self.facts.left_out

    @property
    def is_flat(self) -> np.ndarray:
        return self.examine().is_flat[self.item]

    @property
    def means(self) -> np.ndarray:
        return self.examine().means()[self.item]

    def __getitem__(self, key: Any) -> np.ndarray:
        return read_only(self.samples[key])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype, copy=copy or None)

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[:, span] for span in self.workspace.time_blocks(self.shape, UNIT_VALUES)[0])

    def scatter(self) -> np.ndarray:
        """The sums of products of the channels about their means."""
        x, means = self.samples, self.means

        def of_block(span: slice, n_threads: int) -> np.ndarray:
            backend = select(**threads_of(self.compute, n_threads))
            with backend.running():
                return to_numpy(backend.scatter(backend.take(x[:, span]), len(x), means))[0]

        blocks = self.workspace.time_blocks(self.shape, UNIT_VALUES)
        return sum(self.workspace.map(of_block, *blocks), np.zeros((len(x), len(x))))


def read_only(x: Any) -> np.ndarray:
    view = to_numpy(x).view()
    view.flags.writeable = False
    return view
