"""A median for code that must start quickly."""

import numpy as np


def middle_of(rows: np.ndarray) -> np.ndarray:
    """The median of each column. NumPy's own imports its masked arrays, which takes a while."""
    ordered = np.sort(rows, axis=0)
    return (ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2
