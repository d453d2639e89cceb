"""Reads, processes and writes one batch of files, here or on a cluster's worker."""

import errno
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from eegsieve._base.options import Compute
from eegsieve.backends import logger
from eegsieve.backends.placing import NO_WORK, Work, cpu_threads
from eegsieve.batch.finding.inputs import ReadOptions
from eegsieve.batch.finding.work_list import Task
from eegsieve.batch.output.done_log import WORK_FOLDER, Entry
from eegsieve.batch.output.manifest import size_of, with_parts
from eegsieve.batch.running.operation import Operation, Product
from eegsieve.io.atomic import PendingFiles
from eegsieve.io.destination import Destination
from eegsieve.io.source import ReadError
from eegsieve.io.writing import steps_kept_by, write_pending
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

# Without a bound from the user, a run stays within this. More would hardly make it faster.
_COMFORT_PER_THREAD, _LEAST_COMFORT = 2**28, 10**9
_READ, _PROCESSED = 0.1, 0.85  # the shares of a file's time at which these phases end


def failure(task: Task, error: BaseException) -> Entry:
    """A full disk would fail every later file too, so it ends the run."""
    for cause in (error, error.__cause__):
        if isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT):
            raise cause
    logger.debug("%s failed", task.source, exc_info=error)
    is_plain = isinstance(error, ValueError | OSError)
    text = str(error) if is_plain else f"{type(error).__name__}: {error}"
    message = text if isinstance(error, ReadError) else f"{task.source}: {text}"
    return {"source": str(task.source), "status": "failed", "error": message}


class Written(NamedTuple):
    """A file's entry, and its output, which still has to reach the disk."""

    task: Task
    entry: Entry
    pending: PendingFiles


@dataclass(frozen=True)
class Job:
    operation: Operation
    folder: Path
    format: str
    reading: ReadOptions
    compute: Compute
    max_memory: float
    is_bound_given: bool = False
    anonymize: bool = False
    work: Work = NO_WORK  # of the whole run, which a cluster's workers weigh for themselves

    @property
    def n_threads(self) -> int:
        return cpu_threads(self.compute)

    @property
    def comfort(self) -> float:
        ample = max(_LEAST_COMFORT, _COMFORT_PER_THREAD * self.n_threads)
        return self.max_memory if self.is_bound_given else min(self.max_memory, ample)

    @property
    def batch_bytes(self) -> float:
        return min(self.max_memory / 32, 2**24)

    def workspace(
        self,
        n_sharing: int = 1,
        stopping: threading.Event | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Workspace:
        """For one of `n_sharing` batches that are worked on at once."""
        return Workspace(
            self.max_memory / n_sharing,
            self.comfort / n_sharing,
            self.folder / WORK_FOLDER,
            max(self.n_threads // n_sharing, 1),
            progress,
            stopping or threading.Event(),
        )

    def _check_fits(self, task: Task) -> None:
        if task.n_loading > self.max_memory:
            needed = f"{math.ceil(task.n_loading / 1e6)}MB"
            raise ReadError(
                f"{task.source}: Its format is loaded whole, which needs about {needed}, more than "
                f"max_memory. Pass --max-memory {needed}, or convert it to EDF or FIF."
            )

    def read(self, tasks: Sequence[Task], workspace: Workspace) -> list[Recording | Exception]:
        results: list[Recording | Exception] = []
        for task in tasks:
            try:
                self._check_fits(task)
                with workspace.phase(0, _READ):
                    results.append(self.reading.read(task.source, workspace))
            except ReadError as error:
                results.append(error)
        return results

    def process(
        self, items: Sequence[Recording | Exception], workspace: Workspace
    ) -> list[Product | Exception]:
        recordings = [item for item in items if isinstance(item, Recording)]
        steps_of = partial(steps_kept_by, self.format)
        try:
            with workspace.phase(_READ, _PROCESSED):
                products = iter(self.operation.apply(recordings, self.compute, workspace, steps_of))
        except Exception as error:  # whatever it is, it must cost only the file that caused it
            return [error] if len(items) == 1 else [self.process([i], workspace)[0] for i in items]
        return [next(products) if isinstance(item, Recording) else item for item in items]

    def _memory_notes(self, workspace: Workspace) -> list[str]:
        if not workspace.shortfalls:
            return []
        needed = max(workspace.shortfalls) / 1e9
        return [f"max_memory is too low: the smallest unit of work takes about {needed:.2g} GB."]

    def write(self, task: Task, product: Product | Exception, workspace: Workspace) -> Written:
        pending = PendingFiles()
        if isinstance(product, Exception):
            return Written(task, failure(task, product), pending)
        destination = Destination(self.folder / task.output, pending, workspace)
        output = product.output
        try:
            with workspace.phase(_PROCESSED, 1):
                if isinstance(output, Recording):
                    notes = write_pending(output, self.format, destination, self.anonymize)
                else:
                    notes = output.write(destination, self.anonymize)
            pending.start_syncing()
        except BaseException as error:
            pending.discard()
            if not isinstance(error, Exception):
                raise
            return Written(task, failure(task, error), pending)
        entry = {
            "source": str(task.source),
            "status": "done",
            "notes": output.notes + notes + self._memory_notes(workspace),
            "device": product.device,
            "fingerprint": task.fingerprint,
            "rows": product.rows,
            "overview": product.overview,
        }
        return Written(task, entry, pending)

    def prepare(self, tasks: Sequence[Task], workspace: Workspace) -> list[Written]:
        """Everything but the wait for the disk."""
        products = self.process(self.read(tasks, workspace), workspace)
        return [
            self.write(task, each, workspace) for task, each in zip(tasks, products, strict=True)
        ]

    def commit(self, written: Written) -> Entry:
        task, entry, pending = written
        if entry["status"] == "done":
            try:
                with pending:
                    pending.commit(replaced=with_parts(self.folder / task.output))
                entry["size"] = size_of(self.folder / task.output)
            except OSError as error:
                return failure(task, error)
        return entry

    def run_batch(self, tasks: Sequence[Task]) -> list[Entry]:
        return [self.commit(written) for written in self.prepare(tasks, self.workspace())]
