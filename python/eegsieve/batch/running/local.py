"""Runs a job's files on this machine's cores."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from eegsieve._base import processes
from eegsieve.backends import logger, select
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.fallback import failure_of
from eegsieve.batch.finding.work_list import Task, batches
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.running.job import Job, Written, failure
from eegsieve.batch.running.operation import Product
from eegsieve.io.atomic import PendingFiles
from eegsieve.recipes.engine.step import is_built_in
from eegsieve.recording.workspace import IN_FLIGHT, in_order

Record = Callable[[Entry], None]
WithinFile = Callable[[Task, float], None]  # is told the share of a long file that is done

_LONG_BYTES = 2**28  # of samples, above which a file has all threads to itself
_SHORT_COPIES = 8  # of its samples, that a short file is given room for
_GPU_BATCH_BYTES = 2**26
_MOST_OPEN_FILES = 192  # that wait for the disk; macOS allows a process 256
_GROUPS_PER_WORKER = 4  # at least, so that the workers end at about the same time
_PROCESS_BYTES = 2**28  # for a worker's own libraries, and the freed memory that it keeps
_FEWEST_FILES = 16  # each process imports its libraries anew, which fewer files do not repay
_DIED = (
    "The worker process that took this file died ({}). If memory ran out, run again with a lower "
    "max_memory (--max-memory)."
)


def _bytes_per_worker(job: Job, tasks: Sequence[Task]) -> float:
    return _SHORT_COPIES * max(job.batch_bytes, *(task.n_bytes for task in tasks))


def _count_processes(job: Job, tasks: Sequence[Task]) -> int:
    """0 where threads serve better: with few files, one core, or little memory."""
    count = min(job.n_threads, len(tasks))
    has_room = count * (_bytes_per_worker(job, tasks) + _PROCESS_BYTES) <= job.max_memory
    is_worthwhile = count > 1 and len(tasks) >= _FEWEST_FILES
    # A new interpreter would not find a class that the user's own script defines.
    steps = job.operation.recipe.steps if job.operation.recipe else ()
    can_start = processes.can_launch() and all(is_built_in(type(step)) for step in steps)
    is_possible = sys.platform == "linux" and (processes.can_fork() or can_start)
    return count if is_worthwhile and has_room and is_possible else 0


def _prepare_in_worker(
    job: Job, n_workers: int, group: Sequence[Task]
) -> list[tuple[Task, Entry, list[tuple[str, Path]]]]:
    with serial_blas():
        written = job.prepare(group, job.workspace(n_workers))
    return [(task, entry, pending.hand_over()) for task, entry, pending in written]


def _in_processes(job: Job, tasks: Sequence[Task], record: Record, n_workers: int) -> list[Task]:
    """Each takes whole files. Only this one gives outputs their names, once they are on disk.

    Returns the tasks that are left because no worker would start.
    """
    job = replace(job, max_memory=job.max_memory - n_workers * _PROCESS_BYTES)
    waiting = deque(batches(tasks, job.batch_bytes, at_least=_GROUPS_PER_WORKER * n_workers))
    left = {task.source: task for task in tasks}
    outcomes = processes.as_finished(
        partial(_prepare_in_worker, job, n_workers), waiting, n_workers
    )
    try:
        with closing(outcomes):
            for outcome in outcomes:
                if not isinstance(outcome, processes.Death):
                    for task, entry, names in outcome:
                        record(job.commit(Written(task, entry, PendingFiles.taken_over(names))))
                        del left[task.source]
                elif outcome.unit[1:]:  # any of them may be the cause, so each is tried alone
                    waiting.extend([task] for task in outcome.unit)
                else:
                    task = left.pop(outcome.unit[0].source)
                    record(failure(task, ValueError(_DIED.format(outcome.cause))))
    except processes.NoWorkers:
        logger.warning("No worker process would start, so threads take their place.")
    return list(left.values())


def _in_threads(job: Job, tasks: Sequence[Task], record: Record) -> None:
    """Each thread takes whole files, and this one waits for the disk."""
    room = job.max_memory // _bytes_per_worker(job, tasks)
    # With the whole machine to use, one more thread fills the others' waits for files and the GIL.
    n_wanted = job.n_threads + (job.compute.get("n_threads") is None)
    n_workers = int(max(min(n_wanted, len(tasks), room), 1))
    n_unsynced = 2 * n_workers + 1  # groups
    n_groups = max(_GROUPS_PER_WORKER * n_workers, len(tasks) * n_unsynced // _MOST_OPEN_FILES)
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


def _around_device(
    job: Job, tasks: Sequence[Task], record: Record, within_file: WithinFile
) -> list[Task]:
    """Reads the next batch and writes the last while this thread computes one in torch.

    Returns the tasks that are left because the card has failed.
    """
    most = min(job.max_memory / (4 * IN_FLIGHT * _SHORT_COPIES), _GPU_BATCH_BYTES)
    groups, stopping = deque(batches(tasks, most)), threading.Event()
    workspace = partial(job.workspace, IN_FLIGHT, stopping)
    earlier_failure = failure_of(job.compute)  # then torch runs on the CPU

    def write_all(group: Sequence[Task], products: list[Product | Exception]) -> None:
        for task, product in zip(group, products, strict=True):
            if not stopping.is_set():
                record(job.commit(job.write(task, product, workspace())))

    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
        try:
            reading = reader.submit(job.read, groups[0], workspace())
            writing = writer.submit(lambda: None)
            while groups and failure_of(job.compute) == earlier_failure:
                group, items = groups.popleft(), reading.result()
                reading = reader.submit(job.read, groups[0] if groups else [], workspace())
                progress = partial(within_file, group[0]) if _is_long(job, group[0]) else None
                products = job.process(items, workspace(progress))
                del items
                writing.result()
                writing = writer.submit(write_all, group, products)
            writing.result()
        finally:
            stopping.set()
    return [task for group in groups for task in group]


def _is_long(job: Job, task: Task) -> bool:
    return task.n_bytes > min(_LONG_BYTES, job.max_memory / (2 * _SHORT_COPIES))


def run_here(job: Job, tasks: Sequence[Task], record: Record, within_file: WithinFile) -> None:
    """The short files first, several at once. Then each long one, cut up among the threads."""
    backend = select(**job.operation.place(job.compute))
    if backend.device != "cpu" and len(tasks) > 1:
        tasks = _around_device(job, sorted(tasks, key=partial(_is_long, job)), record, within_file)
        backend = select(**job.operation.place(job.compute))
    short = [task for task in tasks if not _is_long(job, task)]
    if len(short) > 1:
        if backend.name != "native":
            _around_device(job, short, record, within_file)
        else:
            count = _count_processes(job, short)
            if left := _in_processes(job, short, record, count) if count else short:
                _in_threads(job, left, record)
    for task in tasks:
        if _is_long(job, task) or len(short) == 1:
            [written] = job.prepare([task], job.workspace(progress=partial(within_file, task)))
            record(job.commit(written))
