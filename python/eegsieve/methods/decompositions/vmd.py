"""Variational mode decomposition (Dragomiretskiy and Zosso 2014); docs/vmd.md derives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import ArrayT, SignalT, Values
from eegsieve._base.defaults import ALPHA, N_MODES, SEED, SOLVER, TAU
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.backends.fallback import weighs_devices
from eegsieve.backends.interface import VmdOutput, VmdSettings
from eegsieve.methods.decompositions import costs, vmd_choice
from eegsieve.methods.decompositions.vmd_choice import MOST_ALPHA, MOST_MODES, is_auto
from eegsieve.methods.signals import Signals, signals

TOL = 1e-7
STOP = "relative"
MAX_ITER = 500
INIT = "uniform"

STOPS = ("relative", "absolute")
STARTS = ("uniform", "zero", "random", "peaks")
SOLVERS = ("admm", "direct")
_DIVERGING_TAU = 4
_PEAK_SEGMENT = 1024  # samples; its bins are far narrower than a mode
_LEAST_PEAK = 1e-8  # of the highest; below it lies the window's leakage
# The change per sweep at which ADMM hands over to Newton's method. By then the basin is decided,
# which takes longer the more modes there are.
_FEW_AND_MANY_MODES, _SETTLED = (5, 8), (2.4e-3, 5e-4)
_LONGEST_WARM_UP = 128  # sweeps; modes that still move then are on a long way, not at a fork


@dataclass(frozen=True)
class VMDResult(Generic[ArrayT]):
    """What `vmd` returns. With `multivariate`, only `modes` has a channel axis.

    Attributes
    ----------
    modes : array or tensor, shape (..., n_modes, n_times)
        By rising frequency, in the unit of the input.
    frequencies : array or tensor, shape (..., n_modes)
        Their centres: in Hz given `sfreq`, and otherwise in cycles per sample.
    n_iter : array or tensor of int, shape (...)
        The sweeps, and the passes of the direct solver, that each signal took.
    converged : array or tensor of bool, shape (...)
        Whether it ended by its stopping rule, and not at `max_iter`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> result = es.vmd(slow + fast, 2)
    >>> result.modes.shape, bool(result.converged)
    ((2, 1000), True)
    """

    modes: ArrayT
    frequencies: ArrayT
    n_iter: ArrayT
    converged: ArrayT


def checked_settings(
    alpha: float, tau: float, tol: float, stop: str, max_iter: int, dc: bool, solver: str = SOLVER
) -> VmdSettings:
    if checks.number("tau", tau, 0) >= _DIVERGING_TAU:
        raise ValueError(f"tau must lie below 4, where the iteration diverges; got {tau!r}.")
    settings = VmdSettings(
        alpha=checks.positive("alpha", alpha, MOST_ALPHA),
        tau=float(tau),
        tol=checks.number("tol", tol, 0),
        relative=checks.choice("stop", stop, STOPS) == "relative",
        max_iter=checks.whole("max_iter", max_iter),
        dc=bool(dc),
    )
    if checks.choice("solver", solver, SOLVERS) == "admm":
        return settings
    check_direct(tau)
    n_sweeps = min(math.ceil(settings.max_iter / 2), _LONGEST_WARM_UP)
    return replace(settings, relative=True, max_iter=n_sweeps, max_passes=settings.max_iter)


def _require_no_dual_step(tau: float, what: str, remedy: str) -> None:
    if tau != 0:
        raise ValueError(f"{what} needs tau=0, got tau={tau!r}. Leave tau out, or {remedy}.")


def check_direct(tau: float) -> None:
    _require_no_dual_step(tau, "solver='direct'", "use solver='admm'")


def check_choosing(tau: float, init: Any = INIT) -> None:
    """Refuses what contradicts an `n_modes` or `alpha` of "auto"."""
    _require_no_dual_step(tau, "'auto'", "give numbers for n_modes and alpha")
    if not (isinstance(init, str) and init == INIT):
        raise ValueError("'auto' finds its own centres. Leave init out, or give n_modes and alpha.")


def uniform_start(n_modes: int) -> np.ndarray:
    return np.arange(n_modes) * (0.5 / n_modes)


def random_start(uniform_numbers: np.ndarray, n_times: int) -> np.ndarray:
    """Spread evenly on a log scale, from one cycle per signal to the Nyquist frequency."""
    lowest = math.log(1 / n_times)
    return np.sort(np.exp(lowest + (math.log(0.5) - lowest) * uniform_numbers))


def _peak_start(s: Signals, n_modes: int, settings: VmdSettings) -> np.ndarray:
    """The highest spectral peaks that lie half a mode's width apart, then the widest gaps."""
    size = min(s.n_times, _PEAK_SEGMENT)
    power = to_numpy(s.backend.segment_power(s.rows, np.hanning(size + 1)[:-1], max(size // 2, 1)))
    power = power.reshape(-1, settings.group_size, power.shape[1]).sum(axis=1)
    frequencies = np.fft.rfftfreq(size)
    padded = np.pad(power, ((0, 0), (1, 1)))
    is_peak = (power >= padded[:, :-2]) & (power > padded[:, 2:])
    heights = power * (is_peak & (power > _LEAST_PEAK * power.max(axis=1, keepdims=True)))
    distance = np.full(power.shape, 1.0)
    start = np.zeros((len(power), n_modes))
    for k in range(n_modes):
        if not (settings.dc and k == 0):
            best = np.where(heights.any(axis=1), heights.argmax(axis=1), distance.argmax(axis=1))
            start[:, k] = frequencies[best]
        distance = np.minimum(distance, abs(frequencies - start[:, k, None]))
        heights[distance < 0.5 / math.sqrt(settings.alpha)] = 0
    return np.sort(start)


def given_start(init: Any, shape: tuple[int, ...], sfreq: float | None) -> np.ndarray:
    scale, unit = (1.0, "cycles per sample (pass sfreq for Hz)") if sfreq is None else (sfreq, "Hz")
    try:
        start = np.atleast_1d(to_numpy(init)).astype(float) / scale
        if start.shape[-1] == shape[-1] and ((start >= 0) & (start <= 0.5)).all():
            return np.broadcast_to(start, shape)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"init must be 'uniform', 'zero', 'random', 'peaks', or n_modes={shape[-1]} frequencies "
        f"from 0 to {scale / 2:g} {unit}; got {init!r}."
    )


def _start(
    s: Signals, shape: tuple[int, ...], init: Any, seed: int, sfreq: float | None, rule: VmdSettings
) -> np.ndarray:
    n_modes = shape[-1]
    start: np.ndarray
    if not isinstance(init, str):
        start = given_start(init, shape, sfreq).reshape(-1, n_modes)
    elif checks.choice("init", init, STARTS) == "peaks":
        start = _peak_start(s, n_modes, rule)
    elif init == "random":  # the same for all signals, so that none depends on its batch
        numbers = np.random.default_rng(checks.whole("seed", seed, 0)).random(n_modes)
        start = random_start(numbers, s.n_times)
    else:
        start = uniform_start(n_modes) if init == "uniform" else np.zeros(n_modes)
    start = np.broadcast_to(start, (math.prod(shape[:-1]), n_modes)).copy()
    if rule.dc:
        start[:, 0] = 0
    return start


def solve(s: Signals, start: np.ndarray, settings: VmdSettings) -> VmdOutput:
    checks.long_enough(s.n_times, 2, "VMD")
    if settings.direct:
        settled = np.interp(start.shape[1], _FEW_AND_MANY_MODES, _SETTLED)
        settings = replace(settings, tol=float(settled))
    output = s.backend.vmd(s.rows, start, settings)
    if not np.isfinite(to_numpy(output.centres)).all():
        raise ValueError(f"VMD overflowed. Lower tau (now {settings.tau:g}) or scale x down.")
    return output


@documented()
@weighs_devices(costs.of_vmd)
def vmd(
    x: ArrayT | Values,
    n_modes: int = N_MODES,
    alpha: float = ALPHA,
    tau: float = TAU,
    tol: float = TOL,
    stop: str = STOP,
    max_iter: int = MAX_ITER,
    init: Any = INIT,
    dc: bool = False,
    sfreq: float | None = None,
    *,
    seed: int = SEED,
    multivariate: bool = False,
    dense: bool = False,
    solver: str = SOLVER,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> VMDResult[ArrayT]:
    """Split each signal into narrow-band modes by variational mode decomposition.

    Parameters
    ----------
    x : array or tensor, shape (..., n_times)
        The signals, in any unit.
    n_modes : int
        The number of modes.
    alpha : float
        The bandwidth penalty, on vmdpy's scale. A mode is ``2 / sqrt(alpha)`` cycles per sample
        wide at half height.
    tau : float
        The dual step, below 4. At 0 the modes leave noise out; above it they come to sum to `x`.
    tol : float
        ADMM ends a signal when a sweep changes it by no more. At 0 it runs `max_iter` sweeps.
    stop : {"relative", "absolute"}
        The change is the sum over the modes of its energy over the mode's, or else it is vmdpy's,
        which depends on the unit.
    max_iter : int
        The most sweeps, or sweeps and passes together.
    init : {"uniform", "zero", "random", "peaks"} or array, shape (..., n_modes)
        Where the centres start: evenly spread, at 0, at random, on the spectrum's peaks, or at
        these frequencies.
    dc : bool
        Holds the first mode at 0 Hz.
    sfreq : float
        The sampling rate in Hz. Without it, frequencies are in cycles per sample.
    seed : int
        For ``init="random"``.
    multivariate : bool
        The channels of (..., n_channels, n_times) share their centres.
    dense : bool
        Works on every frequency bin, not on the node grid. It is slower, and the same within 1e-6.
    solver : {"admm", "direct"}
        The papers' iteration, or Newton's method, which reaches that iteration's limit in far
        fewer passes. The latter needs ``tau=0``, and has no use for `tol` and `stop`.

    Returns
    -------
    VMDResult
        The `modes`, their centre `frequencies`, `n_iter` and `converged`.

    See Also
    --------
    choose_vmd : Finds `n_modes` and `alpha`.
    vmd_denoise : Sums the modes that look like EEG.

    Notes
    -----
    With X the spectrum of the mirrored signal, the modes U and their centres w minimise
    ``sum(|X - sum_k U_k|^2) + alpha * sum_k sum((f - w_k)^2 |U_k|^2)``. docs/vmd.md has the rest.

    References
    ----------
    Dragomiretskiy and Zosso 2014, Variational mode decomposition, IEEE Trans. Signal Process.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> es.vmd(slow + fast, 2, sfreq=250).frequencies.round()
    array([10., 60.])
    """
    if is_auto(n_modes) or is_auto(alpha):
        raise ValueError(
            "vmd takes numbers for n_modes and alpha, since each signal would get its own. "
            "choose_vmd gives them; vmd_denoise takes 'auto'."
        )
    settings = checked_settings(alpha, tau, tol, stop, max_iter, dc, solver)
    n_modes = checks.whole("n_modes", n_modes, 1, MOST_MODES)
    scale = 1.0 if sfreq is None else checks.rate(sfreq)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        settings = replace(settings, dense=dense, group_size=s.n_channels if multivariate else 1)
        groups: tuple[int, ...] = s.shape[: -2 if multivariate else -1]
        output = solve(s, _start(s, (*groups, n_modes), init, seed, sfreq, settings), settings)
        return VMDResult(
            s.give_each(output.signals, n_modes, s.n_times),
            s.give(s.in_own_precision(output.centres * scale), (*groups, n_modes)),
            s.give(output.n_iter, groups)[()],
            s.give(output.converged, groups)[()],
        )


@documented(vmd)
@weighs_devices(costs.of_vmd_denoise)
def vmd_denoise(
    x: SignalT | Sequence[Any],
    sfreq: float,
    n_modes: int | Literal["auto"] = N_MODES,
    *,
    max_freq: float = 40.0,
    min_energy: float = 1e-3,
    alpha: float | Literal["auto"] = ALPHA,
    tau: float = TAU,
    tol: float = TOL,
    stop: str = STOP,
    max_iter: int = MAX_ITER,
    init: Any = INIT,
    dc: bool = False,
    seed: int = SEED,
    multivariate: bool = False,
    solver: str = SOLVER,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> SignalT:
    """Keep the sum of the VMD modes that look like EEG.

    Parameters
    ----------
    sfreq : float
        The sampling rate in Hz.
    n_modes : int or "auto"
        The number of modes, or "auto" to choose it for each signal.
    max_freq : float
        A mode is kept if its centre is at most so many Hz,
    min_energy : float
        and its energy at least this share of the signal's energy about its mean.
    alpha : float or "auto"
        The bandwidth penalty of `vmd`, or "auto" to choose it for each signal.

    Returns
    -------
    array or tensor, shape (..., n_times)
        The denoised signals.

    Notes
    -----
    The rule is that of Wardana 2025. With "auto", the results of several settings are averaged by
    their estimated error, and the signal's mean is kept. That assumes white noise and measures it
    where the spectrum is lowest, so filter afterwards. It needs ``tau=0`` and finds its own
    centres.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> t = np.arange(1000) / 250
    >>> slow, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 60 * t)
    >>> noisy = slow + np.random.default_rng(0).normal(0, 1, 1000)
    >>> kept = es.vmd_denoise(noisy, 250, n_modes="auto", alpha="auto")
    >>> bool(es.metrics.snr(slow, kept) > es.metrics.snr(slow, noisy) + 10)
    True
    """
    chooses = is_auto(n_modes) or is_auto(alpha)
    vmd_choice.count_or_auto("n_modes", n_modes)
    given_alpha = vmd_choice.alpha_or_auto("alpha", alpha)
    if chooses:
        check_choosing(tau, init)
    penalty = 1.0 if isinstance(given_alpha, str) else given_alpha
    settings = checked_settings(penalty, tau, tol, stop, max_iter, dc, solver)
    kept: dict[str, Any] = {
        "max_centre": checks.positive("max_freq", max_freq) / checks.rate(sfreq),
        "min_energy": checks.number("min_energy", min_energy, 0, 1),
    }
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        group_size = s.n_channels if multivariate else 1
        if chooses:
            search = vmd_choice.plan_search(s.n_times, sfreq, n_modes, alpha, dc)
            return s.give(vmd_choice.denoise(s, group_size, replace(search, **kept)))
        settings = replace(settings, summed=True, group_size=group_size, **kept)
        shape = (*s.shape[: -2 if multivariate else -1], int(n_modes))
        return s.give(solve(s, _start(s, shape, init, seed, sfreq, settings), settings).signals)
