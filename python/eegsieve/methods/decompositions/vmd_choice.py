"""Chooses VMD's number of modes and alpha; docs/vmd.md explains the rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Literal

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.defaults import MAX_MODES
from eegsieve._base.signatures import documented
from eegsieve.backends import native
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.methods.decompositions import mains_lines
from eegsieve.methods.decompositions.spectral_bands import Bands, sum_into_bands
from eegsieve.methods.signals import Signals, signals

AUTO = "auto"
MOST_MODES = 1000
MOST_ALPHA = 1e30
RESOLUTION = 2.0  # Hz. Closer lines are taken for the sidebands of one rhythm.

_HALF_WIDTHS_PER_RESOLUTION = 2.5  # a mode parts two equal tones that lie so far apart
_FEWEST_BINS = 6  # in a half-width; fewer leave the smoothed noise too rough to tell from peaks
_NARROWEST_AT_MOST = 0.01  # cycles per sample, whatever the rate
_WIDEST = 0.25  # cycles per sample: one such mode spans the spectrum
_HALF_WIDTH_RATIO = 1.6  # between candidates; the risk is flat over such a step
_BANDS_PER_HALF_WIDTH = 4
_MOST_BANDS = 2048


@dataclass(frozen=True)
class VMDChoice(Generic[ArrayT]):
    """What `choose_vmd` returns. With `multivariate`, nothing has a channel axis.

    Attributes
    ----------
    n_modes : array of int, shape (...)
        The number of modes for each signal.
    alpha : array, shape (...)
        The bandwidth penalty for each signal.
    frequencies : array, shape (..., max_modes)
        The modes' centres in Hz, rising, and zeros beyond `n_modes`. Give them to `vmd` as `init`.
    unexplained : array, shape (..., max_modes)
        The share of the energy above the noise that 1, 2, ... modes leave.
    alphas : ndarray, shape (n_alphas,)
        The values of alpha that were tried.
    risks : array, shape (..., n_alphas)
        For each of them, the estimated squared error of the modes' sum, over the signal's energy.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> choice = es.choose_vmd(slow + fast, 250)
    >>> start = choice.frequencies[: choice.n_modes]
    >>> es.vmd(slow + fast, choice.n_modes, choice.alpha, init=start, sfreq=250).modes.shape
    (2, 1000)
    """

    n_modes: ArrayT
    alpha: ArrayT
    frequencies: ArrayT
    unexplained: ArrayT
    alphas: np.ndarray
    risks: ArrayT


@dataclass(frozen=True)
class Search:
    """Mirrors VmdSearch in cpp/kernels/vmd/vmd_choice.hpp."""

    min_modes: int
    max_modes: int
    alphas: list[float]
    resolution: float
    dc: bool
    max_centre: float = 0.5
    min_energy: float = 0.0


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def count_or_auto(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return _word(name, value)
    return checks.whole(name, value, 1, MOST_MODES)


def alpha_or_auto(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return _word(name, value)
    return checks.positive(name, value, MOST_ALPHA)


def _word(name: str, value: str) -> str:
    if value != AUTO:
        raise ValueError(f"{name} must be a number or 'auto', got {value!r}.")
    return value


def plan_search(
    n_times: int,
    sfreq: float,
    n_modes: Any,
    alpha: Any,
    dc: bool,
    resolution: float = RESOLUTION,
    max_modes: int = MAX_MODES,
) -> Search:
    """The candidates. A given `n_modes` or `alpha` is the only one of its kind."""
    checks.long_enough(n_times, 2, "VMD")
    n_modes = count_or_auto("n_modes", n_modes)
    alpha = alpha_or_auto("alpha", alpha)
    narrowest = min(resolution / _HALF_WIDTHS_PER_RESOLUTION / sfreq, _NARROWEST_AT_MOST)
    narrowest = max(narrowest, _FEWEST_BINS / (2 * n_times))
    narrowest = max(narrowest, _BANDS_PER_HALF_WIDTH / (2 * _MOST_BANDS))
    n_alphas = 1 + max(0, math.floor(math.log(_WIDEST / narrowest, _HALF_WIDTH_RATIO)))
    half_widths = [narrowest * _HALF_WIDTH_RATIO**step for step in reversed(range(n_alphas))]
    alphas = [float(f"{half_width**-2:.2g}") for half_width in half_widths]
    return Search(
        min_modes=1 if isinstance(n_modes, str) else n_modes,
        max_modes=max_modes if isinstance(n_modes, str) else n_modes,
        alphas=alphas if isinstance(alpha, str) else [alpha],
        resolution=narrowest,
        dc=bool(dc),
    )


def _bins_per_band(n_times: int, search: Search) -> int:
    narrowest = min(search.resolution, max(search.alphas) ** -0.5)
    return max(1, round(2 * n_times * narrowest / _BANDS_PER_HALF_WIDTH))


def _blocks(s: Signals, group_size: int) -> Iterator[slice]:
    """Whole groups of rows, enough for every thread to have some."""
    n_rows = max(s.backend.rows_at_once(s.n_times), 4 * s.backend.n_threads)
    step = math.ceil(n_rows / group_size) * group_size
    return (slice(first, first + step) for first in range(0, len(s.rows), step))


def _sum_into_bands(s: Signals, spectra: Array, group_size: int, search: Search) -> Bands:
    return sum_into_bands(s.backend, spectra, _bins_per_band(s.n_times, search), group_size)


def _bands_to_choose_by(
    s: Signals, rows: Array, group_size: int, search: Search, sfreq: float
) -> tuple[Bands, np.ndarray]:
    """And each signal's least alpha."""
    bands = _sum_into_bands(s, s.backend.dct(rows), group_size, search)
    if not (masks := mains_lines.dominant_lines(bands, sfreq)):
        return bands, np.zeros(len(bands.energies))
    by_row = {line: mask.repeat(group_size) for line, mask in masks.items()}
    spectra = s.backend.dct(mains_lines.faded(s.backend, rows, by_row, sfreq))
    return mains_lines.tamed(_sum_into_bands(s, spectra, group_size, search), masks, sfreq)


def average_gains(
    s: Signals, spectra: Array, group_size: int, search: Search
) -> tuple[np.ndarray, float]:
    """At the edges of equal bands, and their width in cycles per sample. The mean must be 0."""
    bands = _sum_into_bands(s, spectra, group_size, search)
    core = native.core_for("Choosing VMD's settings")
    return core.average_vmd_gains(*bands, search, s.backend.n_threads), bands.width


def denoise(s: Signals, group_size: int, search: Search) -> Array:
    """The rows times the gain that the search's settings give on average. The mean is kept."""
    backend = s.backend
    out = backend.xp.empty_like(s.rows)
    size = _bins_per_band(s.n_times, search)
    along = np.arange(size) / size
    interpolation = backend.take(np.stack([1 - along, along]))
    for rows in _blocks(s, group_size):
        spectra = backend.dct(s.rows[rows])
        offsets = spectra[:, 0] * 1  # a copy
        spectra[:, 0] = 0
        at_edges = average_gains(s, spectra, group_size, search)[0]
        pairs = backend.take(np.stack([at_edges[:, :-1], at_edges[:, 1:]], axis=2))
        gains = (pairs.reshape(-1, 2) @ interpolation).reshape(len(pairs), 1, -1)
        groups = spectra.reshape(-1, group_size, s.n_times)
        groups *= gains[..., : s.n_times]
        spectra[:, 0] = offsets
        out[rows] = backend.idct(spectra)
    return out


@documented()
@falls_back_to_cpu
def choose_vmd(
    x: ArrayT | Values,
    sfreq: float,
    *,
    n_modes: int | Literal["auto"] = "auto",
    alpha: float | Literal["auto"] = "auto",
    max_modes: int = MAX_MODES,
    resolution: float = RESOLUTION,
    dc: bool = False,
    multivariate: bool = False,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> VMDChoice[ArrayT]:
    """Choose the number of modes and the bandwidth penalty of `vmd` for each signal.

    Parameters
    ----------
    x : array, shape (..., n_times)
        The signals.
    sfreq : float
        The sampling rate in Hz.
    n_modes : int or "auto"
        A number fixes it, so that only `alpha` is chosen.
    alpha : float or "auto"
        A number fixes it, so that only `n_modes` is chosen.
    max_modes : int
        The most modes that a signal can get.
    resolution : float
        Peaks this far apart, in Hz, are told apart, and much closer ones count as one. A signal
        shorter than 4 s resolves less.
    dc : bool
        Holds the first mode at 0 Hz.
    multivariate : bool
        Makes one choice for the channels of (..., n_channels, n_times).

    Returns
    -------
    VMDChoice
        `n_modes`, `alpha` and the centre `frequencies` for each signal, with the scores.

    Notes
    -----
    Each spectral peak that a deep valley parts from its neighbours and from the noise gets a
    mode. A broad spectrum gets more, while each explains 1.5% of the energy above the noise.
    `alpha` then minimises Stein's unbiased estimate of the error of the modes' sum.

    A mains line that outweighs all the rest gets one mode, and counts in the scores as no more than
    a rhythm. `alpha` is then raised, so that `vmd` does not draw the other modes onto the line.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(2500) / 250
    >>> x = np.sin(2 * np.pi * np.outer([6, 11, 27], t)).sum(axis=0)
    >>> choice = es.choose_vmd(x + np.random.default_rng(0).normal(0, 0.4, 2500), 250)
    >>> choice.frequencies[: choice.n_modes].round()
    array([ 6., 11., 27.])
    """
    sfreq = checks.rate(sfreq)
    max_modes = checks.whole("max_modes", max_modes, 1, MOST_MODES)
    resolution = checks.positive("resolution", resolution)
    core = native.core_for("choose_vmd")
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        search = plan_search(s.n_times, sfreq, n_modes, alpha, dc, resolution, max_modes)
        group_size = s.n_channels if multivariate else 1
        parts, least_alphas = [], []
        for rows in _blocks(s, group_size):
            bands, least = _bands_to_choose_by(s, s.rows[rows], group_size, search, sfreq)
            parts.append(core.choose_vmd(*bands, search, s.backend.n_threads))
            least_alphas.append(least)
        counts, alphas, centres, unexplained, risks = map(np.concatenate, zip(*parts, strict=True))
        places = np.searchsorted(search.alphas, np.maximum(alphas, np.concatenate(least_alphas)))
        alphas = np.take(search.alphas, places, mode="clip")
        groups: tuple[int, ...] = s.shape[: -2 if multivariate else -1]
        return VMDChoice(
            n_modes=s.give(counts, groups)[()],
            alpha=s.give(alphas, groups)[()],
            frequencies=s.give(centres * sfreq, (*groups, -1)),
            unexplained=s.give(unexplained, (*groups, -1)),
            alphas=np.array(search.alphas),
            risks=s.give(risks, (*groups, -1)),
        )
