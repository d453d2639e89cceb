"""Each method beside its reference, as `verify`, `bench` and the benchmarks run them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

from eegsieve import features, metrics
from eegsieve._base.options import Compute
from eegsieve.backends import count_gpus, native, to_numpy
from eegsieve.checking import references as ref
from eegsieve.checking.decompositions import decomposition_workloads
from eegsieve.checking.workload import Workload
from eegsieve.methods.decompositions import adaptive, wavelets
from eegsieve.methods.decompositions.hilbert import hilbert_spectrum
from eegsieve.methods.decompositions.wavelet_denoising import wavelet_denoise
from eegsieve.methods.filters import levels, resampling, temporal
from eegsieve.methods.spatial import referencing, sphara
from eegsieve.methods.spatial.interpolation import interpolate_bads
from eegsieve.studies import simulation


def relative_error(result: Any, reference: np.ndarray) -> float:
    result = to_numpy(result)
    if result.shape != reference.shape:
        return np.inf
    return float(np.linalg.norm(result - reference)) / max(float(np.linalg.norm(reference)), 1e-300)


def places(backend: str = "auto", device: str = "auto") -> dict[str, Compute]:
    """Every backend and device of this machine by name, narrowed by the arguments."""
    found = {"native": Compute(backend="native", device="cpu")} if native.is_built() else {}
    found["torch cpu"] = Compute(backend="torch", device="cpu")
    for index in range(count_gpus()):
        found[f"torch cuda:{index}"] = Compute(backend="torch", device=f"cuda:{index}")
    return {
        name: place
        for name, place in found.items()
        if backend in ("auto", place["backend"])
        and device in ("auto", place["device"], place["device"][:4])
    }


def _scipy_workloads(sfreq: float) -> list[Workload]:
    top, mains = min(40, 0.4 * sfreq), min(50, 0.4 * sfreq)

    def pair(name: str, ours: Any, theirs: Any, *arguments: Any, peer: str = "SciPy") -> Workload:
        return Workload(
            name, peer, lambda x, **c: ours(x, *arguments, **c), lambda x: theirs(x, *arguments)
        )

    return [
        pair("butterworth", temporal.butterworth, ref.butterworth, sfreq, 0.5, top),
        pair("elliptic", temporal.elliptic, ref.elliptic, sfreq, 1, top),
        pair("notch", temporal.notch, ref.notch, sfreq, mains),
        pair("fir", temporal.fir, ref.fir, sfreq, 0.5, top, 801),
        pair("wiener", temporal.wiener, ref.wiener, 15),
        pair("savgol", temporal.savgol, signal.savgol_filter, 47, 4),
        Workload(
            "resample",
            "SciPy",
            partial(resampling.resample, sfreq=sfreq, new_sfreq=0.4 * sfreq, edges="mean"),
            partial(signal.resample_poly, up=2, down=5, axis=-1, padtype="mean"),
        ),
        pair("detrend", partial(levels.detrend, kind="linear"), signal.detrend),
        pair(
            "welch",
            lambda x, **c: metrics.welch(x, sfreq, **c)[1],
            lambda x: signal.welch(x, sfreq)[1],
        ),
        pair(
            "hilbert_spectrum",
            lambda x, **c: hilbert_spectrum(x, sfreq, **c).amplitude,
            lambda x: abs(signal.hilbert(x)),
        ),
        pair("scale_range", levels.scale_range, ref.scale_range, peer="NumPy"),
        pair("clip_percentiles", levels.clip_percentiles, ref.clip_percentiles, peer="NumPy"),
        pair(
            "snr",
            lambda x, **c: metrics.snr(x[:, 1:], x[:, :-1], **c),
            lambda x: 10 * np.log10((x[:, 1:] ** 2).sum(axis=1) / (np.diff(x) ** 2).sum(axis=1)),
            peer="NumPy",
        ),
    ]


def _wavelet_workloads() -> list[Workload]:
    def adaptive_reference(x: np.ndarray) -> np.ndarray:
        return np.array(list(map(ref.adaptive_sum, x, ref.wavelet_bands(x, "bior3.9", 9, "dwt"))))

    make = partial(Workload, peer="PyWavelets")
    return [
        *(
            make(
                f"{kind} denoise",
                ours=partial(wavelet_denoise, transform=kind),
                reference=partial(ref.wavelet_denoise, transform=kind),
            )
            for kind in ("swt", "dwt", "wpt")
        ),
        *(
            make(
                f"{rule} threshold",
                ours=partial(wavelet_denoise, threshold=rule),
                reference=partial(ref.wavelet_denoise, threshold=rule),
            )
            for rule in ("sure", "bayes", "minimax")
        ),
        make(
            "wavelet_bands",
            ours=partial(wavelets.wavelet_bands, wavelet="sym2", level=4, transform="swt"),
            reference=partial(ref.wavelet_bands, wavelet="sym2", level=4, transform="swt"),
        ),
        make(
            "adaptive_filter",
            ours=partial(adaptive.adaptive_filter, decomposition="wavelet"),
            reference=adaptive_reference,
        ),
    ]


def _feature_workloads() -> list[Workload]:
    def by_antropy(name: str, x: np.ndarray) -> np.ndarray:
        return ref.per_row(getattr(__import__("antropy"), name), x)

    make = partial(
        Workload, peer="antropy", tolerance_single=1e-3, native_only=True, needs="antropy"
    )
    return [
        make(
            "sample_entropy",
            ours=features.sample_entropy,
            reference=partial(by_antropy, "sample_entropy"),
        ),
        make(
            "approximate_entropy",
            ours=features.approximate_entropy,
            reference=partial(by_antropy, "app_entropy"),
        ),
    ]


def _spatial_workloads(names: Sequence[str]) -> list[Workload]:
    mesh = sphara.sphara_mesh(names)
    return [
        Workload(
            "sphara",
            "SpharaPy",
            partial(sphara.sphara, ch_names=names),
            partial(ref.sphara, mesh=mesh),
        ),
        Workload("common_average", "NumPy", levels.common_average, lambda x: x - x.mean(axis=0)),
        Workload(
            "rereference",
            "NumPy",
            partial(referencing.rereference, reference="median"),
            lambda x: x - np.median(x, axis=0),
        ),
        Workload(
            "interpolate_bads",
            "MNE",
            partial(interpolate_bads, ch_names=names, bads=names[:1]),
            partial(ref.interpolate_bads, ch_names=names, bads=names[:1]),
            tolerance=1e-6,
        ),
    ]


def workloads(sfreq: float, n_channels: int = 0) -> dict[str, Workload]:
    """With 4 to 19 channels, those across channels too; standard positions stand in for theirs."""
    spatial = _spatial_workloads(simulation.CHANNELS[:n_channels]) if n_channels >= 4 else []
    groups = [
        decomposition_workloads(sfreq),
        _scipy_workloads(sfreq),
        _wavelet_workloads(),
        spatial,
        _feature_workloads(),
    ]
    return {workload.name: workload for group in groups for workload in group}
