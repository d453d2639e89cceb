"""What `verify` and `bench` know of a method, and the rows that they run it on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegsieve.checking import references as ref
from eegsieve.studies import simulation


@dataclass(frozen=True)
class Workload:
    name: str
    peer: str
    ours: Callable[..., Any]  # of the rows and the arguments of Compute
    reference: Callable[[np.ndarray], np.ndarray]
    tolerance: float = 1e-9  # relative L2 in float64
    tolerance_single: float = 1e-4
    native_only: bool = False
    needs: str | None = None  # a module from the `reference` extra
    prepare: Callable[[np.ndarray], np.ndarray] | None = None  # makes the rows that `verify` uses
    is_slow: bool = False  # `bench` then times the reference on one signal


def simulated_rows(n_rows: int, n_times: int, sfreq: float = 250.0) -> np.ndarray:
    """Band-passed simulated EEG."""
    rng, count = np.random.default_rng(0), -(-n_rows // len(simulation.CHANNELS))
    rows = np.vstack([simulation.brain(n_times, sfreq, rng) for _ in range(count)])[:n_rows]
    return np.ascontiguousarray(ref.butterworth(rows, sfreq, 0.5, 40))
