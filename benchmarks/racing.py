"""Times us and our peers side by side, and knows what the hardware allows at best."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from scipy import fft

from eegsieve.backends import usable_cores
from eegsieve.checking.measuring import best_time

COLUMNS = ["Work", "Ours", "Peer", "Its time", "Ratio", "One thread", "Target", "Floor", "Error"]
ROWS = []


def duration(seconds):
    return f"{seconds:,.1f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _ratio(value):
    return f"{value:,.0f}x" if value >= 20 else f"{value:.2g}x" if value < 1 else f"{value:.1f}x"


def copy_floor(x):
    """One pass into new memory, on all cores."""

    def copy():
        out = np.empty_like(x)
        list(pool.map(np.copyto, *(np.array_split(a, usable_cores()) for a in (out, x))))

    with ThreadPoolExecutor(usable_cores()) as pool:
        return best_time(copy, 0.5)


def dct_floor(x, n_inverses):
    def transforms():
        spectra = fft.dct(x, workers=usable_cores())
        for _ in range(n_inverses):
            fft.idct(spectra, workers=usable_cores())

    return best_time(transforms, 1.5)


@cache
def _multiply_adds_per_second():
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    return 2000**3 / best_time(lambda: matrix @ matrix, 2)


def arithmetic_floor(n_operations):
    """At the rate of a large matrix product on all cores."""
    return n_operations / _multiply_adds_per_second()


def peer_time(call, scale=1):
    """Its result and its best time; `scale` makes a time on a few signals stand for them all."""
    results = []
    return best_time(lambda: results.append(call()), 3, most=5) * scale, results[0]


class Race:
    def __init__(self, benchmark):
        self.benchmark = benchmark

    def time(self, call, rounds=9):
        result = self.benchmark.pedantic(call, rounds=rounds, warmup_rounds=int(rounds > 1))
        return self.benchmark.stats.stats.min, result

    def against(self, work, ours, peers, target, floor=None, error=None, rounds=9, threads=True):
        """`peers` maps names to seconds; `error` maps our result to its relative error."""
        seconds, result = self.time(ours, rounds)
        peer = min(peers, key=peers.get)
        alone = _ratio(peers[peer] / best_time(lambda: ours(n_threads=1), 1.5)) if threads else ""
        ratio, off = peers[peer] / seconds, error(result) if error else None
        row = [work, duration(seconds), peer, duration(peers[peer]), _ratio(ratio), alone]
        row += [_ratio(target) + " MISSED" * bool(ratio < target), duration(floor) if floor else ""]
        ROWS.append([*row, "" if off is None else f"{off:.0e}"])
        self.benchmark.extra_info.update(peers)
        assert off is None or off < 1e-6

    @staticmethod
    def limit(work, value, most, show=duration, floor=None):
        target = f"under {show(most)}" + " MISSED" * bool(value > most)
        ROWS.append(
            [work, show(value), "", "", "", "", target, duration(floor) if floor else "", ""]
        )
