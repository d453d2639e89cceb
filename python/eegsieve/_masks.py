"""Runs of True."""

import numpy as np


def runs(mask: np.ndarray) -> np.ndarray:
    """(n_runs, 2): where each run of True begins and ends."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
