"""Both sides run the same number of sweeps or sifts, on the same cores."""

from functools import partial

import modewise
import numpy as np
import pytest
from scipy import fft

import eegsieve as es
from eegsieve.backends import select, usable_cores
from eegsieve.checking import references as ref
from eegsieve.checking.measuring import best_time
from eegsieve.checking.workloads import relative_error
from racing import arithmetic_floor, dct_floor, each_row, in_turns, on_all_cores, peer_time

N_SWEEPS, OPERATIONS_PER_NODE, NODES = 300, 12, 784
PORTS = {"fast-vmdpy": "fast_vmdpy", "vmdrs-py": "vmdrs_py", "vmdpy": "vmdpy"}


def by_modewise(x, n_modes):
    """It has threads of its own."""
    rule = {"init": "uniform", "tolerance": 1e-300, "tau": 0.0, "max_iterations": N_SWEEPS}
    return modewise.vmd(x, 1.0, n_modes, 2000.0, **rule).modes.swapaxes(0, 1)


def port_time(module, x, n_modes):
    """On one signal for each core, scaled to the batch and to our number of sweeps."""
    function = pytest.importorskip(module).VMD
    function(x[0, :200], 2000.0, 0.0, n_modes, False, 1, 1e-7)  # compiles

    def n_sweeps(row):
        return len(function(row, 2000.0, 0.0, n_modes, False, 1, 0.0)[2])

    seconds, counts = on_all_cores(each_row(n_sweeps), x[: usable_cores()])
    return seconds * len(x) * N_SWEEPS / sum(counts)


@pytest.mark.parametrize(
    ("shape", "n_modes", "backend"),
    [((16, 25_600), 5, "native"), ((480, 1280), 9, "native"), ((16, 25_600), 5, "torch")],
)
def test_vmd(shape, n_modes, backend, eeg, race):
    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    seconds, expected = peer_time(partial(by_modewise, x, n_modes))
    work, peers = f"VMD, {shape[0]} x {shape[1]:,}, {n_modes} modes", {"modewise": seconds}
    if backend == "native":
        peers |= {name: port_time(module, x, n_modes) for name, module in PORTS.items()}
        operations = len(x) * N_SWEEPS * n_modes * NODES * OPERATIONS_PER_NODE
        floor = arithmetic_floor(operations) + dct_floor(x, n_modes)
    else:
        work, floor = f"{work}, torch CPU", None
    ours = partial(es.vmd, x, n_modes, tol=0, max_iter=N_SWEEPS, backend=backend)
    race.against(work, ours, peers, floor, lambda got: relative_error(got.modes, expected), 3)


@pytest.mark.parametrize(
    ("shape", "n_modes", "target"), [((16, 25_600), 5, 250), ((480, 1280), 9, 90)]
)
def test_direct_vmd(shape, n_modes, target, eeg, race):
    """The peer stops after its sweeps, far from the limit that the direct solver reaches."""
    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    peers = {"modewise": peer_time(partial(by_modewise, x, n_modes))[0]}
    limit = es.vmd(x, n_modes, tol=1e-16, max_iter=50_000).modes

    def median_error(result):
        return np.median(list(map(relative_error, result.modes, limit)))

    work = f"Direct VMD, {shape[0]} x {shape[1]:,}, {n_modes} modes"
    ours = partial(es.vmd, x, n_modes, solver="direct")
    race.against(work, ours, peers, dct_floor(x, n_modes), median_error, target=target)


@pytest.mark.parametrize("shape", [(480, 1280), (16, 25_600), (16, 225_000)])
def test_choosing(shape, eeg, race):
    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    seconds = race.time(partial(es.vmd_denoise, x, 250, "auto", alpha="auto"), 3)[0]
    work = f'`vmd_denoise` with "auto", {shape[0]} x {shape[1]:,}, time over that with ADMM'
    race.limit(work, seconds / best_time(partial(es.vmd_denoise, x, 250), 1), 10, "{:.1f}x".format)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ((16, 25_600), ""),
        ((16, 25_601), ", a prime"),
        ((2, 1_800_000), ""),
        ((2, 500 * 3593), ", 500 times a prime"),
    ],
)
def test_dct(shape, kind, eeg, race):
    x, backend = np.resize(eeg, shape), select(backend="native")
    seconds, expected = peer_time(partial(fft.dct, x, workers=usable_cores()))
    error = partial(relative_error, reference=expected)
    work = f"VMD's DCT, {shape[0]} x {shape[1]:,}{kind}"
    race.against(work, partial(backend.dct, x), {"SciPy": seconds}, error=error)


def test_vmd_denoise(eeg, race):
    def there_and_back():
        fft.idct(fft.dct(eeg, workers=usable_cores()), workers=usable_cores())

    ratio = race.time(partial(es.vmd_denoise, eeg, 250))[0] / best_time(there_and_back, 1.5)
    race.limit("`vmd_denoise`, time over SciPy's DCT and its inverse", ratio, 3, "{:.1f}x".format)


def test_vmd_grows_with_the_length(eeg, race):
    short, long = eeg[:, :22_500].copy(), eeg
    ratio = race.time(partial(es.vmd, long), 3)[0] / best_time(partial(es.vmd, short), 1)
    race.limit("VMD, time for ten times the length", ratio, 15, "{:.1f}x".format)


@pytest.mark.parametrize(("n_rows", "smooth", "prime"), [(16, 25_600, 25_601), (480, 1280, 1279)])
def test_vmd_at_a_prime_length(n_rows, smooth, prime, eeg, race):
    x = eeg[:, : n_rows * smooth // 16 + 1]
    rows = [
        x[:, : n_rows * length // 16].reshape(n_rows, length).copy() for length in (smooth, prime)
    ]
    usual, awkward = in_turns(*(partial(es.vmd, each) for each in rows))
    work = f"VMD, {n_rows} x {prime:,}, a prime, time over that of {smooth:,}"
    race.limit(work, awkward / usual, 1.6, "{:.2f}x".format)


def test_emd_grows_with_the_length(eeg, race):
    long = np.resize(eeg, (2, 1_800_000))
    times = in_turns(partial(es.emd, long[:, :180_000].copy()), partial(es.emd, long), rounds=3)
    race.limit(
        "EMD, time for 1,800,000 samples over 180,000", times[1] / times[0], 14, "{:.1f}x".format
    )


@pytest.mark.parametrize("shape", [(8, 4, 1280), (4, 16, 1280), (2, 16, 12_800)])
def test_memd(shape, eeg, race):
    """The peer is serial, so each core takes a group. PySDKit cannot fix the number of sifts."""
    n_groups, n_channels, n_times = shape
    x = (
        eeg[:n_channels, : n_groups * n_times]
        .reshape(n_channels, n_groups, -1)
        .swapaxes(0, 1)
        .copy()
    )
    seconds, expected = on_all_cores(
        each_row(partial(ref.modewise_joint_imfs, n_imfs=3, n_sifts=10)), x
    )
    peers = {"modewise": seconds}

    def error(result):
        return relative_error(result.imfs[..., 0, 600:-600], np.array(expected)[..., 0, 600:-600])

    work = f"MEMD, {n_groups} x {n_channels} x {n_times:,}, 3 IMFs of 10 sifts"
    race.against(work, partial(es.memd, x, 3, tol=0, max_sifts=10), peers, error=error, target=20)


@pytest.mark.parametrize("shape", [(480, 1280), (16, 25_600)])
def test_svmd(shape, eeg, race):
    """The peer stops each mode early, as it does by default. The error is against its limit."""
    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    theirs = each_row(partial(ref.successive_modes, n_modes=4, tol=1e-6))
    few = x[:: len(x) // 4]
    peers = {"PySDKit": on_all_cores(theirs, few, len(x) / len(few))[0]}
    error = relative_error(es.svmd(few[0], max_modes=5).modes[:4], ref.successive_modes(few[0], 4))
    assert error < 1e-3  # the peer ends at an alpha that is less by 1
    seconds = race.time(partial(es.svmd, x, max_modes=5))[0]
    race.record(
        f"SVMD, {shape[0]} x {shape[1]:,}, 4 modes, error {error:.0e}", seconds, peers, target=20
    )


@pytest.mark.parametrize(
    ("shape", "backend"),
    [((480, 1280), "native"), ((16, 25_600), "native"), ((16, 25_600), "torch")],
)
def test_ewt(shape, backend, eeg, race):
    """Each side finds its own boundaries. The error is against PySDKit's wavelets at ours."""
    import ewtpy
    import pyewt

    x = eeg[:, : np.prod(shape) // 16].reshape(shape).copy()
    few, settings = x[:: len(x) // 8], pyewt.Default_Params() | {"detect": "locmax", "N": 5}
    functions = {
        "PySDKit": ref.pysdkit_module("_ewt.ewt").ewt,
        "ewtpy": ewtpy.EWT1D,
        "pyewt": partial(pyewt.ewt1d, params=settings),
    }
    peers = {
        name: on_all_cores(each_row(f), few, len(x) / len(few))[0] for name, f in functions.items()
    }

    def error(found):
        expected = ref.meyer_modes(x[0], found.boundaries[0], found.transitions[0])
        return relative_error(found.modes[0], expected)

    work = f"EWT, {shape[0]} x {shape[1]:,}, 5 modes" + ", torch CPU" * (backend == "torch")
    race.against(work, partial(es.ewt, x, backend=backend), peers, dct_floor(x, 5), error, target=3)


def test_emd(epochs, race):
    import emd
    from PyEMD import EMD

    options = {"stop_method": "fixed", "max_iters": 10}
    slow_peers = {
        "emd": partial(emd.sift.sift, max_imfs=5, imf_opts=options),
        "EMD-signal": lambda row: EMD(FIXE=10)(row, max_imf=5),
    }
    peers = {name: on_all_cores(each_row(f), epochs[:12], 40)[0] for name, f in slow_peers.items()}
    ours = partial(es.emd, epochs, 5, tol=0, max_sifts=10)
    theirs = partial(ref.modewise_imfs, epochs, 5, 10)
    seconds, peers["modewise"] = in_turns(ours, theirs)
    error = relative_error(ours().imfs[:, 0, 600:-600], theirs()[:, 0, 600:-600])
    floor = arithmetic_floor(epochs.size * 50 * 12)
    race.record("EMD, 480 x 1,280, 5 IMFs of 10 sifts", seconds, peers, floor, error, target=35)


@pytest.mark.parametrize("name", ["eemd", "ceemdan"])
def test_ensembles(name, epochs, race):
    """The two sides draw different noise, so there is no error to give."""
    x = epochs[::60].copy()
    theirs = partial(getattr(modewise, name), x, 1.0, stop="fixed", siftings=10, max_imfs=5)
    ours = partial(getattr(es, name), x, 5, tol=0, max_sifts=10)
    work = f"{name.upper()}, 8 x 1,280, 100 trials, 5 IMFs of 10 sifts"
    race.against(work, ours, {"modewise": peer_time(theirs)[0]}, target=20)
