"""Each method beside its reference, as `verify`, `bench` and the benchmarks run them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import signal

from eegsieve import features, metrics
from eegsieve._base.options import Compute
from eegsieve.backends import count_gpus, native, to_numpy
from eegsieve.checking import references as ref
from eegsieve.methods.decompositions import adaptive, emd, ensembles, vmd, wavelets
from eegsieve.methods.decompositions.hilbert import hilbert_spectrum
from eegsieve.methods.decompositions.wavelet_denoising import wavelet_denoise
from eegsieve.methods.filters import levels, resampling, temporal
from eegsieve.methods.spatial import referencing, sphara
from eegsieve.methods.spatial.interpolation import interpolate_bads
from eegsieve.studies import simulation

# With tol=0 vmdpy runs 499 sweeps and returns the 498th.
_VMDPYS_SWEEPS: dict[str, Any] = {"tol": 0, "max_iter": 498}
_NOISE_PAIRS = 2
_EMD_MARGIN = 500  # samples at each end, within which EMD's implementations differ by design


@dataclass(frozen=True)
class Workload:
    name: str
    peer: str
    ours: Callable[..., Any]  # of the rows and the arguments of Compute
    reference: Callable[[np.ndarray], np.ndarray]
    tolerance: float = 1e-9  # relative L2 in float64
    tolerance_single: float = 1e-4
    native_only: bool = False
    needs: str | None = None  # a module from the `reference` extra
    prepare: Callable[[np.ndarray], np.ndarray] | None = None  # makes the rows that `verify` uses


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


def simulated_rows(n_rows: int, n_times: int, sfreq: float = 250.0) -> np.ndarray:
    """Band-passed simulated EEG."""
    rng, count = np.random.default_rng(0), -(-n_rows // len(simulation.CHANNELS))
    rows = np.vstack([simulation.brain(n_times, sfreq, rng) for _ in range(count)])[:n_rows]
    return np.ascontiguousarray(ref.butterworth(rows, sfreq, 0.5, 40))


def _fixed_sweeps(by_vmdpy: bool, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return ref.vmdpy_modes(row, 5, tol=0)[:2] if by_vmdpy else ref.plain_vmd(row, **_VMDPYS_SWEEPS)


def _vmd_workloads(sfreq: float) -> list[Workload]:
    has_vmdpy = find_spec("vmdpy") is not None
    make = partial(
        Workload,
        peer="vmdpy" if has_vmdpy else "NumPy",
        tolerance=1e-6,
        tolerance_single=1e-3,
        prepare=lambda x: x[:2],  # the peers take up to seconds per channel
    )

    def denoised(row: np.ndarray) -> np.ndarray:
        modes, centres = _fixed_sweeps(has_vmdpy, row)
        return modes[centres * sfreq <= 40].sum(axis=0)

    def settled(row: np.ndarray) -> np.ndarray:
        """Where there are several minima, any is right. So the reference starts from ours."""
        return ref.settled_vmd(row, vmd.vmd(row, solver="direct", dense=True).frequencies)

    def stopping(stop: str, tol: float) -> Workload:
        """One sweep more or less changes the modes by about 1e-3."""
        return make(
            f"vmd {stop} stop",
            peer="NumPy",
            ours=lambda x, **c: vmd.vmd(x, tol=tol, stop=stop, **c).modes,
            reference=partial(ref.per_row, lambda row: ref.plain_vmd(row, 5, tol, stop)[0]),
            tolerance_single=3e-3,
            prepare=lambda x: x[:2] / np.linalg.norm(x[:2], axis=1, keepdims=True),
        )

    return [
        make(
            "vmd",
            ours=lambda x, **c: vmd.vmd(x, **_VMDPYS_SWEEPS, **c).modes,
            reference=partial(ref.per_row, lambda row: _fixed_sweeps(has_vmdpy, row)[0]),
        ),
        make(
            "vmd_denoise",
            ours=partial(vmd.vmd_denoise, sfreq=sfreq, min_energy=0, **_VMDPYS_SWEEPS),
            reference=partial(ref.per_row, denoised),
        ),
        make(
            "vmd direct",
            peer="NumPy",
            ours=lambda x, **c: vmd.vmd(x, solver="direct", **c).modes,
            reference=partial(ref.per_row, settled),
            tolerance=1e-5,
        ),
        stopping("relative", 1e-6),
        stopping("absolute", 1e-6),
    ]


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


def _native_workloads() -> list[Workload]:
    def sifted_sum(x: Any, **compute: Any) -> Any:
        result = emd.emd(x, **compute)
        return result.imfs.sum(1) + result.residual

    def smooth_rows(x: np.ndarray) -> np.ndarray:
        """Without plateaus, and with the same extrema in both precisions."""
        rows = x if x.shape[1] > 4 * _EMD_MARGIN else simulated_rows(len(x), 5 * _EMD_MARGIN)
        return ref.butterworth(rows, 250, 1, 40).astype(np.float32).astype(float)

    def first_imf(x: Any, **compute: Any) -> Any:
        return emd.emd(x, 1, tol=0, max_sifts=10, **compute).imfs[..., _EMD_MARGIN:-_EMD_MARGIN]

    def ensemble_imf(x: Any, **compute: Any) -> Any:
        found = ensembles.eemd(x, 1, n_trials=2 * _NOISE_PAIRS, tol=0, max_sifts=10, **compute)
        return found.imfs[..., _EMD_MARGIN:-_EMD_MARGIN]

    def mean_of_trials(x: np.ndarray) -> np.ndarray:
        white = np.random.default_rng(0).standard_normal((_NOISE_PAIRS, x.shape[1]), np.float32)
        scales = ensembles.NOISE * x.std(axis=1, keepdims=True)
        trials = [ref.modewise_imfs(x + scales * noise, 1, 10) for noise in (*white, *-white)]
        return np.mean(trials, axis=0)[..., _EMD_MARGIN:-_EMD_MARGIN]

    def by_antropy(name: str, x: np.ndarray) -> np.ndarray:
        return ref.per_row(getattr(__import__("antropy"), name), x)

    make = partial(
        Workload, peer="antropy", tolerance_single=1e-3, native_only=True, needs="antropy"
    )
    return [
        Workload("emd", "its input", sifted_sum, np.copy, native_only=True),
        Workload(
            "emd first IMF",
            "modewise",
            first_imf,
            lambda x: ref.modewise_imfs(x, 1, 10)[..., _EMD_MARGIN:-_EMD_MARGIN],
            tolerance=1e-6,
            native_only=True,
            needs="modewise",
            prepare=smooth_rows,
        ),
        Workload(
            "eemd first IMF",
            "modewise",
            ensemble_imf,
            mean_of_trials,
            tolerance=1e-6,
            native_only=True,
            needs="modewise",
            prepare=smooth_rows,
        ),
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
        _vmd_workloads(sfreq),
        _scipy_workloads(sfreq),
        _wavelet_workloads(),
        spatial,
        _native_workloads(),
    ]
    return {workload.name: workload for group in groups for workload in group}
