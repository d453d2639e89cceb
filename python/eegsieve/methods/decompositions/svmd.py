"""Successive VMD (Nazari and Sakhaei 2020), which finds one mode after the other."""

from dataclasses import dataclass
from typing import Any

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, Values
from eegsieve._base.defaults import MAX_MODES, SVMD_ALPHA
from eegsieve._base.signatures import documented
from eegsieve.methods.decompositions.vmd import VMDResult
from eegsieve.methods.decompositions.vmd_choice import MOST_MODES
from eegsieve.methods.signals import native_signals

_MOST_ALPHA = 1e7  # narrower modes would slip between the lines of the sketch


@dataclass(frozen=True)
class SVMDResult(VMDResult[ArrayT]):
    """What `svmd` returns: a `VMDResult` with a count. The modes sum to the input.

    Attributes
    ----------
    modes : array or tensor, shape (..., max_modes, n_times)
        First the `n_modes` that were found, by rising frequency, and then zeros. The last is always
        the remainder, which holds the noise.
    frequencies : array or tensor, shape (..., max_modes)
        Their centres, 0 for each absent mode, and the remainder's mean frequency.
    n_iter : array or tensor of int, shape (...)
        How often a centre was moved, over all modes.
    converged : array or tensor of bool, shape (...)
        Whether every centre came to rest.
    n_modes : array or tensor of int, shape (...)
        How many modes each signal has, without the remainder.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.sin(2 * np.pi * 10 * np.arange(1000) / 250)
    >>> result = es.svmd(x)
    >>> int(result.n_modes), bool(np.allclose(result.modes.sum(axis=0), x))
    (1, True)
    """

    n_modes: ArrayT


@documented()
def svmd(
    x: ArrayT | Values,
    *,
    sfreq: float | None = None,
    max_modes: int = MAX_MODES,
    alpha: float = SVMD_ALPHA,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SVMDResult[ArrayT]:
    """Take narrow-band modes off each signal until only noise is left, by successive VMD.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    sfreq : float
        The sampling rate in Hz. Without it, frequencies are in cycles per sample.
    max_modes : int
        The most modes, of which the last is the remainder.
    alpha : float
        The bandwidth penalty. A mode is ``1.8 / sqrt(alpha)`` cycles per sample wide at half
        height, which by default is 3 Hz at a rate of 250 Hz.

    Returns
    -------
    SVMDResult
        The `modes`, their centre `frequencies` and their number `n_modes`.

    See Also
    --------
    vmd : Finds a given number of modes together.
    choose_vmd : Proposes that number.

    Notes
    -----
    Each mode starts wide and narrows onto the most energy that is left, while the earlier ones
    repel it. The search ends at a mode that holds no more than white noise would. docs/vmd.md has
    the rules. It runs in C++ alone, so a tensor goes to the CPU and back.

    References
    ----------
    Nazari and Sakhaei 2020, Successive variational mode decomposition, Signal Processing.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(2500) / 250
    >>> x = np.sin(2 * np.pi * np.outer([6, 11, 27], t)).sum(axis=0)
    >>> result = es.svmd(x + np.random.default_rng(0).normal(0, 0.4, 2500), sfreq=250)
    >>> result.frequencies[: result.n_modes].round()
    array([ 6., 11., 27.])
    """
    max_modes = checks.whole("max_modes", max_modes, 1, MOST_MODES)
    alpha = checks.positive("alpha", alpha, _MOST_ALPHA)
    scale = 1.0 if sfreq is None else checks.rate(sfreq)
    with native_signals(x, "SVMD", backend=backend, device=device, n_threads=n_threads) as (
        s,
        core,
    ):
        checks.long_enough(s.n_times, 2, "SVMD")
        spectra, centres, n_modes, n_iter, converged = core.svmd(
            s.backend.dct(s.rows), max_modes, alpha, s.backend.n_threads
        )
        return SVMDResult(
            modes=s.give_each(s.backend.idct(spectra), max_modes, s.n_times),
            frequencies=s.give_each(s.in_own_precision(centres * scale), max_modes),
            n_iter=s.give_each(n_iter),
            converged=s.give_each(converged),
            n_modes=s.give_each(n_modes),
        )
