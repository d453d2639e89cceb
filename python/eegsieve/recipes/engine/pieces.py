"""Cuts recordings into pieces, and gathers the pieces into units of work."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.events import is_bad, outside
from eegsieve.recording.header import Band
from eegsieve.recording.listing import main_types
from eegsieve.recording.samples import Matrix, Row, Rows, Stack, compact, part_of

_NOTABLE_SHARE = 0.05  # of a recording


@dataclass(frozen=True, eq=False)
class Piece:
    """Channels of one type, over a stretch without a gap."""

    owner: Cleaned
    rows: np.ndarray
    span: slice
    has_missing: bool
    mne_type: str = "eeg"
    is_paused: bool = False  # then its samples are only copied

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.span.stop - self.span.start

    def samples(self) -> np.ndarray:
        return self.owner.source.data[compact(self.rows), self.span]

    def unread(self) -> Matrix:
        data = self.owner.source.data
        return part_of(data, self.rows, self.span) if data.dtype == float else self.samples()

    def put(self, rows: Rows, span: slice, block: np.ndarray) -> None:
        """`rows` and `span` count within the piece."""
        if self.owner.data is None:  # then this piece is all of it
            self.owner.data = block
            return
        begin, end, _ = span.indices(self.shape[1])
        times = slice(self.span.start + begin, self.span.start + end)
        self.owner.data[compact(self.rows[rows]), times] = block

    def split(self, count: int) -> list["Piece"]:
        starts = range(0, len(self.rows), count)
        return [replace(self, rows=self.rows[first : first + count]) for first in starts]

    def names(self) -> list[str]:
        return [self.owner.source.ch_names[row] for row in self.rows.tolist()]

    def _others(self, kind: str) -> list[Row]:
        source = self.owner.source
        good = (each for each in source.other if not source._header.of(each.name).is_bad)
        return [Row(Stack([each.data], self.span), 0) for each in good if each.kind == kind]

    def facts(self, is_across: bool = True) -> Facts:
        source, header = self.owner.source, self.owner.source._header
        if not is_across:
            return Facts(source.sfreq, None, np.zeros(len(self.rows), dtype=bool))
        names = self.names()
        bads = np.array([name in source.bads for name in names])
        return Facts(
            source.sfreq,
            names,
            bads,
            np.array([name in header.stored_reference for name in names]) & ~bads,
            source.positions,
            self.mne_type,
            outside((e for e in source.events if is_bad(e.label)), source.sfreq, self.span),
            self._others("eog"),
            self.owner.outside_reference,
            self._others("ecg"),
            header.line_freq,
        )

    def report(self, findings: Findings, facts: Facts) -> None:
        """Enters in its owner what the steps found, and the facts as they left them."""
        job, start = self.owner, self.span.start / self.owner.source.sfreq
        share = self.shape[1] / job.source.n_times
        kind = [f"In the {self.mne_type} channels"] * (self.mne_type != "eeg")
        for note in findings.notes:
            time = [f"From {start:.1f} s"] * (share < 1 and not note.is_warning)
            # A skip in a scrap between two gaps is no reason to look at the file.
            is_serious = note.is_serious and share > _NOTABLE_SHARE
            text = ": ".join([*time, *kind, note.text])
            job.notes.append(note._replace(text=text, is_serious=is_serious))
        job.events += [event._replace(onset=event.onset + start) for event in findings.events]
        job.counts.update(findings.counts)
        job.band = job.band.after(Band(*findings.band))
        if (new := findings.reference) is not None:
            named = new if isinstance(new, str) else tuple(facts.names_in(new))
            job.references |= dict.fromkeys(self.names(), named)
        job.bad_time[self.rows] += facts.bads * share
        if findings.mended is not None:
            job.mended_time[self.rows] += findings.mended * share


def groups_of(recording: Recording, program: Program) -> Mapping[str, np.ndarray]:
    """The rows that go through the steps together, by their type."""
    if program.layout:
        return program.layout.groups(recording.ch_names, len(recording.data))
    types = main_types(recording) if program.is_across else ["eeg"] * len(recording.data)
    return {kind: np.flatnonzero(np.equal(types, kind)) for kind in dict.fromkeys(types)}


def pieces_of(job: Cleaned, program: Program) -> list[Piece]:
    source = job.source
    spans, has_missing = gaps.continuous_spans(source)
    if has_missing:
        job.has_missing = True
        job.notes.append(
            Note("Missing samples were bridged for cleaning and are NaN in the result.")
        )
    groups = groups_of(source, program)
    return [
        Piece(job, rows, span, has_missing, mne_type, is_paused)
        for span, is_paused in zip(spans, gaps.paused(source, spans), strict=True)
        for mne_type, rows in groups.items()
    ]


def batches_of(
    all_pieces: Sequence[Piece], is_across: bool, most_rows: Callable[[Piece], int]
) -> list[list[Piece]]:
    """Pieces that are alike go through the kernels together."""
    alike: dict[Hashable, list[Piece]] = defaultdict(list)
    for piece in all_pieces:
        source = piece.owner.source
        layout = None
        if is_across:
            layout = tuple(piece.names()), repr(source.positions), piece.owner.outside_reference
        kind = piece.mne_type, piece.is_paused, piece.has_missing
        alike[source.sfreq, piece.shape, source.data.dtype, kind, layout].append(piece)
    batches = []
    for group in alike.values():
        count = max(1, most_rows(group[0]) // len(group[0].rows))
        batches += [group[first : first + count] for first in range(0, len(group), count)]
    return batches
