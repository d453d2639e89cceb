"""What has become of one recording."""

import copy
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event
from eegsieve.recording.exchange import with_references
from eegsieve.recording.header import Band, Header
from eegsieve.recording.samples import Matrix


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
    counts: Counter[str] = field(default_factory=Counter)
    has_missing: bool = False
    references: dict[str, Reference] = field(default_factory=dict)  # the new ones, by channel
    outside_reference: Reference | None = None  # that the source has been given already

    def __post_init__(self) -> None:
        # For what share of the time each row was bad in the end, and was interpolated.
        self.bad_time, self.mended_time = np.zeros((2, len(self.source.data)))

    def with_found(self, findings: Findings) -> "Cleaned":
        """A copy with more notes and events."""
        other = copy.copy(self)
        other.notes, other.events = [*self.notes, *findings.notes], [*self.events, *findings.events]
        return other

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

    def recording(self, recipe: str) -> Recording:
        """`recipe` is the TOML text that it will state."""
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
            recipe=recipe,
            _header=replace(header, cleaned_band=header.cleaned_band.after(self.band)),
        )
