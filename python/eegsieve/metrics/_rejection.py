"""Finds the range beyond which trials do an average more harm than good (Jas et al. 2017).

The trials are split into folds. A threshold is good if the mean of the trials that it keeps lies
near the median of those in another fold. Sorted by their range, the means for all thresholds are
one running sum, so every threshold is tried and none has to be guessed.
"""

from itertools import pairwise

import numpy as np

from eegsieve._base.medians import middle_of

N_FOLDS = 5
FEWEST_TRIALS = 2 * N_FOLDS
_MARGIN = 1 + 1e-6  # so that the trial which sets the threshold passes it in float32 too


def squared_errors(trials: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """(N_FOLDS, n_trials), for the thresholds in rising order. Those of several channels add up.

    `trials` is (n_trials, n_values), and `ranges` has each one's largest over all channels.
    """
    order, errors = np.argsort(ranges, kind="stable"), []
    thresholds = _MARGIN * ranges[order]
    for fold in np.array_split(np.arange(len(trials)), N_FOLDS):
        others = order[(order < fold[0]) | (order > fold[-1])]
        sums = trials[others]
        sums -= middle_of(trials[fold[0] : fold[-1] + 1])
        for earlier, later in pairwise(sums):  # NumPy's cumsum is slower
            later += earlier
        by_count = np.einsum("tv,tv->t", sums, sums) / np.arange(1, len(others) + 1) ** 2
        n_kept = np.searchsorted(ranges[others], thresholds, side="right")
        errors.append(np.append(np.inf, by_count)[n_kept])
    return np.array(errors)


def best_threshold(errors: np.ndarray, ranges: np.ndarray) -> float:
    """Of several that do equally well, the one that keeps the most."""
    scores = np.sqrt(errors).mean(axis=0)
    return _MARGIN * float(np.sort(ranges)[scores == scores.min()][-1])
