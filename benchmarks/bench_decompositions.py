"""Slow peers run on a few signals, and their time is scaled to the batch."""

from functools import partial

import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.measuring import best_time
from eegsieve.checking.workloads import relative_error
from racing import arithmetic_floor, dct_floor, peer_time

RULE = {"stop": "absolute", "tol": 1e-7, "max_iter": 499}  # vmdpy's
OPERATIONS_PER_NODE, NODES = 12, 784


def vmd_peers(x, n_modes, count, modules):
    """Scaled by sweeps, not by signals, so that both sides do the same work."""
    sweeps, peers = es.vmd(x, n_modes, **RULE).n_iter, {}
    for name, module in modules.items():
        function = pytest.importorskip(module).VMD
        function(x[0, :200], 2000.0, 0.0, n_modes, False, 1, 1e-7)  # compiles

        def run(function=function):
            return [
                len(function(row, 2000.0, 0.0, n_modes, False, 1, 1e-7)[2]) for row in x[:count]
            ]

        seconds, own_sweeps = peer_time(run)
        peers[f"{name}, on {count}"] = seconds * sweeps.sum() / sum(own_sweeps)
    return peers, arithmetic_floor(sweeps.sum() * n_modes * NODES * OPERATIONS_PER_NODE)


def error_against_vmdpy(x, n_modes, **compute):
    modes, _, n_sweeps = ref.vmdpy_modes(x[0], n_modes, RULE["tol"])
    return relative_error(es.vmd(x[0], n_modes, tol=0, max_iter=n_sweeps, **compute).modes, modes)


FAST_PEERS = {"fast-vmdpy": "fast_vmdpy", "vmdrs-py": "vmdrs_py"}


@pytest.mark.parametrize(
    ("work", "shape", "n_modes", "count", "target"),
    [
        ("VMD, 16 x 25,600, 5 modes", (16, 25_600), 5, 2, 500),
        ("VMD, 480 x 1,280, 9 modes", (480, 1280), 9, 8, 60),
    ],
)
def test_vmd(work, shape, n_modes, count, target, eeg, race):
    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    peers, sweeping = vmd_peers(x, n_modes, count, FAST_PEERS)
    floor, error = sweeping + dct_floor(x, n_modes), error_against_vmdpy(x, n_modes)
    race.against(
        work, partial(es.vmd, x, n_modes, **RULE), peers, target, floor, lambda _: error, rounds=5
    )


def test_vmd_in_torch(eeg, race):
    x = eeg[:, :25_600].copy()
    peers = vmd_peers(x, 5, 1, {"vmdpy": "vmdpy"})[0]
    error = error_against_vmdpy(x, 5, backend="torch")
    ours = partial(es.vmd, x, backend="torch", **RULE)
    race.against("VMD, 16 x 25,600, torch CPU", ours, peers, 100, error=lambda _: error, rounds=3)


def test_vmd_denoise(eeg, race):
    floor = dct_floor(eeg, 1)
    peers = {"one DCT and its inverse, all cores": floor}
    race.against(
        "`vmd_denoise`", partial(es.vmd_denoise, eeg, 250), peers, 1 / 3, floor, threads=False
    )


def test_vmd_grows_with_the_length(eeg, race):
    short, long = eeg[:, :22_500].copy(), eeg
    ratio = race.time(partial(es.vmd, long), 3)[0] / best_time(partial(es.vmd, short), 1)
    race.limit("VMD, time for ten times the length", ratio, 15, "{:.1f}x".format)


def test_emd(epochs, race):
    import emd
    from PyEMD import EMD

    few, options = epochs[:12], {"stop_method": "fixed", "max_iters": 10}
    peers = {
        "emd, on 12": peer_time(
            lambda: [emd.sift.sift(r, max_imfs=5, imf_opts=options) for r in few], 40
        )[0],
        "EMD-signal, on 12": peer_time(lambda: [EMD(FIXE=10)(r, max_imf=5) for r in few], 40)[0],
    }
    ours = partial(es.emd, epochs, 5, tol=0, max_sifts=10)
    floor = arithmetic_floor(epochs.size * 50 * 12)

    def error(result):
        return relative_error(result.imfs.sum(axis=1) + result.residual, epochs)

    race.against("EMD, 480 x 1,280, 5 IMFs of 10 sifts", ours, peers, 15, floor, error)
