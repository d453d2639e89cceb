"""A recording at another rate: its samples, gaps, triggers, other channels and description."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.masks import runs
from eegsieve._base.options import Compute
from eegsieve.backends import select, to_numpy
from eegsieve.backends.fallback import where_it_fits
from eegsieve.backends.placing import on_cpu
from eegsieve.io.codes import held_codes
from eegsieve.io.source import CodeRuns
from eegsieve.methods.filters.resampling import Ratio
from eegsieve.methods.signals import signals
from eegsieve.recipes.engine.signal import threads_of
from eegsieve.recording import gaps
from eegsieve.recording.channels import OtherChannel
from eegsieve.recording.core import Recording
from eegsieve.recording.events import gaps_of, nearest_sample
from eegsieve.recording.exchange import MNE_LOCK
from eegsieve.recording.header import Band, Header
from eegsieve.recording.samples import Matrix, Stack, blocks_of, channels_of
from eegsieve.recording.workspace import Need, Workspace

Stretch = tuple[slice, slice]  # without a gap: its old samples and its new ones


def _header_at(header: Header, ratio: Ratio, keeps_triggers: bool) -> Header:
    """EDF's records and the slower channels' rates no longer hold."""
    info = header.info
    if info is not None:
        with MNE_LOCK, (info := info.copy())._unlock():
            info["sfreq"] = ratio.sfreq
            info["lowpass"] = min(info["lowpass"] or np.inf, ratio.sfreq / 2)
    edge = header.band.lowpass or np.inf
    is_narrower = ratio.up < ratio.down and edge > ratio.sfreq / 2
    return replace(
        header,
        channels={name: each._replace(per_record=None) for name, each in header.channels.items()},
        implied_events=header.implied_events if keeps_triggers else frozenset(),
        cleaned_band=header.cleaned_band.after(Band(None, ratio.sfreq / 2 * is_narrower or None)),
        first_sample=round(header.first_sample * ratio.up / ratio.down),
        per_record=None,
        faster={},
        info=info,
    )


@dataclass(frozen=True)
class _Change:
    ratio: Ratio
    edges: str
    compute: Compute
    workspace: Workspace

    def _new_sample(self, recording: Recording, old: int) -> int:
        return nearest_sample(old / recording.sfreq, self.ratio.sfreq)

    def _new_edges(self, recording: Recording) -> dict[int, int]:
        """Of the gaps and ends. A gap that an event marks goes where that event will put it."""
        edges = {gap: self._new_sample(recording, gap) for gap in recording.gaps}
        for event in recording.events:
            old, new = (sorted(gaps_of([event], f)) for f in (recording.sfreq, self.ratio.sfreq))
            edges |= dict(zip(old, new, strict=False))
        n_out = self.ratio.length(recording.n_times)
        edges = {old: min(new, n_out) for old, new in edges.items() if 0 < old < recording.n_times}
        return edges | {0: 0, recording.n_times: n_out}

    def _stretches(self, recording: Recording, old_edges: list[int]) -> list[Stretch]:
        known = self._new_edges(recording)
        new_edges = [known.get(edge, self._new_sample(recording, edge)) for edge in old_edges]
        rising = np.maximum.accumulate(np.minimum(new_edges, new_edges[-1])).tolist()
        pairs = zip(pairwise(old_edges), pairwise(rising), strict=True)
        return [(slice(*old), slice(*new)) for old, new in pairs if new[1] > new[0]]

    def _of_stretch(self, x: np.ndarray, stretch: Stretch, edges: str, compute: Compute) -> Any:
        """A new sample is missing if the nearest old one is, or any that only it stands for."""
        (old, new), ratio = stretch, self.ratio
        present = np.isfinite(x)
        filled = x if present.all() else gaps.bridged(x)[0]
        lead = new.start * ratio.down - old.start * ratio.up
        with signals(filled, **compute) as s:
            y = to_numpy(ratio.apply(s, ratio.resting_ends(s, edges), new.stop - new.start, lead))
        for row in np.flatnonzero(~present.all(axis=1)):
            holes = (runs(~present[row]) * ratio.up - lead) / ratio.down
            for begin, end in holes.clip(0).tolist():
                y[row, round(begin) : max(round(end), round(begin) + 1)] = np.nan
        return y

    def _of_matrix(self, matrix: Matrix, stretches: list[Stretch], edges: str) -> Matrix:
        n_out = stretches[-1][1].stop
        workspace = self.workspace.for_backend(select(**self.compute))
        store = workspace.store((len(matrix), n_out), dtype=matrix.dtype)

        def work(rows: slice, n_threads: int) -> list[str]:
            notes: list[str] = []
            for stretch in stretches:
                x = matrix[rows, stretch[0]]
                store[rows, stretch[1]] = where_it_fits(
                    partial(self._of_stretch, x, stretch, edges),
                    threads_of(self.compute, n_threads),
                    notes.append,
                )
            return notes

        need = Need(copies=3 + 2 * self.ratio.up / self.ratio.down)
        for notes in workspace.map(work, *workspace.row_groups(matrix.shape, need)):
            for note in notes:
                caveats.say(note)
        return store

    def of_samples(self, recording: Recording) -> Matrix:
        """Its `data` alone. No filter reaches across a gap."""
        spans = gaps.continuous_spans(recording)[0]
        stretches = self._stretches(recording, [0, *(span.stop for span in spans)])
        return self._of_matrix(recording.data, stretches, self.edges)

    def _of_others(self, recording: Recording) -> tuple[list[OtherChannel], bool]:
        """Codes are held, not filtered. Also tells whether every trigger is still there."""
        stretches = self._stretches(recording, [0, *recording.gaps, recording.n_times])
        analogue = [channel for channel in recording.other if channel.kind != "stim"]
        new, keeps_triggers = {}, True
        if analogue:  # they have not been through the steps, so they keep their offsets
            on_host = replace(self, compute=on_cpu(self.compute))
            rows = on_host._of_matrix(Stack([each.data for each in analogue]), stretches, "mean")
            new = {each.name: row for each, row in zip(analogue, channels_of(rows), strict=True)}
        for channel in recording.other:
            if channel.kind == "stim":
                codes = CodeRuns(np.asarray(block) for _, block in blocks_of(channel.data))
                new[channel.name], is_whole = held_codes(codes, self.ratio, stretches[-1][1].stop)
                if not is_whole:
                    caveats.say(
                        f"{channel.name} changes too often for {self.ratio.sfreq:g} Hz, so some of "
                        "its codes were lost. The events keep their times."
                    )
                keeps_triggers &= is_whole
        return [replace(each, data=new[each.name]) for each in recording.other], keeps_triggers

    def of_recording(self, recording: Recording) -> Recording:
        """Events are in seconds, so they stay as they are."""
        with self.workspace.phase(0, 0.9):
            data = self.of_samples(recording)
        with self.workspace.phase(0.9, 1):
            other, keeps_triggers = self._of_others(recording)
        edges = self._new_edges(recording)
        return replace(
            recording,
            data=data,
            sfreq=self.ratio.sfreq,
            other=other,
            gaps=[edges[gap] for gap in recording.gaps],
            _header=_header_at(recording._header, self.ratio, keeps_triggers),
        )


class NewRate(NamedTuple):
    """The `Resampling` of a step."""

    sfreq: float
    edges: str

    def rate_after(self, sfreq: float) -> float:
        with caveats.collected():  # they are said when it runs
            return Ratio.between(sfreq, self.sfreq).sfreq

    def of_recording(
        self, recording: Recording, compute: Compute, workspace: Workspace, is_raw: bool = False
    ) -> Recording:
        ratio = Ratio.between(recording.sfreq, self.sfreq)
        change = _Change(ratio, "mean" if is_raw else self.edges, compute, workspace)
        return change.of_recording(replace(recording, other=[]) if is_raw else recording)
