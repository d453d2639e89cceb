"""`from eegsieve.compat.vmdpy import VMD` replaces `from vmdpy import VMD`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from eegsieve._base import checks
from eegsieve.methods.decompositions.vmd import checked_settings, random_start, solve
from eegsieve.methods.decompositions.vmd_choice import MOST_MODES
from eegsieve.methods.signals import as_real, is_table, signals

__all__ = ["VMD"]

_MOST_SWEEPS = 499


def _nyquist_term(modes: np.ndarray) -> np.ndarray:
    """What vmdpy adds by copying the last bin of the mirrored spectrum into the Nyquist bin."""
    n = modes.shape[1]
    signs = 1.0 - 2 * (np.arange(n) % 2)
    angle = np.pi / (2 * n)
    last_coefficients = 2 * np.einsum(
        "kt,t->k", modes, signs * np.sin(angle * (2 * np.arange(n) + 1))
    )
    return np.outer(last_coefficients * -np.cos(angle) / (2 * n), signs)


def VMD(
    f: Any, alpha: float, tau: float, K: int, DC: bool, init: int, tol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run vmdpy's VMD, habits included. New code should call `eegsieve.vmd`.

    Parameters
    ----------
    f : array, shape (n_times,)
        One signal. One of odd length loses its last sample.
    alpha : float
        The bandwidth penalty.
    tau : float
        The dual step; 0 leaves noise out.
    K : int
        The number of modes.
    DC : bool
        Holds the first mode at 0 Hz.
    init : int
        1 starts uniformly, 2 at random from NumPy's global generator, and anything else at zero.
    tol : float
        The absolute change at which it stops, which depends on the unit of `f`.

    Returns
    -------
    u : ndarray, shape (K, n_times)
        The modes, in the order of their starts.
    u_hat : ndarray, shape (n_times, K)
        Their centred spectra.
    omega : ndarray, shape (n_sweeps, K)
        The centres before each sweep, in cycles per sample.

    Notes
    -----
    docs/vmd.md lists how it differs from `eegsieve.vmd`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegsieve.compat.vmdpy import VMD
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> u, u_hat, omega = VMD(slow + fast, 2000, 0, 2, False, 1, 1e-7)
    >>> (250 * omega[-1]).round()
    array([10., 60.])
    """
    x = np.asarray(as_real(f, "f"), dtype=np.float64)
    x = x.T if is_table(f) else x
    if x.ndim == 0 or x.size != len(x):
        raise ValueError(f"f must be one signal, got shape {x.shape}. eegsieve.vmd takes batches.")
    checks.long_enough(len(x), 2, "VMD")
    x = x.ravel()[: len(x) // 2 * 2]
    n_modes = checks.whole("K", K, 1, MOST_MODES)
    settings = checked_settings(alpha, tau, tol, "absolute", _MOST_SWEEPS, DC)
    settings = replace(settings, traced=True)
    start = np.arange(n_modes) * (0.5 / n_modes if init == 1 else 0.0)
    if init == 2:
        start = random_start(np.random.rand(n_modes), len(x))
    if DC:
        start[0] = 0

    with signals(x, "f", backend="native") as s:
        # vmdpy returns the iterate before the last, so the first run only counts the sweeps.
        counted = solve(s, start[None], replace(settings, summed=True))
        n_sweeps = int(counted.n_iter[0])
        if n_sweeps > 1:
            modes = solve(s, start[None], replace(settings, tol=0, max_iter=n_sweeps - 1)).signals
            modes += _nyquist_term(modes)
        else:
            modes = np.zeros((n_modes, len(x)))
    if n_sweeps == 1 and x.any():
        warnings.warn(
            f"VMD stopped after one sweep and, like vmdpy, returns zeros: tol={tol:g} is too large "
            "for the unit of f. Convert volts to microvolts, or call eegsieve.vmd.",
            RuntimeWarning,
            stacklevel=2,
        )
    return modes, fft.fftshift(fft.fft(modes), axes=1).T, counted.history[0, :n_sweeps]
