"""Wavelet transforms, bands and denoising, aligned as in PyWavelets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Unpack

from eegsieve import _caveats, _checks
from eegsieve.backends import Compute, wavelet_trees
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import Array, FilterBank, Threshold
from eegsieve.methods.signals import signals

TRANSFORMS = ("swt", "dwt", "wpt", "modwt")
MODES = ("soft", "hard")
THRESHOLDS = ("universal", "minimax", "sure", "bayes")
_MAD_PER_SIGMA = 0.6745  # as Donoho and Johnstone round it
_EXACT_MAD_PER_SIGMA = 0.6744897501960817  # the normal quartile, which scikit-image takes
# The line through their table of minimax thresholds, in sigmas over the length's log2.
_MINIMAX_INTERCEPT, _MINIMAX_SLOPE = 0.3936, 0.1829
_LONGEST_UNSHRUNK = 32  # samples; that table begins beyond it
_MOST_BANK_ERROR = 1e-6  # PyWavelets' exact banks stay below 1e-10


@dataclass(frozen=True)
class WaveletCoefficients:
    """What a forward transform returns, and its inverse takes. It indexes like `coeffs`.

    `coeffs` lists the approximation, then the details from slowest to fastest; for packets, the
    2**level leaves in natural order. Its arrays may be edited or replaced before inverting.
    """

    coeffs: list[Array]
    wavelet: Any
    transform: str
    n_times: int

    def __len__(self) -> int:
        return len(self.coeffs)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.coeffs)

    def __getitem__(self, index: Any) -> Array:
        return self.coeffs[index]


def filter_bank(wavelet: Any, normalised: bool = False) -> FilterBank:
    import pywt

    if not isinstance(wavelet, pywt.Wavelet):
        name = wavelet.lower() if isinstance(wavelet, str) else wavelet
        wavelet = pywt.Wavelet(_checks.choice("wavelet", name, pywt.wavelist(kind="discrete")))
    gains = [0.5**0.5] * 2 + [2**0.5] * 2 if normalised else [1.0] * 4
    return [[g * tap for tap in taps] for g, taps in zip(gains, wavelet.filter_bank, strict=True)]


def _synthesis_bank(wavelet: Any, normalised: bool = False) -> FilterBank:
    """`filter_bank` for a method that rebuilds a signal, which not every bank can."""
    bank = filter_bank(wavelet, normalised)
    if (error := wavelet_trees.reconstruction_error(bank)) > _MOST_BANK_ERROR:
        _caveats.say(
            f"The wavelet {getattr(wavelet, 'name', wavelet)} does not reconstruct a signal: as in "
            f"PyWavelets, each level is off by about {error:.1%}. Choose another, such as sym20.",
            stacklevel=4,
        )
    return bank


def _checked_level(level: Any, n_times: int, transform: str) -> int:
    """Padding and packets grow as 2**level, so those two transforms have a tighter limit."""
    doubling = transform in ("swt", "wpt")
    return _checks.whole("level", level, 1, max(16, n_times.bit_length()) if doubling else 36)


def _forward(
    x: Array, wavelet: Any, level: int, transform: str, compute: Compute
) -> WaveletCoefficients:
    bank = filter_bank(wavelet, normalised=transform == "modwt")
    with signals(x, **compute) as s:
        level = _checked_level(level, s.n_times, transform)
        nodes = wavelet_trees.forward(s.backend, s.rows, bank, level, transform)
        coeffs = [s.give_each(node, node.shape[1]) for node in nodes]
        return WaveletCoefficients(coeffs, wavelet, transform, s.n_times)


def _inverse(given: WaveletCoefficients, transform: str, compute: Compute) -> Array:
    if not isinstance(given, WaveletCoefficients) or given.transform != transform:
        found = getattr(given, "transform", type(given).__name__)
        raise ValueError(f"i{transform} takes the result of {transform}, got that of {found}.")
    bank = _synthesis_bank(given.wavelet, normalised=transform == "modwt")
    level = len(given).bit_length() - 1 if transform == "wpt" else len(given) - 1
    lengths = wavelet_trees.level_lengths(given.n_times, bank, level, transform)
    wanted = [lengths[-1]] * 2**level if transform == "wpt" else [lengths[-1], *lengths[:0:-1]]
    shapes = [tuple(node.shape) for node in given]
    if level < 1 or shapes != [(*shapes[0][:-1], length) for length in wanted]:
        raise ValueError(f"coeffs has shapes {shapes}. Keep those that {transform} returned.")
    nodes = []
    for index, node in enumerate(given):
        with signals(node, f"coeffs[{index}]", **compute) as s:
            nodes.append(s.rows)
    with s.backend.running():
        rows = wavelet_trees.inverse(s.backend, nodes, bank, transform, given.n_times)
    return s.give_each(rows, given.n_times)


@falls_back_to_cpu
def dwt(
    x: Array, wavelet: Any = "db4", level: int = 6, **compute: Unpack[Compute]
) -> WaveletCoefficients:
    """The discrete wavelet transform with symmetric extension: PyWavelets' `wavedec`."""
    return _forward(x, wavelet, level, "dwt", compute)


@falls_back_to_cpu
def swt(
    x: Array, wavelet: Any = "db4", level: int = 6, **compute: Unpack[Compute]
) -> WaveletCoefficients:
    """The stationary wavelet transform: PyWavelets' `swt` with `trim_approx`.

    The end of the signal is first reflected out to a multiple of 2**level.
    """
    return _forward(x, wavelet, level, "swt", compute)


@falls_back_to_cpu
def modwt(
    x: Array, wavelet: Any = "db4", level: int = 6, **compute: Unpack[Compute]
) -> WaveletCoefficients:
    """The maximal-overlap transform: circular at any length, and scaled to keep the energy."""
    return _forward(x, wavelet, level, "modwt", compute)


@falls_back_to_cpu
def wpt(
    x: Array, wavelet: Any = "db4", level: int = 6, **compute: Unpack[Compute]
) -> WaveletCoefficients:
    """The leaves of the full wavelet packet tree, with symmetric extension."""
    return _forward(x, wavelet, level, "wpt", compute)


@falls_back_to_cpu
def idwt(coefficients: WaveletCoefficients, **compute: Unpack[Compute]) -> Array:
    """Inverts `dwt`, to the original length."""
    return _inverse(coefficients, "dwt", compute)


@falls_back_to_cpu
def iswt(coefficients: WaveletCoefficients, **compute: Unpack[Compute]) -> Array:
    """Inverts `swt`, to the original length."""
    return _inverse(coefficients, "swt", compute)


@falls_back_to_cpu
def imodwt(coefficients: WaveletCoefficients, **compute: Unpack[Compute]) -> Array:
    """Inverts `modwt`."""
    return _inverse(coefficients, "modwt", compute)


@falls_back_to_cpu
def iwpt(coefficients: WaveletCoefficients, **compute: Unpack[Compute]) -> Array:
    """Inverts `wpt`, to the original length."""
    return _inverse(coefficients, "wpt", compute)


@falls_back_to_cpu
def wavelet_bands(
    x: Array, wavelet: Any, level: int, transform: str = "modwt", **compute: Unpack[Compute]
) -> Array:
    """The multiresolution bands (..., level + 1, n_times), slowest first. They sum to `x`.

    `transform` is "modwt", "swt" or "dwt".
    """
    _checks.choice("transform", transform, ("modwt", "swt", "dwt"))
    bank = _synthesis_bank(wavelet)
    with signals(x, **compute) as s:
        level, backend = _checked_level(level, s.n_times, transform), s.backend
        shape = (len(s.rows), level + 1, s.n_times)
        bands = backend.xp.empty(shape, dtype=s.rows.dtype, device=s.rows.device)
        n_rows = max(backend.rows_at_once(s.n_times), backend.n_threads)
        for first in range(0, len(s.rows), n_rows):
            rows = slice(first, first + n_rows)
            nodes = wavelet_trees.forward(backend, s.rows[rows], bank, level, transform)
            for band, node in enumerate(nodes):
                alone = [node if other is node else None for other in nodes]
                bands[rows, band] = wavelet_trees.inverse(
                    backend, alone, bank, transform, s.n_times
                )
        return s.give_each(bands, level + 1, s.n_times)


def threshold_or_rule(name: str, value: Any) -> str | float:
    if isinstance(value, str):
        return _checks.choice(name, value, THRESHOLDS)
    return _checks.number(name, value, 0)


def _rule(threshold: str | float, n_times: int, hard: bool) -> Threshold:
    if not isinstance(threshold, str):
        return Threshold(threshold, relative=False, hard=hard)
    if threshold in ("sure", "bayes"):
        return Threshold(1 / _EXACT_MAD_PER_SIGMA, relative=True, hard=hard, per_node=threshold)
    if threshold == "universal":
        in_sigmas = math.sqrt(2 * math.log(n_times))
    elif n_times > _LONGEST_UNSHRUNK:
        in_sigmas = _MINIMAX_INTERCEPT + _MINIMAX_SLOPE * math.log2(n_times)
    else:
        in_sigmas = 0
    return Threshold(in_sigmas / _MAD_PER_SIGMA, relative=True, hard=hard)


@falls_back_to_cpu
def wavelet_denoise(
    x: Array,
    wavelet: Any = "db4",
    level: int = 6,
    transform: str = "swt",
    threshold: str | float = "universal",
    mode: str = "soft",
    **compute: Unpack[Compute],
) -> Array:
    """Shrinks the details of `x` (..., n_times) and keeps the approximation.

    transform: "swt", "dwt", "wpt", or "modwt", which here is "swt" without the padding.
    threshold: a number in the unit of `x`, or "universal" for sigma * sqrt(2 ln n_times), where
        sigma is each signal's median absolute finest detail over 0.6745 (Donoho and Johnstone).
    mode: "soft" or "hard".
    """
    _checks.choice("transform", transform, TRANSFORMS)
    hard = _checks.choice("mode", mode, MODES) == "hard"
    bank = _synthesis_bank(wavelet)
    with signals(x, **compute) as s:
        rule = _rule(threshold_or_rule("threshold", threshold), s.n_times, hard)
        level = _checked_level(level, s.n_times, transform)
        return s.give(s.backend.wavelet_denoise(s.rows, bank, level, transform, rule))
