"""The artifact remover's inner loops in NumPy, for an installation without the C++ core.

cpp/kernels/artifacts/artifacts.hpp describes each. A signal is float32 in Fortran order.
"""

import sys
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from eegsieve.backends import native


def kernels() -> ModuleType:
    """The core, or else this module."""
    return native.core() if native.is_built() else sys.modules[__name__]


def to_moments(x: np.ndarray, rows: Sequence[int], unit: float) -> np.ndarray:
    return np.asfortranarray(x[rows].astype(float) * (1 / unit), np.float32)


def add_change(x: np.ndarray, unit: float, to: np.ndarray, rows: Sequence[int]) -> None:
    to[rows] += (x - to_moments(to, rows, unit)).astype(float) * unit


def butterworth_both_ways(x: np.ndarray, edge: float, is_highpass: bool, step: int) -> np.ndarray:
    from scipy import signal

    sos = signal.butter(4, edge, "highpass" if is_highpass else "lowpass", fs=1, output="sos")
    return np.asfortranarray(signal.sosfiltfilt(sos, x, padlen=0)[:, ::step], np.float32)


def smooth(x: np.ndarray, sizes: Sequence[int], of_squares: bool) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    rows = zip(x.astype(float) ** (1 + of_squares), sizes, strict=True)
    return np.array([uniform_filter1d(uniform_filter1d(row, n), n) for row, n in rows], x.dtype)


def row_spectra(x: np.ndarray, taper: np.ndarray, of_steps: bool, n_bins: int) -> np.ndarray:
    rows = np.diff(x.astype(float), int(of_steps))
    spectra = np.fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * taper, x.shape[1])
    return spectra[:, :n_bins].astype(np.complex64).view(np.float32)


def split_bands(
    x: np.ndarray, size: int, responses: np.ndarray, first: int, count: int
) -> np.ndarray:
    spectra = np.fft.rfft(x, size) * responses.repeat(len(x) // len(responses), axis=0)
    return np.ascontiguousarray(np.fft.irfft(spectra, size)[:, first : first + count], np.float32)


def frame_powers(x: np.ndarray, fast: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.ndimage import median_filter

    whole = x.shape[1] // size * size
    quick, rest = (each[:, :whole].reshape(len(x), -1, size) for each in (fast, x - fast))
    powers = np.square(quick).mean(axis=2), rest.var(axis=2)
    of_fast, of_rest = (median_filter(each, (1, 5), mode="mirror") for each in powers)
    return of_fast, of_rest


def jumps(x: np.ndarray, lag: int, limits: np.ndarray) -> np.ndarray:
    return (abs(x[:, lag:] - x[:, :-lag]) > limits[:, None]).any(axis=0)


def weighted_products(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = x * weights.astype(float)
    return weighted @ weighted.T


def band_products(
    x: np.ndarray, starts: Sequence[int], taper: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    spectra = np.fft.rfft([x[:, start : start + len(taper)] * taper for start in starts]).T
    return np.tensordot(weights.astype(float), (spectra @ spectra.conj().mT).real, 1)


def subtract_sources(x: np.ndarray, patterns: np.ndarray, courses: np.ndarray) -> None:
    x -= patterns.T @ courses


def strongest_directions(
    matrix: np.ndarray, least: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > least)[::-1][:most]
    return values[kept], vectors.T[kept]


def cholesky_and_inverse(matrices: np.ndarray) -> np.ndarray | None:
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return None
    return np.stack([lower, np.linalg.inv(lower)])
