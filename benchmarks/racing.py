"""Times us and our peers side by side, and knows what the hardware allows at best."""

import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from timeit import repeat

import numpy as np
from threadpoolctl import threadpool_limits

from eegsieve.backends import select, usable_cores
from eegsieve.checking.measuring import best_time
from support import command, run_python

COLUMNS = ["Work", "Ours", "Fastest peer", "Its time", "Ratio", "Other peers", "Floor", "Error"]
LIMIT_COLUMNS = ["Work", "Measured", "Limit"]
CHUNK_COLUMNS = ["A chunk of 10 samples", "By", "Median", "99th percentile", "Ratio", "Error"]
ROWS, LIMITS, CHUNKS = [], [], []
_forked_work = None  # what the workers of a process pool inherit


def duration(seconds):
    return f"{seconds:,.1f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def in_times(value):
    return f"{value:,.0f}x" if value >= 20 else f"{value:.2g}x" if value < 1 else f"{value:.1f}x"


def copy_floor(x):
    """One pass into new memory, on all cores."""

    def copy():
        out = np.empty_like(x)
        list(pool.map(np.copyto, *(np.array_split(a, usable_cores()) for a in (out, x))))

    with ThreadPoolExecutor(usable_cores()) as pool:
        return best_time(copy, 0.5)


def dct_floor(x, n_inverses):
    backend = select(backend="native")

    def transforms():
        spectra = backend.dct(x)
        for _ in range(n_inverses):
            backend.idct(spectra)

    return best_time(transforms, 1.5)


@cache
def _multiply_adds_per_second():
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    return 2000**3 / best_time(lambda: matrix @ matrix, 2)


def arithmetic_floor(n_operations):
    """At the rate of a large matrix product on all cores."""
    return n_operations / _multiply_adds_per_second()


def peer_time(call, scale=1):
    """Its best time and its result; `scale` makes a time on a few signals stand for them all."""
    results = []
    return best_time(lambda: results.append(call()), 3, most=5) * scale, results[0]


def in_turns(*calls, rounds=12):
    """The best time of each. Taking turns, they share the machine's slow spells.

    Each runs twice in a turn, since its first run finds the cache as the other left it.
    """
    turns = [[min(repeat(call, number=1, repeat=2)) for call in calls] for _ in range(rounds)]
    return np.min(turns, axis=0)


def _work_on_part(index):
    function, parts = _forked_work
    function(parts[index])  # the result is not even sent back


def on_all_cores(function, rows, scale=1):
    """As `peer_time`, for a serial peer: the best of a thread pool and a running process pool."""
    global _forked_work
    count = min(usable_cores(), len(rows))
    parts = [rows[len(rows) * k // count : len(rows) * (k + 1) // count] for k in range(count)]
    _forked_work = function, parts
    with threadpool_limits(1):
        with ThreadPoolExecutor(count) as threads:
            seconds, results = peer_time(lambda: list(threads.map(function, parts)), scale)
        with multiprocessing.get_context("fork").Pool(count) as processes:
            forked = peer_time(lambda: processes.map(_work_on_part, range(count), 1), scale)[0]
    return min(seconds, forked), [row for result in results for row in result]


def timed_process(words, out):
    """Seconds and peak bytes of a command that fills `out`. A launcher keeps our memory out."""
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    os.sync()
    code = f"""
import resource, subprocess, time
started = time.perf_counter()
subprocess.run({[str(word) for word in words]!r}, check=True, capture_output=True)
print(time.perf_counter() - started, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
    # An installed package has its bytecode cached.
    return tuple(map(float, run_python(code, timeout=3600, PYTHONDONTWRITEBYTECODE="").split()))


def timed_clean(inputs, out, *flags):
    return timed_process(command("clean", inputs, "-o", out, "--quiet", *flags), out)


def each_row(function):
    return lambda rows: [function(row) for row in rows]


class Race:
    def __init__(self, benchmark):
        self.benchmark = benchmark

    def time(self, call, rounds=9):
        result = self.benchmark.pedantic(call, rounds=rounds, warmup_rounds=int(rounds > 1))
        return self.benchmark.stats.stats.min, result

    def against(self, work, ours, peers, floor=None, error=None, rounds=9, target=0):
        """`peers` maps names to seconds; `error` maps our result to its relative error."""
        seconds, result = self.time(ours, rounds)
        self.benchmark.extra_info.update(peers)
        self.record(work, seconds, peers, floor, error(result) if error else None, target)

    @staticmethod
    def record(work, seconds, peers, floor=None, error=None, target=0):
        fastest, *slower = sorted(peers, key=peers.get)
        ratio = peers[fastest] / seconds
        verdict = in_times(ratio) + f", MISSED {in_times(target)}" * bool(ratio < target)
        others = "; ".join(f"{name} {in_times(peers[name] / seconds)}" for name in slower)
        row = [work, duration(seconds), fastest, duration(peers[fastest]), verdict, others]
        row += [duration(floor) if floor else "", "" if error is None else f"{error:.0e}"]
        ROWS.append(row)
        assert error is None or error < 1e-6

    @staticmethod
    def limit(work, value, most, show=duration):
        LIMITS.append([work, show(value), show(most) + " MISSED" * bool(value > most)])
