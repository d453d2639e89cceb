"""What the studies share: going through a cohort, and saving tables."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegsieve._base.options import FileOptions, PathLike
from eegsieve.backends import select
from eegsieve.backends.placing import placed, total, usual_shape
from eegsieve.batch.finding.inputs import Found, Inputs, find_inputs
from eegsieve.batch.finding.work_list import Task
from eegsieve.batch.output import folder, manifest
from eegsieve.batch.output.lock import locked
from eegsieve.batch.output.manifest import FileResult
from eegsieve.batch.output.tables import write_table
from eegsieve.batch.run import split_options
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of
from eegsieve.recording.core import Recording

Members = Inputs | Sequence[Recording] | Mapping[str, Recording]


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What a study returns. ``result["summary"]`` is short for ``result.tables["summary"]``.

    Attributes
    ----------
    tables : dict of str to DataFrame
        Tidy tables by name.
    files : list of FileResult
        What became of each member of the cohort.
    folder : Path or None
        Where the tables were written.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> result = es.compare([es.Recording(x, 250)], ["wiener"])
    >>> result["subjects"]["recipe"].tolist(), result.failed
    (['wiener'], [])
    """

    tables: dict[str, pd.DataFrame]
    files: list[FileResult]
    folder: Path | None

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    @property
    def failed(self) -> list[FileResult]:
        """The members that gave no result, each with its `error`."""
        return [file for file in self.files if file.status == "failed"]


def named_recipes(recipes: RecipeLike | Sequence[RecipeLike], *reserved: str) -> dict[str, Recipe]:
    """Recipes that share a name are numbered."""
    named: dict[str, Recipe] = {}
    for given in recipes if isinstance(recipes, list | tuple) else [recipes]:
        recipe = Recipe.load(given)  # type: ignore[arg-type]
        is_taken = recipe.name in named or recipe.name in reserved
        named[f"{recipe.name} ({len(named) + 1})" if is_taken else recipe.name] = recipe
    return named


def _copy(recording: Recording) -> Recording:
    return recording.pick(recording.ch_names)


class Cohort:
    """The members of a study, and its output folder, which is checked before any work is done."""

    def __init__(
        self,
        command: str,
        members: Members,
        out: PathLike | None,
        settings: dict[str, Any],
        table_names: Sequence[str],
        options: FileOptions,
        recipes: Iterable[Recipe | None],
    ) -> None:
        reading, asked = split_options(options)
        select(**asked)  # refuses a device that is not there
        self.folder = None if out is None else Path(os.path.abspath(out))
        self._progress = options.get("progress") or (lambda *_: None)
        self._overwrite = options.get("overwrite", False)
        self._header: dict[str, Any] = {"command": command, "settings": settings | vars(reading)}
        self._header["tables"] = [f"{name}.csv" for name in table_names]

        given: Any = [members] if isinstance(members, Recording) else members
        if isinstance(given, list | tuple) and given and isinstance(given[0], Recording):
            given = {f"recording{number + 1}": each for number, each in enumerate(given)}
        self._loaders: list[Callable[[], Recording]]
        if isinstance(given, Mapping):
            self._found = Found([], [], [])
            self.files = [FileResult(name, name, None) for name in given]
            self._loaders = [partial(_copy, recording) for recording in given.values()]
            shapes = [recording.data.shape for recording in given.values()]
        else:
            self._found = find_inputs(given, self.folder)
            self.files = [FileResult(file.name, str(file.path), None) for file in self._found.files]
            self._loaders = [partial(reading.read, file.path) for file in self._found.files]
            tasks = (Task(file.path, "", file.fingerprint()) for file in self._found.files)
            shapes = [usual_shape(task.n_bytes) for task in tasks]
        self._check_folder()
        work = total([program_of(recipe).work(shapes) for recipe in recipes if recipe])
        self.compute = placed(asked, work)
        backend = select(**self.compute)
        self._header |= {"backend": backend.name, "device": backend.device}

    def _check_folder(self) -> None:
        if self.folder is not None:
            folder.earlier_run(self.folder, self._header, self._overwrite)
            folder.check_targets(self.folder, self._header["tables"], self._found, self._overwrite)
            folder.check_inputs_are_there(self.folder, self._found)

    def each(
        self, work: Callable[[FileResult, Recording], Any]
    ) -> Iterator[tuple[FileResult, Any]]:
        """The result of `work` for each file. A file that fails is marked and passed over."""
        for index, (file, load) in enumerate(zip(self.files, self._loaders, strict=True)):
            self._progress(index, len(self.files))
            try:
                recording = load()
                file.notes, file.device = list(recording.notes), select(**self.compute).device
                result = work(file, recording)
            except (ValueError, MemoryError) as error:
                self.fail(file, error)
                continue
            file.status, file.notes = "done", list(dict.fromkeys(file.notes))
            yield file, result
        self._progress(len(self.files), len(self.files))

    @staticmethod
    def fail(file: FileResult, error: BaseException) -> None:
        text = str(error) or type(error).__name__
        file.status = "failed"
        file.error = text if text.startswith(file.source) else f"{file.source}: {text}"

    def finish(self, tables: dict[str, pd.DataFrame]) -> StudyResult:
        if self.folder is not None:
            with locked(self.folder):
                self._check_folder()
                folder.discard_results(self.folder)
                # Listed as unfinished until all tables are there.
                manifest.save(self.folder, self._header, [])
                for name, table in tables.items():
                    rows = table.itertuples(index=False, name=None)
                    write_table(self.folder / f"{name}.csv", list(table.columns), rows)
                manifest.save(self.folder, self._header, self.files)
        return StudyResult(tables, self.files, self.folder)
