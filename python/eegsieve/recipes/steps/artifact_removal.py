"""Takes the artifact remover through a recording: drift and mains by rows, the rest by blocks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array
from eegsieve._base.masks import runs
from eegsieve.backends import select, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.interface import Backend
from eegsieve.methods import artifacts
from eegsieve.methods.artifacts import steady
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import fading
from eegsieve.methods.artifacts.sites import Sites, sites_for
from eegsieve.methods.spatial.positions import sites_of
from eegsieve.recipes.engine.mixing import threads_of
from eegsieve.recipes.steps.base import Context, Emit, LongInput, Note
from eegsieve.recording.channels import INTRACRANIAL_TYPES, eog_rows
from eegsieve.recording.events import Event
from eegsieve.recording.samples import BLOCK_VALUES, Matrix, compact, spans_of
from eegsieve.recording.workspace import Need

_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording
_LOWEST_RATE = 10.0
_STEADY_NEED = Need(copies=3, rows=1)
_FEW_DOUBTFUL = 0.25  # waves for each episode removed; every waking recording has some
_MANY_DOUBTFUL = 2.0  # a minute, which is worth a warning
_DOUBT = "Large frontal waves were left, as they may be the brain's and not the eyes'."
_BLOCK_COPIES = 3.0  # of its samples, that the work on a block holds


class _Outcome(NamedTuple):
    """Of one block. Its changes at the two seams wait for those of its neighbours."""

    episodes: dict[str, np.ndarray]  # (n_episodes, 2), in samples of the recording
    head: np.ndarray
    tail: np.ndarray
    was_skipped: bool
    n_doubtful: int


@dataclass
class _Remover:
    """For one item."""

    good: np.ndarray
    known: np.ndarray  # those, and a reference that is stored as zeros
    normal: np.ndarray | None
    wanted: Mapping[str, bool]
    drift_edge: float | None
    context: Context
    emit: Emit
    eog: Sequence[Any]
    notes: list[Note] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    n_doubtful: int = 0

    def _backend(self, n_threads: int) -> Backend:
        return select(**threads_of(self.context.compute, n_threads))

    def _sites(self) -> Sites:
        names = self.context.ch_names
        if names is None or self.context.mne_type in INTRACRANIAL_TYPES:  # there, F1 is a contact
            return sites_for((None,) * int(self.good.sum()))
        return sites_for(tuple(compress(sites_of(names, self.context.positions), self.good)))

    def _eog(self, samples: np.ndarray, span: slice) -> np.ndarray:
        """The recording's EOG channels, and those among the samples that are named so."""
        names = self.context.ch_names or ()
        rows = [channel[span] for channel in self.eog]
        rows += [samples[row] for row in eog_rows(tuple(names)) if self.good[row]]
        return np.array(rows, dtype=float).reshape(len(rows), span.stop - span.start)

    def _emit(self, start: int, y: np.ndarray, change: np.ndarray) -> None:
        """A little at a time. `change` has the good channels only."""
        rows = compact(np.flatnonzero(self.good))
        for span in spans_of(y.shape[1], 4 * BLOCK_VALUES // len(y)):
            if len(change) == len(y):
                block = y[:, span] + change[:, span]
            else:
                block = y[:, span].copy()
                block[rows] += change[:, span]
            self.emit(slice(start + span.start, start + span.stop), block)

    def _mains(self, x: Matrix) -> list[float]:
        if not self.wanted["mains"]:
            return []
        backend = self._backend(self.context.workspace.n_threads)
        counted = self.good if self.good.any() else ~self.good
        lines = steady.find_mains(backend, x, counted, self.context.sfreq, self.normal)
        if lines:
            text = f"Removed mains at {', '.join(f'{line:.1f}' for line in lines)} Hz."
            self.notes.append(Note(text, is_warning=False))
        return lines

    def _without_steady(self, x: Matrix) -> tuple[Matrix, np.ndarray]:
        """Without drift and mains. Also the moments at which all good channels stand still."""
        sfreq, workspace, lines = self.context.sfreq, self.context.workspace, self._mains(x)
        is_constant = np.zeros(len(x), dtype=bool)

        def filtered(rows: slice, n_threads: int) -> tuple[np.ndarray, np.ndarray]:
            backend, own, good = self._backend(n_threads), x[rows], self.good[rows]
            y = to_numpy(steady.remove(backend, backend.take(own), sfreq, lines, self.drift_edge))
            is_constant[rows][~good] = np.ptp(own[~good], axis=1) == 0
            y[is_constant[rows]] = 0  # and not what rounding leaves of an offset
            return y, artifacts.stands_still(own, good, self.normal)

        def stored(rows: slice, n_threads: int) -> np.ndarray:
            store[rows, :], still = filtered(rows, n_threads)
            return still

        if len(workspace.row_groups(x.shape, _STEADY_NEED)[0]) == 1:
            store, still = filtered(slice(None), workspace.n_threads)
        else:
            store = workspace.store(x.shape, dtype=x.dtype)
            groups = workspace.row_groups(x.shape, _STEADY_NEED)
            still = np.all(list(workspace.map(stored, *groups)), axis=0)
        self._report_bads(is_constant)
        return store, still

    def _report_bads(self, is_constant: np.ndarray) -> None:
        texts = {
            "Dead channels were set to zero": is_constant,
            "Bad channels lost only their drift and mains": ~self.good & ~is_constant,
        }
        for text, mask in () if self.context.will_mend else texts.items():
            if names := self.context.names_in(mask & ~self.known):
                self.notes.append(Note(f"{text}: {', '.join(names)}."))

    def _stages(self, n_times: int, still: np.ndarray, sites: Sites) -> list[str]:
        """The wanted stages that are safe on such data. The others are reported."""
        n_normal = n_times if self.normal is None else int(self.normal.sum())
        shape = int(self.good.sum()), n_normal
        obstacles = artifacts.obstacles(shape, self.context.sfreq, still, sites)
        if self.context.mne_type in INTRACRANIAL_TYPES and "eyes" in obstacles:
            obstacles["eyes"] = "intracranial contacts do not show where the eyes are", True
        for stage, (why, is_routine) in obstacles.items():
            if n_normal < n_times:
                why = why.replace("without a gap", "without a gap that are not marked BAD_")
            if self.wanted[stage]:
                text = f"{artifacts.TITLES[stage]} were skipped: {why}."
                self.notes.append(Note(text, skipped=stage, is_serious=not is_routine))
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
        found: dict[str, np.ndarray] = {}
        change = np.broadcast_to(np.float32(0), (self.good.sum(), samples.shape[1]))
        n_doubtful = 0
        if stages and not is_skipped:
            normal = None if normal is None or normal.all() else normal
            live = samples[compact(np.flatnonzero(self.good))]
            block = Block(self._backend(n_threads), live, sfreq, normal)
            found, n_doubtful = artifacts.remove_transients(
                block, sites, self._eog(samples, span), stages
            )
            if any(mask.any() for mask in found.values()):
                change = block.change(live, weights)
        first = 2 * margin + 1 if begin > 0 else 0
        last = samples.shape[1] - (2 * margin + 1 if end < n_times else 0)
        self._emit(span.start + first, samples[:, first:last], change[:, first:last])
        own = slice(begin - span.start, end - span.start)
        episodes = {label: begin + runs(mask[own]) for label, mask in found.items()}
        head, tail = change[:, :first].copy(), change[:, last:].copy()
        return _Outcome(episodes, head, tail, is_skipped, n_doubtful)

    def _report(self, episodes: dict[str, list[np.ndarray]], n_times: int) -> None:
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
        n_removed = sum(event.label == "removed/eye" for event in self.events)
        if self.n_doubtful > _FEW_DOUBTFUL * n_removed:
            are_many = self.n_doubtful > max(
                n_removed, _MANY_DOUBTFUL * max(n_times / sfreq / 60, 1)
            )
            self.notes.append(Note(_DOUBT, is_warning=are_many))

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
                self._emit(start, y[:, start : start + n_seam], waiting + outcome.head)
            waiting = outcome.tail
            self.n_doubtful += outcome.n_doubtful
            for label, found in outcome.episodes.items():
                episodes.setdefault(label, []).append(found)
            if outcome.was_skipped and stages:
                times = f"From {begin / sfreq:.0f} to {end / sfreq:.0f} s"
                self.notes.append(Note(f"{times}, too much is marked BAD_ to look for episodes."))
        self._report(episodes, n_times)

    def run(self, x: Matrix) -> None:
        """Bad channels are filtered, and have no part in the episodes."""
        workspace = self.context.workspace
        with workspace.phase(0, 0.25):
            y, still = self._without_steady(x)
        sites = self._sites()
        stages = self._stages(y.shape[1], still, sites) if self.good.any() else []
        with workspace.phase(0.25, 1):
            self._without_transients(y, sites, stages)

    def report_to(self, context: Context, item: int) -> None:
        context.notes += [note._replace(item=item) for note in self.notes]
        context.events += [(item, event) for event in self.events]
        context.n_doubtful[item] += self.n_doubtful


def apply_to_long(
    x: LongInput,
    wanted: Mapping[str, bool],
    drift_edge: float | None,
    context: Context,
    emit: Emit,
) -> None:
    checks.number("sfreq", context.sfreq, _LOWEST_RATE)
    normal = context.normal_of(0)
    known = context.with_reference(x.good[None])[0]
    remover = _Remover(
        x.good,
        known,
        normal,
        wanted,
        drift_edge,
        context,
        emit,
        context.eog[0] if context.eog else (),
    )
    with select(**context.compute).running(), serial_blas():
        remover.run(x.samples)
    remover.report_to(context, 0)


def apply(
    x: Array, wanted: Mapping[str, bool], drift_edge: float | None, context: Context
) -> Array:
    """Cleans each item of `x` (n_items, n_channels, n_times), several at once."""
    checks.number("sfreq", context.sfreq, _LOWEST_RATE)
    items, good = to_numpy(x), context.good_channels(x)
    known, out = context.with_reference(good), np.empty_like(items)

    def clean_item(item: int, n_threads: int) -> _Remover:
        def emit(span: slice, block: np.ndarray) -> None:
            out[item, :, span] = block

        own = replace(context, workspace=context.workspace.within_unit(n_threads))
        normal = context.normal_of(item)
        remover = _Remover(
            good[item],
            known[item],
            normal,
            wanted,
            drift_edge,
            own,
            emit,
            context.eog[item] if context.eog else (),
        )
        remover.run(items[item])
        return remover

    backend = select(**context.compute)
    with backend.running(), serial_blas():
        for item, remover in enumerate(context.workspace.map(clean_item, range(len(items)))):
            remover.report_to(context, item)
    return backend.take(out)
