"""The torch layers, forward and backward, beside their functions and beside autograd's own way."""

import math
import time
from functools import partial

import julius
import mne
import numpy as np
import ptwt
import pytest
import torch
from scipy.signal import firwin

import eegsieve as es
from eegsieve.backends.tensor.dct import dct, idct
from eegsieve.checking.measuring import best_time, with_peak_memory
from eegsieve.checking.workloads import relative_error
from racing import Race, in_times, peer_time
from support import NAMES

SITES = NAMES[:16]
LAYERS = {
    "VMD": (partial(es.nn.VMD, learn_alpha=True), partial(es.vmd, solver="direct")),
    "SWT": (partial(es.nn.SWT, "db4", 5), partial(es.swt, level=5)),
    "WaveletDenoise": (
        partial(es.nn.WaveletDenoise, "db4", 5, learn_thresholds=True),
        partial(es.wavelet_denoise, level=5),
    ),
    "FIR": (
        partial(es.nn.FIR, 250, 8, 30, 201, learn_edges=True),
        lambda x: es.fir(x, 250, 8, 30, 201),
    ),
    "Butterworth": (
        partial(es.nn.Butterworth, 250, 8, 30),
        lambda x: es.butterworth(x, 250, 8, 30),
    ),
    "Sphara": (partial(es.nn.Sphara, SITES), lambda x: es.sphara(x, SITES)),
}
SPINNING = 0.1  # seconds, after which torch's idle threads have given the cores back


def batch_of(eeg, n_items, n_times):
    items = eeg[:, : n_items * n_times].reshape(16, n_items, n_times).swapaxes(0, 1)
    return torch.tensor(items / items.std()).contiguous()


def both_ways(layer, x):
    """Gives a call that returns the gradient in the signal. The parameters get theirs too."""
    leaf = x.clone().requires_grad_()
    pulls = torch.randn(layer(x).shape, dtype=x.dtype, generator=torch.Generator().manual_seed(0))

    def call():
        leaf.grad = None
        layer(leaf).backward(pulls)
        return leaf.grad

    return call


@pytest.mark.parametrize("shape", [(64, 1024), (2, 64_000)], ids=str)
@pytest.mark.parametrize("name", LAYERS)
def test_over_the_function(name, shape, eeg, race):
    (make, function), x = LAYERS[name], batch_of(eeg, *shape).float()
    seconds = race.time(both_ways(make(), x))[0]
    time.sleep(SPINNING)
    plain = best_time(partial(function, x.numpy()), 1)
    title = f"`nn.{name}`, {shape[0]} x 16 x {shape[1]:,}, both ways, over its function"
    race.limit(title, seconds / plain, 6, in_times)


def by_ptwt_denoise(x):
    approx, *details = ptwt.swt(x.flatten(0, 1), "db4", 5)
    median = details[-1].abs().quantile(0.5, dim=-1, keepdim=True)
    limit = median / 0.6745 * math.sqrt(2 * math.log(x.shape[-1]))
    return ptwt.iswt([approx, *(d - d.clamp(-limit, limit) for d in details)], "db4").view_as(x)


def by_ptwt(x):
    return torch.stack(ptwt.swt(x.flatten(0, 1), "db4", 5), 1).unflatten(0, x.shape[:2])


def by_convolving(convolve, x):
    taps = torch.tensor(firwin(201, [8, 30], pass_zero=False, fs=250), dtype=x.dtype)
    rows = x.reshape(-1, 1, x.shape[-1])
    return convolve(rows, taps[None, None].requires_grad_(), padding=100).view_as(x)


PEERS = {
    "SWT": {"ptwt": by_ptwt},
    "WaveletDenoise": {"ptwt": by_ptwt_denoise},
    "FIR": {
        "julius": partial(by_convolving, julius.fft_conv1d),
        "torch's conv1d": partial(by_convolving, torch.nn.functional.conv1d),
    },
}


@pytest.mark.parametrize("name", PEERS)
def test_beside_autograd(name, eeg, race):
    """Timed in float32, in which the peers are quickest, and compared in float64."""
    x, make = batch_of(eeg, 64, 1024), LAYERS[name][0]
    peers = {key: peer_time(both_ways(peer, x.float()))[0] for key, peer in PEERS[name].items()}
    exact = both_ways(next(iter(PEERS[name].values())), x[:4])().numpy()
    error = relative_error(both_ways(make(), x[:4])(), exact)
    ours = both_ways(make(), x.float())
    race.against(f"`nn.{name}`, 64 x 16 x 1,024", ours, peers, error=lambda _: error)


def unrolled(x, n_sweeps, n_modes=5):
    """ADMM in the real arithmetic of docs/vmd.md, which spares it half of vmdpy's work."""
    alpha = torch.tensor(2000.0, dtype=x.dtype, requires_grad=True)
    rest = dct(x.flatten(0, 1))
    frequencies = torch.arange(x.shape[-1], dtype=x.dtype) / (2 * x.shape[-1])
    centres, modes = [k / (2 * n_modes) for k in range(n_modes)], [0] * n_modes
    for _ in range(n_sweeps):
        for k in range(n_modes):
            share = rest + modes[k]
            modes[k] = share / (1 + alpha * (frequencies - centres[k]) ** 2)
            rest, power = share - modes[k], modes[k].square()
            centres[k] = (power @ frequencies / power.sum(1))[:, None]
    by_frequency = torch.stack(modes, 1).take_along_dim(torch.stack(centres, 1).argsort(1), 1)
    return idct(by_frequency.flatten(0, 1)).view(*x.shape[:2], n_modes, -1)


def test_vmd_beside_unrolled_admm(eeg, race):
    """The peer runs the 500 sweeps of vmdpy, which leave its gradient unsettled."""
    x, layer = batch_of(eeg, 2, 1024), LAYERS["VMD"][0]()
    ours, theirs = (
        both_ways(layer, x.float()),
        both_ways(partial(unrolled, n_sweeps=500), x.float()),
    )
    peaks = [with_peak_memory(call)[1] for call in (ours, ours, theirs)][1:]
    peers = {"unrolled ADMM": peer_time(theirs)[0]}
    settled = both_ways(partial(unrolled, n_sweeps=4000), x[:1, :1])().numpy()
    error = relative_error(both_ways(layer, x[:1, :1])(), settled)
    race.against("`nn.VMD`, 2 x 16 x 1,024", ours, peers, error=lambda _: error)
    title = "`nn.VMD`, 2 x 16 x 1,024, peak memory; the limit is unrolled ADMM's"
    race.limit(title, *peaks, lambda size: f"{size / 1e6:,.0f} MB")


def test_windows(data, tmp_path):
    """In random order on one core. MNE reads lazily, from our files and from its own."""
    run = es.clean_files(
        sorted((data / "motor_imagery").glob("S00?R04.edf")), tmp_path / "out", "butterworth"
    )
    windows = es.nn.Windows(run.folder, 2, 0.25)
    order = np.random.default_rng(0).permutation(len(windows)).tolist()
    places = windows.table.iloc[order][["file", "onset"]].to_numpy().tolist()
    ours = {f.name: mne.io.read_raw(run.folder / f.output, verbose="error") for f in run.files}
    for name, raw in ours.items():
        raw.save(tmp_path / f"{name}_raw.fif", buffer_size_sec=2, verbose="error")
    own = {name: mne.io.read_raw(tmp_path / f"{name}_raw.fif", verbose="error") for name in ours}

    def by_mne(raws):
        for name, onset in places:
            first = round(160 * onset)
            last = torch.from_numpy(raws[name].get_data(start=first, stop=first + 320)).float()
        return last

    def by_us():
        for index in order:
            last = windows[index][0]
        return last

    # They take turns, since a shared machine's pace changes within seconds.
    calls = by_us, partial(by_mne, ours), partial(by_mne, own)
    seconds, *theirs = np.min([[best_time(call, 0) for call in calls] for _ in range(9)], axis=0)
    peers = dict(zip(("MNE on the same files", "MNE on its own"), theirs, strict=True))
    error = relative_error(by_us(), 1e6 * by_mne(ours).numpy())
    Race.record(f"`nn.Windows`, {len(order):,} of 64 x 320", seconds, peers, None, error, target=5)
