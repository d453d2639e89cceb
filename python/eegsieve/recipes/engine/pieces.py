"""Cuts recordings into pieces, and gathers the pieces into units of work."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from eegsieve._base.options import Compute
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine import gaps
from eegsieve.recipes.engine.remains import Remains
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.base import Context, Note
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event, is_bad, outside
from eegsieve.recording.exchange import with_references
from eegsieve.recording.header import Band, Header
from eegsieve.recording.listing import main_types
from eegsieve.recording.samples import Matrix, Row, Rows, Stack, compact, part_of


@dataclass(eq=False)
class Cleaned:
    """One recording's passage through a recipe."""

    source: Recording
    scores: Scores | None
    data: Matrix = None
    notes: list[Note] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    error: Exception | None = None
    device: str = "cpu"
    band: Band = field(default_factory=Band)
    remains: Remains | None = None  # if it was scored
    n_doubtful: int = 0  # frontal waves that were left
    has_missing: bool = False
    references: dict[str, Reference] = field(default_factory=dict)  # the new ones, by channel
    outside_reference: Reference | None = None  # that the source has been given already

    def __post_init__(self) -> None:
        # For what share of the time each row was bad in the end, and was interpolated.
        self.bad_time, self.mended_time = np.zeros((2, len(self.source.data)))

    @property
    def bads(self) -> list[str]:
        """Those that steps found bad most of the time, and the source's that were not mended."""
        is_bad, is_mended = self.bad_time > 1 / 2, self.mended_time > self.bad_time
        rows = zip(self.source.ch_names, is_bad.tolist(), is_mended.tolist(), strict=True)
        marked = set(self.source.bads)
        return [name for name, bad, mended in rows if bad or (name in marked and not mended)]

    @property
    def interpolated(self) -> list[str]:
        """For any part of the time."""
        return list(compress(self.source.ch_names, self.mended_time.tolist()))

    def header(self) -> Header:
        """The source's, with what is now true of the reference. Bad channels keep their old one."""
        bads = self.bads
        changed = {name: new for name, new in self.references.items() if name not in bads}
        return with_references(self.source._header, changed)

    def recording(self, recipe: Recipe) -> Recording:
        if self.error is not None or self.data is None:
            raise self.error or ValueError("The recording has not been cleaned.")
        header = self.header()
        return replace(
            self.source,
            data=self.data,
            notes=list(dict.fromkeys([*self.source.notes, *(note.text for note in self.notes)])),
            events=sorted(self.source.events + self.events, key=lambda event: event.onset),
            other=list(self.source.other),
            bads=self.bads,
            recipe=recipe.to_toml(),
            _header=replace(header, cleaned_band=header.cleaned_band.after(self.band)),
        )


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
        if self.owner.data is None:
            self.owner.data = block
            return
        begin, end, _ = span.indices(self.shape[1])
        times = slice(self.span.start + begin, self.span.start + end)
        self.owner.data[compact(self.rows[rows]), times] = block

    def split(self, count: int) -> list["Piece"]:
        starts = range(0, len(self.rows), count)
        return [replace(self, rows=self.rows[first : first + count]) for first in starts]

    def eog(self) -> list[Row]:
        """The recording's EOG channels over the same time, unread."""
        source = self.owner.source
        usable = [
            c for c in source.other if c.kind == "eog" and not source._header.of(c.name).is_bad
        ]
        return [Row(Stack([channel.data], self.span), 0) for channel in usable]

    def names(self) -> list[str]:
        return [self.owner.source.ch_names[row] for row in self.rows.tolist()]


def pieces_of(job: Cleaned, by_type: bool) -> list[Piece]:
    source = job.source
    spans, has_missing = gaps.continuous_spans(source)
    if has_missing:
        job.has_missing = True
        job.notes.append(
            Note("Missing samples were bridged for cleaning and are NaN in the result.")
        )
    types = main_types(source) if by_type else ["eeg"] * len(source.data)
    groups = {kind: np.flatnonzero(np.equal(types, kind)) for kind in dict.fromkeys(types)}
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


def context_of(batch: Sequence[Piece], compute: Compute, is_across: bool) -> Context:
    first = batch[0]
    source = first.owner.source
    if not is_across:
        return Context(source.sfreq, None, compute)
    names = first.names()
    bads = np.array([[name in piece.owner.source.bads for name in names] for piece in batch])
    normal = [
        outside((e for e in piece.owner.source.events if is_bad(e.label)), source.sfreq, piece.span)
        for piece in batch
    ]
    eog = [piece.eog() for piece in batch]
    stored = [piece.owner.source._header.stored_reference for piece in batch]
    return Context(
        source.sfreq,
        names,
        compute,
        bads,
        source.positions,
        first.mne_type,
        normal,
        eog,
        is_reference=np.array([[name in own for name in names] for own in stored]) & ~bads,
        outside_reference=first.owner.outside_reference,
    )
