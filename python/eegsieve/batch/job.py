"""Reads, processes and writes one batch of files, here or on a cluster's worker."""

import errno
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from eegsieve.backends import Compute, logger
from eegsieve.batch.inputs import ReadOptions
from eegsieve.batch.journal import WORK_FOLDER, Entry
from eegsieve.batch.operations import Operation, Product
from eegsieve.batch.plan import Task
from eegsieve.io.source import ReadError
from eegsieve.io.storage import spilling
from eegsieve.io.writing import write
from eegsieve.recipes.engine import COPIES, GROUP_BYTES
from eegsieve.recording.core import Recording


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


@dataclass(frozen=True)
class Job:
    """Three batches are in flight, with their results: each takes an eighth of `max_memory`."""

    operation: Operation
    folder: Path
    format: str
    reading: ReadOptions
    compute: Compute
    max_memory: float

    @property
    def batch_bytes(self) -> float:
        return min(self.max_memory / 16, 2**25)

    def read(self, tasks: Sequence[Task]) -> list[Recording | Exception]:
        results: list[Recording | Exception] = []
        with spilling(self.folder / WORK_FOLDER, self.max_memory / 8):
            for task in tasks:
                try:
                    results.append(self.reading.read(task.source))
                except ReadError as error:
                    results.append(error)
        return results

    def process(self, items: Sequence[Recording | Exception]) -> list[Product | Exception]:
        recordings = [item for item in items if isinstance(item, Recording)]
        group_bytes = min(self.max_memory / (3 * COPIES), GROUP_BYTES)
        try:
            with spilling(self.folder / WORK_FOLDER, self.max_memory / 8):
                products = iter(self.operation.apply(recordings, self.compute, group_bytes))
        except Exception as error:  # whatever it is, it must cost only the file that caused it
            return [error] if len(items) == 1 else [self.process([item])[0] for item in items]
        return [next(products) if isinstance(item, Recording) else item for item in items]

    def write(self, task: Task, product: Product | Exception) -> Entry:
        if isinstance(product, Exception):
            return failure(task, product)
        path = self.folder / task.output
        try:
            notes = write(product.recording, path, format=self.format, overwrite=True)
        except Exception as error:
            return failure(task, error)
        return {
            "source": str(task.source),
            "status": "done",
            "notes": product.recording.notes + notes,
            "device": product.device,
            "fingerprint": task.fingerprint,
            "size": path.stat().st_size,
            "rows": product.rows,
            "overview": product.overview,
        }

    def run_batch(self, tasks: Sequence[Task]) -> list[Entry]:
        return list(map(self.write, tasks, self.process(self.read(tasks))))

    def run_overlapped(
        self, batches: Sequence[Sequence[Task]], record: Callable[[Entry], None]
    ) -> None:
        """Reads the next batch and writes the last while this one is computed."""
        stopping = False

        def write_all(tasks: Sequence[Task], products: Iterator[Product | Exception]) -> None:
            for task, product in zip(tasks, products, strict=True):
                if not stopping:
                    record(self.write(task, product))

        with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
            try:
                reading, writing = reader.submit(self.read, batches[0]), writer.submit(lambda: None)
                for tasks, following in zip(batches, [*batches[1:], []], strict=True):
                    items, reading = reading.result(), reader.submit(self.read, following)
                    products = iter(self.process(items))
                    del items
                    writing.result()
                    writing = writer.submit(write_all, tasks, products)
                writing.result()
            finally:
                stopping = True
