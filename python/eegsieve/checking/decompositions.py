"""The workloads of the decompositions that adapt to the signal."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from eegsieve.checking import references as ref
from eegsieve.checking.workload import Workload, simulated_rows
from eegsieve.methods.decompositions import emd, ensembles, ewt, memd, svmd, vmd

# With tol=0 vmdpy runs 499 sweeps and returns the 498th.
_VMDPYS_SWEEPS: dict[str, Any] = {"tol": 0, "max_iter": 498}
_NOISE_PAIRS = 2
_EMD_MARGIN = 500  # samples at each end, within which EMD's implementations differ by design
_N_JOINT = 4  # MEMD takes the parts of a row as its channels, so that rows stay apart


def _smooth_rows(x: np.ndarray, shortest: int = 5 * _EMD_MARGIN) -> np.ndarray:
    """Without plateaus, and with the same extrema in both precisions."""
    rows = x if x.shape[1] >= shortest else simulated_rows(len(x), shortest)
    return ref.butterworth(rows, 250, 1, 40).astype(np.float32).astype(float)


def _fixed_sweeps(by_vmdpy: bool, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return ref.vmdpy_modes(row, 5, tol=0)[:2] if by_vmdpy else ref.plain_vmd(row, **_VMDPYS_SWEEPS)


def _vmd_workloads(sfreq: float) -> list[Workload]:
    has_vmdpy = find_spec("vmdpy") is not None
    make = partial(
        Workload,
        peer="vmdpy" if has_vmdpy else "NumPy",
        tolerance=1e-6,
        tolerance_single=1e-3,
        is_slow=True,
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


def _emd_workloads() -> list[Workload]:
    def sifted_sum(x: Any, **compute: Any) -> Any:
        result = emd.emd(x, **compute)
        return result.imfs.sum(1) + result.residual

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
            prepare=_smooth_rows,
        ),
        Workload(
            "eemd first IMF",
            "modewise",
            ensemble_imf,
            mean_of_trials,
            tolerance=1e-6,
            native_only=True,
            needs="modewise",
            prepare=_smooth_rows,
        ),
    ]


def _memd_workload() -> Workload:
    def groups(x: Any) -> Any:
        return x[:, : x.shape[1] // _N_JOINT * _N_JOINT].reshape(len(x), _N_JOINT, -1)

    def inner(imfs: Any) -> Any:
        margin = min(_EMD_MARGIN, imfs.shape[-1] // 3)
        return imfs[..., margin:-margin]

    return Workload(
        "memd",
        "modewise",
        lambda x, **c: inner(memd.memd(groups(x), 1, tol=0, max_sifts=10, **c).imfs),
        lambda x: inner(np.array([ref.modewise_joint_imfs(each, 1, 10) for each in groups(x)])),
        tolerance=1e-6,
        native_only=True,
        needs="modewise",
        prepare=lambda x: _smooth_rows(x.reshape(1, -1)[:, :10_000], 10_000),
        is_slow=True,
    )


def _pysdkit_workloads() -> list[Workload]:
    def bank_at_our_boundaries(row: np.ndarray) -> np.ndarray:
        """The paper leaves open how to smooth the spectrum, so each program finds other peaks."""
        found = ewt.ewt(row, device="cpu")
        return ref.meyer_modes(row, found.boundaries, found.transitions)

    make = partial(Workload, peer="PySDKit", needs="pysdkit", is_slow=True)
    return [
        make(
            "svmd",
            ours=lambda x, **c: svmd.svmd(x, max_modes=2, **c).modes[:, :1],
            reference=partial(ref.per_row, partial(ref.successive_modes, n_modes=1)),
            tolerance=1e-3,  # the peer ends at an alpha that is less by 1
            tolerance_single=1e-3,
            native_only=True,
            prepare=lambda x: _smooth_rows(x[:2])[:, : 5 * _EMD_MARGIN],
        ),
        make(
            "ewt",
            ours=lambda x, **c: ewt.ewt(x, **c).modes,
            reference=partial(ref.per_row, bank_at_our_boundaries),
            prepare=lambda x: x[:2].astype(np.float32).astype(float),
        ),
    ]


def decomposition_workloads(sfreq: float) -> list[Workload]:
    return [*_vmd_workloads(sfreq), *_emd_workloads(), _memd_workload(), *_pysdkit_workloads()]
