from functools import partial

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.workloads import relative_error, workloads
from racing import arithmetic_floor, copy_floor, peer_time
from support import NAMES


def by_ptwt(x):
    import ptwt
    import torch

    padded = torch.from_numpy(np.pad(x, ((0, 0), (0, -x.shape[1] % 64)), "reflect"))
    approx, *details = ptwt.swt(padded, "db4", 6)
    limit = (
        details[-1].abs().median(dim=-1, keepdim=True).values
        / 0.6745
        * np.sqrt(2 * np.log(x.shape[1]))
    )
    return ptwt.iswt([approx, *(d - d.clamp(-limit, limit) for d in details)], "db4")


def by_mne(x):
    """MNE's overlap-add with the taps that `fir` designs."""
    from scipy.signal import firwin

    return mne.filter._overlap_add_filter(x, firwin(801, [0.5, 40], pass_zero=False, fs=250))


# The title, the target, the operations per sample, and any second peer.
CASES = {
    "butterworth": ("Butterworth", 5, 40, {}),
    "elliptic": ("Elliptic", 5, 100, {}),
    "fir": ("FIR, 801 taps", 3, 60, {"MNE": by_mne}),
    "wiener": ("Wiener", 5, 90, {}),
    "savgol": ("Savitzky-Golay", 5, 47, {}),
    "swt denoise": ("SWT denoise, db4, 6 levels", 15, 200, {"ptwt": by_ptwt}),
    "dwt denoise": ("DWT denoise", 4, 32, {}),
    "wpt denoise": ("WPT denoise", 4, 96, {}),
}


@pytest.mark.parametrize(
    ("name", "backend"),
    [*((name, "native") for name in CASES), ("swt denoise", "torch"), ("fir", "torch")],
)
def test_filter(name, backend, eeg, race):
    (title, target, operations, others), work = CASES[name], workloads(250)[name]
    seconds, expected = peer_time(lambda: work.reference(eeg))
    peers, floor = {work.peer: seconds}, None
    if backend == "torch":
        title, target = f"{title}, torch CPU", 1
    else:
        peers |= {peer: peer_time(partial(function, eeg))[0] for peer, function in others.items()}
        floor = max(copy_floor(eeg), arithmetic_floor(operations * eeg.size))
    ours = partial(work.ours, eeg, backend=backend)
    race.against(title, ours, peers, target, floor, lambda result: relative_error(result, expected))


def test_fir_swt_sphara(eeg, race):
    seconds, expected = peer_time(partial(ref.fir_swt_sphara, eeg, 250, es.sphara_mesh(NAMES[:16])))
    ours = partial(es.clean, eeg, "fir-swt-sphara", 250, NAMES[:16])
    floor = 4 * copy_floor(eeg) + arithmetic_floor(200 * eeg.size)
    peers = {"SciPy, PyWavelets, SpharaPy": seconds}
    race.against(
        "`fir-swt-sphara`", ours, peers, 10, floor, lambda result: relative_error(result, expected)
    )


@pytest.mark.filterwarnings("ignore")
def test_auto(data, race):
    from support import load_module

    mne.set_log_level("error")
    check = load_module(data.parent / "checks/ground_truth.py")
    trials = [check.bandpass(dirty, 0.5, 70) for _, _, dirty in check.public_trials()]
    peers = {}
    for name, cleaner in (("ICA, MNE", check.ica), ("ASR, meegkit", check.asr)):
        cleaner(trials[-1])
        peers[name] = peer_time(lambda cleaner=cleaner: list(map(cleaner, trials)))[0]

    def ours(**compute):
        return [es.clean(x, "auto", check.SFREQ, check.CHANNELS, **compute) for x in trials]

    race.against("`auto`, the 13 ground-truth trials", ours, peers, 10, rounds=3)
