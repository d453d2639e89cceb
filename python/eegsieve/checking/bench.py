"""Measures throughput on this machine: native, torch on each device, and the references."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from eegsieve._base import checks
from eegsieve._base.options import Compute, Progress
from eegsieve._base.signatures import documented
from eegsieve.backends import select
from eegsieve.checking.measuring import best_time, with_peak_memory
from eegsieve.checking.workload import Workload, simulated_rows
from eegsieve.checking.workloads import places, relative_error, workloads

SFREQ = 250.0
METHODS = ("vmd", "butterworth", "fir", "swt denoise")
SHAPES = ((4, 2560), (64, 2560), (4, 12800), (16, 12800))
_COLUMNS = ["method", "backend", "precision", "n_signals", "n_times", "threads", "seconds"]
_COLUMNS += ["peak_mb", "error"]
_BUDGET = 0.3  # seconds for each measurement


def _on_gpu(work: Workload, x: np.ndarray, compute: Compute) -> tuple[float, float]:
    """The time without transfers, and the peak of the device's memory."""
    import torch

    device = compute["device"]
    resident = torch.from_numpy(x).to(device)

    def call() -> None:
        work.ours(resident, **compute)
        torch.cuda.synchronize(device)

    torch.cuda.reset_peak_memory_stats(device)
    before = torch.cuda.memory_allocated(device)
    call()
    return best_time(call, _BUDGET), torch.cuda.max_memory_allocated(device) - before


def _measure(
    work: Workload, x: np.ndarray, expected: np.ndarray | None, name: str, compute: Compute
) -> Iterator[list[Any]]:
    """The call returns NumPy, so it includes the transfers and waits for the device."""
    work.ours(x[:1, :512], **compute)  # imports and designs
    result, peak = with_peak_memory(lambda: work.ours(x, **compute))
    error = np.nan if expected is None else relative_error(result[: len(expected)], expected)
    seconds = best_time(lambda: work.ours(x, **compute), _BUDGET)
    key = [x.dtype.name, *x.shape, select(**compute).n_threads]
    if compute["device"] != "cpu":
        resident, peak = _on_gpu(work, x, compute)
        yield [work.name, f"{name}, no transfers", *key, resident, peak / 1e6, error]
    yield [work.name, name, *key, seconds, peak / 1e6, error]


def _starting_seconds(device: str) -> float:
    """What a new process takes to import torch and have its first result from the card."""
    code = f"import torch; torch.ones(1, device={device!r}).sum().item()"
    run = partial(subprocess.run, check=True, capture_output=True)
    with_card, bare = (best_time(partial(run, [sys.executable, "-c", c]), 0) for c in (code, ""))
    return with_card - bare


def _break_even(table: pd.DataFrame, starts: dict[str, float]) -> pd.Series:
    """The samples from which each GPU repays its start; infinite if it is the slower one."""
    keys = ["method", "precision", "n_signals", "n_times"]
    on_cpu = table[keys].merge(table[table["backend"] == "native"], "left", keys)["seconds"]
    saved = (on_cpu - table["seconds"]).clip(lower=0) / (table["n_signals"] * table["n_times"])
    return table["backend"].map(starts) / saved


def _reference(work: Workload, x: np.ndarray, n_threads: int) -> tuple[np.ndarray, float, float]:
    """Its result, its time per signal on `n_threads` cores, and its peak."""
    if work.is_slow:  # one signal on one core, counted as if every core took one at that pace
        x, n_parts, speed_up = x[:1], 1, min(n_threads, len(x))
    else:
        n_parts, speed_up = min(n_threads, len(x)), 1

    def call() -> np.ndarray:
        return np.concatenate(list(pool.map(work.reference, np.array_split(x, n_parts))))

    outcome = []
    work.reference(x[:1, :2048])
    with ThreadPoolExecutor(n_parts) as pool:
        seconds = best_time(lambda: outcome.append(with_peak_memory(call)), 0)
        if seconds < _BUDGET:
            seconds = best_time(call, _BUDGET)
    if n_parts > 1:  # a peer that holds the GIL is slower in a pool than alone
        seconds = min(seconds, best_time(lambda: work.reference(x), _BUDGET))
    return outcome[0][0], seconds / len(x) / speed_up, outcome[0][1]


@documented()
def bench(
    methods: Sequence[str] = METHODS,
    shapes: Sequence[tuple[int, int]] = SHAPES,
    *,
    progress: Progress | None = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> pd.DataFrame:
    """Measure the throughput of each backend, and of the references, on simulated EEG.

    `backend` and `device` narrow the choice of backends.

    Parameters
    ----------
    methods : sequence of str
        As `verify` names them.
    shapes : sequence of (int, int)
        The numbers of signals and samples. The latter are even, and at least 512.
    progress : callable
        Is called with the number of cases that are finished, and their total.

    Returns
    -------
    DataFrame
        A row for each method, shape, backend and precision, with its seconds, peak memory, error,
        and samples per second. A GPU's rows with transfers also have `break_even_channel_hours`:
        from so much EEG at 250 Hz on, the card has repaid its start and beats the native backend.

    Notes
    -----
    Times are the best of several runs after a warm-up. The references run in float64, alone and in
    a pool of as many threads as ours, and the better counts. The slowest, such as VMD's, run on one
    signal for each thread, and their time is scaled to the batch.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.bench(["notch"], [(2, 512)], backend="native")["backend"].tolist()
    ['SciPy', 'native', 'native']
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    n_threads = select(**compute).n_threads
    available = workloads(SFREQ)
    chosen = [available[checks.choice("method", name, available)] for name in methods]
    for n_signals, n_times in shapes:
        checks.whole("n_signals", n_signals)
        if checks.whole("n_times", n_times, 512) % 2:
            raise ValueError(f"n_times must be even, because vmdpy drops a sample; got {n_times}.")
    targets = places(compute.get("backend", "auto"), str(compute.get("device") or "auto"))
    pool = simulated_rows(max(shape[0] for shape in shapes), max(shape[1] for shape in shapes))
    rows: list[list[Any]] = []
    known: dict[Any, tuple[np.ndarray, float, float]] = {}
    for index, (work, shape) in enumerate(product(chosen, shapes), start=1):
        x, expected = pool[: shape[0], : shape[1]].copy(), None
        if work.needs is None or find_spec(work.needs):
            n_counted = min(shape[0], n_threads) if work.is_slow else shape[0]
            if (case := (work.name, n_counted, shape[1])) not in known:
                known[case] = _reference(work, x, n_threads)
            expected, seconds, peak = known[case]
            key = [work.name, work.peer, "float64", *shape, n_threads]
            rows.append([*key, seconds * len(x), peak / 1e6, 0.0])
        for (name, place), precision in product(targets.items(), ("float64", "float32")):
            if place["backend"] == "native" or not work.native_only:
                setting = place | Compute(n_threads=compute.get("n_threads"))
                rows += _measure(work, x.astype(precision), expected, name, setting)
        if progress:
            progress(index, len(chosen) * len(shapes))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["samples_per_second"] = table["n_signals"] * table["n_times"] / table["seconds"]
    table["channel_hours_per_second"] = table["samples_per_second"] / SFREQ / 3600
    cards = {name: place["device"] for name, place in targets.items() if place["device"] != "cpu"}
    if cards:
        starts = {name: _starting_seconds(device) for name, device in cards.items()}
        table["break_even_channel_hours"] = _break_even(table, starts) / SFREQ / 3600
    return table
