"""`clean_files` and `decompose_files`: resumable runs over folders."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from eegsieve._base import checks
from eegsieve._base.defaults import DECOMPOSITION, RECIPE
from eegsieve._base.machine import physical_memory
from eegsieve._base.options import Compute, FileOptions, PathLike, RunOptions, options_of
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.backends import BACKENDS, InSingle, select
from eegsieve.backends.interface import Backend
from eegsieve.backends.placing import placed, usual_shape
from eegsieve.batch.finding import work_list
from eegsieve.batch.finding.inputs import Inputs, ReadOptions, find_inputs
from eegsieve.batch.output import derivative, folder, manifest
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.output.lock import locked
from eegsieve.batch.output.manifest import FileResult
from eegsieve.batch.output.run_state import Ledger
from eegsieve.batch.running import cluster, local
from eegsieve.batch.running.cleaning import Cleaning
from eegsieve.batch.running.job import Job
from eegsieve.batch.running.operation import Operation
from eegsieve.io.writing import FORMATS
from eegsieve.recipes.recipe import Recipe, RecipeLike

if TYPE_CHECKING:
    from eegsieve.recipes.cleaner import Cleaner

PRECISIONS = ("float64", "float32")


@dataclass(frozen=True)
class RunResult:
    """What a run over files did.

    Attributes
    ----------
    folder : Path
        The output folder.
    files : list of FileResult
        One for each input.
    n_reused : int
        How many an earlier run had done, which have not changed since or are now absent.
    ignored : list of Path
        What was found in the folders, but is no recording.
    notes : list of str
        On the run as a whole.
    n_flagged : int
        How many quality.csv lists as needing a look.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.clean_files(f"{folder.name}/raw", f"{folder.name}/out", "butterworth")
    >>> len(result.files), result.failed, result.n_reused
    (1, [], 0)
    >>> folder.cleanup()
    """

    folder: Path
    files: list[FileResult]
    n_reused: int
    ignored: list[Path]
    notes: list[str] = field(default_factory=list)
    n_flagged: int = 0

    @property
    def failed(self) -> list[FileResult]:
        """The files that gave no result, each with its `error`."""
        return [file for file in self.files if file.status == "failed"]


def split_options(options: Any, valid: Any = FileOptions) -> tuple[ReadOptions, Compute]:
    for key in options.keys() - valid.__annotations__.keys():
        raise TypeError(f"Unknown argument {key!r}. {checks.suggest(key, valid.__annotations__)}")
    reading = ReadOptions(**{f.name: options.get(f.name) for f in fields(ReadOptions)})
    backend = checks.choice("backend", options.get("backend", "auto"), BACKENDS)
    if checks.choice("precision", options.get("precision", "float64"), PRECISIONS) == "float32":
        backend = InSingle(backend)
    device = str(options.get("device") or "auto")
    return reading, Compute(backend=backend, device=device, n_threads=options.get("n_threads"))


def bytes_in(size: float | str | None) -> float:
    if size is None:
        return physical_memory() / 2
    if not isinstance(size, str):
        return checks.number("max_memory, in bytes,", size, 1e6)
    if not (match := re.fullmatch(r"(?i)(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", size.strip())):
        raise ValueError(f"max_memory must be a size such as '4GB' or '500MB', got {size!r}.")
    power = " kmgt".index((match[2] or " ").lower())
    return bytes_in(float(match[1]) * (1024 if match[3] else 1000) ** power)


def _execute(
    job: Job,
    ledger: Ledger,
    tasks: list[work_list.Task],
    total: int,
    client: Any,
    options: RunOptions,
) -> None:
    n_done = total - len(tasks)
    progress = options.get("progress") or (lambda *_: None)

    def within_file(task: work_list.Task, share: float) -> None:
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
        if tasks:
            folder.discard_summaries(job.folder, ledger.header["tables"], [t.output for t in tasks])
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


def _place_to_state(out: Path, backend: Backend, has_work: bool) -> dict[str, str]:
    """A run that finds all done leaves it on record where that was done."""
    if not has_work and (earlier := manifest.load(out)):
        return {key: earlier[key] for key in ("backend", "device")}
    return {"backend": backend.name, "device": backend.device}


def run_over_files(
    operation: Operation, inputs: Inputs, out: PathLike, given: RunOptions
) -> RunResult:
    reading, compute = split_options(given, RunOptions)
    options: Any = {name: entry.default for name, (_, entry) in options_of(RunOptions).items()}
    options |= given
    client = options["client"]
    scheduler = options["scheduler"]
    workers = options["workers"]
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ValueError("Give only one of client, scheduler and workers.")
    if workers is not None:
        checks.whole("workers", workers)
    is_remote = client is not None or scheduler is not None  # then the devices are not ours
    if not is_remote:
        select(**operation.place(compute))  # refuses a device that is not there
    format = operation.format or checks.choice("format", options["format"], FORMATS)
    overwrite = options["overwrite"]
    job = Job(
        operation,
        Path(os.path.abspath(out)),
        format,
        reading,
        compute,
        bytes_in(options["max_memory"]),
        is_bound_given=options["max_memory"] is not None,
        anonymize=bool(options["anonymize"]),
    )
    settings = operation.settings() | {"format": format} | vars(reading)
    extras, label = derivative.FILES * (format == "bids"), settings.get("method", "clean")
    # These are stated only if they are used, so that a folder of an earlier release resumes.
    settings |= {"anonymize": True} if job.anonymize else {}
    settings |= {"precision": "float32"} if options["precision"] == "float32" else {}
    tables = [*operation.tables, *operation.summaries]
    header = {
        "command": operation.command,
        "settings": settings,
        "backend": compute["backend"],
        "device": compute["device"],
        "tables": tables,
        "extras": list(extras),
        "notes": [],
    }
    found = find_inputs(inputs, job.folder)
    for file in found.files:
        operation.keys_of(file.name)  # refuses a name that fits no group

    def assigned() -> dict[str, FileResult]:
        earlier = folder.earlier_run(job.folder, header, overwrite) or {"files": []}
        known = [FileResult(**file) for file in earlier["files"]]
        results = work_list.assign_outputs(found.files, known, format, tables, label)
        outputs = (job.folder / str(result.output) for result in results.values())
        parts = [str(part) for output in outputs for part in manifest.with_shared_files(output)]
        names = [*tables, *extras, *parts]
        folder.check_targets(job.folder, names, found, overwrite)
        if overwrite:
            folder.check_inputs_are_there(job.folder, found)
        return results

    results = assigned()  # a wrong call leaves no trace
    with cluster.connected(client, scheduler, workers) as client, locked(job.folder):
        if (job.folder / manifest.NAME).exists():
            results = assigned()  # another run may have ended meanwhile
        if overwrite or manifest.load(job.folder) is None:
            folder.discard_results(job.folder)
        ledger = Ledger(job, header, results)
        tasks = list(ledger.open_tasks(found))
        job = replace(job, work=operation.work([usual_shape(task.n_bytes) for task in tasks]))
        if not is_remote:
            here = placed(compute, job.work)
            job = job if client else replace(job, compute=here)  # each worker weighs its share
            header |= _place_to_state(job.folder, select(**operation.place(here)), bool(tasks))
        _execute(job, ledger, tasks, len(found.files), client, options)
    files = [ledger.stated(str(file.path)) for file in found.files]
    n_flagged = sum(file.source in ledger.flagged for file in files if file.status == "done")
    absent = sorted(ledger.absent)
    text = f"These inputs cannot be read now, so their results stay: {listed(absent)}."
    notes = [text] if absent else []
    n_reused = len(files) - len(tasks) + len(absent)
    return RunResult(job.folder, files, n_reused, found.ignored, notes, n_flagged)


@documented()
def clean_files(
    inputs: Inputs,
    out: PathLike,
    recipe: RecipeLike = RECIPE,
    *,
    cleaner: "Cleaner | PathLike | None" = None,
    **options: Unpack[RunOptions],
) -> RunResult:
    """Clean the recordings in files and folders.

    A file that fails is listed in the result, and the rest go on. Calling again does only what is
    missing or changed.

    Parameters
    ----------
    inputs : path-like or sequence of path-like
        Files, and folders to search.
    out : path-like
        The output folder, which docs/bulk.md describes.
    recipe : str, path-like, Recipe or steps
        A built-in name, or the path of a TOML file.
    cleaner : Cleaner or path-like
        Applies what `fit` or `fit_files` has learnt, in place of a recipe.

    Returns
    -------
    RunResult
        What became of each file.

    See Also
    --------
    write_report : Draws the folder's report.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.clean_files(f"{folder.name}/raw", f"{folder.name}/out", "butterworth")
    >>> result.files[0].output
    'one_raw.fif'
    >>> folder.cleanup()
    """
    if cleaner is None:
        return run_over_files(Cleaning(Recipe.load(recipe)), inputs, out, options)
    from eegsieve.batch.running.applying import Applying
    from eegsieve.recipes.cleaner import Cleaner

    cleaner = cleaner if isinstance(cleaner, Cleaner) else Cleaner.load(cleaner)
    if recipe != RECIPE and Recipe.load(recipe) != cleaner.recipe:
        raise ValueError("A cleaner brings its own recipe. Give only one of recipe and cleaner.")
    return run_over_files(Applying(cleaner.recipe, cleaner), inputs, out, options)


@documented(clean_files)
def decompose_files(
    inputs: Inputs,
    out: PathLike,
    method: str = DECOMPOSITION,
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
    max_modes: int | None = None,
    n_directions: int | None = None,
    **options: Unpack[RunOptions],
) -> RunResult:
    """Write each channel's components as channels such as "Cz/mode1", and measure them.

    With their residual, the components sum to the channel. A method's arguments default to those of
    its function, and are refused for the other methods.

    Parameters
    ----------
    method : {"vmd", "emd", "eemd", "ceemdan", "memd", "svmd", "ewt", "dwt", "modwt"}
        The decomposition.
    recipe : str, path-like, Recipe or steps
        Cleans the recordings first.
    n_modes : int or "auto"
        For `vmd` and `ewt`. For the former, "auto" lets `choose_vmd` decide for each channel, and
        choices.csv lists that.
    alpha : float or "auto"
        For `vmd`, likewise, and as a number for `svmd`.
    tau : float
        For `vmd`.
    solver : {"admm", "direct"}
        For `vmd`.
    max_imfs : int
        For `emd`, `eemd`, `ceemdan` and `memd`.
    n_trials : int
        For `eemd` and `ceemdan`.
    noise : float
        For `eemd` and `ceemdan`.
    seed : int
        For `eemd` and `ceemdan`.
    wavelet : str
        For the `wavelet_bands` of "dwt" and "modwt"; by default "sym2".
    level : int
        For those too; by default 4.
    hilbert : bool
        Adds hilbert.csv, with each channel's marginal `hilbert_spectrum` up to 100 Hz, and a
        picture in the report.
    max_modes : int
        For `svmd`, whose remainder is the residual.
    n_directions : int
        For `memd`. It sifts the good channels together, and each bad one alone.

    Returns
    -------
    RunResult
        What became of each file.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.decompose_files(f"{folder.name}/raw", f"{folder.name}/out", n_modes=2)
    >>> es.read(result.folder / result.files[0].output).ch_names[:3]
    ['C3/mode1', 'C3/mode2', 'C3/residual']
    >>> folder.cleanup()
    """
    from eegsieve.batch.running.component_methods import checked_decomposition
    from eegsieve.batch.running.decomposing import Decomposing

    given: dict[str, Any] = {"n_modes": n_modes, "alpha": alpha, "tau": tau, "solver": solver}
    given |= {"max_imfs": max_imfs, "n_trials": n_trials, "noise": noise, "seed": seed}
    given |= {
        "wavelet": wavelet,
        "level": level,
        "max_modes": max_modes,
        "n_directions": n_directions,
    }
    first = None if recipe is None else Recipe.load(recipe)
    operation = Decomposing(checked_decomposition(method, given), first, bool(hilbert))
    return run_over_files(operation, inputs, out, options)
