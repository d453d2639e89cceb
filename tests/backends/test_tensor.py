"""What can be shown about the GPU path without a GPU."""

import numpy as np
import pytest
import torch
from scipy import fft, signal
from torch.utils._python_dispatch import TorchDispatchMode

import eegsieve as es
from eegsieve.backends.interface import Threshold, VmdSettings
from eegsieve.backends.tensor import TorchBackend, dct, staging, vmd
from eegsieve.backends.tensor.node_grid import NodeGrid
from eegsieve.backends.tensor.vmd_direct import Descent
from eegsieve.backends.tensor.vmd_sweeps import Sweeper
from eegsieve.methods.decompositions.wavelets import filter_bank
from fake_gpu import fake_gpu
from support import assert_close

META = TorchBackend("meta", 1)
BANK, SOS = filter_bank("db4"), signal.butter(4, 0.3, output="sos")
SETTINGS = VmdSettings(2000, 0.1, 1e-7, True, 500, True)


def sweeps(x):
    spectra = dct.dct(x)[:, None]
    grid = NodeGrid(x.shape[1], 64, x)
    problem = vmd.pose(spectra, x.new_zeros((len(x), 5), dtype=torch.float64), grid)
    sweeper = Sweeper(problem, SETTINGS)
    for _ in range(3):
        sweeper.sweep()
        sweeper.guard()
    Descent(problem, sweeper.state, SETTINGS).advance()
    return dct.idct(grid.unfold(vmd.wanted_gains(problem, sweeper.state, SETTINGS)[:, 0]))


KERNELS = {
    "vmd": sweeps,
    "sosfiltfilt": lambda x: META.sosfiltfilt(x, SOS, 15),
    "sosfiltfilt_adjoint": lambda x: META.sosfiltfilt_adjoint(x, SOS, 15),
    "lag_products": lambda x: META.lag_products(x, x, 101),
    "middle_places": META.middle_places,
    "swt_shrink_gradients": lambda x: META.swt_shrink_gradients(
        x, x, BANK, x[:, :3].double(), False
    )[0],
    "vmd_gradients": lambda x: META.vmd_gradients(x, x.repeat(3, 1), x[:, :3].double(), SETTINGS)[
        0
    ],
    "convolve": lambda x: META.convolve(x, np.ones(101), True),
    "wiener": lambda x: META.wiener(x, 15, None),
    "summarise": META.summarise,
    "pair_sums": lambda x: META.pair_sums(x, x),
    "resample": lambda x: META.resample(x, np.ones((2, 51)), 5, 50, 400),
    "error_sums": lambda x: META.error_sums(x, x, 750),
    "adjust": lambda x: META.adjust(x, np.ones((len(x), 6))),
    "mix": lambda x: META.mix(x, np.ones((len(x) // 2, 2, 2))),
    "scatter": lambda x: META.scatter(x, 2, np.zeros(len(x))),
    "segment_power": lambda x: META.segment_power(x, np.ones(256), 128),
    **{
        kind: lambda x, kind=kind: META.wavelet_denoise(x, BANK, 3, kind, Threshold(4, True, False))
        for kind in ("dwt", "swt", "wpt", "modwt")
    },
}


class Operations(TorchDispatchMode):
    """Records each operation with the devices and types of its tensors."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [t for t in torch.utils._pytree.tree_leaves(args) if isinstance(t, torch.Tensor)]
        self.seen.append(
            (str(function), {t.device.type for t in tensors}, {t.dtype for t in tensors})
        )
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_stay_on_the_device_and_launch_alike_for_any_batch(name):
    """A meta tensor has no values, so any wait for a result raises."""
    counts = []
    KERNELS[name](torch.empty((2, 5001), device="meta"))  # sends the filters
    for n_rows in (2, 512):
        x = torch.empty((n_rows, 5001), device="meta")
        with Operations() as operations:
            assert KERNELS[name](x).device.type == "meta"
        counts.append(len(operations.seen))
        for function, devices, dtypes in operations.seen:
            assert len(devices) <= 1, function
            if any(word in function for word in ("mm", ".mv", "conv")):
                assert dtypes == {torch.float64}, f"TF32 could touch {function}"
    assert counts[0] == counts[1]


def test_the_iteration_waits_for_the_device_once_in_32_sweeps(noise):
    counts = []
    for n_sweeps in (32, 96):
        with Operations() as operations:
            es.vmd(noise, tol=0, max_iter=n_sweeps, backend="torch", dense=True)
        counts.append(sum("nonzero" in f or "_local_scalar" in f for f, _, _ in operations.seen))
    assert counts[1] - counts[0] == 2


@pytest.mark.parametrize("shape", [(1, 151), (60, 1280), (4, 25_600)], ids=str)
@pytest.mark.parametrize("n_modes", [5, 9])
def test_the_direct_solver_waits_for_the_device_at_most_10_times(n_modes, shape, eeg, monkeypatch):
    x = es.butterworth(eeg[:16, :25_600], 500, 0.5, 40).ravel()[: np.prod(shape)].reshape(shape)
    with fake_gpu(monkeypatch) as card:
        result = es.vmd(torch.tensor(x).to("cuda"), n_modes, solver="direct")
        waits = card.waits.copy()
        modes = result.modes.cpu()
    assert_close(modes, es.vmd(x, n_modes, solver="direct").modes, 1e-5)
    assert 2 <= len(waits) <= 10, waits


def test_uploads_take_turns_in_a_few_pinned_buffers(monkeypatch):
    monkeypatch.setattr(staging, "BUFFER_BYTES", 2**16)
    arrays = [np.arange(size, dtype=kind) for size in (70_001, 16_384) for kind in ("f8", "f4")]
    with fake_gpu(monkeypatch) as card:
        with torch.inference_mode():
            sent = [TorchBackend("cuda", 1).take(arrays[0])]
        sent += [TorchBackend("cuda", 1).take(array) for array in arrays[1:]]
        assert not card.waits
        assert all(
            np.array_equal(there.cpu(), here) for there, here in zip(sent, arrays, strict=True)
        )
    assert (len(card.uploads), len(card.pinned)) == (17, staging.N_BUFFERS)
    assert card.n_events_awaited == 17 - staging.N_BUFFERS


def test_a_recipe_moves_its_batch_there_once_and_back_once(recording, monkeypatch):
    moves = []
    for owner, name in ((torch, "from_numpy"), (torch.Tensor, "numpy")):
        original = getattr(owner, name)

        def counted(array, name=name, original=original):
            moves.extend([name] * int(np.prod(array.shape) >= recording.data.size))
            return original(array)

        monkeypatch.setattr(owner, name, counted)
    es.clean(recording, "fir-swt-sphara", backend="torch")
    assert moves == ["from_numpy", "numpy"]


@pytest.mark.parametrize("n_times", [1, 2, 3, 151, 1280])
def test_dct_matches_scipy(n_times, noise):
    x = noise[:, :n_times]
    assert_close(dct.dct(torch.tensor(x)), fft.dct(x))
    assert_close(dct.idct(torch.tensor(x)), fft.idct(x))


def test_torch_gets_its_thread_count_back(noise):
    before = torch.get_num_threads()
    es.wiener(noise, backend="torch", n_threads=before + 1)
    assert torch.get_num_threads() == before
