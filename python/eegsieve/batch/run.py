"""`clean_files` and `decompose_files`: resumable runs over folders."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, Unpack

from eegsieve import _checks
from eegsieve._machine import physical_memory
from eegsieve.backends import BACKENDS, Compute, select
from eegsieve.batch import cluster, derivative, folder, local, manifest, plan, upgrades
from eegsieve.batch.inputs import Inputs, PathLike, ReadOptions, find_inputs
from eegsieve.batch.job import Job
from eegsieve.batch.journal import Entry
from eegsieve.batch.ledger import Ledger
from eegsieve.batch.lock import locked
from eegsieve.batch.manifest import FileResult
from eegsieve.batch.operations import Cleaning, Operation
from eegsieve.io.writing import FORMATS
from eegsieve.recipes.recipe import Recipe, RecipeLike

Progress = Callable[[int, int], None]


class FileOptions(Compute, total=False):
    """The keyword arguments of every function that works on files."""

    sfreq: float | None
    unit: str | None
    ch_names: Sequence[str] | None
    channels: Sequence[str] | None
    variable: str | None
    montage: PathLike | None
    ch_types: Mapping[str, str] | None
    overwrite: bool
    progress: Progress | None


class RunOptions(FileOptions, total=False):
    format: str
    anonymize: bool
    file_progress: Callable[[str, float], None] | None
    max_memory: float | str | None
    client: Any
    scheduler: str | None
    workers: int | None


@dataclass(frozen=True)
class RunResult:
    """What a run over files did."""

    folder: Path
    files: list[FileResult]
    n_reused: int  # done by an earlier run, and unchanged since
    ignored: list[Path]  # found in the folders, but no recordings
    notes: list[str] = field(default_factory=list)  # on the run as a whole
    n_flagged: int = 0  # in quality.csv, as needing a look

    @property
    def failed(self) -> list[FileResult]:
        return [file for file in self.files if file.status == "failed"]


def split_options(options: Any, valid: Any = FileOptions) -> tuple[ReadOptions, Compute]:
    for key in options.keys() - valid.__annotations__.keys():
        raise TypeError(f"Unknown argument {key!r}. {_checks.suggest(key, valid.__annotations__)}")
    reading = ReadOptions(**{f.name: options.get(f.name) for f in fields(ReadOptions)})
    backend = _checks.choice("backend", options.get("backend", "auto"), BACKENDS)
    device = str(options.get("device") or "auto")
    return reading, Compute(backend=backend, device=device, n_threads=options.get("n_threads"))


def _bytes(size: float | str | None) -> float:
    if size is None:
        return physical_memory() / 2
    if not isinstance(size, str):
        return _checks.number("max_memory, in bytes,", size, 1e6)
    if not (match := re.fullmatch(r"(?i)(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", size.strip())):
        raise ValueError(f"max_memory must be a size such as '4GB' or '500MB', got {size!r}.")
    power = " kmgt".index((match[2] or " ").lower())
    return _bytes(float(match[1]) * (1024 if match[3] else 1000) ** power)


def _execute(
    ledger: Ledger, tasks: list[plan.Task], total: int, client: Any, options: RunOptions
) -> None:
    job, n_done = ledger.job, total - len(tasks)
    progress = options.get("progress") or (lambda *_: None)

    def within_file(task: plan.Task, share: float) -> None:
        if tell := options.get("file_progress"):
            tell(ledger.results[str(task.source)].name, float(share))

    def record(entry: Entry) -> None:
        nonlocal n_done
        ledger.record(entry)
        n_done += 1
        progress(n_done, total)

    progress(n_done, total)
    ledger.save_manifest()
    try:
        if tasks:  # summaries of an earlier state must not pass for this one's
            for name in (manifest.REPORT, *job.operation.tables):
                (job.folder / name).unlink(missing_ok=True)
            if client is None:
                local.run_here(job, tasks, record, within_file)
            else:
                cluster.run_on(client, job, tasks, record)
        ledger.save_tables()
    except BaseException:
        with suppress(OSError):  # the disk may be full
            ledger.save_manifest()
        raise
    finally:
        ledger.remove_partial_files()
    ledger.save_manifest()


def _run(operation: Operation, inputs: Inputs, out: PathLike, options: RunOptions) -> RunResult:
    reading, compute = split_options(options, RunOptions)
    client = options.get("client")
    scheduler = options.get("scheduler")
    workers = options.get("workers")
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ValueError("Give only one of client, scheduler and workers.")
    if workers is not None:
        _checks.whole("workers", workers)
    is_remote = client is not None or scheduler is not None  # then the devices are not ours
    backend = None if is_remote else select(**operation.place(compute))
    format = _checks.choice("format", options.get("format", "fif"), FORMATS)
    overwrite = options.get("overwrite", False)
    place, notes = Path(os.path.abspath(out)), []
    if stored := None if overwrite else upgrades.recipe_to_resume(operation.recipe, place):
        operation, notes = replace(operation, recipe=stored), [upgrades.KEPT_RECIPE]  # type: ignore[type-var]
    job = Job(
        operation,
        place,
        format,
        reading,
        compute,
        _bytes(options.get("max_memory")),
        is_bound_given=options.get("max_memory") is not None,
        anonymize=bool(options.get("anonymize")),
    )
    settings = operation.settings() | {"format": format} | vars(reading)
    extras, label = derivative.FILES * (format == "bids"), settings.get("method", "clean")
    header = {
        "command": operation.command,
        "settings": settings | {"anonymize": True} if job.anonymize else settings,
        "backend": backend.name if backend else compute["backend"],
        "device": backend.device if backend else compute["device"],
        "tables": list(operation.tables),
        "extras": list(extras),
        "notes": notes,
    }
    found = find_inputs(inputs, job.folder)

    def assigned() -> dict[str, FileResult]:
        earlier = folder.earlier_run(job.folder, header, overwrite) or {"files": []}
        known = [FileResult(**file) for file in earlier["files"]]
        results = plan.assign_outputs(found.files, known, format, list(operation.tables), label)
        outputs = (str(result.output) for result in results.values())
        parts = [
            str(part) for output in outputs for part in manifest.with_parts(job.folder / output)
        ]
        names = [*operation.tables, *extras, *parts]
        folder.check_targets(job.folder, names, found, overwrite)
        return results

    results = assigned()  # a wrong call leaves no trace
    with cluster.connected(client, scheduler, workers) as client, locked(job.folder):
        if (job.folder / manifest.NAME).exists():
            results = assigned()  # another run may have ended meanwhile
        if overwrite or manifest.load(job.folder) is None:
            folder.discard_results(job.folder)
        ledger = Ledger(job, header, results)
        tasks = list(ledger.open_tasks(found))
        _execute(ledger, tasks, len(found.files), client, options)
    files = [results[str(file.path)] for file in found.files]
    n_flagged = sum(file.source in ledger.flagged for file in files if file.status == "done")
    return RunResult(job.folder, files, len(files) - len(tasks), found.ignored, notes, n_flagged)


def clean_files(
    inputs: Inputs, out: PathLike, recipe: RecipeLike = "auto", **options: Unpack[RunOptions]
) -> RunResult:
    """Cleans the recordings in files and folders into `out`; docs/bulk.md describes that folder.

    A file that fails is listed in the result, and the rest go on. Calling again does only what is
    missing or changed. The options are:

    format: "fif" (the default), "edf", "npz", "csv", "mat", or "bids" for a derivative dataset.
    sfreq, unit, ch_names, channels, variable, montage, ch_types: as in `read`.
    anonymize: leaves the subject's details out of the outputs, and moves their date.
    overwrite: replaces the folder's results, which a different recipe or option needs.
    max_memory: bytes, or text such as "4GB"; half of the machine's by default.
    client, scheduler, workers: a Dask client, a scheduler's address, or a number of local workers.
    progress: called with the number of files finished and their total, maybe from another thread.
    file_progress: called with the name of a long file, and the share of it that is done.
    backend, device, n_threads: as in every method, but `device` defaults to "auto".
    """
    return _run(Cleaning(Recipe.load(recipe)), inputs, out, options)


def decompose_files(
    inputs: Inputs,
    out: PathLike,
    method: str = "vmd",
    *,
    recipe: RecipeLike | None = None,
    n_modes: int | Literal["auto"] | None = None,
    alpha: float | Literal["auto"] | None = None,
    tau: float | None = None,
    solver: str | None = None,
    max_imfs: int | None = None,
    n_trials: int | None = None,
    noise: float | None = None,
    seed: int | None = None,
    wavelet: str | None = None,
    level: int | None = None,
    hilbert: bool = False,
    **options: Unpack[RunOptions],
) -> RunResult:
    """Writes each channel's components as channels such as "Cz/mode1", and measures them.

    method: "vmd" (n_modes 5, alpha 2000, tau 0), "emd" (max_imfs 10), "dwt" or "modwt" (wavelet
        "sym2", level 4). The components of a channel, residual included, sum to it.
    recipe: cleans the recordings first.

    The options are those of `clean_files`.
    """
    from eegsieve.batch.decomposing import Decomposing
    from eegsieve.batch.decompositions import checked_decomposition

    given: dict[str, Any] = {"n_modes": n_modes, "alpha": alpha, "tau": tau, "solver": solver}
    given |= {"max_imfs": max_imfs, "n_trials": n_trials, "noise": noise, "seed": seed}
    given |= {"wavelet": wavelet, "level": level}
    first = None if recipe is None else Recipe.load(recipe)
    operation = Decomposing(checked_decomposition(method, given), first, bool(hilbert))
    return _run(operation, inputs, out, options)
