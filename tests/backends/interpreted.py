"""Checks of the Triton kernels that need its interpreter, and so a process of their own."""

import warnings

import numpy as np
import torch
from torch.utils._python_dispatch import _disable_current_modes
from triton.runtime.interpreter import GridExecutor, InterpreterBuilder

import eegsieve as es
from eegsieve.backends import InSingle, select
from eegsieve.backends.tensor import TorchBackend, swt_fused, vmd_fused, vmd_sweeps, vmd_triton
from eegsieve.backends.tensor.guarded import GuardedTriton
from eegsieve.checking.workload import simulated_rows
from eegsieve.checking.workloads import relative_error
from eegsieve.methods.decompositions.wavelets import filter_bank
from fake_gpu import Traffic
from support import DATA

warnings.filterwarnings("error", ".*Triton kernel")
GuardedTriton.serves = lambda guard, x: True
EEG = simulated_rows(2, 9001)
if DATA.is_dir():
    EEG = es.butterworth(es.read(DATA / "rest/Subject00_1.edf").data[:2, :9001], 500, 0.5, 80)


class Trusting(set):
    """Spares the trials, which double the time."""

    def __contains__(self, variant):
        return True


def vmd():
    seen, iterate = set(), vmd_triton.iterate

    def launch(problem, settings):
        ours = iterate(problem, settings)
        assert (ours.coarse == vmd_sweeps.iterate(problem, settings).coarse).all()
        is_tiled = vmd_triton.layout(len(problem.frequencies), problem.start.shape[1]).is_tiled
        grid = "failed" if ours.coarse.any() else "held" if problem.guarded else "dense"
        seen.add(f"{'tiled' if is_tiled else 'registers'} {grid}")
        return ours

    es.vmd(EEG[0], 2, max_iter=3, backend="torch")
    es.vmd(EEG[0, :99], 19, tau=1, dc=True, max_iter=3, backend="torch")
    es.vmd(EEG[0, :99], 3, max_iter=3, backend=InSingle("torch"))
    assert len(vmd_fused.guard.passed) == 3
    vmd_triton.iterate, vmd_fused.guard.passed = launch, Trusting()
    tone = np.sin(1.5 * np.arange(4000))[None]
    for x, options in [
        (EEG[:, :5001], {"n_modes": 3, "tol": 1e-3}),
        (EEG[:, :1280], {"n_modes": 9, "tol": 0, "max_iter": 8}),
        (EEG[:, :151], {"n_modes": 2, "tau": 0.3, "dc": True, "stop": "absolute", "tol": 5e3}),
        (tone, {"n_modes": 3, "tol": 0, "max_iter": 8}),
        (np.zeros((1, 40)), {"n_modes": 2}),
        (EEG[:, :5001], {"n_modes": 19, "alpha": 200, "max_iter": 3}),
        (EEG[:1, :1280], {"n_modes": 11, "tol": 1.0}),
        (EEG[:, :151], {"n_modes": 19, "tau": 0.3, "dc": True, "stop": "absolute", "tol": 1e3}),
        (tone, {"n_modes": 19, "tol": 0, "max_iter": 4}),
        (np.zeros((1, 40)), {"n_modes": 33}),
    ]:
        ours, native = (es.vmd(x, backend=name, **options) for name in ("torch", "native"))
        assert (ours.n_iter == native.n_iter).all()
        assert (ours.converged == native.converged).all()
        assert relative_error(ours.modes, native.modes) < 1e-6
        assert relative_error(ours.frequencies, native.frequencies) < 1e-6
    for n_modes in (3, 19):
        single = es.vmd(EEG[0], n_modes, 200, max_iter=4, backend=InSingle("torch")).modes
        assert 1e-9 < relative_error(single, es.vmd(EEG[0], n_modes, 200, max_iter=4).modes) < 1e-4
    return sorted(seen)


def swt():
    errors = []
    for x, arguments in [
        (EEG[:1, :1001], ("db4", 6)),
        (EEG[:1, :1001].astype("f4"), ("db2", 4)),
        (EEG, ("db4", 4)),
        (EEG[:, :151], ("haar", 7, "modwt", "minimax")),
        (EEG[:, :333], ("bior3.9", 3, "modwt", 4.0, "hard")),
        (EEG[:, :333].astype("f4"), ("sym2", 5, "swt", "universal", "hard")),
        (EEG[:, :3], ("db12", 2)),
        (EEG[:, :1], ("db2", 1, "modwt", 1.0)),
    ]:
        ours, native = (es.wavelet_denoise(x, *arguments, backend=b) for b in ("torch", "native"))
        errors.append(relative_error(ours, native) / float(np.finfo(x.dtype).eps))
        if len(swt_fused.guard.passed) == 2:
            swt_fused.guard.passed = Trusting()
    x, limits = (
        torch.tensor(EEG[:, :200].copy()),
        torch.tensor([[1.0, 2, 3, 4], [9, 0, 5, 1]]).double(),
    )
    found = TorchBackend("cpu", 1).swt_shrink(x, filter_bank("db2"), limits, False)
    native = select().swt_shrink(x.numpy(), filter_bank("db2"), limits.numpy(), False)
    return [*errors, relative_error(found, native) / float(np.finfo(float).eps)]


def traffic():
    """Torch's operations, and every value that the kernel loads or stores, halos included."""
    swt_fused.guard.passed, counter = Trusting(), Traffic()

    def counted(method, mask_at):
        def call(builder, pointers, *arguments, **options):
            counter.n_bytes += 8 * int(np.sum(arguments[mask_at].data))
            return method(builder, pointers, *arguments, **options)

        return call

    InterpreterBuilder.create_masked_load = counted(InterpreterBuilder.create_masked_load, 0)
    InterpreterBuilder.create_masked_store = counted(InterpreterBuilder.create_masked_store, 1)
    launch, ratios = GridExecutor.__call__, []

    def uncounted(*arguments, **options):
        with _disable_current_modes():  # the interpreter copies its tensors
            launch(*arguments, **options)

    GridExecutor.__call__ = uncounted
    for shape in [(1, 25_600), (2, 1280), (1, 8837)]:
        x = torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
        counter.n_bytes = 0
        with counter:
            es.wavelet_denoise(x, backend="torch")
        ratios.append(counter.n_bytes / x.nbytes)
    return ratios
