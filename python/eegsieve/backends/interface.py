"""The primitives that every backend offers. All take and give contiguous 2-D rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends.moments import Moments

FilterBank: TypeAlias = Sequence[Sequence[float]]  # dec_lo, dec_hi, rec_lo, rec_hi

MEAN, SLOPE, MINIMUM, MAXIMUM = range(4)  # the columns of `summarise`
ENERGY, SQUARED_ERROR, ABSOLUTE_ERROR, SPREAD_A, SPREAD_B, SPREAD_AB = range(6)  # of `pair_sums`


def correlation_of(sums: np.ndarray) -> np.ndarray:
    """Pearson's r from rows of `pair_sums`; 0 where either signal is flat."""
    scale = np.sqrt(sums[:, SPREAD_A].clip(0)) * np.sqrt(sums[:, SPREAD_B].clip(0))
    return (sums[:, SPREAD_AB] / np.where(scale > 0, scale, np.inf)).clip(-1, 1)


@dataclass(frozen=True)
class VmdSettings:
    """Mirrors VmdOptions in cpp/kernels/vmd/vmd.hpp."""

    alpha: float
    tau: float
    tol: float
    relative: bool
    max_iter: int
    dc: bool
    dense: bool = False
    max_passes: int = 0
    group_size: int = 1
    summed: bool = False
    max_centre: float = 0.5
    min_energy: float = 0.0
    traced: bool = False

    @property
    def direct(self) -> bool:
        return self.max_passes > 0


class VmdOutput(NamedTuple):
    signals: Array  # n_modes rows for each input row, or their sum
    centres: Array  # (n_groups, n_modes), in cycles per sample
    n_iter: Array
    converged: Array
    history: Array


class Threshold(NamedTuple):
    value: float
    relative: bool  # to the median magnitude of the finest details
    hard: bool
    per_node: str = ""  # "sure" or "bayes": that gives the noise, and each node its own threshold


def rows_at_once(device: str, length: int) -> int:
    """A CPU gains by staying in its cache, a GPU by launching few kernels."""
    return max(1, (2**18 if device == "cpu" else 2**26) // length)


class Backend(ABC):
    """Signals keep their precision. Statistics of rows come back in float64."""

    name: str
    device: str
    n_threads: int
    xp: ModuleType
    moments: Moments
    is_single: bool  # the user has asked for float32, and so allows its errors

    def running(self) -> AbstractContextManager[Any]:
        """The scope within which the primitives are called."""
        return nullcontext()

    def rows_at_once(self, length: int) -> int:
        """How many rows to take through a chain of steps together."""
        return rows_at_once(self.device, length)

    def in_precision(self, x: Array) -> Array:
        """Samples from a file, as the run computes with them."""
        return (
            x.astype(np.float32, copy=False) if self.is_single and isinstance(x, np.ndarray) else x
        )

    def free_memory(self) -> int | None:
        """The bytes free on a device with memory of its own."""
        return None

    @abstractmethod
    def take(self, x: Array) -> Array:
        """`x` as this backend's contiguous array, copied only if it has to be."""

    @abstractmethod
    def first_nonfinite(self, x: Array) -> int:
        """The flat index of the first NaN or infinity, or -1."""

    @abstractmethod
    def summarise(self, x: Array) -> Array:
        """Mean, slope per sample, minimum and maximum of each row."""

    @abstractmethod
    def pair_sums(self, a: Array, b: Array) -> Array:
        """Sums over each row of `b` and its row of `a`; `b` may have several for each."""

    @abstractmethod
    def error_sums(self, a: Array, b: Array, window: int, phase: int = 0) -> Array:
        """Sums of a^2, (a - b)^2, |a - b| and a - b, and b's extremes: (n_rows, n_windows, 6).

        The rows begin `phase` samples into the first window.
        """

    @abstractmethod
    def quantiles(self, x: Array, fraction: float, of_magnitudes: bool = False) -> Array:
        """One linearly interpolated quantile of each row."""

    @abstractmethod
    def middle_places(self, x: Array) -> Array:
        """(n_rows, 2): where the two magnitudes lie whose mean is the median. They may be one."""

    @abstractmethod
    def adjust(self, x: Array, parameters: np.ndarray) -> Array:
        """clip((x - level - slope * centred time) * gain + shift, low, high), per row."""

    @abstractmethod
    def mix(self, x: Array, matrices: np.ndarray) -> Array:
        """Multiplies each group of rows by its matrix of (n_groups, height, width)."""

    @abstractmethod
    def scatter(self, x: Array, width: int, levels: Array) -> Array:
        """Sums of products within each group of `width` rows, about `levels`."""

    @abstractmethod
    def segment_power(self, x: Array, window: np.ndarray, hop: int) -> Array:
        """The mean squared spectrum of windowed segments, each less its mean."""

    @abstractmethod
    def sosfiltfilt(self, x: Array, sos: np.ndarray, pad: int) -> Array: ...

    def sosfiltfilt_between(self, x: Array, sos: np.ndarray, ends: np.ndarray) -> Array:
        """The first half of `ends` pads the start, and the second half the end."""
        head, tail = (self.take(end.astype(f"f{x.itemsize}")) for end in np.hsplit(ends, 2))
        padded = self.take(self.xp.concatenate([head, x, tail], 1))
        return self.sosfiltfilt(padded, sos, 0)[:, head.shape[1] :][:, : x.shape[1]]

    @abstractmethod
    def sosfiltfilt_adjoint(self, x: Array, sos: np.ndarray, pad: int) -> Array:
        """The transpose of `sosfiltfilt`, which is its gradient."""

    @abstractmethod
    def convolve(self, x: Array, taps: np.ndarray, reflect: bool) -> Array:
        """Convolves with an odd number of taps and removes their delay."""

    @abstractmethod
    def lag_products(self, weights: Array, x: Array, n_taps: int) -> Array:
        """The gradient of sum(weights * convolve(x, taps, False)) in the taps."""

    @abstractmethod
    def resample(self, x: Array, bank: np.ndarray, down: int, start: int, n_out: int) -> Array:
        """A polyphase filter, as Polyphase in cpp/kernels/filters/filters.hpp describes it."""

    @abstractmethod
    def wiener(self, x: Array, window: int, noise: float | None) -> Array: ...

    @abstractmethod
    def dwt_step(self, x: Array, bank: FilterBank) -> tuple[Array, Array]: ...

    @abstractmethod
    def idwt_step(self, approx: Array, detail: Array, bank: FilterBank, length: int) -> Array: ...

    @abstractmethod
    def swt_step(self, x: Array, bank: FilterBank, dilation: int) -> tuple[Array, Array]: ...

    @abstractmethod
    def iswt_step(self, approx: Array, detail: Array, bank: FilterBank, dilation: int) -> Array: ...

    @abstractmethod
    def shrink(self, x: Array, thresholds: Array, hard: bool) -> Array: ...

    @abstractmethod
    def sure_thresholds(self, x: Array, sigmas: Array) -> Array:
        """One for each row, as cpp/kernels/wavelets/sure.hpp defines it."""

    @abstractmethod
    def wavelet_denoise(
        self, x: Array, bank: FilterBank, level: int, transform: str, threshold: Threshold
    ) -> Array: ...

    @abstractmethod
    def swt_shrink(self, x: Array, bank: FilterBank, limits: Array, hard: bool) -> Array:
        """Denoises circular rows by `limits` (n_rows, n_levels), which begin with the slowest."""

    @abstractmethod
    def swt_shrink_gradients(
        self, x: Array, pulls: Array, bank: FilterBank, limits: Array, hard: bool
    ) -> tuple[Array, Array]:
        """Those of sum(pulls * swt_shrink(x)), in `x` and in `limits`."""

    @abstractmethod
    def quadrature(self, x: Array) -> Array:
        """The Hilbert transform: the imaginary part of SciPy's analytic signal."""

    @abstractmethod
    def dct(self, x: Array) -> Array:
        """SciPy's unscaled DCT-II."""

    @abstractmethod
    def idct(self, spectra: Array) -> Array:
        """Inverts `dct`, and may overwrite `spectra`."""

    @abstractmethod
    def split_by_meyer_bank(self, spectra: Array, edges: np.ndarray) -> Array:
        """A row for each band of each DCT, by gains that sum to 1.

        `edges` is (n_rows, n_bands - 1, 2): where each transition begins and ends, in cycles per
        sample. They rise and do not overlap.
        """

    @abstractmethod
    def vmd(self, x: Array, start: np.ndarray, settings: VmdSettings) -> VmdOutput: ...

    @abstractmethod
    def vmd_gradients(
        self, x: Array, pulls: Array, centres: Array, settings: VmdSettings
    ) -> tuple[Array, Array]:
        """Those of sum(pulls * modes), in `x` and in each group's alpha, at a minimum of J."""
