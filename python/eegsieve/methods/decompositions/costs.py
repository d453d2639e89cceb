"""What the decompositions cost the C++ core, by which device="auto" decides.

Each function takes a row's length and its method's arguments. The times are those of one AVX2 core.
"""

from typing import Any

from eegsieve._base.defaults import N_MODES, SOLVER
from eegsieve.backends.placing import NO_WORK, Work

_PER_TRANSFORMED_SAMPLE = 6e-9  # seconds
_PER_NODE_AND_MODE = 0.35e-9  # in one sweep
_USUAL_NODES = 1024
_USUAL_SWEEPS = {"admm": 500, "direct": 100}  # the latter's passes count as several
_PER_SAMPLE_AND_LEVEL = 3e-9  # of undecimated denoising by one threshold
_RULES_FOR_EACH_NODE = {"sure": 5, "bayes": 3}  # take so many times that


def of_vmd(
    n_times: int,
    n_modes: Any = N_MODES,
    solver: str = SOLVER,
    max_iter: int = 500,
    *,
    is_summed: bool = False,
    **rest: Any,
) -> Work:
    if "auto" in (n_modes, rest.get("alpha")):  # that search runs in C++ on any device
        return NO_WORK
    n_transforms = 2 if is_summed else 1 + n_modes
    n_sweeps = min(_USUAL_SWEEPS[solver], max_iter)
    sweeping = _PER_NODE_AND_MODE * min(n_times, _USUAL_NODES) * n_modes * n_sweeps
    n_values = n_transforms * n_times
    return Work(sweeping + _PER_TRANSFORMED_SAMPLE * n_values, 8 * n_values)


def of_vmd_denoise(n_times: int, **settings: Any) -> Work:
    return of_vmd(n_times, is_summed=True, **settings)


def of_wavelet_denoise(n_times: int, level: int, transform: str, threshold: Any, **_: Any) -> Work:
    if transform not in ("swt", "modwt"):
        return NO_WORK
    factor = _RULES_FOR_EACH_NODE.get(threshold, 1)
    return Work(_PER_SAMPLE_AND_LEVEL * factor * level * n_times, 16 * n_times)
