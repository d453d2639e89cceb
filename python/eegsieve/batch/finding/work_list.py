"""Names each input's output, and gathers the inputs into batches."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from eegsieve.batch.finding.inputs import InputFile
from eegsieve.batch.output.manifest import EPOCHS_ENDING, FileResult
from eegsieve.io.bids.names import derivative_names

_ENDINGS = {"fif": "_raw.fif", "epochs": EPOCHS_ENDING, "spectra": "-psd.npy"}
_MOST_FILES_PER_BATCH = 64
_GROWTH = 4  # from 16-bit samples on disk to float64
_LOADING_COPIES = 4  # of its samples, that a packed file takes to read at most


@dataclass(frozen=True, slots=True)
class Task:
    source: Path
    output: str
    fingerprint: list[int]
    n_loading: float = 0  # the bytes that reading it takes, if it is parsed whole under a bound

    @property
    def n_bytes(self) -> int:
        """About what its samples take in memory."""
        return max(_GROWTH * sum(self.fingerprint[::2]), int(self.n_loading / _LOADING_COPIES))


def _output_names(name: str, source: Path, format: str, label: str) -> Iterator[str]:
    """The plain name first, then ones that tell a.edf from a.dat."""
    if format == "bids":
        yield from derivative_names(name, source, label)
    path, ending = PurePosixPath(name), _ENDINGS.get(format, f".{format}")
    stem = PurePosixPath(path.name.removesuffix(".gz")).stem
    stem = stem.removesuffix("_raw") if format in _ENDINGS else stem
    stem = stem.encode(errors="surrogateescape")[:200].decode(errors="ignore")
    digest = hashlib.sha256(bytes(source)).hexdigest()[:8]
    for tag in ("", f"_{path.suffix[1:20]}", f"_{digest}"):
        yield str(path.with_name(stem + tag + ending))


def assign_outputs(
    files: Sequence[InputFile],
    earlier: Sequence[FileResult],
    format: str,
    reserved: Sequence[str],
    label: str,
) -> dict[str, FileResult]:
    """A result for each source, old and new. A source keeps the output that it had.

    `label` tells in a BIDS name what was done.
    """
    earlier = [result for result in earlier if result.output]
    # An output from before a table of its name existed is made again, under another.
    earlier = [result for result in earlier if str(result.output).lower() not in reserved]
    results = {result.source: result for result in earlier}
    # Compared without case, as some file systems do.
    taken = {name.lower() for name in (*reserved, *(str(result.output) for result in earlier))}
    labels = {result.name: result for result in earlier}
    for file in files:
        source = str(file.path)
        if source in results:
            continue
        namesake = labels.get(file.name)
        if namesake and not os.path.lexists(namesake.source):  # the inputs were moved
            results[source] = FileResult(file.name, source, results.pop(namesake.source).output)
            continue
        output = next(
            n for n in _output_names(file.name, file.path, format, label) if n.lower() not in taken
        )
        taken.add(output.lower())
        results[source] = FileResult(source if namesake else file.name, source, output)
    return results


def batches(tasks: Sequence[Task], most_bytes: float, at_least: int = 1) -> list[list[Task]]:
    """Neighbours go together: files of one folder tend to share their shape."""
    most_files = max(1, min(_MOST_FILES_PER_BATCH, len(tasks) // at_least))
    groups: list[list[Task]] = []
    held = 0
    for task in tasks:
        size = task.n_bytes
        if not groups or held + size > most_bytes or len(groups[-1]) == most_files:
            groups.append([])
            held = 0
        groups[-1].append(task)
        held += size
    return groups
