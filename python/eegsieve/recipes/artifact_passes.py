"""Takes the artifact remover through a recording: drift and mains by rows, the rest by blocks."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegsieve import _checks
from eegsieve._masks import runs
from eegsieve.backends import select, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.interface import Array, Backend
from eegsieve.methods import artifacts
from eegsieve.methods.artifacts import steady
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.eyes import Sites
from eegsieve.methods.artifacts.masks import fading
from eegsieve.recipes.mixing import threads_of
from eegsieve.recipes.step import Context, Emit, LongInput, Note
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.events import Event
from eegsieve.recording.samples import BLOCK_VALUES, Matrix, part_of, spans_of
from eegsieve.recording.workspace import Need

_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording
_LOWEST_RATE = 10.0
_STEADY_NEED = Need(copies=3, rows=1)
_BLOCK_COPIES = 3.0  # of its samples, that the work on a block holds


class _Outcome(NamedTuple):
    """Of one block. Its changes at the two seams wait for those of its neighbours."""

    episodes: dict[str, np.ndarray]  # (n_episodes, 2), in samples of the recording
    head: np.ndarray
    tail: np.ndarray
    was_skipped: bool = False


@dataclass
class _Remover:
    """For one item."""

    good: np.ndarray
    normal: np.ndarray | None
    wanted: Mapping[str, bool]
    drift_edge: float | None
    context: Context
    emit: Emit
    notes: list[Note] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def _backend(self, n_threads: int) -> Backend:
        return select(**threads_of(self.context.compute, n_threads))

    def _sites(self) -> Sites:
        names = self.context.ch_names
        if names is None or self.context.mne_type in INTRACRANIAL_TYPES:  # there, F1 is a contact
            names = [""] * len(self.good)
        return Sites([name for name, is_good in zip(names, self.good, strict=True) if is_good])

    def _emit_live(self, start: int, live: np.ndarray, change: np.ndarray | None = None) -> None:
        """A little at a time, with zeros for the dead channels."""
        for span in spans_of(live.shape[1], 4 * BLOCK_VALUES // len(self.good)):
            block = live[:, span] if change is None else live[:, span] + change[:, span]
            if not self.good.all():
                block, given = np.zeros((len(self.good), block.shape[1]), block.dtype), block
                block[self.good] = given
            self.emit(slice(start + span.start, start + span.stop), block)

    def _without_steady(self, live: Matrix) -> tuple[Matrix, np.ndarray]:
        """Without drift and mains. Also the moments at which all channels stand still."""
        sfreq, workspace = self.context.sfreq, self.context.workspace
        lines = []
        if self.wanted["mains"]:
            lines = steady.find_mains(self._backend(workspace.n_threads), live, sfreq, self.normal)
        if lines:
            text = f"Removed mains at {', '.join(f'{line:.1f}' for line in lines)} Hz."
            self.notes.append(Note(text, is_warning=False))

        def filtered(rows: slice, n_threads: int) -> tuple[np.ndarray, np.ndarray]:
            backend, x = self._backend(n_threads), live[rows]
            y = to_numpy(steady.remove(backend, backend.take(x), sfreq, lines, self.drift_edge))
            return y, artifacts.stands_still(x, self.normal)

        def stored(rows: slice, n_threads: int) -> np.ndarray:
            store[rows, :], still = filtered(rows, n_threads)
            return still

        if len(workspace.row_groups(live.shape, _STEADY_NEED)[0]) == 1:
            return filtered(slice(None), workspace.n_threads)
        store = workspace.store(live.shape, dtype=live.dtype)
        groups = workspace.row_groups(live.shape, _STEADY_NEED)
        return store, np.all(list(workspace.map(stored, *groups)), axis=0)

    def _stages(self, shape: tuple[int, int], still: np.ndarray, sites: Sites) -> list[str]:
        """The wanted stages that are safe on such data. The others are reported."""
        n_normal = shape[1] if self.normal is None else int(self.normal.sum())
        obstacles = artifacts.obstacles((shape[0], n_normal), self.context.sfreq, still, sites)
        if self.context.mne_type in INTRACRANIAL_TYPES and "eyes" in obstacles:
            obstacles["eyes"] = "intracranial contacts do not show where the eyes are"
        for stage, why in obstacles.items():
            if n_normal < shape[1]:
                why = why.replace("without a gap", "without a gap that are not marked BAD_")
            if self.wanted[stage]:
                self.notes.append(Note(f"{artifacts.TITLES[stage]} were skipped: {why}."))
        return [each for each in artifacts.TITLES if self.wanted[each] and each not in obstacles]

    def _clean_block(
        self, y: Matrix, edges: tuple[int, int], sites: Sites, stages: list[str], n_threads: int
    ) -> _Outcome:
        """Emits the block but for its seams, where it fades into its neighbours."""
        (begin, end), n_times, sfreq = edges, y.shape[1], self.context.sfreq
        margin = round(_MARGIN * sfreq)
        span, weights = fading(begin, end, margin, n_times)
        samples, normal = y[:, span], None if self.normal is None else self.normal[span]
        is_skipped = normal is not None and normal.sum() < artifacts.SHORTEST * sfreq
        found, change = {}, np.broadcast_to(np.float32(0), samples.shape)
        if stages and not is_skipped:
            normal = None if normal is None or normal.all() else normal
            block = Block(self._backend(n_threads), samples, sfreq, normal)
            found = artifacts.remove_transients(block, sites, stages)
            if any(mask.any() for mask in found.values()):
                change = block.change(samples, weights)
        first = 2 * margin + 1 if begin > 0 else 0
        last = samples.shape[1] - (2 * margin + 1 if end < n_times else 0)
        self._emit_live(span.start + first, samples[:, first:last], change[:, first:last])
        own = slice(begin - span.start, end - span.start)
        episodes = {label: begin + runs(mask[own]) for label, mask in found.items()}
        return _Outcome(episodes, change[:, :first].copy(), change[:, last:].copy(), is_skipped)

    def _report(self, episodes: dict[str, list[np.ndarray]]) -> None:
        sfreq = self.context.sfreq
        for label, parts in episodes.items():
            # An episode that crosses from one block into the next ends where its rest begins.
            counts = Counter(np.concatenate(parts).ravel().tolist())
            edges = [edge for edge, count in counts.items() if count == 1]
            spans = list(zip(edges[::2], edges[1::2], strict=True))
            self.events += [Event(a / sfreq, (b - a) / sfreq, f"removed/{label}") for a, b in spans]
            if spans:
                seconds = sum(end - begin for begin, end in spans) / sfreq
                text = f"Removed {len(spans)} {label} episode(s), {seconds:.1f} s in all."
                self.notes.append(Note(text, is_warning=False))
        self.events.sort()

    def _without_transients(self, y: Matrix, sites: Sites, stages: list[str]) -> None:
        n_times, sfreq = y.shape[1], self.context.sfreq
        edges = np.linspace(0, n_times, int(np.ceil(n_times / (_BLOCK * sfreq))) + 1).astype(int)
        blocks = list(pairwise(edges.tolist()))
        outcomes = self.context.workspace.map(
            lambda block, n_threads: self._clean_block(y, block, sites, stages, n_threads),
            blocks,
            _BLOCK_COPIES * 8 * len(y) * (edges[1] + 2 * _MARGIN * sfreq),
        )
        episodes: dict[str, list[np.ndarray]] = {}
        waiting = np.empty(0)
        for (begin, end), outcome in zip(blocks, outcomes, strict=True):
            if n_seam := outcome.head.shape[1]:
                start = begin - n_seam // 2
                self._emit_live(start, y[:, start : start + n_seam] + waiting, outcome.head)
            waiting = outcome.tail
            for label, found in outcome.episodes.items():
                episodes.setdefault(label, []).append(found)
            if outcome.was_skipped and stages:
                times = f"From {begin / sfreq:.0f} to {end / sfreq:.0f} s"
                self.notes.append(Note(f"{times}, too much is marked BAD_ to look for episodes."))
        self._report(episodes)

    def run(self, x: Matrix) -> None:
        """Dead channels become zero."""
        names, workspace = self.context.ch_names, self.context.workspace
        if dead := [
            str(names[row] if names else row) for row in np.flatnonzero(~self.good).tolist()
        ]:
            self.notes.append(Note(f"Dead channels were set to zero: {', '.join(dead)}."))
        if not self.good.any():
            self._emit_live(0, np.empty((0, x.shape[1]), x.dtype))
            return
        with workspace.phase(0, 0.25):
            rows = np.flatnonzero(self.good)
            is_narrow = x.dtype != float  # a Stack of its rows would widen it
            y, still = self._without_steady(x[rows] if is_narrow else part_of(x, rows))
        sites = self._sites()
        with workspace.phase(0.25, 1):
            self._without_transients(y, sites, self._stages(y.shape, still, sites))

    def report_to(self, context: Context, item: int) -> None:
        context.notes += [note._replace(item=item) for note in self.notes]
        context.events += [(item, event) for event in self.events]


def apply_to_long(
    x: LongInput,
    wanted: Mapping[str, bool],
    drift_edge: float | None,
    context: Context,
    emit: Emit,
) -> None:
    _checks.number("sfreq", context.sfreq, _LOWEST_RATE)
    normal = context.normal[0] if context.normal else None
    remover = _Remover(x.good, normal, wanted, drift_edge, context, emit)
    with select(**context.compute).running(), serial_blas():
        remover.run(x.samples)
    remover.report_to(context, 0)


def apply(
    x: Array, wanted: Mapping[str, bool], drift_edge: float | None, context: Context
) -> Array:
    """Cleans each item of `x` (n_items, n_channels, n_times), several at once."""
    _checks.number("sfreq", context.sfreq, _LOWEST_RATE)
    items, good = to_numpy(x), context.good_channels(x)
    out = np.empty_like(items)

    def clean_item(item: int, n_threads: int) -> _Remover:
        def emit(span: slice, block: np.ndarray) -> None:
            out[item, :, span] = block

        own = replace(context, workspace=context.workspace.within_unit(n_threads))
        normal = context.normal[item] if context.normal else None
        remover = _Remover(good[item], normal, wanted, drift_edge, own, emit)
        remover.run(items[item])
        return remover

    backend = select(**context.compute)
    with backend.running(), serial_blas():
        for item, remover in enumerate(context.workspace.map(clean_item, range(len(items)))):
            remover.report_to(context, item)
    return backend.take(out)
