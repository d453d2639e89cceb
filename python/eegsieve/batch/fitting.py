"""`fit_files`: a resumable run that gathers excerpts, and one cleaner that learns from them."""

import hashlib
import json
import os
import shutil
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from eegsieve._base import checks
from eegsieve._base.defaults import FIT_MINUTES, RECIPE
from eegsieve._base.options import BulkOptions, Compute, PathLike
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.batch.finding.inputs import Found, Inputs, find_inputs
from eegsieve.batch.output import manifest
from eegsieve.batch.output.manifest import FileResult
from eegsieve.batch.run import RunResult, bytes_in, run_over_files, split_options
from eegsieve.batch.running.excerpting import Excerpting
from eegsieve.io.reading import read_quietly
from eegsieve.recipes.cleaner import Cleaner, knowledge_of, learnt_from, write_cleaner
from eegsieve.recipes.fitted.knowledge import Knowledge
from eegsieve.recipes.given import Given
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of

_SHORTEST_EXCERPT = 30.0  # seconds; where that would be too much, some files give none
_LEARNING_COPIES = 10  # of the excerpts, that `auto` holds at most


class Fitted(NamedTuple):
    cleaner: Cleaner
    failed: list[FileResult]
    is_reused: bool = False


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()


def _earlier(out: Path, request: str, found: Found, overwrite: bool) -> Cleaner | None:
    """The cleaner that the same call has made. Any other file is in the way."""
    inputs = (path for file in found.files for path in (file.path, *file.companions))
    if out.resolve() in map(Path.resolve, inputs):
        raise ValueError(f"The output {out} is also an input. Choose another name.")
    if out.is_dir():
        raise ValueError(f"{out} is a folder. Name a file, such as cleaner.npz.")
    if overwrite or not out.exists():
        return None
    with suppress(ValueError):
        if knowledge_of(earlier := Cleaner.load(out)).origin[:1] == (request,):
            return earlier
    raise ValueError(
        f"{out} exists, and was not made from these inputs with these settings. Choose another "
        "name, or pass --overwrite (overwrite=True)."
    )


def _gathered(
    found: Found, work: Path, operation: Excerpting, options: BulkOptions
) -> tuple[RunResult, list[str]]:
    """Shares the operation's seconds among the files. Also gives the notes on that."""
    n_files = len(found.files)
    count = int(np.clip(operation.seconds // _SHORTEST_EXCERPT, 1, n_files))
    chosen = [found.files[(2 * n + 1) * n_files // (2 * count)].path for n in range(count)]
    earlier = manifest.load(work)
    is_stale = earlier is not None and earlier["settings"]["request"] != operation.request
    own: Any = {**options, "format": "npz", "overwrite": is_stale}
    shared = replace(operation, seconds=operation.seconds / count)
    result = run_over_files(shared, chosen, work, own)
    if len(result.failed) == count:
        raise ValueError(f"No file could be read. {result.failed[0].error}")
    notes = []
    if count < n_files:
        notes.append(
            f"It has learnt from {count} of {n_files} files; more minutes would take in more."
        )
    if result.failed:
        notes.append(f"These files could not be read: {listed(f.name for f in result.failed)}.")
    return result, notes


def _learnt(excerpts: RunResult, recipe: Recipe, compute: Compute, max_memory: float) -> Knowledge:
    done = [file for file in excerpts.files if file.status == "done"]
    paths = [excerpts.folder / str(file.output) for file in done]
    if (needed := _LEARNING_COPIES * sum(path.stat().st_size for path in paths)) > max_memory:
        raise ValueError(
            f"Learning from these excerpts needs about {needed / 1e9:.2g} GB. Raise max_memory "
            "(--max-memory), or lower minutes (--minutes)."
        )
    recordings = [read_quietly(path) for path in paths]
    given = Given(recordings, program_of(recipe), None, None, None, compute)
    given.labels = [file.source for file in done]
    return learnt_from(given)[0]


def fitted(
    inputs: Inputs, out: PathLike, recipe: RecipeLike, minutes: float, options: BulkOptions
) -> Fitted:
    reading, compute = split_options(options, BulkOptions)
    recipe, seconds = Recipe.load(recipe), 60 * checks.positive("minutes", minutes)
    place, found = Path(os.path.abspath(out)), find_inputs(inputs)
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    request = _digest([*map(os.path.abspath, given)], recipe.to_toml(), seconds, vars(reading))
    origin = request, _digest([(file.path, file.fingerprint()) for file in found.files])
    earlier = _earlier(place, request, found, bool(options.get("overwrite")))
    if earlier and knowledge_of(earlier).origin == origin:
        return Fitted(earlier, [], is_reused=True)
    work = place.with_name(f".{place.name}.excerpts")
    n_files = str(len(found.files))  # which sets each one's share
    operation = Excerpting(seconds, program_of(recipe).traits[0].seconds, request + n_files)
    excerpts, notes = _gathered(found, work, operation, options)
    try:
        known = _learnt(excerpts, recipe, compute, bytes_in(options.get("max_memory")))
    except ValueError:  # the same call would fail again, so there is nothing to resume
        shutil.rmtree(work)
        raise
    kept = origin[:1] if excerpts.failed else origin  # so that those are tried again
    cleaner = Cleaner(recipe, replace(known, notes=(*notes, *known.notes), origin=kept))
    write_cleaner(cleaner, place)
    shutil.rmtree(work)
    return Fitted(cleaner, excerpts.failed)


@documented()
def fit_files(
    inputs: Inputs,
    out: PathLike,
    recipe: RecipeLike = RECIPE,
    *,
    minutes: float = FIT_MINUTES,
    **options: Unpack[BulkOptions],
) -> Cleaner:
    """Learn one cleaner from recordings in files and folders, and save it.

    A file that cannot be read is left out, with a warning. Calling again goes on where a run
    stopped, and learns anew only if the files have changed.

    Parameters
    ----------
    inputs : path-like or sequence of path-like
        Files, and folders to search. All must have one rate, and the channels of the first.
    out : path-like
        The file to write, such as "cleaner.npz".
    recipe : str, path-like, Recipe or steps
        A built-in name, or the path of a TOML file.
    minutes : float
        The most to learn from. It is shared among the files, and spread evenly over each.
    overwrite : bool
        Replace a file that was made from other inputs, or with other settings.

    Returns
    -------
    Cleaner
        The one that was saved.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> es.fit_files(f"{folder.name}/raw", f"{folder.name}/cleaner.npz", "swt")
    <Cleaner of recipe swt: 2 channels at 250 Hz>
    >>> folder.cleanup()
    """
    cleaner, failed, _ = fitted(inputs, out, recipe, minutes, options)
    for file in failed:
        warnings.warn(f"The cleaner has not learnt from {file.error}", stacklevel=2)
    return cleaner
