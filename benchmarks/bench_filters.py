from functools import partial

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.workloads import relative_error, workloads
from racing import arithmetic_floor, copy_floor, each_row, on_all_cores, peer_time
from support import NAMES, load_module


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


# The title, and the multiply-adds per sample.
CASES = {
    "butterworth": ("Butterworth", 40),
    "elliptic": ("Elliptic", 100),
    "fir": ("FIR, 801 taps", 60),
    "wiener": ("Wiener", 90),
    "savgol": ("Savitzky-Golay", 47),
    "swt denoise": ("SWT denoise, db4, 6 levels", 200),
    "dwt denoise": ("DWT denoise", 32),
    "wpt denoise": ("WPT denoise", 96),
    "sure threshold": ("SWT denoise, SURE", 200),
    "bayes threshold": ("SWT denoise, BayesShrink", 200),
}


@pytest.mark.parametrize(
    ("name", "backend"),
    [*((name, "native") for name in CASES), ("swt denoise", "torch"), ("fir", "torch")],
)
def test_filter(name, backend, eeg, race):
    (title, operations), work = CASES[name], workloads(250)[name]
    seconds, expected = on_all_cores(work.reference, eeg)
    peers, floor = {work.peer: seconds}, None
    if name == "fir":
        peers["MNE"] = on_all_cores(by_mne, eeg)[0]
    if name == "swt denoise":  # torch has threads of its own
        peers["ptwt"] = peer_time(partial(by_ptwt, eeg))[0]
    if backend == "torch":
        title = f"{title}, torch CPU"
    else:
        floor = max(copy_floor(eeg), arithmetic_floor(operations * eeg.size))
    ours = partial(work.ours, eeg, backend=backend)
    error = partial(relative_error, reference=np.array(expected))
    race.against(title, ours, peers, floor, error, target=5 * (name == "butterworth"))


def test_butterworth_of_one_row(eeg, race):
    work, row = workloads(250)["butterworth"], eeg[:1]
    seconds, expected = peer_time(partial(work.reference, row))
    error = partial(relative_error, reference=expected)
    title, peers = "Butterworth, 1 x 225,000", {"SciPy": seconds}
    race.against(title, partial(work.ours, row), peers, error=error, target=2)


@pytest.mark.parametrize("name", ["swt denoise", "fir"])
def test_single_precision(name, eeg, race):
    method = workloads(250)[name].ours
    seconds, expected = peer_time(partial(method, eeg))
    ours, error = (
        partial(method, eeg.astype(np.float32)),
        partial(relative_error, reference=expected),
    )
    title, peers = f"{CASES[name][0]}, float32", {"ours in float64": seconds}
    race.against(title, ours, peers, error=error, target=1.5)


def test_fir_swt_sphara(eeg, race):
    def along_time(x):
        centred = x - x.mean(axis=1, keepdims=True)
        return ref.wavelet_denoise(ref.notch(ref.fir(centred, 250, 0.5, 70, 801), 250, 50))

    first, rows = on_all_cores(along_time, eeg)
    second, expected = peer_time(partial(ref.sphara, np.array(rows), es.sphara_mesh(NAMES[:16])))
    race.against(
        "`fir-swt-sphara`",
        partial(es.clean, eeg, "fir-swt-sphara", 250, NAMES[:16]),
        {"SciPy, PyWavelets, SpharaPy": first + second},
        4 * copy_floor(eeg) + arithmetic_floor(200 * eeg.size),
        partial(relative_error, reference=expected),
    )


@pytest.mark.filterwarnings("ignore")
def test_auto(data, race):
    mne.set_log_level("error")
    check = load_module(data.parent / "checks/ground_truth.py")
    trials = [check.bandpass(dirty, 0.5, 70) for _, _, dirty in check.public_trials()]
    peers = {}
    for name, cleaner in (("ICA, MNE", check.ica), ("ASR, meegkit", check.asr)):
        cleaner(trials[-1])
        peers[name] = on_all_cores(each_row(cleaner), trials)[0]
    ours = partial(es.clean, trials, "auto", check.SFREQ, check.CHANNELS)
    race.against("`auto`, the 13 ground-truth trials", ours, peers, rounds=3)


@pytest.mark.parametrize(("new_sfreq", "up", "down"), [(250, 1, 2), (128, 32, 125), (1000, 2, 1)])
def test_resample(new_sfreq, up, down, eeg, race):
    seconds, expected = on_all_cores(partial(resample_poly, up=up, down=down, axis=-1), eeg)
    race.against(
        f"`resample`, 500 to {new_sfreq:,} Hz",
        partial(es.resample, eeg, 500, new_sfreq),
        {"SciPy": seconds},
        max(copy_floor(eeg), arithmetic_floor(20 * eeg.size * max(up / down, 1))),
        partial(relative_error, reference=np.array(expected)),
    )
