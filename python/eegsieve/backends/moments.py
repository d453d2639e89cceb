"""The primitives of the artifact remover, which a backend offers as its `moments`.

They take and give arrays on the host, where the remover decides. *Rows* are float32 or float64, and
may lie any distance apart. *Moments* are (n_channels, n_times) in float32 and in Fortran order, so
that the channels of each moment lie side by side. Several items, such as epochs, lie end to end.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class BandSources(NamedTuple):
    """How `take_sources` estimates some sources, and how much of them it may take.

    In each band it makes them uncorrelated, and averages each one's power over seven hops with
    triangular weights. What that has beyond 1 is the excess. The share that it takes is
    min(excess, cap) / (excess + 1), linear between the middles of the hops, times the gate.
    """

    filters: np.ndarray  # (n_bands, n_sources, n_channels); they give the brain a variance of 1
    mixing: np.ndarray  # of the same shape, back to the channels
    responses: np.ndarray  # (n_bands, size // 2 + 1)
    size: int  # of a transform
    margin: int  # at both its ends, which overlaps the neighbours or mirrors the signal
    hops: Sequence[int]  # for each band
    gates: np.ndarray  # (n_bands, n_times)
    # The first bands have a cap: the squares of their leaks, times the envelopes.
    leaks: np.ndarray  # (n_capped, n_sources, n_envelopes)
    envelopes: np.ndarray  # (n_envelopes, n_times)


class Moments(Protocol):
    def frame_steps(self, x: np.ndarray, size: int) -> np.ndarray:
        """The largest step onto a sample of each frame of the rows. The last goes on to the end."""

    def frame_sums(self, x: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """(n_rows, n_frames, n_terms): the products of each whole frame with the terms."""

    def subtract_frames(
        self, x: np.ndarray, size: int, weights: np.ndarray, terms: np.ndarray
    ) -> np.ndarray:
        """New rows, less `weights @ terms` in each frame. The terms are as long as the last one."""

    def to_moments(
        self, x: np.ndarray, rows: np.ndarray, levels: np.ndarray, unit: float
    ) -> np.ndarray:
        """(x[rows] - levels) / unit. Both `rows` and `levels` are (n_items, n_channels)."""

    def add_change(
        self, x: np.ndarray, rows: np.ndarray, levels: np.ndarray, unit: float, changed: np.ndarray
    ) -> None:
        """Adds to the rows what their moments have gained, which is exactly 0 if they are alike."""

    def butterworth_both_ways(
        self, x: np.ndarray, n_items: int, edge: float, is_highpass: bool, margin: int, step: int
    ) -> np.ndarray:
        """Every `step`-th moment of each item, after a filter of order 4 in both directions.

        `edge` is a share of the rate. The filter starts settled, a mirrored `margin` early.
        """

    def project(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The moments `weights @ x`. No digit of one depends on the others."""

    def smooth(self, x: np.ndarray, sizes: Sequence[int], of_squares: bool) -> np.ndarray:
        """A moving average of each row's odd size, twice, with mirrored ends."""

    def row_spectra(
        self, x: np.ndarray, taper: np.ndarray, of_steps: bool, n_bins: int
    ) -> np.ndarray:
        """Real and imaginary parts in turn, of each row or its steps less their mean."""

    def split_bands(
        self, x: np.ndarray, size: int, responses: np.ndarray, first: int, count: int
    ) -> np.ndarray:
        """Rows from moments, padded with zeros to `size`. Equally many share each response."""

    def frame_powers(
        self, x: np.ndarray, fast: np.ndarray, n_items: int, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power of `fast`, and the variance of `x` without it, as medians of five frames."""

    def jumps(self, x: np.ndarray, lag: int, limits: np.ndarray) -> np.ndarray:
        """Whether any channel changes by more than its limit from a moment to that `lag` later."""

    def weighted_products(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of the moments' outer products, each times the square of its weight."""

    def band_products(
        self, x: np.ndarray, starts: Sequence[int], taper: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """For each row of `weights`, the sum over windows and bins of weight * Re(X X^H).

        Each window loses its mean.
        """

    def subtract_sources(self, x: np.ndarray, patterns: np.ndarray, courses: np.ndarray) -> None:
        """Takes `patterns.T @ courses` off the moments."""

    def take_sources(self, x: np.ndarray, sources: BandSources) -> None:
        """Takes off the moments what the brain cannot account for of these."""

    def strongest_directions(
        self, matrix: np.ndarray, least: float, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues above `least`, the greatest first, and a row for the vector of each."""

    def cholesky_and_inverse(self, matrices: np.ndarray) -> np.ndarray | None:
        """(2, n_matrices, n, n), or None unless all are positive definite."""
