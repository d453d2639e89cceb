"""What `spectra` and `epochs` share: a recipe first, and tables by subject and task."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eegsieve._base.options import Compute
from eegsieve._base.text import listed
from eegsieve.backends.placing import NO_WORK, Work, on_cpu
from eegsieve.batch.analyses.curves import Curves, pooled
from eegsieve.batch.finding.subjects import subject_and_task
from eegsieve.batch.output import overview
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.output.tables import NumberRows, Rows
from eegsieve.batch.running.operation import AfterRecipe, Product
from eegsieve.io.destination import Destination
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.recipe import Recipe, program_of
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import NoEpochsError
from eegsieve.recording.faults import holes_in
from eegsieve.recording.workspace import Workspace

NOT_USED = "Not used. "
WHOLE = "all"  # the condition that is the whole recording
SUBJECTS = "subjects.csv"
BAD_CHANNEL = "bad channel"


class Nothing(NamedTuple):
    """The output of a file that has nothing to write."""

    notes: list[str]

    def write(self, destination: Destination, anonymize: bool) -> list[str]:
        return []


def good_rows(recording: Recording) -> np.ndarray:
    rows = np.flatnonzero([name not in recording.bads for name in recording.ch_names])
    if not len(rows):
        raise ValueError("Every channel is flat, railed or marked bad, so nothing can be measured.")
    return rows


def missing_spans(recording: Recording, rows: np.ndarray) -> np.ndarray:
    return np.empty((0, 2), int) if recording._is_complete else holes_in(recording.data, rows)[1]


def _description(source: Recording, job: Cleaned | None) -> dict[str, Any]:
    """For the page and the methods text."""
    return overview.describe(source) | {
        "positions": {name: [round(x, 5) for x in at] for name, at in source.positions.items()},
        "earlier_recipe": (job.source if job else source).recipe,
        "removed": overview.count_removed(source.events),
        "interpolated": job.interpolated if job else [],
        "skipped": sorted({note.skipped for note in job.notes} - {""}) if job else [],
    }


@dataclass(frozen=True)
class Analysis(AfterRecipe):
    """Its fields are the arguments of its public function."""

    recipe_share: ClassVar[float] = 0.7
    key_columns: ClassVar[Sequence[str]] = ("file", "subject", "task")
    channel_table: ClassVar[str]  # its rows are packed in the journal
    recipe: Recipe | None
    subject: str | None
    task: str | None
    events: Sequence[str] | None
    skip: Sequence[str]

    def settings(self) -> dict[str, Any]:
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return own | {"recipe": self.recipe and self.recipe.to_toml()}

    def work(self, shapes: Sequence[Sequence[int]]) -> Work:
        return program_of(self.recipe).work(shapes) if self.recipe else NO_WORK

    def place(self, compute: Compute) -> Compute:
        return program_of(self.recipe).pinned(compute) if self.recipe else on_cpu(compute)

    def keys_of(self, name: str) -> list[str]:
        return [name, *subject_and_task(name, self.subject, self.task)]

    def rows_of(self, entry: Entry) -> Mapping[str, Rows]:
        return {
            name: NumberRows.unpacked(rows) if name == self.channel_table else rows
            for name, rows in entry["rows"].items()
        }

    @abstractmethod
    def measure(self, source: Recording, workspace: Workspace) -> Product:
        """The output's notes are only the new ones."""

    def product_of(
        self, source: Recording, job: Cleaned | None, compute: Compute, workspace: Workspace
    ) -> Product:
        try:
            product = self.measure(source, workspace)
        except NoEpochsError as error:
            product = Product(Nothing([f"{NOT_USED}{error}"]), {}, {}, "cpu")
        else:
            present = {event.label for event in source.events}
            if absent := [label for label in self.events or () if label not in present]:
                product.output.notes.append(f"It has no events {listed(absent)}.")
        product.output.notes[:0] = source.notes
        product.overview.update(_description(source, job))
        return product._replace(device=job.device if job else "cpu")

    def curves_of(self, output: Path) -> Path:
        """The file that has an output's curves."""
        return output

    @abstractmethod
    def summarise_task(
        self, task: str, subjects: Iterator[tuple[str, Curves]], n_threads: int
    ) -> Iterator[tuple[str, str]]:
        """`subjects` has each one's runs, pooled."""

    def summarise(self, outputs: Mapping[str, Path], n_threads: int) -> Iterator[tuple[str, str]]:
        tasks: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
        for name, output in sorted(outputs.items()):
            _, subject, task = self.keys_of(name)
            tasks[task][subject].append(self.curves_of(output))
        for task, runs in tasks.items():
            subjects = ((subject, pooled(paths)) for subject, paths in runs.items())
            yield from self.summarise_task(task, subjects, n_threads)
