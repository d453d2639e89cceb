"""Wavelet transforms and bands, aligned as in PyWavelets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic

from eegsieve._base import caveats, checks
from eegsieve._base.arrays import Array, ArrayT, Values
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve.backends import wavelet_trees
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import FilterBank
from eegsieve.methods.signals import signals

WAVELET = "db4"
LEVEL = 6

TRANSFORMS = ("swt", "dwt", "wpt", "modwt")
_MOST_BANK_ERROR = 1e-6  # PyWavelets' exact banks stay below 1e-10


@dataclass(frozen=True)
class WaveletCoefficients(Generic[ArrayT]):
    """What a forward transform returns, and its inverse takes. It indexes like `coeffs`.

    Attributes
    ----------
    coeffs : list of arrays or tensors, each of shape (..., n_coefficients)
        The approximation, then the details from slowest to fastest; for packets, the ``2**level``
        leaves in natural order. They may be edited or replaced before inverting.
    wavelet : str or pywt.Wavelet
        As it was given.
    transform : {"dwt", "swt", "modwt", "wpt"}
        What made them.
    n_times : int
        The length of the signals.

    Examples
    --------
    >>> import eegsieve as es
    >>> nodes = es.dwt([1.0, 3.0, 5.0, 9.0], "haar", level=1)
    >>> nodes.coeffs[-1] *= 0
    >>> es.idwt(nodes).round(9)
    array([2., 2., 7., 7.])
    """

    coeffs: list[ArrayT]
    wavelet: Any
    transform: str
    n_times: int

    def __len__(self) -> int:
        return len(self.coeffs)

    def __iter__(self) -> Iterator[ArrayT]:
        return iter(self.coeffs)

    def __getitem__(self, index: Any) -> ArrayT:
        return self.coeffs[index]


def filter_bank(wavelet: Any, normalised: bool = False) -> FilterBank:
    import pywt

    if not isinstance(wavelet, pywt.Wavelet):
        name = wavelet.lower() if isinstance(wavelet, str) else wavelet
        wavelet = pywt.Wavelet(checks.choice("wavelet", name, pywt.wavelist(kind="discrete")))
    gains = [0.5**0.5] * 2 + [2**0.5] * 2 if normalised else [1.0] * 4
    return [[g * tap for tap in taps] for g, taps in zip(gains, wavelet.filter_bank, strict=True)]


def synthesis_bank(wavelet: Any, normalised: bool = False) -> FilterBank:
    """`filter_bank` for a method that rebuilds a signal, which not every bank can."""
    bank = filter_bank(wavelet, normalised)
    if (error := wavelet_trees.reconstruction_error(bank)) > _MOST_BANK_ERROR:
        caveats.say(
            f"The wavelet {getattr(wavelet, 'name', wavelet)} does not reconstruct a signal: as in "
            f"PyWavelets, each level is off by about {error:.1%}. Choose another, such as sym20.",
            stacklevel=4,
        )
    return bank


def checked_level(level: Any, n_times: int, transform: str) -> int:
    """Padding and packets grow as 2**level, so those two transforms have a tighter limit."""
    doubling = transform in ("swt", "wpt")
    return checks.whole("level", level, 1, max(16, n_times.bit_length()) if doubling else 36)


def _forward(
    x: Array, wavelet: Any, level: int, transform: str, compute: Compute
) -> WaveletCoefficients:
    bank = filter_bank(wavelet, normalised=transform == "modwt")
    with signals(x, **compute) as s:
        level = checked_level(level, s.n_times, transform)
        nodes = wavelet_trees.forward(s.backend, s.rows, bank, level, transform)
        coeffs = [s.give_each(node, node.shape[1]) for node in nodes]
        return WaveletCoefficients(coeffs, wavelet, transform, s.n_times)


def _inverse(given: WaveletCoefficients, transform: str, compute: Compute) -> Array:
    if not isinstance(given, WaveletCoefficients) or given.transform != transform:
        found = getattr(given, "transform", type(given).__name__)
        raise ValueError(f"i{transform} takes the result of {transform}, got that of {found}.")
    bank = synthesis_bank(given.wavelet, normalised=transform == "modwt")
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


@documented()
@falls_back_to_cpu
def dwt(
    x: ArrayT | Values,
    wavelet: Any = WAVELET,
    level: int = LEVEL,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> WaveletCoefficients[ArrayT]:
    """Take the discrete wavelet transform, in which each level has half the samples.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    wavelet : str or pywt.Wavelet
        A discrete wavelet of PyWavelets, such as "haar", "sym2" or "bior3.9".
    level : int
        The number of levels, up to 36. Detail k covers about ``sfreq / 2**(k + 1)`` to
        ``sfreq / 2**k``.

    Returns
    -------
    WaveletCoefficients
        The approximation, then the details from slowest to fastest.

    Notes
    -----
    It equals ``pywt.wavedec`` with symmetric extension.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> [node.shape for node in es.dwt(np.ones((3, 1000)), "haar", level=2)]
    [(3, 250), (3, 250), (3, 500)]
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _forward(x, wavelet, level, "dwt", compute)


@documented(dwt)
@falls_back_to_cpu
def swt(
    x: ArrayT | Values,
    wavelet: Any = WAVELET,
    level: int = LEVEL,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> WaveletCoefficients[ArrayT]:
    """Take the stationary wavelet transform, in which no level drops a sample.

    Parameters
    ----------
    level : int
        The number of levels: up to 16, or more if the signal has ``2**level`` samples.

    Returns
    -------
    WaveletCoefficients
        The approximation, then the details from slowest to fastest. Each is as long as the signal,
        rounded up to a multiple of ``2**level``.

    Notes
    -----
    The end of the signal is reflected out to that length. The result then equals ``pywt.swt`` with
    ``trim_approx=True``.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> [node.shape for node in es.swt(np.ones((3, 1001)), "haar", level=2)]
    [(3, 1004), (3, 1004), (3, 1004)]
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _forward(x, wavelet, level, "swt", compute)


@documented(dwt)
@falls_back_to_cpu
def modwt(
    x: ArrayT | Values,
    wavelet: Any = WAVELET,
    level: int = LEVEL,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> WaveletCoefficients[ArrayT]:
    """Take the maximal-overlap wavelet transform, which keeps any length and the energy.

    Returns
    -------
    WaveletCoefficients
        The approximation, then the details from slowest to fastest, each of the shape of `x`.

    Notes
    -----
    It is `swt` on the signal taken as a circle, with filters scaled by ``1 / sqrt(2)``, as by
    ``pywt.swt`` with ``norm=True``.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> nodes = es.modwt([1.0, 2.0, 3.0], "haar", level=2)
    >>> float(np.square(nodes.coeffs).sum().round(9))
    14.0
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _forward(x, wavelet, level, "modwt", compute)


@documented(dwt)
@falls_back_to_cpu
def wpt(
    x: ArrayT | Values,
    wavelet: Any = WAVELET,
    level: int = LEVEL,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> WaveletCoefficients[ArrayT]:
    """Take the wavelet packet transform, which splits the details too.

    Parameters
    ----------
    level : int
        The number of levels: up to 16, or more if the signal has ``2**level`` samples.

    Returns
    -------
    WaveletCoefficients
        The ``2**level`` leaves in natural order, which is not that of their frequencies.

    Notes
    -----
    It equals the last level of ``pywt.WaveletPacket`` with symmetric extension.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> leaves = es.wpt(np.ones((3, 1000)), "haar", level=3)
    >>> len(leaves), leaves[0].shape
    (8, (3, 125))
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _forward(x, wavelet, level, "wpt", compute)


@documented()
@falls_back_to_cpu
def idwt(
    coefficients: WaveletCoefficients[ArrayT],
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Invert `dwt`.

    Parameters
    ----------
    coefficients : WaveletCoefficients
        The result of `dwt`. Its values may have been changed, but not its shapes.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The signals, at their first length.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.idwt(es.dwt([1.0, 5.0, 2.0], "db2", level=2)).round(9)
    array([1., 5., 2.])
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _inverse(coefficients, "dwt", compute)


@documented()
@falls_back_to_cpu
def iswt(
    coefficients: WaveletCoefficients[ArrayT],
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Invert `swt`.

    Parameters
    ----------
    coefficients : WaveletCoefficients
        The result of `swt`. Its values may have been changed, but not its shapes.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The signals, at their first length.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.iswt(es.swt([1.0, 5.0, 2.0], "db2", level=2)).round(9)
    array([1., 5., 2.])
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _inverse(coefficients, "swt", compute)


@documented()
@falls_back_to_cpu
def imodwt(
    coefficients: WaveletCoefficients[ArrayT],
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Invert `modwt`.

    Parameters
    ----------
    coefficients : WaveletCoefficients
        The result of `modwt`. Its values may have been changed, but not its shapes.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The signals, at their first length.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.imodwt(es.modwt([1.0, 5.0, 2.0], "db2", level=2)).round(9)
    array([1., 5., 2.])
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _inverse(coefficients, "modwt", compute)


@documented()
@falls_back_to_cpu
def iwpt(
    coefficients: WaveletCoefficients[ArrayT],
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Invert `wpt`.

    Parameters
    ----------
    coefficients : WaveletCoefficients
        The result of `wpt`. Its values may have been changed, but not its shapes.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The signals, at their first length.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.iwpt(es.wpt([1.0, 5.0, 2.0], "db2", level=2)).round(9)
    array([1., 5., 2.])
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    return _inverse(coefficients, "wpt", compute)


@documented(dwt)
@falls_back_to_cpu
def wavelet_bands(
    x: ArrayT | Values,
    wavelet: Any,
    level: int,
    transform: str = "modwt",
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> ArrayT:
    """Split each signal into octave bands that sum to it.

    Parameters
    ----------
    transform : {"modwt", "swt", "dwt"}
        The transform whose nodes are each inverted alone.

    Returns
    -------
    array or tensor, shape (..., level + 1, n_times)
        The bands, slowest first.

    Notes
    -----
    This is the multiresolution analysis of ``pywt.mra``.

    Examples
    --------
    >>> import eegsieve as es
    >>> es.wavelet_bands([1.0, 3.0, 5.0, 9.0], "haar", 1, "dwt").round(9)
    array([[ 2.,  2.,  7.,  7.],
           [-1.,  1., -2.,  2.]])
    """
    checks.choice("transform", transform, ("modwt", "swt", "dwt"))
    bank = synthesis_bank(wavelet)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        level = checked_level(level, s.n_times, transform)
        shape = (len(s.rows), level + 1, s.n_times)
        bands = s.backend.xp.empty(shape, dtype=s.rows.dtype, device=s.rows.device)
        for rows in wavelet_trees.row_groups(s.backend, *s.rows.shape):
            nodes = wavelet_trees.forward(s.backend, s.rows[rows], bank, level, transform)
            for band, node in enumerate(nodes):
                alone = [node if other is node else None for other in nodes]
                bands[rows, band] = wavelet_trees.inverse(
                    s.backend, alone, bank, transform, s.n_times
                )
        return s.give_each(bands, level + 1, s.n_times)
