"""The C++ core, with SciPy's threaded FFTs around it."""

import importlib
import os
from functools import cache
from types import ModuleType

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends import native_dct, wavelet_trees
from eegsieve.backends.interface import Backend, FilterBank, Threshold, VmdOutput, VmdSettings

SIMD_VARIABLE = "EEGSIEVE_SIMD"
_SHORT_REACH = 4096  # samples


@cache
def _load(level: str) -> ModuleType:
    return importlib.import_module(f"eegsieve._simd.{level}._core")


@cache
def simd_levels() -> tuple[str, ...]:
    """The levels that this CPU runs, slowest first; none if the extension is missing."""
    try:
        return tuple(_load("baseline").supported_levels())
    except ModuleNotFoundError:
        return ()


def is_built() -> bool:
    return bool(simd_levels())


def simd_level() -> str:
    if not is_built():
        raise ValueError(
            "backend='native' is not available: the C++ extension is missing. Reinstall eegsieve "
            "with a C++17 compiler, or use backend='torch'."
        )
    level = os.environ.get(SIMD_VARIABLE) or simd_levels()[-1]
    if level not in simd_levels():
        raise ValueError(
            f"{SIMD_VARIABLE}={level!r} is not available on this CPU. "
            f"Choose from: {', '.join(simd_levels())}."
        )
    return level


def core() -> ModuleType:
    return _load(simd_level())


def core_for(method: str) -> ModuleType:
    """The core, for work that has no other kernel."""
    if not is_built():
        raise ValueError(
            f"{method} needs the C++ extension, which is missing. Reinstall eegsieve with a "
            "C++17 compiler."
        )
    return core()


def lanes() -> int:
    """The doubles in a vector, or a good number of rows to take together without one."""
    return 8 if is_built() and simd_level() == "avx512" else 4


def parse_numbers(text: str, delimiter: str, wanted: list[bool]) -> np.ndarray | None:
    """The wanted columns of a regular table of numbers, as rows. None for any other text."""
    if not is_built() or not text.isascii():
        return None
    columns, n_rows = core().parse_numbers(text, delimiter, wanted)
    return columns[:, :n_rows] if n_rows else None


def _suits_tiles(x: Array, bank: FilterBank, level: int) -> bool:
    """They pay only while the filters' reach is short beside the signal."""
    return len(bank[0]) << level <= max(x.shape[1] // 4, _SHORT_REACH)


class NativeBackend(Backend):
    name = "native"
    device = "cpu"
    xp = np

    def __init__(self, n_threads: int, is_single: bool = False) -> None:
        self.n_threads, self.is_single = n_threads, is_single
        self.core = core()
        self.moments = self.core

    def take(self, x: Array) -> Array:
        array = x if isinstance(x, np.ndarray) else x.detach().cpu().numpy()
        return np.require(array, requirements=["C", "A", "E"])

    def first_nonfinite(self, x: Array) -> int:
        return self.core.first_nonfinite(x, self.n_threads)

    def summarise(self, x: Array) -> Array:
        return self.core.summarise(x, self.n_threads)

    def pair_sums(self, a: Array, b: Array) -> Array:
        return self.core.pair_sums(a, b, self.n_threads) if len(b) else np.zeros((0, 6))

    def error_sums(self, a: Array, b: Array, window: int, phase: int = 0) -> Array:
        return self.core.error_sums(a, b, window, phase, self.n_threads)

    def quantiles(self, x: Array, fraction: float, of_magnitudes: bool = False) -> Array:
        return self.core.quantiles(x, fraction, of_magnitudes, self.n_threads)

    def middle_places(self, x: Array) -> Array:
        return self.core.middle_places(x, self.n_threads)

    def adjust(self, x: Array, parameters: np.ndarray) -> Array:
        return self.core.adjust(x, parameters, self.n_threads)

    def mix(self, x: Array, matrices: np.ndarray) -> Array:
        return self.core.mix(x, matrices, self.n_threads)

    def scatter(self, x: Array, width: int, levels: Array) -> Array:
        return self.core.scatter(x, width, levels, self.n_threads)

    def segment_power(self, x: Array, window: np.ndarray, hop: int) -> Array:
        starts = range(0, x.shape[1] - len(window) + 1, hop)
        weights = [1 / len(starts)] * len(starts)
        return self.core.segment_power(x, starts, weights, window, self.n_threads)

    def sosfiltfilt(self, x: Array, sos: np.ndarray, pad: int) -> Array:
        return self.core.sosfiltfilt(x, sos.ravel().tolist(), pad, None, self.n_threads)

    def sosfiltfilt_between(self, x: Array, sos: np.ndarray, ends: np.ndarray) -> Array:
        pad = ends.shape[1] // 2
        return self.core.sosfiltfilt(
            x, sos.ravel().tolist(), pad, ends if pad else None, self.n_threads
        )

    def sosfiltfilt_adjoint(self, x: Array, sos: np.ndarray, pad: int) -> Array:
        return self.core.sosfiltfilt_adjoint(x, sos.ravel().tolist(), pad, self.n_threads)

    def convolve(self, x: Array, taps: np.ndarray, reflect: bool) -> Array:
        return self.core.convolve(x, taps.tolist(), reflect, self.n_threads)

    def lag_products(self, weights: Array, x: Array, n_taps: int) -> Array:
        return self.core.lag_products(weights, x, n_taps, self.n_threads)

    def resample(self, x: Array, bank: np.ndarray, down: int, start: int, n_out: int) -> Array:
        return self.core.resample(x, bank, down, start, n_out, self.n_threads)

    def wiener(self, x: Array, window: int, noise: float | None) -> Array:
        return self.core.wiener(x, window, -1.0 if noise is None else noise, self.n_threads)

    def dwt_step(self, x: Array, bank: FilterBank) -> tuple[Array, Array]:
        return self.core.dwt_step(x, bank, self.n_threads)

    def idwt_step(self, approx: Array, detail: Array, bank: FilterBank, length: int) -> Array:
        return self.core.idwt_step(approx, detail, bank, length, self.n_threads)

    def swt_step(self, x: Array, bank: FilterBank, dilation: int) -> tuple[Array, Array]:
        return self.core.swt_step(x, bank, dilation, self.n_threads)

    def iswt_step(self, approx: Array, detail: Array, bank: FilterBank, dilation: int) -> Array:
        return self.core.iswt_step(approx, detail, bank, dilation, self.n_threads)

    def shrink(self, x: Array, thresholds: Array, hard: bool) -> Array:
        return self.core.shrink(x, thresholds, hard, self.n_threads)

    def sure_thresholds(self, x: Array, sigmas: Array) -> Array:
        return self.core.sure_thresholds(x, sigmas, self.n_threads)

    def wavelet_denoise(
        self, x: Array, bank: FilterBank, level: int, transform: str, threshold: Threshold
    ) -> Array:
        is_decimated = transform in ("dwt", "wpt")
        if threshold.per_node or not (is_decimated or _suits_tiles(x, bank, level)):
            return wavelet_trees.denoise(self, x, bank, level, transform, threshold)
        if is_decimated:
            packets = transform == "wpt"
            return self.core.dwt_denoise(x, bank, level, packets, threshold, self.n_threads)
        period = wavelet_trees.period(x.shape[1], level, transform)
        return self.core.swt_denoise(x, bank, level, period, threshold, self.n_threads)

    def swt_shrink(self, x: Array, bank: FilterBank, limits: Array, hard: bool) -> Array:
        if not _suits_tiles(x, bank, limits.shape[1]):
            return wavelet_trees.shrunk(self, x, bank, limits.shape[1], "modwt", limits, hard)
        return self.core.swt_shrink(x, bank, limits, hard, self.n_threads)

    def swt_shrink_gradients(
        self, x: Array, pulls: Array, bank: FilterBank, limits: Array, hard: bool
    ) -> tuple[Array, Array]:
        if not _suits_tiles(x, bank, limits.shape[1]):
            return wavelet_trees.shrink_gradients(self, x, pulls, bank, limits, hard)
        banks = bank, wavelet_trees.transposed(bank)
        return self.core.swt_shrink_gradients(x, pulls, *banks, limits, hard, self.n_threads)

    def quadrature(self, x: Array) -> Array:
        from scipy import fft

        spectra = fft.rfft(x, workers=self.n_threads)
        spectra *= -1j  # the inverse drops what this leaves at 0 Hz and at the Nyquist frequency
        return fft.irfft(spectra, x.shape[1], overwrite_x=True, workers=self.n_threads)

    def vmd(self, x: Array, start: np.ndarray, settings: VmdSettings) -> VmdOutput:
        spectra = self.dct(x)
        output = VmdOutput(*self.core.vmd(spectra, start, settings, self.n_threads))
        del spectra
        return output._replace(signals=self.idct(output.signals))

    def vmd_gradients(
        self, x: Array, pulls: Array, centres: Array, settings: VmdSettings
    ) -> tuple[Array, Array]:
        spectra = self.dct(x)
        by_alpha = self.core.vmd_gradients(
            spectra, self.dct(pulls), centres, settings, self.n_threads
        )
        return self.idct(spectra), by_alpha

    def dct(self, x: Array) -> Array:
        return native_dct.transform(self.core, x, inverse=False, n_threads=self.n_threads)

    def idct(self, spectra: Array) -> Array:
        return native_dct.transform(self.core, spectra, inverse=True, n_threads=self.n_threads)

    def split_by_meyer_bank(self, spectra: Array, edges: np.ndarray) -> Array:
        return self.core.split_by_meyer_bank(spectra, edges, self.n_threads)
