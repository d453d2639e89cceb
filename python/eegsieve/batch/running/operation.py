"""What a bulk run does to each recording."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from eegsieve._base.options import Compute
from eegsieve.backends.placing import Work
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.output.tables import Rows
from eegsieve.io.destination import Destination
from eegsieve.recipes.engine.batches import StepsOf
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.recipe import Recipe, program_of
from eegsieve.recipes.trials import clean_recordings
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

Tables = Mapping[str, Sequence[str]]  # the columns, by the table's name


class Writable(Protocol):
    """An output that is no recording."""

    @property
    def notes(self) -> list[str]: ...

    def write(self, destination: Destination, anonymize: bool) -> list[str]:
        """Returns further notes. It may have nothing to write."""


class Product(NamedTuple):
    output: Recording | Writable
    rows: dict[str, Any]  # by table, without the columns that tell the file
    overview: dict[str, Any]
    device: str


class Operation(ABC):
    command: ClassVar[str]
    format: ClassVar[str | None] = None  # of its outputs, unless the user chooses that
    key_columns: ClassVar[Sequence[str]] = ("file",)
    recipe: Recipe | None

    @property
    def tables(self) -> Tables:
        """Those that have rows for each file, without the key columns."""
        return {}

    @property
    def summaries(self) -> Tables:
        """Those that are made from all outputs together."""
        return {}

    @abstractmethod
    def settings(self) -> dict[str, Any]: ...

    @abstractmethod
    def work(self, shapes: Sequence[Sequence[int]]) -> Work:
        """On recordings of these shapes."""

    @abstractmethod
    def place(self, compute: Compute) -> Compute:
        """Where most of its work will run."""

    @abstractmethod
    def apply(
        self,
        recordings: Sequence[Recording],
        compute: Compute,
        workspace: Workspace,
        steps_of: StepsOf,
    ) -> list[Product | Exception]: ...

    def keys_of(self, name: str) -> list[str]:
        """A file's values in the key columns."""
        return [name]

    def rows_of(self, entry: Entry) -> Mapping[str, Rows]:
        """A finished file's rows in every table."""
        return entry["rows"]

    def summarise(self, outputs: Mapping[str, Path], n_threads: int) -> Iterator[tuple[str, str]]:
        """Lines of the summaries, with their tables' names. `outputs` are by the input's name."""
        return iter(())


class AfterRecipe(Operation):
    """Works on one recording at a time, which a recipe may clean first."""

    recipe_share: ClassVar[float]  # of a file's time

    @abstractmethod
    def product_of(
        self, source: Recording, job: Cleaned | None, compute: Compute, workspace: Workspace
    ) -> Product:
        """`job` tells how the recipe has made `source`."""

    def apply(
        self,
        recordings: Sequence[Recording],
        compute: Compute,
        workspace: Workspace,
        steps_of: StepsOf,
    ) -> list[Product | Exception]:
        share, text = (self.recipe_share, self.recipe.to_toml()) if self.recipe else (0, "")
        jobs: Sequence[Cleaned | None] = [None] * len(recordings)
        if self.recipe:
            with workspace.phase(0, share):
                jobs = clean_recordings(recordings, program_of(self.recipe), compute, workspace)
        products: list[Product | Exception] = []
        for recording, job in zip(recordings, jobs, strict=True):
            try:
                source = job.recording(text) if job else recording
                with workspace.phase(share, 1):
                    products.append(self.product_of(source, job, compute, workspace))
            except (ValueError, MemoryError) as error:
                products.append(error)
        return products
