"""Runs a job's files on this machine's threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from eegsieve.backends import select
from eegsieve.batch.job import Job, Written
from eegsieve.batch.journal import Entry
from eegsieve.batch.operations import Product
from eegsieve.batch.plan import Task, batches
from eegsieve.recording.workspace import in_order

Record = Callable[[Entry], None]
WithinFile = Callable[[Task, float], None]  # is told the share of a long file that is done

_LONG_BYTES = 2**28  # of samples, above which a file has all threads to itself
_SHORT_COPIES = 8  # of its samples, that a short file is given room for
_IN_FLIGHT = 3  # batches around a GPU: one is read, one computed and one written
_GPU_BATCH_BYTES = 2**26
_MOST_OPEN_FILES = 192  # that wait for the disk; macOS allows a process 256


def _side_by_side(job: Job, tasks: Sequence[Task], record: Record) -> None:
    """Each thread takes whole files, and this one waits for the disk."""
    room = job.max_memory // (
        _SHORT_COPIES * max(job.batch_bytes, *(task.n_bytes for task in tasks))
    )
    # With the whole machine to use, one more thread fills the others' waits for files and the GIL.
    n_wanted = job.n_threads + (job.compute.get("n_threads") is None)
    n_workers = int(max(min(n_wanted, len(tasks), room), 1))
    n_groups = max(4 * n_workers, len(tasks) * (2 * n_workers + 1) // _MOST_OPEN_FILES)
    groups, stopping = batches(tasks, job.batch_bytes, at_least=n_groups), threading.Event()

    def prepare(group: Sequence[Task]) -> list[Written]:
        return job.prepare(group, job.workspace(n_workers, stopping))

    prepared = in_order(prepare, groups, n_workers)
    try:
        for group in prepared:
            for written in group:
                record(job.commit(written))
    finally:
        stopping.set()
        prepared.close()


def _around_device(job: Job, tasks: Sequence[Task], record: Record) -> None:
    """Reads the next batch and writes the last while this thread computes one in torch."""
    groups = batches(
        tasks, min(job.max_memory / (4 * _IN_FLIGHT * _SHORT_COPIES), _GPU_BATCH_BYTES)
    )
    stopping = threading.Event()
    workspace = partial(job.workspace, _IN_FLIGHT, stopping)

    def write_all(group: Sequence[Task], products: list[Product | Exception]) -> None:
        for task, product in zip(group, products, strict=True):
            if not stopping.is_set():
                record(job.commit(job.write(task, product, workspace())))

    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
        try:
            reading = reader.submit(job.read, groups[0], workspace())
            writing = writer.submit(lambda: None)
            for group, following in zip(groups, [*groups[1:], []], strict=True):
                items, reading = reading.result(), reader.submit(job.read, following, workspace())
                products = job.process(items, workspace())
                del items
                writing.result()
                writing = writer.submit(write_all, group, products)
            writing.result()
        finally:
            stopping.set()


def run_here(job: Job, tasks: Sequence[Task], record: Record, within_file: WithinFile) -> None:
    """The short files first, several at once. Then each long one, cut up among the threads."""
    most = min(_LONG_BYTES, job.max_memory / (2 * _SHORT_COPIES))
    short = [task for task in tasks if task.n_bytes <= most]
    if len(short) > 1:
        is_native = select(**job.operation.place(job.compute)).name == "native"
        (_side_by_side if is_native else _around_device)(job, short, record)
    for task in tasks:
        if task.n_bytes > most or len(short) == 1:
            [written] = job.prepare([task], job.workspace(progress=partial(within_file, task)))
            record(job.commit(written))
