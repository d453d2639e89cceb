"""The built-in recipes from end to end, beside the same steps in the references."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

from eegsieve.checking import references as ref
from eegsieve.checking.workload import Workload
from eegsieve.methods.decompositions.emd import emd
from eegsieve.methods.spatial.sphara import sphara_mesh
from eegsieve.recipes.clean import clean
from eegsieve.recipes.recipe import Recipe, program_of
from eegsieve.studies import simulation

# The rows are taken as sampled at this rate, at which every built-in recipe runs as written.
_SFREQ = 250.0
_N_TIMES = 2002
_NAMES = ["Fp1", "F8", "T7", "Cz", "O2"]
# `auto` has no peer. It brings the simulated recording from an error of 0.71 to 0.11, and to
# 0.21 or more if any stage is left out.
_AUTO_ERROR = 0.15
_CHOSEN_VMD_ERROR = 0.5  # under white noise at 0 dB it leaves 0.43, and its band-pass alone 0.61
_SETTLING = 500  # samples at each end in which the reference's own filter rings with the mains
_CLINICAL_ERROR = 0.01  # from 2 to 30 Hz it must change nothing, not even a blink


def _adaptive(x: np.ndarray, step: Any) -> np.ndarray:
    if step.decomposition == "vmd":
        parts = ref.per_row(lambda row: ref.plain_vmd(row, step.n_components)[0], x)
    elif step.decomposition == "emd":
        parts = emd(x, step.n_components).imfs  # checked on its own against modewise
    else:
        parts = ref.wavelet_bands(x, step.wavelet, step.n_components - 1, "dwt")
    sums = np.array(list(map(ref.adaptive_sum, x, parts)))
    return sums * ((sums * x).sum(axis=1) / np.square(sums).sum(axis=1))[:, None]


_STEPS: dict[str, Callable[[np.ndarray, Any], np.ndarray]] = {
    "adaptive_filter": _adaptive,
    "butterworth": lambda x, s: ref.butterworth(x, _SFREQ, s.l_freq, s.h_freq, s.order),
    "clip_percentiles": lambda x, s: ref.clip_percentiles(x, s.low, s.high),
    "common_average": lambda x, s: x - x.mean(axis=0),
    "crop": lambda x, s: x[:, : round(s.seconds * _SFREQ)],
    "detrend": lambda x, s: signal.detrend(x, type=s.kind),
    "elliptic": lambda x, s: ref.elliptic(x, _SFREQ, s.l_freq, s.h_freq),
    "fir": lambda x, s: ref.fir(x, _SFREQ, s.l_freq, s.h_freq, s.n_taps),
    "notch": lambda x, s: ref.notch(x, _SFREQ, s.freq),
    "savgol": lambda x, s: signal.savgol_filter(x, s.window, s.order),
    "scale_range": lambda x, s: ref.scale_range(x, s.low, s.high),
    "sphara": lambda x, s: ref.sphara(x, sphara_mesh(_NAMES)),
    "vmd_denoise": lambda x, s: ref.per_row(
        partial(ref.vmd_denoise, sfreq=_SFREQ, tol=s.tol, stop=s.stop), x
    ),
    "wavelet_denoise": lambda x, s: ref.wavelet_denoise(x, s.wavelet, s.level, s.transform),
    "wiener": lambda x, s: ref.wiener(x, s.window),
}


def _by_references(recipe: Recipe, x: np.ndarray) -> np.ndarray:
    for step in recipe.steps:
        x = _STEPS[step.name](x, step)
    return x


def _simulated(with_artifacts: bool) -> np.ndarray:
    rng, n_times = np.random.default_rng(0), round(40 * _SFREQ)
    x = simulation.brain(n_times, _SFREQ, rng)
    if with_artifacts:
        shape = simulation.CHANNELS, n_times, _SFREQ, rng
        x += simulation.blinks(*shape) + simulation.muscle(*shape)
        x += 10 * np.sin(2 * np.pi * 50 / _SFREQ * np.arange(n_times))
    return x


def _auto_workloads() -> list[Workload]:
    def cleaned(x: np.ndarray, **compute: Any) -> np.ndarray:
        return clean(x, "auto", _SFREQ, simulation.CHANNELS, **compute)

    def banded(x: np.ndarray) -> np.ndarray:
        return ref.butterworth(x, _SFREQ, 1, 45)

    def below_mains(x: np.ndarray) -> np.ndarray:
        return ref.butterworth(x, _SFREQ, 2, 30)[:, _SETTLING:-_SETTLING]

    make = partial(Workload, prepare=lambda _: _simulated(with_artifacts=True))
    return [
        make(
            "recipe auto",
            "a known truth",
            lambda x, **c: banded(cleaned(x, **c)),
            lambda _: banded(_simulated(with_artifacts=False)),
            _AUTO_ERROR,
            _AUTO_ERROR,
        ),
        make(
            "recipe auto alike",
            "one CPU thread",
            cleaned,
            partial(cleaned, device="cpu", n_threads=1),
            tolerance=1e-5,  # its episodes are worked out in float32
        ),
        make(
            "recipe clinical",
            "its input",
            lambda x, **c: below_mains(clean(x, "clinical", _SFREQ, simulation.CHANNELS, **c)),
            below_mains,
            _CLINICAL_ERROR,
            _CLINICAL_ERROR,
        ),
    ]


def _chosen_vmd_workloads() -> list[Workload]:
    def cleaned(x: np.ndarray, **compute: Any) -> np.ndarray:
        return clean(x, "vmd-auto", _SFREQ, **compute)

    def truth() -> np.ndarray:
        return _simulated(with_artifacts=False)[: len(_NAMES)]

    def noisy(_: np.ndarray) -> np.ndarray:
        x = truth()
        return x + x.std(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=x.shape)

    return [
        Workload(
            "recipe vmd-auto",
            "a known truth",
            cleaned,
            lambda _: ref.butterworth(truth(), _SFREQ, 0.5, 40),
            _CHOSEN_VMD_ERROR,
            _CHOSEN_VMD_ERROR,
            prepare=noisy,
        )
    ]


def _workload(recipe: Recipe) -> Workload:
    def cleaned(x: np.ndarray, **compute: Any) -> np.ndarray:
        return clean(x, recipe, _SFREQ, _NAMES, **compute)

    def rows(_: np.ndarray) -> np.ndarray:
        picks = [simulation.CHANNELS.index(name) for name in _NAMES]
        return _simulated(with_artifacts=True)[picks, :_N_TIMES].astype(np.float32).astype(float)

    iterates = any(step.name in ("vmd_denoise", "adaptive_filter") for step in recipe.steps)
    return Workload(
        f"recipe {recipe.name}",
        "its steps' references",
        cleaned,
        partial(_by_references, recipe),
        tolerance=1e-6 if iterates else 1e-9,
        tolerance_single=1e-3 if iterates else 1e-4,
        native_only=any(each.on_host for each in program_of(recipe).traits),
        prepare=rows,
    )


def recipe_workloads() -> dict[str, Workload]:
    """They bring their own simulated rows, since a recipe needs a known montage and rate."""
    names = [name for name in Recipe.names() if name not in ("auto", "clinical", "vmd-auto")]
    published = [_workload(Recipe.load(name)) for name in names]
    ours = [*_auto_workloads(), *_chosen_vmd_workloads()]
    return {workload.name: workload for workload in [*ours, *published]}
