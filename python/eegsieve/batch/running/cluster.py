"""Runs a job's batches on dask.distributed workers that share the file system."""

import logging
import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

from eegsieve._base.options import Compute
from eegsieve.backends import Card, count_gpus, usable_cores
from eegsieve.backends.placing import Work, on_cpu, wants_gpu
from eegsieve.batch.finding.work_list import Task, batches
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.running.job import Job, failure

Seat = tuple[int, int]  # a worker's rank on its host, and how many tasks that host runs at once
_KILLS_WORKERS = (
    "Each worker that took this file died, perhaps for lack of memory. Lower max_memory "
    "(--max-memory), or run it without a cluster to see the cause."
)


@contextmanager
def connected(client: Any, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """The client to run on, or None. One that the caller passed stays open."""
    if scheduler is None and workers is None:
        yield client
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ValueError("Clusters need Dask: install eegsieve with its `cluster` extra.") from None
    if scheduler is not None:
        try:
            remote = Client(scheduler, set_as_default=False)
        except OSError as error:
            raise ValueError(f"No scheduler answers at {scheduler}: {error}") from None
        with remote:
            yield remote
        return
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    with local, Client(local, set_as_default=False) as started:
        yield started


def seats_of(workers: Mapping[str, Mapping[str, Any]]) -> dict[str, Seat]:
    """By worker name, which outlives a restart."""
    hosts = defaultdict(list)
    for worker in workers.values():
        hosts[worker["host"]].append(worker)
    return {
        str(worker["name"]): (rank, sum(each["nthreads"] for each in crew))
        for crew in hosts.values()
        for rank, worker in enumerate(sorted(crew, key=lambda each: str(each["name"])))
    }


@lru_cache(maxsize=16)
def _card_for(run: str, name: str) -> Card:
    """A worker gets each batch's job anew, so it remembers here whether its card has failed."""
    return Card(name)


def share_of(compute: Compute, work: Work, seat: Seat, n_cores: int, run: str) -> Compute:
    """An equal part of the cores for each worker, and a GPU of its own if `work` calls for one."""
    share = compute.copy()
    share["n_threads"] = compute.get("n_threads") or max(1, n_cores // seat[1])
    asked = str(compute.get("device"))
    if asked == "auto" and not wants_gpu(share, work):
        return on_cpu(share)
    if not re.fullmatch(r"auto|cuda(:\d+)?", asked) or compute.get("backend") == "native":
        return share
    n_gpus = count_gpus()
    number = int(asked.partition(":")[2] or seat[0] % max(n_gpus, 1))
    if number < n_gpus:
        name = f"cuda:{number}"
        return share | Compute(device=_card_for(run, name) if asked == "auto" else name)
    if asked == "auto":
        return on_cpu(share)
    absent = Card(asked)
    absent.failure = f"Its worker has no GPU {asked!r}, so the CPU did the work."
    return share | Compute(device=absent)


def _run_on_worker(job: Job, run: str, tasks: Sequence[Task]) -> list[Entry]:
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    if not job.folder.is_dir():
        raise ValueError(f"Worker {worker.name} cannot see {job.folder}. Use a shared file system.")
    # Asked anew for each batch, because workers come and go during a run.
    crew = sync(worker.loop, worker.scheduler.identity, n_workers=-1)["workers"]
    seat = seats_of(crew).get(str(worker.name), (0, worker.state.nthreads))
    share = share_of(job.compute, job.work.times(1 / max(len(crew), 1)), seat, usable_cores(), run)
    return replace(job, compute=share).run_batch(tasks)


def _run_together(
    client: Any,
    job: Job,
    run: str,
    groups: Sequence[Sequence[Task]],
    record: Callable[[Entry], None],
) -> list[Task]:
    """Returns the tasks that Dask gave up on because workers died while they were assigned."""
    from distributed import KilledWorker, as_completed

    pending = {
        client.submit(_run_on_worker, job, run, batch, pure=False): batch for batch in groups
    }
    lost: list[Task] = []
    try:
        for future in as_completed(list(pending), loop=client.loop):
            try:
                for entry in future.result():
                    record(entry)
            except KilledWorker:
                lost += pending[future]
            del pending[future]
    finally:
        client.cancel(list(pending))
    return lost


def run_on(client: Any, job: Job, tasks: Sequence[Task], record: Callable[[Entry], None]) -> None:
    """Dask blames a worker's death on all that it had queued, so each suspect is tried alone."""
    n_workers = client.sync(client.scheduler.identity, n_workers=0)["n_workers"]
    groups = batches(tasks, job.batch_bytes, at_least=4 * max(n_workers, 2))
    run = uuid.uuid4().hex
    for suspect in _run_together(client, job, run, groups, record):
        if _run_together(client, job, run, [[suspect]], record):
            record(failure(suspect, ValueError(_KILLS_WORKERS)))
