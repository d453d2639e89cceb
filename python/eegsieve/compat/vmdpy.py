"""`from eegsieve.compat.vmdpy import VMD` replaces `from vmdpy import VMD`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from eegsieve import _checks
from eegsieve.methods.signals import as_real, is_table, signals
from eegsieve.methods.vmd import checked_settings, random_start, solve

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
    """vmdpy's VMD, habits included; docs/vmd.md lists them. New code should call `eegsieve.vmd`.

    init: 1 starts uniformly, 2 at random from NumPy's global generator, anything else at zero.
    Returns the modes (K, n), their centred spectra (n, K), and the centre frequencies before each
    sweep (n_sweeps, K), in cycles per sample.
    """
    x = np.asarray(as_real(f, "f"), dtype=np.float64)
    x = x.T if is_table(f) else x
    if x.ndim == 0 or x.size != len(x):
        raise ValueError(f"f must be one signal, got shape {x.shape}. eegsieve.vmd takes batches.")
    _checks.long_enough(len(x), 2, "VMD")
    x = x.ravel()[: len(x) // 2 * 2]
    n_modes = _checks.whole("K", K, 1, 1000)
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
